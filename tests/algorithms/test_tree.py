import numpy as np
import pytest
import slow
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score as ari

import dconsensus
from dconsensus import InputError, consensus
from dconsensus.algorithms.tree.dendrogram import Dendrogram

LABELS, TRUTH = slow.disputed(4000, clusters=6, labels=40, separation=7)


def tree(labels=LABELS, **options):
    return consensus(labels, method="tree", **options)


def is_nested(fine, coarse):
    return len(set(zip(fine, coarse))) == len(set(fine))


@given(st.integers(2, 30), st.integers(0, 999))
def test_linkage_is_that_of_scipy(leaves, seed):
    similar = np.random.default_rng(seed).random((leaves, leaves))
    similar = (similar + similar.T) / 2
    ours = Dendrogram.by_average_linkage(similar.copy(), np.ones_like(similar))
    theirs = hierarchy.linkage(1 - similar[np.triu_indices(leaves, 1)], "average")
    assert all(slow.same(ours.cut(k), hierarchy.fcluster(theirs, k, "maxclust")) for k in range(1, leaves))


@settings(max_examples=settings().max_examples // 2)
@given(slow.cases(80), st.integers(7, 40))
def test_an_ordinary_result_whatever_the_blocks(case, block_rows):
    whole, cut = (tree(case.labels, block_rows=rows, **case.options) for rows in (None, block_rows))
    assert whole.cost == case.cost(whole.labels) == cut.cost and np.array_equal(whole.labels, cut.labels)
    assert np.allclose(whole.confidence, cut.confidence, equal_nan=True)
    assert np.all(np.diff(np.bincount(whole.labels)) <= 0)


def test_it_finds_the_groups_where_the_cheapest_partition_shatters():
    found, cheapest = tree(), consensus(LABELS)
    assert found.n_clusters == 6 and ari(TRUTH, found.labels) > max(ari(TRUTH, column) for column in LABELS.T)
    assert "6 distinct groups" in str(found).splitlines()[0] and "optimum" not in str(found)
    assert any("--method tree" in notice for notice in cheapest.summary["notices"])
    account = found.summary["tree"]
    assert account["k"][np.argmax(account["score"])] == 6 and account["stability"][5] > 0.9
    assert tree(max_clusters=4).n_clusters <= 4 and tree(clusters=9).n_clusters == 9


def test_cuts_are_nested_and_agree_with_the_linkage_matrix():
    result = tree()
    leaf = result.cut(len(result.tree) + 1)
    assert hierarchy.is_valid_linkage(result.tree) and np.array_equal(result.cut(6), result.labels)
    for k in (2, 5, 20):
        assert is_nested(result.cut(k + 1), result.cut(k)) and result.cut(k).max() == k - 1
        assert ari(hierarchy.fcluster(result.tree, k, "maxclust")[leaf], result.cut(k)) == 1
    for k in (0, 1.5, 10**6):
        with pytest.raises(InputError, match="leaves"):
            result.cut(k)


@pytest.mark.parametrize("astray", [0, 0.15])
def test_a_rare_group_on_which_the_inputs_agree(astray):
    labels, _ = slow.disputed(100_000, separation=8)
    rare = labels[5000::10_000]
    rare[np.random.default_rng(0).random(rare.shape) >= astray] = 120
    found = tree(labels).labels
    assert np.array_equal(np.flatnonzero(found == found[5000]), np.arange(5000, 100_000, 10_000))


@pytest.mark.parametrize("labels_of_failed", [1, 3, 50])
def test_failed_inputs_do_not_drag_the_answer(labels_of_failed):
    failed = np.random.default_rng(0).integers(labels_of_failed, size=(len(LABELS), 8))
    assert ari(TRUTH, tree(np.c_[LABELS[:, :12], failed]).labels) > ari(TRUTH, tree(LABELS[:, :12]).labels) - 0.02


def test_weights_choose_between_two_stories():
    first, second = slow.planted(600, 5, 3, 0.05), slow.planted(600, 5, 4, 0.05, seed=1)
    for weights, story in [([9] * 5 + [1] * 5, first), ([0] * 5 + [1] * 5, second)]:
        assert ari(tree(np.c_[first, second], weights=weights).labels, consensus(story).labels) > 0.95


def test_it_says_when_there_are_no_groups_or_only_tiny_ones():
    shapeless = tree(np.random.default_rng(0).integers(8, size=(3000, 10)))
    assert shapeless.n_clusters == 1 and "no structure" in str(shapeless)
    assert "--method auto" in " ".join(tree(slow.planted(3000, 8, 1500, 0.05)).summary["notices"])


def test_items_without_labels_are_not_called_disputed():
    labels = slow.planted(300, 6, 3, 0).astype(float)
    labels[:100] = np.nan
    [notice] = consensus(labels).summary["notices"]
    assert "missing for 100 items" in notice


def test_no_bound_is_printed_under_a_limit():
    assert "optimum" not in str(consensus(LABELS[:500], clusters=3))


@pytest.mark.parametrize("block_rows", [None, 500])
@pytest.mark.parametrize("method", ["auto", "ls", "vote", "tree"])
def test_min_size(method, block_rows):
    labels, least = LABELS[:1500], 240 if method == "tree" else 30
    result = consensus(labels, method=method, min_size=least, block_rows=block_rows)
    assert result.n_clusters > 1 and np.bincount(result.labels).min() >= least
    assert result.cost == dconsensus.cost(labels, result.labels)


def test_small_clusters_join_the_cluster_that_suits_them():
    labels = np.array([[0, 0, 0, 0]] * 9 + [[1, 1, 1, 1]] * 5 + [[1, 7, 7, 7]] * 2)
    assert consensus(labels, min_size=3).labels.tolist() == [0] * 9 + [1] * 7
    assert "no second one has --min-size items" in str(consensus(labels, min_size=6).summary["notices"])


@settings(max_examples=settings().max_examples // 3)
@given(slow.cases(25), st.sampled_from([None, 7]))
def test_memberships_are_mean_agreements(case, block_rows):
    result = consensus(case.labels, memberships=True, block_rows=block_rows, **case.options)
    members = [np.flatnonzero(result.labels == c) for c in range(result.n_clusters)]
    expected = [[slow.agreement(case, [v], own) for own in members] for v in range(len(case.labels))]
    assert np.allclose(result.memberships, expected, equal_nan=True, atol=1e-6)


def test_memberships_of_too_many_clusters_are_refused(tmp_path):
    with pytest.raises(InputError, match="at most 1,000"):
        consensus(np.arange(1200)[:, None], memberships=True, output=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())
