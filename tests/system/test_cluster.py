"""A remote scheduler, with workers in another working folder."""

import datetime
import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import nbformat
import numpy as np
import pandas as pd
import processes
import pytest
import slow
import zarr
from distributed import Client, get_task_stream
from nbclient import NotebookClient

import dconsensus
from dconsensus import InputError, consensus
from dconsensus.engine.workers import check_workers
from dconsensus.io.storage.locations import Location

LABELS = slow.mixed(1200, 8)


def is_clean(client):
    return not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


@pytest.mark.parametrize("block_rows", [None, 400])
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, lambda x: da.from_array(x, ((100, 650, 450), (3, 5)))])
def test_same_labels_as_here_and_a_clean_cluster(client, form, block_rows):
    with get_task_stream(client) as stream:
        result = consensus(form(LABELS), client=client, block_rows=block_rows, passes=2)
    local = consensus(form(LABELS), block_rows=block_rows, passes=2, memory=result.summary["plan"]["memory"])
    assert np.array_equal(result.labels, local.labels) and result.run_costs == local.run_costs
    assert len({task["worker"] for task in stream.data}) == 2
    processes.wait_until(lambda: is_clean(client), 20)


@pytest.mark.parametrize("block_rows", [None, 400])
def test_a_dask_array_is_computed_on_the_workers_of_the_current_client(client, block_rows):
    def remote_only(block, client_pid=os.getpid()):  # noqa: B008
        assert os.getpid() != client_pid
        return block

    array = da.from_array(LABELS, 500).map_blocks(remote_only, meta=LABELS[:0])
    with client.as_current():
        result = consensus(array, method="pivot", block_rows=block_rows)
        assert dconsensus.cost(array, result.labels, block_rows=block_rows) == result.cost
    assert np.array_equal(result.labels, consensus(LABELS, method="pivot").labels)


def test_two_jobs_share_a_cluster(client):
    def job(seed, **options):
        return consensus(LABELS, method="pivot", seed=seed, **options).labels.tolist()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda seed: job(seed, client=client, block_rows=400), [1, 2])) == [job(1), job(2)]


def test_relative_paths_a_scheduler_file_and_the_variable(cli, cluster, client, monkeypatch):
    zarr.create_array("in.zarr", data=LABELS, chunks=(300, 8))
    Path("scheduler.json").write_text(json.dumps({"address": cluster}))
    job, expected = (
        ["run", "in.zarr", "--method", "pivot", "--block-rows", 300, "--json"],
        consensus(LABELS, method="pivot"),
    )
    answer = cli(*job, "--scheduler-file", "scheduler.json", "-o", "out.zarr").json
    assert answer["cost"] == expected.cost and answer["plan"]["memory"] == 4e9
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", cluster)
    assert cli(*job, "-o", "out.csv").json["plan"]["memory"] == 4e9
    assert np.array_equal(pd.read_csv("out.csv")["cluster"], expected.labels)
    assert "only 2 of 3 workers" in cli(*job, "--wait-for-workers", 3, "--timeout", 0.3, status=1).err


def test_sigterm_cancels_the_tasks(cli, cluster, client):
    zarr.create_array("in.zarr", data=LABELS, chunks=(100, 8))
    job = ["run", "in.zarr", "-o", "out.zarr", "--method", "pivot", "--block-rows", 100, "--scheduler", cluster]
    assert processes.cut_off(job, "pivot round", signal.SIGTERM)[0] == 1
    processes.wait_until(lambda: is_clean(client), 20)
    assert cli(*job, "--resume", "--json").json["cost"] == consensus(LABELS, method="pivot").cost


def test_an_unreachable_scheduler(cli):
    np.save("in.npy", LABELS)
    address = f"tcp://127.0.0.1:{processes.free_port()}"
    assert "cannot be reached" in cli("run", "in.npy", "--scheduler", address, "--timeout", 0.5, status=1).err
    assert "no scheduler wrote" in cli("run", "in.npy", "--scheduler-file", "no.json", "--timeout", 0.3, status=1).err


