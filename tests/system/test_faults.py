"""Jobs that are cut off, and workers that come and go."""

import errno
import logging
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import processes
import pytest
import slow
import zarr

from dconsensus import InputError, consensus
from dconsensus.engine import checkpoints
from dconsensus.io.storage.locations import Location

LABELS = slow.mixed(2000, 8)
JOB = ["run", "in.zarr", "-o", "out.zarr", "--block-rows", 300]


@pytest.fixture(scope="module")
def calm():
    return consensus(LABELS, block_rows=300).labels


@pytest.fixture
def here(cli, tmp_path):
    zarr.create_array("in.zarr", data=LABELS, chunks=(300, 8))
    return tmp_path


def written():
    return zarr.open_group("out.zarr", mode="r")["labels"][:]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_driver_that_is_cut_off_resumes(cli, here, calm, how):
    status, log = processes.cut_off(JOB, "table pass", how)
    assert (
        status == (-9 if how == signal.SIGKILL else 1) and "Traceback" not in log and not (here / "out.zarr").exists()
    )
    assert "unfinished" in cli("info", "out.zarr", status=2).err and "--resume" in cli(*JOB, status=2).err
    assert "(--seed)" in cli(*JOB, "--resume", "--seed", 1, status=2).err
    zarr.open_array("in.zarr")[1999, 0] += 1
    assert "input has changed" in cli(*JOB, "--resume", status=2).err
    zarr.open_array("in.zarr")[1999, 0] -= 1
    assert "solve the sample" not in cli(*JOB, "--resume").err
    assert np.array_equal(written(), calm) and sorted(path.name for path in here.iterdir()) == ["in.zarr", "out.zarr"]


@pytest.mark.parametrize("method", ["auto", "ils"])
def test_resuming_after_every_single_stage(here, monkeypatch, method):
    record, stages = checkpoints.save, 0

    def record_and_stop(*args):
        record(*args)
        raise KeyboardInterrupt

    options = {"method": method, "block_rows": 600, "passes": 2}
    monkeypatch.setattr(checkpoints, "save", record_and_stop)
    while not (here / "out.zarr").exists():
        try:
            consensus("in.zarr", output="out.zarr", resume=True, **options)
        except KeyboardInterrupt:
            stages += 1
    assert stages > 8 and np.array_equal(written(), consensus("in.zarr", **options).labels)


@pytest.mark.parametrize("job", [JOB, JOB[:4]])
def test_a_retried_job_finds_itself_done(cli, here, job):
    first = cli(*job, "--resume", "--json")
    again = cli(*job, "--resume", "--json")
    assert "done already" in again.err and again.json == first.json
    assert "another job" in cli(*job, "--resume", "--seed", 1, status=2).err
    zarr.open_array("in.zarr")[0, 0] += 1
    assert "input has changed" in cli(*job, "--resume", status=2).err


def test_damaged_scratch_data_is_noticed(cli, here):
    processes.cut_off(JOB, "table pass")
    for path in here.glob("out.zarr.partial/job-*/[0-9]*/*"):
        path.write_bytes(path.read_bytes()[::-1])
    assert "lost or damaged" in cli(*JOB, "--resume", status=2).err


def test_new_labels_during_a_job_are_noticed(caplog, monkeypatch):
    labels = slow.planted(2000, 8, 5)

    def change(record):
        labels[0, 0] = 99 if record.args and record.args[0] == "read input" else labels[0, 0]
        return True

    caplog.set_level(logging.INFO, "dconsensus")
    monkeypatch.setattr(logging.getLogger("dconsensus"), "filters", [change])
    with pytest.raises(InputError, match="input has changed"):
        consensus(labels, method="pivot", block_rows=300)


def test_a_full_disk_keeps_the_old_result(cli, here, calm, monkeypatch):
    cli(*JOB)
    write = Location.write

    def fail(place, data):
        if "-assignment/" in place.url:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(place, data)

    monkeypatch.setattr(Location, "write", fail)
    assert "disk is full" in cli(*JOB, "--force", "--seed", 1, status=1).err
    assert np.array_equal(written(), calm)


def test_a_file_size_limit_leaves_no_half_output(here):
    import resource

    Path("out.csv").write_text("old")
    done = subprocess.run(
        [*processes.COMMAND, "run", "in.zarr", "-o", "out.csv", "--force", "--method", "pivot"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "disk is full" in done.stderr
    assert [path.read_text() for path in here.glob("out*")] == ["old"]


def test_local_worker_processes(cli, here, calm):
    cli(*JOB, "--workers", 2)
    assert np.array_equal(written(), calm)


@pytest.mark.parametrize("output", [None, "out.zarr"], ids=["in the workers' memory", "in shared storage"])
def test_workers_are_killed_and_others_join(here, output, caplog):
    """Whenever one of these stages ends, the older worker is killed and a new one started. At last, all are."""
    doomed = ["read input", "pivot round", "size light clusters", "regroup", "table pass", "label light clusters"]
    doomed = doomed[::2] if output else doomed[1::2]
    options = {"method": "ls", "block_rows": 500, "passes": 2, "memory": None}
    with ExitStack() as stack:
        address = stack.enter_context(processes.scheduler(here))
        workers = [stack.enter_context(processes.worker(address, here)) for _ in range(2)]

        def strike(record):
            if record.args and record.args[0] in doomed:
                doomed.remove(record.args[0])
                for _ in range(1 if doomed else len(workers)):
                    workers.pop(0).kill()
                workers.append(stack.enter_context(processes.worker(address, here)))
            return True

        caplog.set_level(logging.INFO, "dconsensus")
        logging.getLogger("dconsensus").addFilter(strike)
        stack.callback(logging.getLogger("dconsensus").removeFilter, strike)
        result = consensus(LABELS, scheduler=address, wait_for_workers=2, timeout=90, output=output, **options)
    calm = consensus(LABELS, **options | {"memory": result.summary["plan"]["memory"]})
    assert not doomed and np.array_equal(np.asarray(result.labels), calm.labels)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_a_long_search(here, how):
    np.save("hard.npy", slow.disputed(300_000)[0])
    command = [*processes.COMMAND, "run", "hard.npy", "--method", "ls", "-o", "out.csv"]
    with processes.started(command, stderr=subprocess.PIPE, text=True) as process:
        assert any(" ls: " in line and "of 300,000 items" in line for line in process.stderr)
        process.send_signal(how)
        assert process.wait(30) == 1 and "interrupted" in process.stderr.read()  # the search would take minutes
    assert not list(here.glob("out*"))
