from itertools import product

import numpy as np
import pytest
import slow

from dconsensus import InputError, consensus


def entropy(*columns):
    shares = np.unique(np.c_[columns], axis=0, return_counts=True)[1] / len(columns[0])
    return -(shares * np.log2(shares)).sum()


def mean_vi(labels, part, weights=None):
    columns = np.where(labels == -1, -1 - np.arange(len(labels))[:, None], labels).T
    return np.average([2 * entropy(own, part) - entropy(own) - entropy(part) for own in columns], weights=weights)


def test_auto_nearly_always_finds_the_exhaustive_optimum():
    """Under a limit on the clusters, the search can miss it."""
    for seed, (n, most, weights) in enumerate(product([1, 2, 4, 5, 5, 6, 6, 6] * 2, [None, 2], [None, [1, 3, 0.5]])):
        labels = slow.planted(n, 3, 3, 0.4, seed, noise=0.1)
        best = min(mean_vi(labels, part, weights) for part in slow.partitions(n) if part.max() < (most or n))
        result = consensus(labels, loss="vi", weights=weights, max_clusters=most)
        assert result.summary["loss_value"] == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("block_rows", [None, 200])
@pytest.mark.parametrize("method", ["auto", "ls", "vote"])
@pytest.mark.parametrize("limit", [{}, {"clusters": 9}, {"max_clusters": 3}], ids=str)
def test_the_loss_and_the_cost_are_exact(method, block_rows, limit):
    case = slow.Case(slow.planted(700, 5, 6, 0.1, noise=0.02).astype(float), [1, 2, 1, 0.5, 1], 0.5)
    result = consensus(case.labels, method=method, loss="vi", block_rows=block_rows, **case.options, **limit)
    assert result.summary["loss_value"] == pytest.approx(mean_vi(case.labels, result.labels, case.weights), abs=1e-6)
    assert result.cost == case.cost(result.labels) and result.summary["loss"] == "vi"
    assert limit.get("clusters", 1) <= result.n_clusters <= max(limit.values(), default=700)
    if not limit:
        assert result.summary["loss_value"] <= mean_vi(case.labels, consensus(case.labels).labels, case.weights) + 0.01


@pytest.mark.parametrize("block_rows", [None, 20])
def test_missing_labels_are_refused(block_rows):
    with pytest.raises(InputError, match="missing"):
        consensus(slow.planted(50, 4, 3, missing=0.1), loss="vi", block_rows=block_rows)


def test_one_cluster_where_the_inputs_disagree():
    result = consensus(np.random.default_rng(0).integers(3, size=(200, 10)), loss="vi")
    assert result.n_clusters == 1 and "variation of information" in " ".join(result.summary["notices"])


@pytest.mark.parametrize(
    ("name", "salso"),
    {"salso_iris": 1.6466470, "mcmc_draws": 1.0648780, "kmeans_semeion": 2.0774911, "humanpilot": 2.4241983}.items(),
)
def test_no_worse_than_salso(data, name, salso):
    result = consensus(data / "matrices" / f"{name}.csv", header=False, loss="vi")
    assert round(result.summary["loss_value"], 7) <= salso
