"""The kinds of inputs that `ensemble` makes, and how it prepares the features."""

import threading
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN, AffinityPropagation, AgglomerativeClustering, MeanShift
from sklearn.datasets import load_digits, make_blobs
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_info

from dconsensus import InputError, compare, consensus, ensemble
from dconsensus.features.neighbours import Sampled
from dconsensus.kernels.codes import FIRST, MISSING

RNG = np.random.default_rng(0)
BLOBS, KIND = make_blobs(600, 12, centers=4, random_state=0)
CLOUD = RNG.normal(size=(600, 12))


def index(labels, truth, **options):
    return compare(consensus(labels, method="tree", **options), truth)["ari"]


def test_graph_inputs_find_the_digits_better_than_k_means(cli):
    points, digit = load_digits(return_X_y=True)
    np.save("digits.npy", points)
    assert "Leiden" in cli("ensemble", "digits.npy", "-o", "runs.zarr").err
    assert index("runs.zarr", digit) > max(0.85, index(ensemble(points, members="kmeans"), digit))


def test_graph_inputs_find_nothing_in_one_gaussian():
    assert consensus(ensemble(CLOUD, members="graph"), method="tree").summary["tree"]["verdict"] == "continuum"


@pytest.mark.parametrize(
    ("points", "options", "kind"),
    [
        (CLOUD, {}, "leiden"),
        (CLOUD, {"clusters": (2, 5)}, "kmeans"),
        (CLOUD[:, :5], {}, "kmeans"),
        (CLOUD[:300], {}, "kmeans"),
        (BLOBS, {}, "kmeans"),
        (np.c_[RNG.integers(2, size=(600, 7)), np.zeros((600, 5))], {}, "kmeans"),
    ],
)
def test_the_default_follows_the_features(points, options, kind):
    assert ensemble(points, inputs=2, **options).columns[0].startswith(kind)


def test_very_many_items_get_k_means(monkeypatch):
    monkeypatch.setattr("dconsensus.features.study.MOST_GRAPH_ITEMS", 599)
    assert ensemble(CLOUD, inputs=2).columns[0].startswith("kmeans")


def test_without_igraph(monkeypatch, caplog):
    monkeypatch.setattr("dconsensus.commands.ensemble.find_spec", lambda name: None)
    assert ensemble(CLOUD, inputs=2).columns[0].startswith("kmeans") and "dconsensus[graph]" in caplog.text
    with pytest.raises(InputError, match="needs igraph"):
        ensemble(CLOUD, members="graph")


@pytest.mark.parametrize("share", [0.02, 0.7, 1])
def test_each_row_takes_the_label_of_its_nearest_sampled_row(share, monkeypatch):
    monkeypatch.setattr("dconsensus.features.neighbours.MISS_RATE", 0.2)
    rng = np.random.default_rng(1)
    codes = np.where(rng.random((5, 400)) < share, rng.integers(FIRST, 200, (5, 400)), MISSING)
    distance = cdist(CLOUD[400:], CLOUD[:400])
    expected = [own[np.where(own == MISSING, np.inf, distance).argmin(axis=1)] for own in codes]
    assert np.array_equal(Sampled(CLOUD[:400], codes).label(CLOUD[400:]), expected)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
def test_hierarchical_inputs_are_average_linkage(metric):
    made = ensemble(CLOUD[:80] + 1, members="hierarchical", metric=metric, clusters=6, sample_rows=1, inputs=1)
    assert compare(made, fcluster(linkage(CLOUD[:80] + 1, "average", metric), 6, "maxclust"))["ari"] == 1


