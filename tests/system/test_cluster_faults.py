"""Clusters that differ from two like workers on loopback."""

import os
import uuid
from contextlib import ExitStack
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import processes
import pytest
import servers
import slow
import zarr
from distributed import Client, LocalCluster

from dconsensus import InputError, consensus

LABELS = slow.planted(1200, 8, 30)
PIVOT = {"method": "pivot", "block_rows": 300}


@pytest.fixture(scope="module")
def expected():
    return consensus(LABELS, method="pivot").labels


def preloading(folder, source):
    (folder / "preload.py").write_text(source)
    return folder / "preload.py"


def test_another_python_is_refused_before_any_code_is_sent(tmp_path):
    source = (
        "import distributed.versions as v\n"
        "v.get_system_info = lambda real=v.get_system_info: real() | {'python': '3.99.0.final.0'}\n"
    )
    with (
        processes.scheduler(tmp_path, "--preload", preloading(tmp_path, source)) as address,
        processes.worker(address, tmp_path),
        pytest.raises(InputError, match=r"scheduler runs Python 3\.99"),
    ):
        consensus(LABELS, scheduler=address, timeout=90)


def test_workers_with_an_old_library_are_refused(tmp_path):
    (tmp_path / "zarr.py").write_text("__version__ = '2.18.7'")  # shadows the real one
    with (
        processes.scheduler(tmp_path) as address,
        processes.worker(address, tmp_path),
        pytest.raises(InputError, match=r"zarr is version 2\.18\.7"),
    ):
        consensus(LABELS, scheduler=address, timeout=90)


def test_a_scheduler_that_runs_no_code_and_lacks_the_package(tmp_path, expected):
    (bare := tmp_path / "bare").mkdir()
    (bare / "dconsensus.py").write_text("raise ImportError")
    env = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__BLOCKED_HANDLERS": "['run_function']"}
    with processes.scheduler(bare, env=env) as address, processes.worker(address, tmp_path), Client(address):
        for name in ("out.csv", "out.zarr"):
            result = consensus(LABELS, output=tmp_path / name, timeout=90, **PIVOT)
            assert np.array_equal(result.to_frame()["cluster"], expected)


@pytest.mark.parametrize("private", ["input", "output"])
def test_a_late_worker_that_lacks_a_mount(cli, tmp_path, private, expected):
    """A path under /proc/self/cwd is another for a worker in another folder."""
    zarr.create_array("in.zarr", data=LABELS, chunks=(300, 8))
    (elsewhere := tmp_path / "elsewhere").mkdir()
    source = Path("/proc/self/cwd" if private == "input" else tmp_path, "in.zarr")
    output = Path("/proc/self/cwd" if private == "output" else tmp_path, "out.zarr")
    with ExitStack() as stack:
        address = stack.enter_context(processes.scheduler(tmp_path))
        workers = [stack.enter_context(processes.worker(address, tmp_path))]

        def replace(folder=elsewhere):
            workers.pop().kill()
            workers.append(stack.enter_context(processes.worker(address, folder)))

        options = {"output": output, "scheduler": address, "timeout": 90, "resume": True, **PIVOT}
        with processes.after_stage("read input", replace), pytest.raises(RuntimeError, match="mounted on every"):
            consensus(source, **options)
        assert not list(elsewhere.glob("out*")) and list(tmp_path.glob("out.zarr.partial/*/checkpoints/*"))
        replace(tmp_path)
        assert np.array_equal(np.asarray(consensus(source, **options).labels), expected)


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("framed", [False, True])
def test_a_dask_input_is_computed_once(tmp_path, client, remote, framed):
    truth = np.arange(1200) % 5

    def unseeded():
        (tmp_path / uuid.uuid4().hex).touch()
        return np.random.default_rng().permutation(5)[truth]

    columns = [da.from_delayed(dask.delayed(unseeded, pure=False)(), (1200,), int) for _ in range(6)]
    array = da.stack(columns, axis=1).rechunk((200, 6))
    result = consensus(
        dd.from_dask_array(array) if framed else array, block_rows=200, client=client if remote else None
    )
    assert slow.same(result.labels, truth) and len(list(tmp_path.iterdir())) == 6


