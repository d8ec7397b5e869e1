import shutil

import numpy as np
import pandas as pd
import pytest
import slow

import dconsensus
from dconsensus import InputError, consensus

LABELS = slow.planted(900, 6, 5, 0.15, missing=0.05)
FRAME = (
    pd.DataFrame(LABELS, [f"=item{i}" for i in range(900)]).map("t{:.0f}".format, na_action="ignore").add_prefix("run")
)


@pytest.mark.parametrize("block_rows", [None, 250])
@pytest.mark.parametrize("name", ["out.zarr", "out.csv", "out.parquet"])
def test_load_gives_back_the_result(tmp_path, name, block_rows):
    options = {"method": "tree", "levels": [2, 8], "memberships": True}
    made, written = (
        consensus(FRAME, **options),
        consensus(FRAME, output=tmp_path / name, block_rows=block_rows, **options),
    )
    for result in (written, dconsensus.load(tmp_path / name)):
        pd.testing.assert_frame_equal(
            result.to_frame(), made.to_frame(), check_dtype=False, check_names=False, atol=1e-5
        )
        assert list(result.to_frame()) == ["cluster", "confidence", "cluster_2", "cluster_8"]
        assert np.allclose(result.memberships, made.memberships, atol=1e-5, equal_nan=True)
        assert np.array_equal(np.asarray(result.cut(3)), made.cut(3)) and np.allclose(result.tree, made.tree)
        assert np.array_equal(np.asarray(result.clusters["size"]), made.clusters["size"]) and result.cost == made.cost


@pytest.mark.parametrize("block_rows", [None, 250])
@pytest.mark.parametrize("method", ["auto", "tree"])
def test_assign_places_new_items_as_the_result_placed_its_own(cli, method, block_rows):
    labels = np.asarray(consensus(FRAME, method=method, output="out.zarr", block_rows=block_rows).labels)
    expected = np.where(np.bincount(labels)[labels] > 1, labels, -1)[::-1]
    clear = consensus(FRAME).confidence[::-1] > 0.6
    new = FRAME[::-1][FRAME.columns[::-1]]  # labels and inputs come in another order
    new.rename(index=lambda name: name[1:]).to_csv("new.csv")
    cli("assign", "new.csv", "--to", "out.zarr", "-o", "placed.csv")
    answers = [
        pd.read_csv("placed.csv")["cluster"],
        dconsensus.load("out.zarr").assign(new),
        dconsensus.load("out.zarr").assign(new, output="placed.zarr", block_rows=100),
        consensus(FRAME, method=method, block_rows=block_rows).assign(new),
    ]
    assert all(np.array_equal(np.asarray(placed)[clear], expected[clear]) for placed in answers)
    assert dconsensus.compare("placed.zarr", "out.zarr")["ari"] > 0.95


def test_assign_refuses_what_does_not_fit(cli):
    FRAME.to_csv("in.csv")
    FRAME.iloc[:, :4].to_csv("fewer.csv")
    for name in ("out.zarr", "out.csv"):
        cli("run", "in.csv", "-o", name)
    assert "lack the input run4, run5" in cli("assign", "fewer.csv", "--to", "out.zarr", status=2).err
    assert "OUT.zarr" in cli("assign", "in.csv", "--to", "out.csv", status=2).err
    assert "overlaps" in cli("assign", "in.csv", "--to", "out.zarr", "-o", "out.zarr", "--force", status=2).err


@pytest.mark.parametrize("name", ["out.zarr", "out.csv"])
def test_results_of_the_first_release_load_and_say_what_they_lack(root, tmp_path, name):
    shutil.unpack_archive(root / "tests/io/format-1.zip", tmp_path)
    result = dconsensus.load(tmp_path / name)
    assert result.to_frame()["cluster"].to_dict() == dict(zip("abcdef", [0, 0, 0, 1, 1, 2])) and "cost 4" in str(result)
    assert np.asarray(result.clusters["size"]).tolist() == [3, 2, 1]
    with pytest.raises(InputError, match="lacks the counts"):
        result.assign([[0, 0, 0]])
