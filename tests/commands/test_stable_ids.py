"""Ids that last, against a slow version of their rule."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dconsensus import InputError, consensus, load


def unanimous(clusters):
    labels = pd.Series(clusters)
    return pd.DataFrame({"a": labels, "b": labels})


def night(rng, before=None):
    """Some items leave, some come and some move; all in a new order."""
    if before is None:
        return pd.Series(rng.integers(40, size=300), [f"r{i}" for i in range(300)])
    kept = before.sample(frac=0.8, random_state=rng)
    kept = kept.mask(rng.random(len(kept)) < 0.3, rng.integers(50, size=len(kept)))
    return pd.concat([kept, pd.Series(rng.integers(60, size=50), [f"n{i}" for i in rng.choice(10**9, 50)])])


def slow_heirs(new, old):
    """Ties go to the lower label, and then to the lower id."""
    shared = pd.crosstab(*new.align(old, join="inner"))
    heirs = {}
    for cluster, row in shared.iterrows():
        for old_id, count in row.items():
            if count == row.max() == shared[old_id].max() and cluster not in heirs and old_id not in heirs.values():
                heirs[cluster] = old_id
    return heirs


@pytest.mark.parametrize("name", ["out.zarr", "out.csv", "out.parquet"])
@pytest.mark.parametrize("block_rows", [None, 128])
def test_a_chain_of_nights(tmp_path, name, block_rows):
    rng, path = np.random.default_rng(0), tmp_path / name
    options = {"method": "pivot", "output": path, "force": True, "block_rows": block_rows}
    labels = night(rng)
    old = consensus(unanimous(labels), **options).to_frame()["cluster"]
    used = set(old)
    for _ in range(2):
        labels = night(rng, labels)
        result = consensus(unanimous(labels), ids_from=path, **options)
        frame = result.to_frame()
        assert frame["stable_id"].tolist() == load(path).to_frame()["stable_id"].tolist()
        stable = frame.groupby("cluster")["stable_id"].first()
        heirs = slow_heirs(frame["cluster"], old)
        assert stable.is_unique and stable[list(heirs)].to_dict() == heirs
        assert not set(stable.drop(list(heirs))) & used
        assert result.summary["stable_ids"]["kept"] == len(heirs)
        old, used = frame["stable_id"], used | set(stable)


def test_the_counts_and_that_a_gone_id_never_returns(tmp_path):
    path = tmp_path / "out.zarr"

    def run(*clusters):
        labels = {item: number for number, items in enumerate(clusters) for item in items}
        return consensus(unanimous(labels), output=path, ids_from=path, force=True)

    run("abcde", "fghi", "jkl", "mn", "o")
    second = run("abc", "de", "fghijkl", "mn", "yz")
    assert second.summary["stable_ids"] == {"kept": 3, "split": 1, "new": 1, "merged": 1, "gone": 1, "next_id": 7}
    assert "3 kept" in str(second)
    run("abc")
    assert run("abc", "o").to_frame()["stable_id"].tolist() == [0, 0, 0, 7]


def test_an_old_result_must_exist_and_have_ids_too(tmp_path):
    labels = unanimous({"a": 0, "b": 0, "c": 1})
    with pytest.raises(InputError, match="does not exist"):
        consensus(labels, ids_from=tmp_path / "absent.zarr")
    consensus(labels.to_numpy(), output=tmp_path / "old.zarr")
    with pytest.raises(InputError, match="has none"):
        consensus(labels, ids_from=tmp_path / "old.zarr")


def test_a_nightly_command_is_done_only_while_the_input_stays(cli):
    command = ["run", "in.csv", "-o", "out.zarr", "--ids-from", "out.zarr", "--resume", "--force"]
    unanimous({"a": 0, "b": 0, "c": 1}).to_csv("in.csv")
    cli(*command)
    assert "done already" in cli(*command).err
    Path("in.csv").write_text(Path("in.csv").read_text().replace("c,", "z,"))
    assert "ids have changed" in cli(*command[:-1], status=2).err
    cli(*command)
    assert load("out.zarr").to_frame()["stable_id"].to_dict() == {"a": 0, "b": 0, "z": 2}
