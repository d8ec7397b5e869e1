"""The number of groups, and what is said about them."""

import re
from itertools import pairwise

import made
import numpy as np
import pytest
import slow
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score as ari

import dconsensus
from dconsensus import consensus, ensemble
from dconsensus.algorithms.tree.dendrogram import Dendrogram
from dconsensus.algorithms.tree.splits import LeafSums, Splits


def tree(labels, **options):
    return consensus(labels, method="tree", **options)


def blobs(sizes, dimensions=2, apart=14):
    """In a row."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    points = np.random.default_rng(0).normal(size=(len(truth), dimensions))
    points[:, 0] += apart * truth
    return points, truth


@given(st.integers(2, 12), st.integers(0, 999))
def test_the_sums_of_each_split(leaves, seed):
    rng = np.random.default_rng(seed)
    size, similar = rng.integers(1, 9, leaves).astype(float), rng.random((leaves, leaves))
    similar = (similar + similar.T) * np.outer(size, size)
    splits = Splits(
        Dendrogram.by_average_linkage(similar.copy(), np.outer(size, size)), LeafSums(similar, similar, size, 0 * size)
    )
    width = dict(enumerate(np.diag(similar) / 4))
    for node, a, b in splits.upwards():
        left, right = splits.leaves_of(a), splits.leaves_of(b)
        across, both = similar[np.ix_(left, right)].sum(), np.r_[left, right]
        width[node] = max(width[a], width[b], across / size[left].sum() / size[right].sum() * size[both].sum() ** 2 / 4)
        assert splits.neck[node] == pytest.approx(across / np.sqrt(width[a] * width[b]))
        assert splits.within[node] == pytest.approx(similar[np.ix_(both, both)].sum())


@pytest.mark.parametrize("sizes, dimensions", [([300] * 2, 5), ([3] * 5, 4), ([5] * 30, 2), ([400, 40, 8], 1)])
def test_plain_groups_are_found_and_called_distinct(sizes, dimensions):
    points, truth = blobs(sizes, dimensions)
    result = tree(ensemble(points))
    assert slow.same(result.labels, truth) and result.summary["tree"]["verdict"] == "distinct"
    assert str(result).startswith(f"the items form {len(sizes)} distinct groups; no other number comes close")
    assert result.clusters["separation"].min() >= 0.75 and "stability" not in str(result)


def test_one_blob_stays_whole_where_the_inputs_cut_it_up():
    points, truth = blobs([500, 500], 5, apart=12)
    assert slow.same(tree(ensemble(points, clusters=(8, 30))).labels, truth)


@pytest.mark.parametrize("dimensions", [2, 10])
def test_the_parts_of_a_continuum_are_not_called_groups(dimensions):
    result = tree(ensemble(blobs([800], dimensions)[0]))
    assert result.summary["tree"]["verdict"] == "continuum" and result.n_clusters > 1
    assert "continuum" in str(result).splitlines()[0] and "groups" not in str(result)
    assert result.clusters["separation"].max() < 0.75


def test_it_says_which_clusters_are_distinct_and_which_are_patches():
    points, _ = blobs([900, 200], 3)
    result = tree(ensemble(points), clusters=4)
    account, apart = result.summary["tree"], int(result.labels[-1])
    patches = sorted(set(range(4)) - {apart})
    assert account["distinct"] == [apart] and account["patches"] == [patches]
    assert f"cluster {apart} is distinct" in str(result) and "patches of one" in str(result)


def test_a_twig_takes_no_cluster_but_a_rare_group_does():
    labels, truth = slow.disputed(3000, clusters=4, labels=30, separation=6)
    labels[:2] = [[100], [101]]
    labels[:2, :3] = labels[2, :3]
    assert np.bincount(tree(labels, clusters=4).labels).min() > 100
    labels[10:20] = 102
    found = tree(labels, clusters=5).labels
    assert np.flatnonzero(found == found[10]).tolist() == list(range(10, 20)) and ari(truth, found) > 0.85


def test_it_says_when_no_input_could_show_more_groups():
    result = tree(ensemble(blobs([20] * 8)[0], clusters=(2, 3)))
    assert any("no input has more than 3 labels" in notice for notice in result.summary["notices"])


@pytest.mark.parametrize("name", ["out.zarr", "out.csv"])
@pytest.mark.parametrize("block_rows", [None, 100])
def test_separation_is_stored(tmp_path, name, block_rows):
    labels = slow.planted(400, 8, 4, 0.3)
    made = tree(labels, output=tmp_path / name, block_rows=block_rows)
    loaded, expected = dconsensus.load(tmp_path / name), tree(labels).clusters["separation"]
    for result in (made, loaded):
        assert np.array_equal(np.asarray(result.clusters["separation"]), expected)
        assert result.summary["tree"]["separation"] == expected.tolist()


@settings(max_examples=settings().max_examples * 2)
@given(slow.cases(60), st.integers(1, 6), st.sampled_from([None, None, 2, 7]))
def test_what_holds_of_any_tree(case, clusters, min_size):
    min_size = min_size and min(min_size, len(case.labels))
    chosen = tree(case.labels, min_size=min_size, **case.options)
    leaves = len(chosen.tree) + 1
    cuts = [chosen.cut(k) for k in range(1, leaves + 1)]
    assert [len(set(cut)) for cut in cuts] == list(range(1, leaves + 1))
    assert all(len(set(zip(fine, coarse))) == len(set(fine)) for coarse, fine in pairwise(cuts))
    asked = tree(case.labels, clusters=min(clusters, leaves), min_size=min_size, **case.options)
    if min_size is None:
        assert asked.n_clusters == min(clusters, leaves) and np.array_equal(asked.labels, cuts[asked.n_clusters - 1])
    for result in (chosen, asked):
        assert np.array_equal(result.cut(result.n_clusters), result.labels)
        assert np.array_equal(result.assign(case.labels), result.labels)
        assert np.bincount(result.labels).min() >= (min_size or 1)
        separation = result.clusters["separation"]
        assert len(separation) == result.n_clusters and ((separation >= 0) & (separation <= 1)).all()


@pytest.mark.parametrize("method", ["auto", "vote"])
def test_with_a_least_size_no_new_item_stays_alone(method):
    labels = slow.mixed(300)
    assert consensus(labels, method=method, min_size=20).assign(labels).min() == 0


def test_a_class_apart_does_not_merge_those_that_touch():
    labels, truth = made.gaussians(1, [100] * 11, 12, 1.0, far=1, most=36)
    result = tree(labels)
    readings = result.summary["tree"]["readings"]
    assert ari(truth, result.labels) > 0.5 and readings["subgroups"] == result.n_clusters
    assert "distinct groups, of which the larg" in str(result) and f"--clusters {readings['groups']} " in str(result)
    assert np.bincount(result.cut(readings["groups"])).max() > 700


def test_a_long_shape_stays_whole_and_its_subgroups_are_a_cut():
    labels, truth = made.bars(1, [900, 250], most=40)
    result = tree(labels)
    account = result.summary["tree"]
    assert slow.same(result.labels, truth) and not account["clear"] and "gives the subgroups" in str(result)
    assert len(set(result.cut(account["readings"]["subgroups"])[:900])) == account["readings"]["in_largest"] > 4


def test_no_number_is_clear_if_most_inputs_have_another():
    result = tree(ensemble(blobs([200, 200], 5)[0], clusters=(4, 6)))
    assert result.n_clusters == 2 and "comes close" not in str(result) and "another number" in str(result)


@pytest.mark.parametrize("sizes, doubt", [([4] * 400, "leaves"), ([300, 300] + [1] * 2000, "heaps")])
def test_groups_are_not_called_distinct_when_some_are_left_out(tree_rules, sizes, doubt):
    with tree_rules["with_constants"](MOST_LEAVES=300, LINKED_ROWS={"normal": 280}):
        result = tree(made.planted(0, sizes, 5, wrong=0)[0][np.random.default_rng(0).permutation(sum(sizes))])
    account = result.summary["tree"]
    assert doubt in account["doubts"] and account["verdict"] != "distinct" and not account["clear"]
    assert "cannot tell how many" in str(result) and "--method auto" in str(result)
    assert doubt == "leaves" or result.clusters["separation"][0] == 0


def test_missing_labels_cost_no_more_than_in_a_vote():
    labels, truth = made.planted(0, [250] * 20, 30, missing=0.7)
    vote = (labels[:, :, None] == np.arange(20)).sum(axis=1).argmax(axis=1)
    assert ari(truth, tree(labels, missing=-2).labels) > ari(truth, vote) - 0.003


def test_hundreds_of_plain_groups_from_features(caplog, monkeypatch):
    rng, truth = np.random.default_rng(0), np.arange(1500) % 150
    points = 100 * rng.normal(size=(150, 6))[truth] + rng.normal(size=(1500, 6))
    monkeypatch.setattr("dconsensus.features.survey.SURVEYED_ROWS", 300)  # so that the first sample lacks some
    assert slow.same(tree(ensemble(points, inputs=6)).labels, truth)
    monkeypatch.setattr("dconsensus.features.survey.MOST_GROUPS", 120)
    ensemble(points, inputs=2)
    [advice] = re.findall(r"give --clusters (\d+)-(\d+)", caplog.text)
    assert ari(truth, consensus(ensemble(points, clusters=tuple(map(int, advice)))).labels) > 0.9


def test_inputs_that_repeat_get_a_caveat():
    def has_caveat(labels):
        return any("much alike" in notice for notice in tree(labels).summary["notices"])

    assert has_caveat(slow.planted(300, 6, 3, 0.02)) and not has_caveat(ensemble(blobs([100] * 3)[0]))