@pytest.mark.parametrize("members", ["kmeans", "graph", "hierarchical"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_like_repeats_all_of_it(members, form, tmp_path, monkeypatch):
    monkeypatch.setattr("dconsensus.features.blocks.BLOCK_CELLS", 1300)
    options = {"members": members, "metric": "correlation", "top_features": 9, "scale": True, "pca": 5, "inputs": 4}
    made = ensemble(form(BLOBS), sample_rows=200, **options)
    store = ensemble(form(BLOBS), sample_rows=200, output=tmp_path / "runs.zarr", **options)
    assert not made.isna().any(axis=None)
    assert ensemble(BLOBS, like=made).equals(made) and ensemble(form(BLOBS), like=store).equals(made)


def test_metrics_ignore_what_they_should():
    stretched = BLOBS * RNG.lognormal(0, 1.5, (600, 1))
    shifted = stretched + RNG.normal(0, 300, (600, 1))
    assert (
        index(ensemble(stretched, metric="cosine"), KIND) == index(ensemble(shifted, metric="correlation"), KIND) == 1
    )
    assert max(index(ensemble(stretched), KIND), index(ensemble(shifted, metric="cosine"), KIND)) < 0.7


def test_the_most_variable_features():
    points = np.c_[RNG.normal(0, 0.3, (80, 3000)), BLOBS[:80, :6]]
    assert index(ensemble(points, top_features=6, scale=True), KIND[:80]) == 1
    assert index(ensemble(points, scale=True), KIND[:80]) < 0.5


@pytest.mark.parametrize("options", [{}, {"members": "graph"}, {"scale": True, "pca": 10}])
def test_a_sample_unlike_any_fitted_one_is_not_placed(cli, options):
    """With more features than items, the components fit their own rows far better than genuine new ones."""
    kind = np.arange(200) % 4
    points = RNG.normal(size=(200, 300)) + RNG.normal(size=(4, 300))[kind]
    old, genuine, unseen = points[:120][kind[:120] < 3], points[120:][kind[120:] < 3], points[kind == 3]
    ensemble(old, output="runs.zarr", **options)
    cli("run", "runs.zarr", "--method", "tree", "--min-size", 2, "-o", "groups.zarr")
    result = consensus("runs.zarr", max_clusters=3)  # in which every other item must join a cluster
    assert (result.assign(ensemble(genuine, like="runs.zarr")) < 0).mean() <= 0.05
    for foreign in (unseen, genuine + 2, np.exp(genuine), RNG.normal(0, 1.4, genuine.shape)):
        assert (result.assign(ensemble(foreign, like="runs.zarr")) < 0).mean() >= 0.9
    np.save("new.npy", np.r_[old[:5], old[:3] + 9])
    assert "3 of the 8" in cli("ensemble", "new.npy", "--like", "runs.zarr", "-o", "new.zarr").err
    assert cli("assign", "new.zarr", "--to", "groups.zarr", "--json").json["rejected"] == 3


def test_small_samples_of_clusterers_that_cannot_predict_are_extended():
    made = ensemble(BLOBS, clusterers=[AgglomerativeClustering(4)], inputs=5, sample_rows=40)
    assert not made.isna().any(axis=None) and index(made, KIND) == 1


def test_clusterers_with_habits_of_their_own():
    points = np.r_[BLOBS[:100, :2], [[60, 60], [61.5, 61.5], [-70, 0]]]
    assert (ensemble(points, clusterers=[MeanShift(bandwidth=1.5, cluster_all=False)]) == -1).any(axis=None)
    made = ensemble(sparse.csr_matrix(BLOBS[:100]), clusterers=[AffinityPropagation(damping=0.9)])
    assert compare(made, KIND[:100])["precision"] == 1
    on_distances = make_pipeline(FunctionTransformer(np.sqrt), DBSCAN(7, metric="precomputed"))
    made = ensemble(cdist(BLOBS[:100], BLOBS[:100], "sqeuclidean"), clusterers=[on_distances], inputs=12)
    assert index(made, KIND[:100]) == 1


def test_wide_sparse_features_make_no_wide_centres():
    words = RNG.integers(200, size=(300, 30)) + 1000 * KIND[:300, None]
    texts = sparse.csr_matrix((np.ones(words.size), words.ravel() * 257, np.arange(301) * 30), (300, 1 << 20))
    assert index(ensemble(texts, clusters=(4, 6), memory="600MB"), KIND[:300], clusters=4) > 0.9
    varied = sparse.random(300, 1 << 18, 0.002, "csr", random_state=np.random.default_rng(0))
    with pytest.raises(InputError, match="--top-features 2000"):
        ensemble(varied, memory="600MB")
    assert ensemble(varied, memory="600MB", top_features=2000).shape == (300, 20)


def test_calls_on_several_threads_leave_the_process_as_it_was():
    before, made = (warnings.filters[:], warnings.showwarning, threadpool_info()), []
    threads = [threading.Thread(target=lambda n=n: made.append(ensemble(CLOUD, inputs=n))) for n in (2, 8, 8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (warnings.filters, warnings.showwarning) == before[:2] and threadpool_info()[: len(before[2])] == before[2]
    assert made[1].equals(made[2])
