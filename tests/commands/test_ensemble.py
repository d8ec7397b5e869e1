from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.datasets import make_blobs
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dconsensus import InputError, compare, consensus, ensemble

POINTS, TRUTH = make_blobs(600, 5, centers=4, random_state=0)
FRAME = pd.DataFrame(POINTS, [f"p{i}" for i in range(600)]).add_prefix("x")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("dconsensus.features.blocks.BLOCK_CELLS", 1300)


def codes(store):
    return zarr.open_group(store, mode="r")["codes"][:]


def test_from_a_table_of_features_to_groups(cli):
    FRAME.to_csv("features.csv")
    names = cli("ensemble", "features.csv", "-o", "runs.zarr", "--json").json["inputs"]
    assert len(names) == 20 and names[19].startswith("kmeans_k2") and names[19].endswith("_rows480_run19")
    found = consensus("runs.zarr", method="tree").to_frame()["cluster"]
    assert compare(found, pd.Series(TRUTH, FRAME.index)[::-1])["ari"] > 0.98
    first = codes("runs.zarr")
    assert "--force" in cli("ensemble", "features.csv", "-o", "runs.zarr", status=2).err
    cli("ensemble", "features.csv", "-o", "runs.zarr", "--force", "--memory", "600MB")
    assert np.array_equal(first, codes("runs.zarr"))
    options = "--seed 1 -k 3 --clusters 5-7 --sample-rows 100 --feature-share 0.5 --force --json"
    names = cli("ensemble", "features.csv", "-o", "runs.zarr", *options.split()).json["inputs"]
    assert names == [f"kmeans_k{5 + j}_rows100_features3_run{j}" for j in range(3)]


def saved(name, write):
    write(name)
    return name


def cells(**parts):
    return anndata.AnnData(obs=pd.DataFrame(index=FRAME.index.astype(object)), **parts)


FORMS = {
    "dask": lambda: (da.from_array(POINTS, (77, 2)), {}),
    "sparse": lambda: (sparse.coo_array(POINTS), {}),
    "frame": lambda: (FRAME, {}),
    "npy": lambda: (saved("f.npy", lambda name: np.save(name, POINTS)), {}),
    "npz": lambda: (saved("f.npz", lambda name: sparse.save_npz(name, sparse.csc_array(POINTS))), {}),
    "zarr": lambda: (saved("f.zarr", lambda name: zarr.create_array(name, data=POINTS, chunks=(100, 2))), {}),
    "csv": lambda: (saved("f.csv", lambda name: FRAME.to_csv(name, sep=";", decimal=",")), {}),
    "plain text": lambda: (saved("f.txt", lambda name: np.savetxt(name, POINTS)), {}),
    "parquet": lambda: (saved("f.parquet", FRAME.assign(note="a").to_parquet), {"columns": "x*"}),
    "anndata": lambda: (cells(X=POINTS), {}),
    "h5ad": lambda: (saved("f.h5ad", cells(X=sparse.csr_matrix(POINTS)).write_h5ad), {}),
    "obsm": lambda: (saved("f.zarr", cells(obsm={"X_pca": POINTS}).write_zarr), {"obsm": "X_pca"}),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_features_gives_the_same_labels(cli, form):
    features, options = FORMS[form]()
    expected, made = ensemble(POINTS, inputs=3), ensemble(features, inputs=3, **options)
    assert np.array_equal(made, expected)
    assert made.index.equals(FRAME.index) == (form in ("frame", "csv", "parquet", "anndata", "h5ad", "obsm"))
    assert np.array_equal(codes(ensemble(features, inputs=3, output="runs.zarr", **options)) - 3, expected)


def test_any_clusterers(tmp_path):
    clusterers = [
        AgglomerativeClustering(4),
        DBSCAN(1.2),
        GaussianMixture(4),
        make_pipeline(StandardScaler(), KMeans(4)),
    ]
    made = ensemble(POINTS, clusterers=clusterers, inputs=12, sample_rows=0.5)
    assert made.isna().sum().tolist() == [300, 300, 0, 0] * 3 and (made.iloc[:, 1] == -1).any()
    assert made.columns[3] == "kmeans_k4_rows300_run3" and not hasattr(clusterers[0], "labels_")
    assert compare(consensus(made), TRUTH)["ari"] > 0.95
    store = ensemble(POINTS, clusterers=clusterers, inputs=12, sample_rows=0.5, output=tmp_path / "runs.zarr")
    assert consensus(store).inputs == consensus(made).inputs


@pytest.mark.parametrize(
    ("features", "options", "cause"),
    [
        (FRAME.mask((np.arange(600) == 400)[:, None] & (np.arange(5) == 2)), {}, "item 401 .*has NaN.* 'x2'"),
        (sparse.csr_array(np.r_[POINTS, [[0, np.inf, 0, 0, 0]]]), {}, "item 601 has NaN, infinity.* '1'"),
        (FRAME.assign(town="Aton"), {"columns": "x1,town"}, "'town' holds text"),
        (POINTS.astype(str), {}, "features are numbers"),
        (POINTS[:, 0], {}, "items × features"),
        (POINTS, {"clusters": (10, 900)}, "too small for"),
        (POINTS, {"clusters": "9-3"}, "--clusters"),
        (POINTS, {"sample_rows": 2.5}, "--sample-rows"),
        (POINTS, {"obsm": "X_pca"}, "AnnData"),
        (POINTS, {"clusterers": [KMeans]}, "list of scikit-learn"),
        (POINTS, {"clusterers": [KMeans(3), DBSCAN(eps=-1)]}, "run dbscan_rows480_run1 failed.*eps"),
    ],
)
def test_a_clear_message_and_nothing_written(cli, features, options, cause):
    with pytest.raises(InputError, match=cause):
        ensemble(features, output="runs.zarr", **options)
    assert not list(Path().iterdir())
