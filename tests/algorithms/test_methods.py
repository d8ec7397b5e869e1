import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score
from slow import Case, cases

import dconsensus
from dconsensus import InputError, consensus
from dconsensus.assess import bound, pair_sample
from dconsensus.core.rows import joined_pairs

METHODS = slow.methods(lambda method: method.runs and not method.most_rows)


@given(cases(), st.sampled_from(slow.methods(lambda method: method.runs)))
def test_cost_is_exact_and_labels_are_canonical(case, method):
    result = consensus(case.labels, method=method, runs=2, **case.options)
    assert result.cost == case.cost(result.labels) == min(result.run_costs)
    order = [(-np.sum(result.labels == c), np.argmax(result.labels == c)) for c in range(result.n_clusters)]
    assert order == sorted(order) and result.labels.max() + 1 == result.n_clusters


@given(cases(8))
def test_auto_is_optimal_and_no_bound_passes_the_optimum(case):
    best = slow.optimum(case)
    normal, high, lp = (consensus(case.labels, **case.options, **o) for o in ({}, {"effort": "high"}, {"method": "lp"}))
    assert normal.cost == high.cost == best
    assert normal.lower_bound <= high.lower_bound <= lp.lower_bound <= best <= lp.cost


@given(cases(8), st.integers(1, 4))
def test_constrained_optima(case, count):
    count = min(count, len(case.labels))
    most = consensus(case.labels, max_clusters=count, **case.options)
    assert most.n_clusters <= count and most.cost == slow.optimum(case, lambda clusters: clusters <= count)
    exact = consensus(case.labels, clusters=count, **case.options)
    assert exact.n_clusters == count and exact.cost == slow.optimum(case, lambda clusters: clusters == count)


@pytest.mark.parametrize("method", ["auto", "ls", "vote"])
@pytest.mark.parametrize("count", [1, 7, 100, 700])
def test_constraints_hold_on_many_items(method, count):
    labels = slow.mixed()
    assert consensus(labels, method=method, clusters=count).n_clusters == count
    assert consensus(labels, method=method, max_clusters=count).n_clusters <= count


@given(cases(100))
def test_auto_is_never_worse_than_the_best_input(case):
    assert (
        consensus(case.labels, effort="low", **case.options).cost
        <= consensus(case.labels, method="pick", **case.options).cost
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "labels", [slow.planted(600, 6, 5, 0.55), slow.mixed(missing=0.1, noise=0.05)], ids=["few", "mixed"]
)
def test_equivalent_inputs_give_the_same_partition(method, labels):
    def solve(labels, **options):
        return consensus(labels, method=method, **options).labels.tolist()

    k = labels.shape[1]
    assert (
        solve(np.where(labels < 0, labels, 10**9 - labels * 7)[:, ::-1])
        == solve(labels)
        == solve(labels, weights=[0.3] * k)
    )
    assert solve(labels, weights=[2] + [1] * (k - 1)) == solve(np.c_[labels[:, 0], labels])
    assert solve(labels, weights=[0] + [1] * (k - 1)) == solve(labels[:, 1:])


@pytest.mark.parametrize("method", slow.methods(lambda method: method.runs))
def test_edge_shapes(method):
    for labels, expected in [
        ([[4, 5]], [0]),
        ([[1], [2], [2]], [1, 0, 0]),
        ([[7, 7]] * 3, [0, 0, 0]),
        ([[0, 0], [1, 1]], [0, 1]),
    ]:
        result = consensus(labels, method=method)
        assert (result.labels.tolist(), result.cost) == (expected, 0)
    assert consensus([[-1, -1], [-1, -1]], method=method).labels.tolist() == [0, 1]
    assert consensus([[None, None], [1, 1], [1, 1], [None, None]], method=method).labels.tolist() == [1, 0, 0, 2]


def test_three_inputs_given_as_sets():
    sets = [[set(cluster) for cluster in text.split()] for text in ("abc de f", "abc d ef", "ab c de f")]
    result = consensus(sets)
    assert result.to_frame()["cluster"].to_dict() == dict(zip("abcdef", [0, 0, 0, 1, 1, 2]))
    assert result.cost == 4 and "equals input 0" in str(result)


