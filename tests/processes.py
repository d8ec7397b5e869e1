"""Real schedulers, workers and commands, all on loopback."""

import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

COMMAND = [sys.executable, "-m", "dconsensus"]
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def _hear_sigint():
    """A shell starts background jobs with SIGINT ignored, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def started(command, **keywords):
    keywords = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "preexec_fn": _hear_sigint} | keywords
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **keywords) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def scheduler(folder, *more, **keywords):
    file = folder / "scheduler.json"
    with started([*DASK, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, *more], cwd=folder, **keywords):
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address, folder, python=DASK, **keywords):
    options = ["--nthreads", 1, "--no-nanny", "--memory-limit", "2GB", "--local-directory", folder]
    return started([*python, "worker", address, *LOOPBACK, *options], cwd=folder, **keywords)


@contextmanager
def meanwhile(action):
    """Run `action` in a thread. It must be done when the block ends."""
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(action)
        yield
        done.result(0)


@contextmanager
def after_stage(name, action):
    """Call `action` when a job in this process first reports the end of that stage."""
    log, due = logging.getLogger("dconsensus"), [action]

    def listen(record):
        if due and record.args and record.args[0] == name:
            due.pop()()
        return True

    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(listen)
    try:
        yield
    finally:
        log.removeFilter(listen)
        log.setLevel(level)
    assert not due, f"there was no stage {name!r}"


def cut_off(arguments, when, how=signal.SIGKILL, **keywords):
    """Run the command, and signal it at the first line of its log that starts with `when`."""
    with started([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, **keywords) as process:
        log = ""
        for line in process.stderr:
            log += line
            if re.sub(r"^[\d-]+ [\d:]+ ", "", line).startswith(when):
                process.send_signal(how)
                break
        log += process.stderr.read()
        assert when in log, log
        return process.wait(), log