def test_a_path_that_only_the_client_sees(client, tmp_path):
    with pytest.raises(InputError, match=r"on 2 worker.*private.zarr is not there"):
        check_workers(client, [Location.of(tmp_path / "private.zarr")])


@pytest.mark.parametrize(
    ("source", "message"), [("raise ImportError", "is not installed"), ("__version__ = '0.0'", "is version 0.0")]
)
def test_workers_without_the_package_get_it_shipped(tmp_path, source, message):
    (tmp_path / "dconsensus.py").write_text(source)  # shadows the real one, on the scheduler and the worker
    with processes.scheduler(tmp_path) as address, processes.worker(address, tmp_path), Client(address) as client:
        with pytest.raises(InputError, match=f"dconsensus {message}.*ship"):
            consensus(LABELS)
        dconsensus.ship(client)
        check_workers(client, [])
        if "version" in source:
            assert dconsensus.cost(LABELS[:50], np.arange(50)) == slow.Case(LABELS[:50], [1] * 8, 0.5).cost(
                np.arange(50)
            )


def test_tls(cli, tmp_path):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=dconsensus-test"), datetime.timedelta(1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day).sign(
        key, hashes.SHA256()
    )
    pem, encoding = tmp_path / "tls.pem", serialization.Encoding.PEM
    secret = key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    pem.write_bytes(secret + certificate.public_bytes(encoding))
    settings = ["CA_FILE", *(f"{role}__CERT" for role in ("CLIENT", "SCHEDULER", "WORKER"))]
    env = os.environ | {f"DASK_DISTRIBUTED__COMM__TLS__{setting}": str(pem) for setting in settings}
    env["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    np.save("in.npy", LABELS)
    with (
        processes.scheduler(tmp_path, "--protocol", "tls", env=env) as address,
        processes.worker(address, tmp_path, env=env),
    ):
        job = ["run", "in.npy", "--method", "pivot", "--scheduler", address, "-o", "out.csv"]
        with processes.started([*processes.COMMAND, *job], env=env) as process:
            assert address.startswith("tls://") and process.wait(120) == 0
    assert np.array_equal(pd.read_csv("out.csv")["cluster"], consensus(LABELS, method="pivot").labels)


def test_the_notebook(root, cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", cluster)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"])
    notebook = nbformat.read(root / "jobs/cluster.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert {"text/html", "image/png"} <= {kind for output in outputs for kind in output.get("data", {})}
    assert any("100%" in output.get("text", "") for output in outputs) and (tmp_path / "report.html").exists()


@pytest.mark.parametrize("form", ["numpy", "dask", "zarr"])
def test_an_ensemble_is_the_same_as_here(client, tmp_path, form, monkeypatch):
    monkeypatch.setattr("dconsensus.features.blocks.BLOCK_CELLS", 4000)
    points = np.random.default_rng(0).normal(size=(3000, 4))
    zarr.create_array(tmp_path / "features.zarr", data=points, chunks=(500, 4))
    features = {"numpy": points, "dask": da.from_array(points, 700), "zarr": tmp_path / "features.zarr"}[form]
    expected = dconsensus.ensemble(features, inputs=4)
    assert dconsensus.ensemble(features, inputs=4, client=client).equals(expected)
    store = dconsensus.ensemble(features, inputs=4, client=client, output=tmp_path / "runs.zarr")
    assert np.array_equal(zarr.open_group(store)["codes"][:] - 3, expected)


@pytest.mark.parametrize("block_rows", [None, 400])
@pytest.mark.parametrize("options", [{"method": "tree", "min_size": 50, "memberships": True}, {"loss": "vi"}], ids=str)
def test_the_tree_the_other_loss_and_assign(client, tmp_path, options, block_rows):
    labels, _ = slow.disputed(1500, 8, clusters=4, labels=12)
    here = consensus(labels, block_rows=block_rows, **options)
    for output in (None, tmp_path / "out.zarr"):
        there = consensus(labels, block_rows=block_rows, client=client, output=output, **options)
        assert np.array_equal(np.asarray(there.labels), here.labels)
        assert np.array_equal(there.assign(labels, client=client, block_rows=block_rows), here.assign(labels))
