"""Matchers' folders on real workers, and their parts in other tools."""

import runpy
import subprocess
import sys
from contextlib import ExitStack

import dask.dataframe as dd
import duckdb
import pandas as pd
import polars
import processes
import pytest
import s3fs
from distributed import Client

import dconsensus
from dconsensus import consensus

SMALL = {"block_rows": 2500}


@pytest.fixture(scope="module")
def folders(root, tmp_path_factory):
    return runpy.run_path(root / "jobs/matchers.py")["write"](tmp_path_factory.mktemp("matchers"), 8000)


@pytest.fixture(scope="module")
def expected(folders):
    return consensus(folders).to_frame()["cluster"]


def is_as_expected(result, expected):
    found = result.to_frame()["cluster"]
    return list(found.index) == list(expected.index) and found.tolist() == expected.tolist()


def test_from_object_storage_to_parts_with_a_worker_killed_in_the_join(folders, expected, s3, tmp_path):
    fs = s3fs.S3FileSystem(**s3, use_listings_cache=False)
    for folder in folders:
        fs.put(str(folder), f"data/linkage/{folder.name}", recursive=True)
    urls = [f"s3://data/linkage/{folder.name}" for folder in folders]
    output = "s3://data/linkage/out.parquet"
    with ExitStack() as stack:
        address = stack.enter_context(processes.scheduler(tmp_path))
        workers = [stack.enter_context(processes.worker(address, tmp_path)) for _ in range(2)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, 60)

        def kill_while_joining():
            processes.wait_until(lambda: any("join-by-id" in str(keys) for keys in client.processing().values()))
            workers[0].kill()

        with processes.meanwhile(kill_while_joining):
            consensus(urls, output=output, parts=True, client=client, storage_options=s3, **SMALL)
        assert len(client.nthreads()) == 1
    assert is_as_expected(dconsensus.load(output, storage_options=s3), expected)
    assert len(dd.read_parquet(output, storage_options=s3).compute()) == len(expected)
    assert not fs.exists("data/linkage/out.parquet.partial")


@pytest.mark.parametrize("place", ["scratch", "nowhere", "zarr"])
def test_stable_ids_on_a_cluster(folders, expected, client, tmp_path, place):
    consensus(folders[::-1], output=tmp_path / "old.parquet", parts=True, **SMALL)
    where = {"scratch": {"scratch": tmp_path}, "nowhere": {}, "zarr": {"output": tmp_path / "out.zarr"}}[place]
    result = consensus(folders, client=client, ids_from=tmp_path / "old.parquet", **where, **SMALL)
    assert is_as_expected(result, expected) and result.summary["stable_ids"]["kept"] == result.n_clusters


def test_pairs_and_verdicts_on_a_cluster(root, folders, client, tmp_path):
    subprocess.run([sys.executable, root / "jobs/scored_pairs.py", "write", tmp_path, "8000"], check=True)
    links = pd.read_parquet(tmp_path / "pairs").sort_values("match_probability").iloc[:, :2]
    sources, options = [tmp_path / "pairs", *folders[:2]], {"apart": links[-50:], "together": links[:5], **SMALL}
    here = consensus(sources, **options)
    there = consensus(sources, client=client, output=tmp_path / "out.parquet", parts=True, **options)
    assert is_as_expected(there, here.to_frame()["cluster"]) and there.cost == here.cost
    assert there.summary["constraints"]["apart"]["overruled"] > 40


def test_files_that_only_the_driver_sees(folders, expected, client, tmp_path, monkeypatch):
    """A path under /proc/self/cwd is another for a worker in another folder."""
    monkeypatch.chdir(folders[0].parent)
    paths = [f"/proc/self/cwd/{folder.name}" for folder in folders]
    assert is_as_expected(
        consensus(paths, client=client, output=tmp_path / "out.parquet", parts=True, **SMALL), expected
    )


@pytest.mark.parametrize("has_scratch", [True, False])
def test_dask_frames_on_their_cluster(folders, expected, cluster, tmp_path, has_scratch):
    with Client(cluster):
        frames = [dd.read_parquet(folder) for folder in folders]
        result = consensus(frames, scratch=tmp_path if has_scratch else None, **SMALL)
        assert is_as_expected(result, expected) and len(result.to_dask()) == len(expected)


def test_other_tools_read_the_parts(folders, expected, tmp_path):
    consensus(folders, output=tmp_path / "out.parquet", parts=True, workers=2, memory="2GB", **SMALL)
    for frame in (
        polars.read_parquet(tmp_path / "out.parquet").to_pandas(),
        duckdb.sql(f"SELECT * FROM '{tmp_path}/out.parquet/*.parquet'").df(),
        pd.read_parquet(tmp_path / "out.parquet"),
    ):
        assert frame.set_index("item")["cluster"].to_dict() == expected.to_dict()


def test_a_folder_that_polars_has_partitioned(folders, expected, tmp_path):
    frame = polars.read_parquet(folders[0]).with_columns(day=polars.int_range(polars.len()) % 3)
    frame.write_parquet(tmp_path / "matcher0", partition_by="day")
    result = consensus([tmp_path / "matcher0", *folders[1:]], **SMALL)
    assert result.summary["n_inputs"] == 5 and dconsensus.compare(result, expected)["f1"] == 1