def test_a_slow_link(cluster, client):
    labels = slow.planted(100_000, 8, 5)
    with servers.slow_link(cluster, rate=120_000) as address:  # the labels take longer than any one wait
        result = consensus(labels, method="pivot", scheduler=address)
    assert np.array_equal(result.labels, consensus(labels, method="pivot").labels)


def test_jobs_that_are_tasks(tmp_path, expected):
    with (
        processes.scheduler(tmp_path) as address,
        Client(address, set_as_default=False) as client,
        processes.worker(address, tmp_path, env=os.environ | {"DASK_SCHEDULER_ADDRESS": address}),
    ):
        job = client.submit(lambda labels: consensus(labels, method="pivot").labels, LABELS)
        assert np.array_equal(job.result(90), expected)


def test_an_adaptive_cluster_starts_from_nothing_and_grows(expected):
    def slowly(block):
        import time

        time.sleep(1)
        return block

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        adaptive = cluster.adapt(minimum=0, maximum=2, interval="200ms", target_duration="1s", wait_count=50)
        array = da.from_array(LABELS, (100, 8)).map_blocks(slowly, meta=LABELS[:0])
        assert np.array_equal(consensus(array, client=client, timeout=90, **PIVOT).labels, expected)
        assert max(change.get("n", 0) for _, change in adaptive.log) == 2


def test_bad_input_leaves_nothing_in_the_way(cli, tmp_path, cluster, client):
    labels = np.tile(LABELS, (8, 1)).astype(float)
    labels[700, 0] = 0.5
    zarr.create_array("in.zarr", data=labels, chunks=(100, 8))
    job = ["run", "in.zarr", "-o", "out.zarr", "--method", "pivot", "--block-rows", 100, "--scheduler", cluster]
    assert "fractions" in cli(*job, status=2).err
    processes.wait_until(lambda: not any(client.processing().values()))
    zarr.open_array("in.zarr")[700, 0] = 0
    cli(*job)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "out.zarr"]


def test_a_failing_check_shows_no_secret_in_a_workers_log(tmp_path, s3):
    (tmp_path / "s3fs.py").write_text("def __getattr__(name):\n    raise RuntimeError('broken')")
    with (
        open(tmp_path / "log", "w") as log,
        processes.scheduler(tmp_path) as address,
        processes.worker(address, tmp_path, stderr=log),
        pytest.raises((InputError, RuntimeError)) as failure,
    ):
        consensus(LABELS, scheduler=address, timeout=90, output="s3://data/x/out.zarr", storage_options=s3, **PIVOT)
    assert s3["secret"] not in (tmp_path / "log").read_text() + str(failure.value)


def test_a_large_matrix_from_the_client_lies_on_the_workers_at_its_true_size(cluster, client):
    labels, seen = np.tile(LABELS.astype(np.uint8), (1000, 8)), {}

    def look():
        def kept(dask_scheduler):
            import pickle

            return sum(len(pickle.dumps(task.run_spec)) for task in dask_scheduler.tasks.values())

        seen.update(scheduler=client.run_on_scheduler(kept), workers=sum(client.nbytes().values()))

    with processes.after_stage("read input", look):
        consensus(labels, method="pivot", client=client, block_rows=200_000)
    assert seen["scheduler"] < labels.nbytes / 10 and seen["workers"] >= labels.nbytes


def test_to_frame_when_only_the_client_sees_the_table(cli, client, expected):
    with client.as_current():
        frame = pd.DataFrame(LABELS, [f"c{i}" for i in range(1200)])
        result = consensus(frame, output="/proc/self/cwd/out.csv", **PIVOT)
        assert np.array_equal(result.to_frame()["cluster"], expected)
