"""Finding the cluster that the user means, or starting local workers."""

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from ..errors import InputError, JobError, redact
from ..options import RunOptions
from . import process

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
TIMEOUT = 30.0
# On one machine no message is lost and nobody watches most jobs, so the scheduler is spared its idle chatter.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.active-memory-manager.interval": "10s",
}


def answered(question: Callable[[], T], seconds: float) -> T:
    """Dask would wait for ever for a scheduler or a worker that has frozen."""
    answer = Future[T]()

    def ask() -> None:
        try:
            answer.set_result(question())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return answer.result(seconds)
    except TimeoutError:
        raise JobError(f"the cluster has not answered for {seconds:g} s (see --timeout).") from None
    except OSError as error:
        raise JobError(f"the connection to the cluster was lost ({error}).") from None


def _current() -> "Client | None":
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None


def inside_a_task() -> bool:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return bool(sys.modules["distributed"].get_worker())
    return False


@contextmanager
def named_cluster(running: RunOptions) -> Iterator["Client | None"]:
    """A client of the cluster that the options or the environment name, or None. A user's own stays open.

    A job that is itself a task runs on its worker's threads, unless the options name a cluster.
    """
    timeout = running.timeout or TIMEOUT
    client = running.client
    address = running.scheduler
    if not (client or address or running.scheduler_file or running.workers or inside_a_task()):
        client = _current()
        address = os.environ.get("DASK_SCHEDULER_ADDRESS")
    if client is None and not (address or running.scheduler_file):
        if running.wait_for_workers and not running.workers:
            raise InputError("--wait-for-workers needs a cluster: give --scheduler or --scheduler-file.")
        yield None
        return
    with ExitStack() as stack:
        if inside_a_task():  # its thread must be free for the job's own tasks
            from distributed import rejoin, secede

            secede()
            stack.callback(rejoin)
        if client is None:
            client = _connect(address or _read_address(str(running.scheduler_file), timeout), timeout)
            stack.callback(_close, client)
        elif getattr(client, "status", None) != "running" or client.asynchronous:
            raise InputError("client must be an open, synchronous distributed.Client.")
        _wait_for_workers(client, running.wait_for_workers or 1, timeout, stack)
        yield client


def _read_address(file: str, timeout: float) -> str:
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:  # Dask itself would wait for this file for ever
        with suppress(OSError, ValueError, KeyError), open(file) as text:
            return json.load(text)["address"]
        time.sleep(0.2)
    raise JobError(f"no scheduler wrote {file} within {timeout:g} s (see --timeout).")


def _connect(address: str, timeout: float) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"the scheduler address {redact(address)} cannot be used: {error}") from None
    except (OSError, RuntimeError) as error:
        raise JobError(f"the scheduler at {redact(address)} cannot be reached: {error}") from None


def _close(client: "Client") -> None:
    with suppress(JobError):
        answered(client.close, 2)


def _wait_for_workers(client: "Client", count: int, timeout: float, stack: ExitStack) -> None:
    deadline = time.monotonic() + timeout
    asked = False
    while (found := len(answered(client.nthreads, timeout))) < count:
        if not (found or asked):  # an adaptive cluster starts a worker only for a task, and keeps it for its result
            stack.callback(client.submit(int, pure=False).release)
            asked = True
        if time.monotonic() > deadline:
            raise JobError(f"only {found} of {count} workers joined within {timeout:g} s (see --timeout).")
        time.sleep(0.1)


@contextmanager
def local_cluster(workers: int) -> Iterator["Client"]:
    """Single-threaded worker processes on loopback. The plan, not Dask, keeps them within the budget."""
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            preload=[process.__name__],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        logging.getLogger("dconsensus").debug("dashboard: %s", client.dashboard_link)
        yield client


def is_default(client: "Client | None") -> bool:
    """Whether Dask's collections are computed on this client."""
    from dask.base import get_scheduler

    return client is not None and getattr(get_scheduler(), "__self__", None) is client
