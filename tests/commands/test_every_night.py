"""What keeps a nightly job from doing harm."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dconsensus
from dconsensus import InputError, consensus
from dconsensus.io.storage.destination import Destination

IDS = [f"r{i}" for i in range(400)]
NIGHT = pd.DataFrame({f"run{j}": np.arange(400) // 4 for j in range(3)}, pd.Index(IDS, name="id"))


def content(path):
    files = [Path(path), *Path(path).rglob("*")]
    return {file: file.read_bytes() for file in files if file.is_file()}


@pytest.mark.parametrize("output", [["out.csv"], ["out.zarr"], ["out.parquet", "--parts", "--block-rows", 150]])
def test_a_half_written_night_is_refused(cli, output):
    job = [
        "run",
        "in.csv",
        "-o",
        *output,
        "--ids-from",
        output[0],
        "--force",
        "--max-change",
        0.1,
        "--changes",
        "changes.csv",
    ]
    NIGHT.to_csv("in.csv")
    cli(*job)
    before = content(output[0]), content("changes.csv")
    NIGHT.head(200).assign(run1=np.nan).to_csv("in.csv")
    refused = cli(*job, "--json", status=3)
    assert "200 are gone and 0 have another stable id (50.00% in all)" in refused.err
    assert "run0 labels 200 items; run1 labels 0 items" in refused.err
    assert json.loads(refused.out)["change"] == {"old_items": 400, "gone": 200, "moved": 0, "share": 0.5}
    assert (content(output[0]), content("changes.csv")) == before and not list(Path().glob("*.partial"))
    assert "give --max-change" in cli("run", "in.csv", "--ids-from", output[0]).err
    NIGHT.head(360).to_csv("in.csv")
    assert cli(*job, "--json").json["change"]["share"] == 0.1


@pytest.mark.parametrize("block_rows", [None, 100])
def test_changes_follow_merges_and_splits(cli, block_rows):
    old = consensus(NIGHT, output="old.csv").to_frame()["cluster"]
    night = NIGHT.drop(["r399"])
    night.iloc[4:8], night.iloc[11] = 0, 999
    result = consensus(night, ids_from="old.csv", changes="changes.parquet", block_rows=block_rows)
    changes = pd.read_parquet("changes.parquet").fillna(-1).set_index(["old_id", "new_id"])["items"]
    both = pd.DataFrame({"old": old, "new": result.to_frame()["stable_id"]}).fillna(-1)
    assert changes.to_dict() == both.value_counts().to_dict()
    assert result.summary["change"] == {"old_items": 400, "gone": 1, "moved": 5, "share": 6 / 400}


@pytest.mark.parametrize("name", ["mine.csv", "mine.parquet"])
def test_ids_from_a_table_of_ones_own(cli, name):
    def save(entity):
        getattr(pd.DataFrame({"record": IDS[:40], "entity": entity}), "to_" + name[5:])(name, index=False)

    save(5000 + 7 * (np.arange(40) // 4))
    stable = consensus(NIGHT, ids_from=name).to_frame()["stable_id"]
    assert stable[:40].tolist() == (5000 + 7 * (np.arange(40) // 4)).tolist() and stable[40:].min() == 5064
    save(["e1", "e2"] * 20)
    with pytest.raises(InputError, match="takes whole numbers"):
        consensus(NIGHT, ids_from=name)


def test_a_result_without_its_summary_is_no_table_of_ones_own(cli):
    consensus(NIGHT, output="old.csv", ids_from="old.csv")
    os.remove("old.csv.summary.json")
    with pytest.raises(InputError, match="is lost or damaged"):
        consensus(NIGHT, ids_from="old.csv")


def test_these_need_an_earlier_result():
    for option in ({"max_change": 0.1}, {"changes": "changes.csv"}):
        with pytest.raises(InputError, match="give --ids-from"):
            consensus(NIGHT, **option)


@pytest.mark.parametrize("output", [{"output": "out.zarr"}, {"output": "out.parquet", "parts": True}])
def test_a_result_is_found_after_a_failed_swap(cli, monkeypatch, output):
    def fail(self, copy):
        self.is_swapping = True
        raise OSError("the storage is down")

    with monkeypatch.context() as patch, pytest.raises(dconsensus.JobError):
        patch.setattr(Destination, "_swap", fail)
        consensus(NIGHT, **output)
    assert list(dconsensus.load(output["output"]).to_frame().index) == IDS
    assert "not in place yet" in cli("info", output["output"]).err


def test_new_items_with_renumbered_clusters_get_a_note(cli):
    consensus(NIGHT, output="out.zarr")
    NIGHT.to_csv("same.csv")
    pd.DataFrame({name: (own * (3 + 4 * j) + j) % 100 for j, (name, own) in enumerate(NIGHT.items())}).to_csv(
        "anew.csv"
    )
    assert "numbered their clusters anew" in cli("assign", "anew.csv", "--to", "out.zarr").err
    assert "note" not in cli("assign", "same.csv", "--to", "out.zarr").err


def test_resuming_replaces_only_a_report_of_ours(cli):
    NIGHT.to_csv("in.csv")
    Path("notes.html").write_text("mine")
    job = ["run", "in.csv", "-o", "out.zarr", "--resume", "--report"]
    assert "Give --force" in cli(*job, "notes.html", status=2).err and Path("notes.html").read_text() == "mine"
    cli(*job, "page.html")
    cli(*job, "page.html")


def test_scratch_that_cannot_be_written_is_bad_usage(cli):
    NIGHT.to_csv("in.csv")
    assert (
        "--scratch /proc/x cannot be written"
        in cli("run", "in.csv", "--block-rows", 100, "--scratch", "/proc/x", status=2).err
    )


def test_what_a_killed_job_has_left_is_removed(cli):
    for name in ("out.csv.0123abcd.tmp", "out.csv.mine.tmp"):
        Path(name).write_text("half")
        os.utime(name, (0, 0))
    consensus(NIGHT, output="out.csv")
    assert [path.name for path in Path().glob("*.tmp")] == ["out.csv.mine.tmp"]