def test_partial_views_of_one_partition():
    labels = slow.planted(300, 10, 12, 0, missing=0.2)
    result = consensus(labels)
    assert result.cost == 0 and slow.same(result.labels, np.nanmax(labels, axis=1))


def test_each_run_draws_its_own_sample_and_is_costed_on_all_inputs():
    labels = slow.planted(200, 10, 4, 0.5)
    result = consensus(labels, method="pivot", sample=1, runs=30)
    assert len(set(result.run_costs)) > 5
    assert set(result.run_costs) <= {dconsensus.cost(labels, column) for column in labels.T}


@pytest.mark.parametrize(
    "labels", [slow.planted(900, 9, 4, 0.4), slow.planted(900, 9, 400), slow.mixed(900, 9, missing=0.2, noise=0.1)]
)
def test_sampled_bound_is_just_below_the_exact_one(labels):
    case = Case(labels.astype(float), [1, 2, 1, 1, 3, 1, 1, 1, 1], 0.4)
    exact, together = consensus(labels, method="pivot", bound=True, **case.options), joined_pairs(case.rows)
    assert exact.summary["bound_kind"] == "pairs"
    for seed in range(10):
        sampled = case.objective.bound(together, pair_sample.sampled_ceiling(case.rows, case.objective, together, seed))
        assert 0.8 * exact.lower_bound < sampled <= exact.lower_bound


def test_lines_share_out_every_pair_once(monkeypatch):
    monkeypatch.setattr(bound, "LINE_ROWS", 20)
    load = np.zeros((90, 90))
    for keep, cell, sharers in bound._lines(90, 0):
        load[np.ix_(keep, keep)] += np.where(np.equal.outer(cell, cell), 1 / sharers, 1)
    assert np.allclose(load, 1)


def test_lp_refuses_many_rows():
    with pytest.raises(InputError, match=r"at most 200 distinct rows.*auto"):
        consensus(slow.planted(900, 9, 9, 0.5), method="lp")


@given(cases(25))
def test_confidence_cohesion_and_nearest(case):
    result, close = (
        consensus(case.labels, method="vote", **case.options),
        lambda a, b: np.allclose(a, b, equal_nan=True),
    )
    members = [np.flatnonzero(result.labels == c) for c in range(result.n_clusters)]
    assert close(result.confidence, [slow.agreement(case, [v], members[c]) for v, c in enumerate(result.labels)])
    between = np.array([[slow.agreement(case, a, b) for b in members] for a in members])
    assert close(result.clusters["cohesion"], between.diagonal())
    others = np.nan_to_num(between) * (1 - np.eye(len(members)))
    assert close(result.clusters["nearest_agreement"], others.max(axis=1))
    assert all(close(row[c], row.max()) if row.any() else c == -1 for row, c in zip(others, result.clusters["nearest"]))


def test_inputs_are_compared_on_the_items_that_they_label():
    labels = slow.planted(200, 5, 4, 0.3, missing=0.1)
    result = consensus(labels)
    for column, ari, distance in zip(labels.T, result.inputs["ari"], result.inputs["distance"]):
        known = ~np.isnan(column)
        assert ari == pytest.approx(adjusted_rand_score(column[known], result.labels[known]))
        assert distance == dconsensus.cost(column[:, None], result.labels)


def test_sampling_theory():
    assert [round(dconsensus.sampling_factor(r), 3) for r in (2, 10, 50, 100, 1000)] == [
        1.434,
        1.139,
        1.054,
        1.037,
        1.011,
    ]
    r = dconsensus.sample_size(1.05)
    assert dconsensus.sampling_factor(r) <= 1.05 < dconsensus.sampling_factor(r - 1)
    assert dconsensus.sampling_error(16, 0.2) == pytest.approx(0.00135, abs=1e-5)
    assert dconsensus.best_of_bound(10**9) == pytest.approx(11 / 7, abs=1e-4)
    assert dconsensus.pivot_bound(2) == pytest.approx(2.868, abs=1e-3)
