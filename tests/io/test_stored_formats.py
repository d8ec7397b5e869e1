"""What 8e260d0 stored (a store, and a tree with the answers that it gave) and c48e46f (fits, and stable ids)."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dconsensus
from dconsensus.output import columns


@pytest.fixture
def answers(root, cli):
    shutil.unpack_archive(root / "tests/io/format-1-tree.zip")
    return json.loads(Path("answers.json").read_text())


@pytest.mark.parametrize("name", ["tree.zarr", "tree.csv", "tree.parquet"])
def test_a_tree_opens_whole(cli, answers, name):
    result = dconsensus.load(name)
    assert np.asarray(result.labels).tolist() == answers["labels"] and result.cost == answers["cost"]
    assert np.asarray(result.cut(2)).tolist() == answers["cut"] and np.allclose(result.tree, answers["tree"])
    assert np.allclose(np.asarray(result.memberships), answers["memberships"], atol=1e-5)
    assert "no verdict" in cli("info", name).out
    cli("report", name)
    cli("run", "store.zarr", "--ids-from", name, "-o", "next.csv")


def test_its_store_is_placed_as_then(answers):
    assert dconsensus.load("tree.zarr").assign("store.zarr").tolist() == answers["assigned"]
    with pytest.raises(dconsensus.InputError, match="holds no fits"):
        dconsensus.ensemble(np.eye(3)[:, :2], like="store.zarr")


@pytest.mark.parametrize("suffix", ["zarr", "csv", "parquet"])
def test_a_new_column_leaves_older_results_whole(answers, monkeypatch, suffix):
    dconsensus.consensus([[0], [0], [1]], output=f"before.{suffix}")
    monkeypatch.setattr(columns, "ITEM_COLUMNS", [*columns.ITEM_COLUMNS, columns.ItemColumn("size", "size", "i8")])
    for name in ("blocks", "in_memory"):
        module = "output" if name == "blocks" else "commands"
        monkeypatch.setattr(f"dconsensus.{module}.{name}.item_columns", with_sizes)
    for name in ("tree", "before"):
        assert "size" not in dconsensus.load(f"{name}.{suffix}").to_frame()
    dconsensus.consensus([[0], [0], [1]], output=f"after.{suffix}")
    size = dconsensus.load(f"after.{suffix}").to_frame()["size"]
    assert size.tolist() == [2, 2, 1] and size.dtype == np.int64


def with_sizes(labels, *others, **named):
    return columns.item_columns(labels, *others, **named) | {"size": np.bincount(labels)[labels]}


@pytest.fixture
def fits(root, cli):
    """Of 400 points, whose groups take turns among four."""
    shutil.unpack_archive(root / "tests/io/format-1-fits.zip")


def test_stored_fits_label_new_items(fits):
    result = dconsensus.load("tree.zarr")
    assert np.asarray(result.labels).tolist() == [0, 1, 2, 3] * 100 and "4 distinct groups" in str(result)
    assert result.assign(dconsensus.ensemble("features.csv", like="store.zarr")).tolist() == [0, 1, 2, 3] * 100


@pytest.mark.parametrize("old", ["ids.zarr", "ids.csv"])
def test_a_stored_chain_of_ids_goes_on(fits, old):
    new = dconsensus.consensus("store.zarr", ids_from=old, max_change=0)
    assert new.to_frame()["stable_id"].to_dict() == dconsensus.load(old).to_frame()["stable_id"].to_dict()
