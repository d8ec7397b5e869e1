"""A folder of parts as the output, and results as Dask frames."""

import re
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import slow
import zarr

import dconsensus
from dconsensus import InputError, consensus

FRAME = pd.DataFrame(slow.planted(250, 4, 80, 0.1), [f"=r{i}é" for i in range(250)], list("abcd"))


@pytest.fixture
def runs(cli):
    FRAME.to_parquet("runs.parquet")
    return "runs.parquet"


@pytest.mark.parametrize("block_rows", [1000, 100])
def test_parts_hold_what_a_table_does(cli, runs, block_rows):
    cli("run", runs, "-o", "table.parquet", "--block-rows", block_rows)
    cli("run", runs, "-o", "out.parquet", "--parts", "--block-rows", block_rows)
    expected = pd.read_parquet("table.parquet")
    assert (
        len(list(Path("out.parquet").glob("part-*"))) == -(-250 // block_rows)
        and not Path("out.parquet.partial").exists()
    )
    for frame in (pd.read_parquet("out.parquet"), dd.read_parquet("out.parquet").compute()):
        pd.testing.assert_frame_equal(frame.reset_index(drop=True), expected, check_dtype=False)
    assert dconsensus.load("out.parquet").to_frame().equals(dconsensus.load("table.parquet").to_frame())
    assert dconsensus.compare("out.parquet", "table.parquet")["f1"] == 1
    assert cli("info", "out.parquet", "--json").json["n_items"] == 250
    cli("report", "out.parquet")


def test_parts_pass_on_their_ids_night_after_night(cli, runs):
    Path("out.parquet").mkdir()
    night = ["-o", "out.parquet", "--parts", "--ids-from", "out.parquet", "--force", "--json"]
    cli("run", runs, *night, "--block-rows", 60)
    first = dconsensus.load("out.parquet").to_frame()["stable_id"]
    FRAME[::-1].to_parquet(runs)
    facts = cli("run", runs, *night, "--block-rows", 100).json
    assert facts["stable_ids"]["kept"] == facts["n_clusters"] and len(list(Path("out.parquet").iterdir())) == 4
    assert dconsensus.load("out.parquet").to_frame()["stable_id"][FRAME.index].equals(first)


def test_parts_are_whole_or_refused(cli, runs):
    cli("run", runs, "-o", "out.parquet", "--parts", "--block-rows", 100)
    loaded = dconsensus.load("out.parquet")
    assert "Give --force" in cli("run", runs, "-o", "out.parquet", "--parts", status=2).err
    assert "give --parts" in cli("run", runs, "-o", "out.parquet", "--force", status=2).err
    assert "needs a Parquet output" in cli("run", runs, "-o", "out.csv", "--parts", status=2).err
    cli("run", runs, "-o", "out.parquet", "--parts", "--force", "--block-rows", 90)
    with pytest.raises(InputError, match="replaced since it was opened"):
        loaded.labels.compute()
    sorted(Path("out.parquet").iterdir())[1].unlink()
    for command in (["compare", "out.parquet", "out.parquet"], ["run", runs, "--ids-from", "out.parquet"]):
        assert "is lost or has changed" in cli(*command, status=2).err
    Path("out.parquet/summary.parquet").unlink()
    assert "never replaced" in cli("run", runs, "-o", "out.parquet", "--parts", "--force", status=2).err


def test_assign_writes_parts(cli, runs):
    result = consensus(runs, output="result.zarr")
    placed = result.assign(runs, output="new.parquet", parts=True, block_rows=100)
    assert np.array_equal(placed.compute(), result.assign(runs)) and list(
        pd.read_parquet("new.parquet")["item"]
    ) == list(FRAME.index)


@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("output", [None, "out.csv", "out.zarr", "out.parquet"])
def test_to_dask(cli, output, has_ids):
    labels = FRAME if has_ids else FRAME.to_numpy()
    result = consensus(labels, method="tree", levels=[2], output=output, parts=output == "out.parquet", block_rows=100)
    lazy = (dconsensus.load(output) if output else result).to_dask()
    assert lazy.npartitions == (3 if output in ("out.zarr", "out.parquet") else 1)
    expected = result.to_frame().rename_axis("item").reset_index()
    pd.testing.assert_frame_equal(lazy.compute().reset_index(drop=True), expected, check_dtype=False)


def test_zarr_itself_reads_the_ids(cli):
    long = FRAME.rename(lambda name: name * 8000)
    consensus(long, output="out.zarr")
    stored = zarr.open_array("out.zarr/item")
    assert stored.nchunks > 1 and stored[:].tolist() == list(long.index)
    assert list(dconsensus.load("out.zarr").to_frame().index) == list(long.index)


def test_precision_and_recall_are_of_pairs():
    found = dconsensus.compare([0, 0, 0, 1, 1, -1], [0, 0, 1, 1, 1, 1])
    assert (found["precision"], found["recall"], found["f1"]) == (2 / 4, 2 / 7, 4 / 11)
    alone = dconsensus.compare([0, 1, 2], [0, 0, 1])
    assert (alone["precision"], alone["recall"], alone["f1"]) == (None, 0, 0)


def test_two_loaded_results_are_compared_in_a_fresh_process(cli):
    consensus(FRAME, output="out.zarr", block_rows=100)
    code = "import dconsensus as d; assert d.compare(d.load('out.zarr'), d.load('out.zarr'))['ari'] == 1"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_log_has_the_time_and_the_round(cli):
    np.save("in.npy", slow.mixed(600))
    log = cli("run", "in.npy", "--method", "ls", "--block-rows", 200).err
    assert re.search(r"(?m)^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d regroup, round 2: ", log)
