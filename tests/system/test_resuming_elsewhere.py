"""Clusters that change under a job."""

import os
import signal
import time
from contextlib import ExitStack

import dask.array as da
import numpy as np
import processes
import pytest
import slow
import zarr

from dconsensus import compare, consensus, cost

LABELS = slow.planted(900, 8, 30)
PIVOT = {"method": "pivot", "block_rows": 300}


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("begun_on_the_cluster", [True, False])
def test_a_job_resumes_on_other_machines(tmp_path, client, begun_on_the_cluster):
    zarr.create_array(tmp_path / "in.zarr", data=LABELS, chunks=(300, 8))
    first, second = [{"client": client}, {}][:: 1 if begun_on_the_cluster else -1]
    job = PIVOT | {"output": tmp_path / "out.zarr", "resume": True}
    with processes.after_stage("regroup", interrupt), pytest.raises(KeyboardInterrupt):
        consensus(tmp_path / "in.zarr", **job, **first)
    assert np.array_equal(consensus(tmp_path / "in.zarr", **job, **second).labels, consensus(LABELS, **PIVOT).labels)


def test_a_persisted_dask_array(client):
    result = consensus(LABELS, **PIVOT)
    labels, partition = (client.persist(da.from_array(own, 300)) for own in (LABELS, result.labels))
    assert compare(partition, result)["ari"] == 1 and cost(labels, partition) == result.cost
    assert np.array_equal(result.assign(labels), result.assign(LABELS))


@pytest.mark.parametrize("in_mid_job", [False, True])
def test_a_frozen_worker_delays_a_job_by_a_bounded_time(tmp_path, in_mid_job):
    from distributed import Client

    with ExitStack() as stack:
        address = stack.enter_context(processes.scheduler(tmp_path))
        workers = [stack.enter_context(processes.worker(address, tmp_path)) for _ in range(2)]
        job = PIVOT | {"client": stack.enter_context(Client(address, set_as_default=False))}
        expected = consensus(LABELS, wait_for_workers=2, **job).labels

        def freeze():
            os.kill(workers[0].pid, signal.SIGSTOP)

        stack.enter_context(processes.after_stage("pivot round", freeze)) if in_mid_job else freeze()
        began = time.monotonic()
        assert np.array_equal(consensus(LABELS, output=tmp_path / "out.zarr", timeout=5, **job).labels, expected)
        assert time.monotonic() - began < 200  # Dask by itself waits five minutes


def test_stable_ids_are_the_same_on_a_cluster(tmp_path, client):
    consensus(LABELS[:700], output=tmp_path / "old.zarr", seed=1, **PIVOT)
    job = PIVOT | {"ids_from": tmp_path / "old.zarr"}
    expected = consensus(LABELS, **job).to_frame()["stable_id"]
    for output in (None, tmp_path / "new.zarr"):
        assert consensus(LABELS, client=client, output=output, **job).to_frame()["stable_id"].equals(expected)
