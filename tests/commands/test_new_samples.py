"""From new features to their clusters."""

import numpy as np
import pandas as pd
import pytest
import zarr
from sklearn.cluster import AgglomerativeClustering

from dconsensus import InputError, compare, consensus, ensemble

KIND = pd.Series(np.arange(120) % 3, [f"s{i}" for i in range(120)])
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 4)) + 14 * np.eye(4)[KIND], KIND.index, list("wxyz"))
OLD, NEW = FRAME[:90].round(3), FRAME[90:].round(3)


@pytest.mark.parametrize("preparation", [[], ["--scale", "--pca", 3], ["--feature-share", 0.75]])
def test_new_samples_are_labelled_by_the_same_fits(cli, preparation):
    OLD.to_csv("old.csv")
    OLD.iloc[:, ::-1].assign(batch="b").to_csv("again.csv")
    NEW.to_csv("new.csv")
    cli("ensemble", "old.csv", "-o", "old.zarr", *preparation)
    cli("run", "old.zarr", "--method", "tree", "--clusters", 3, "-o", "groups.zarr")
    for name in ("again", "new"):
        cli("ensemble", f"{name}.csv", "--like", "old.zarr", "-o", f"{name}.zarr")
    assert np.array_equal(*(zarr.open_group(f"{name}.zarr", mode="r")["codes"][:] for name in ("old", "again")))
    cli("assign", "new.zarr", "--to", "groups.zarr", "-o", "new_groups.csv")
    assert compare("new_groups.csv", KIND)["ari"] == 1 and pd.read_csv("new_groups.csv")["confidence"].median() > 0.4


def test_labels_of_other_fits_are_refused():
    result = consensus(ensemble(OLD), method="tree")
    with pytest.raises(InputError, match="other fits"):
        result.assign(ensemble(NEW))


def test_a_lacking_feature_and_fits_that_cannot_be_kept():
    with pytest.raises(InputError, match="lack"):
        ensemble(NEW[["w", "x", "y"]], like=ensemble(OLD, inputs=3))
    with pytest.raises(InputError, match="k-means"):
        ensemble(NEW, like=ensemble(OLD, clusterers=[AgglomerativeClustering(3)]))


def test_an_item_between_the_groups_has_little_confidence():
    labels = ensemble(OLD)
    result = consensus(labels, method="tree")
    mixed = pd.DataFrame([[labels.iloc[j % 3, j] for j in range(20)]], columns=labels.columns)
    assert result.assign(mixed, confidence=True)[1][0] < 0.5 * result.assign(labels, confidence=True)[1].mean()


def test_a_result_remembers_how_its_labels_were_read(cli):
    labels = pd.DataFrame({f"run{j}": (KIND + j).astype(str).mask(np.arange(120) % 5 > j, "X") for j in range(5)})
    labels.to_csv("in.csv")
    cli("import", "in.csv", "--missing", "X", "-o", "store.zarr")
    cli("run", "store.zarr", "-o", "out.zarr")
    cli("assign", "in.csv", "--to", "out.zarr", "-o", "again.csv")
    assert compare("again.csv", "out.zarr")["ari"] == 1
    cli("assign", "in.csv", "--to", "out.zarr", "--missing", "-1")
    labels.T.to_csv("turned.csv")
    cli("run", "turned.csv", "--transpose", "--missing", "X", "-o", "turned.zarr")
    cli("assign", "turned.csv", "--to", "turned.zarr", "-o", "turned_again.csv")
    assert compare("turned_again.csv", "out.zarr")["ari"] == 1
