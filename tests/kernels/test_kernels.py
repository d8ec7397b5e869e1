from fractions import Fraction

import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st
from slow import Case, cases

import dconsensus
from dconsensus.algorithms.ils import inner_local_search
from dconsensus.core import moves as single_moves
from dconsensus.core.inputs import input_scores
from dconsensus.core.moves import local_search, vote
from dconsensus.core.objective import Objective, pairs_of
from dconsensus.core.partition import canonical, compact, from_input
from dconsensus.core.recombine import gains
from dconsensus.core.reduction import friendless
from dconsensus.core.rows import permutation, score
from dconsensus.kernels import pivot
from dconsensus.kernels.codes import NOISE, distinct
from dconsensus.kernels.crosstab import crosstab, dense_tally
from dconsensus.kernels.frozen import NO_SCREEN, best_clusters, freeze_table
from dconsensus.kernels.pairs import positive_gains

# Large enough for the pivots' index, the table's lists and their hash indexes.
any_size = cases() | cases(240)


def shuffled(case):
    return permutation(len(case.labels), 7)


def in_kernel_units(case, value):
    j = case.objective.active[0]
    return value * int(case.objective.integer_weights[j]) / round(10 * case.weights[j])


@given(cases())
def test_cost(case):
    part = np.random.default_rng(0).integers(4, size=len(case.labels))
    assert dconsensus.cost(case.labels, part, **case.options) == case.cost(part)


def test_cost_is_exact_beyond_64_bits():
    n = 10**10
    assert pairs_of(np.array([n, 3])) == n * (n - 1) // 2 + 3
    assert Objective.of(2).cost([2**70 + 1, 2**70], [[0, 0], [0, 0]]) == Fraction(2**71 + 1)


@given(any_size)
def test_pivot(case):
    assert slow.same(single_moves.pivot(case.rows, shuffled(case)), slow.pivot(case, shuffled(case)))


@pytest.mark.parametrize("kind", [np.uint16, np.uint64])
def test_indexed_pivot_on_wide_codes(kind):
    case = Case(slow.planted(600, 9, 200, 0.3).astype(float), [1] * 9, 0.5)
    codes = (case.labels.astype(kind) + kind(3)) * (np.iinfo(kind).max // kind(300))
    assert slow.same(pivot.pivot(codes, shuffled(case), np.ones(9, int), 1, 2)[0], slow.pivot(case, shuffled(case)))


def check_assignment(case):
    """Any rows may be the pivots here, so that an item is often close to several."""
    rows, count = case.rows, len(case.labels) // 3 + 1
    accepts = ((case.pairs()[0] > 0) & (case.gains() >= 0))[count:, :count]
    found = pivot.assign(pivot.index_pivots(rows.codes[:count], rows.weight, rows.p, rows.q), rows.codes[count:])
    assert (found == np.where(accepts.any(axis=1), accepts.argmax(axis=1), -1)).all()


@given(any_size)
def test_assigning_to_given_pivots(case):
    check_assignment(case)


@pytest.mark.parametrize("redraw", [0.1, 0.3])
@pytest.mark.parametrize("threshold", [0.3, 0.5, 0.75])
def test_a_guessed_pivot_is_the_earliest(redraw, threshold):
    case = Case(slow.planted(500, 12, 9, redraw, noise=0.02).astype(float), [1] * 12, threshold)
    check_assignment(case)


@given(cases())
def test_dense_tally(case):
    codes, part = case.rows.codes, np.arange(len(case.labels)) % 4 - 1
    for (c, j, code), count in np.ndenumerate(dense_tally(codes, part, 3, int(codes.max()))):
        assert count == np.count_nonzero(codes[part == c, j] == code) * (code != NOISE)


@given(any_size)
def test_vote(case):
    assert slow.same(vote(case.rows, shuffled(case)), slow.vote(case, shuffled(case)))


@given(any_size)
def test_local_search_ends_where_no_move_helps(case):
    start = single_moves.pivot(case.rows, shuffled(case))
    once, still = (local_search(case.rows, start, shuffled(case), passes) for passes in (1, None))
    assert case.cost(still) <= case.cost(once) <= case.cost(start)
    assert slow.best_move(case, still) == 0


@pytest.mark.parametrize("missing", [0, 0.1])
def test_deferred_long_lists_change_nothing(missing):
    labels = slow.planted(1200, 7, 500, 0.2, missing=missing).astype(float)
    labels[:, 0], labels[:, 1] = 0, labels[:, 1] % 8
    case = Case(labels, [1] * 7, 0.5)
    part = vote(case.rows, shuffled(case))
    assert slow.same(part, slow.vote(case, shuffled(case)))
    assert slow.best_move(case, local_search(case.rows, part, shuffled(case))) == 0


@pytest.mark.parametrize(("missing", "weights"), [(0, [1] * 12), (0.01, [1, 2, 0.3] * 4)])
def test_many_lone_items_over_few_labels(missing, weights):
    case = Case(slow.planted(900, 12, 8, 0.5, missing=missing).astype(float), weights, 0.6)
    part = vote(case.rows, shuffled(case))
    assert slow.same(part, slow.vote(case, shuffled(case)))
    assert slow.best_move(case, local_search(case.rows, part, shuffled(case))) == 0


def test_renumbering_during_a_vote_leaves_each_choice_a_best_one(monkeypatch):
    monkeypatch.setattr(single_moves, "RENUMBERED", (20, 150))
    case = Case(slow.mixed(700).astype(float), [1] * 8, 0.5)
    order = shuffled(case)
    part, gains = vote(case.rows, order)[order], case.gains()[np.ix_(order, order)]
    for v in range(len(order)):
        pulls = np.bincount(part[:v], gains[v, :v], part.max() + 2)
        assert pulls[part[v]] == pulls.max()


@given(any_size)
def test_ils_keeps_within_pivot_clusters(case):
    start = single_moves.pivot(case.rows, shuffled(case))
    part = inner_local_search(case.rows, start, shuffled(case))
    assert not (np.equal.outer(part, part) & ~np.equal.outer(start, start)).any()
    assert case.cost(part) <= case.cost(start)
    assert slow.best_move(case, part, start) == 0


@given(any_size, st.booleans())
def test_judging_against_a_frozen_table(case, screened):
    rows, n = case.rows, len(case.labels)
    own = canonical(np.where(np.arange(n) % 4 == 3, -1, single_moves.pivot(rows, shuffled(case))))
    frozen = freeze_table(rows, crosstab(rows, own))
    best, gain = best_clusters(frozen if screened else frozen._replace(screen=NO_SCREEN), rows, own)
    pulls = case.gains() @ np.eye(own.max() + 2, dtype=int)[own] * (np.arange(own.max() + 2) <= own.max())
    assert (pulls[np.arange(n), best] == pulls.max(axis=1)).all()
    assert np.allclose(gain, in_kernel_units(case, pulls.max(axis=1)))


@given(cases())
def test_gains_between_atoms_and_over_pairs(case):
    atom = compact(np.arange(len(case.labels)) % 5)
    member = np.eye(atom.max() + 1, dtype=int)[atom]
    expected = member.T @ case.gains() @ member * (1 - np.eye(atom.max() + 1))
    assert np.allclose(gains(case.rows, atom), in_kernel_units(case, expected))
    lead, kind = distinct(case.rows.codes)
    merged = case.rows._replace(codes=case.rows.codes[lead], mult=np.bincount(kind))
    total = positive_gains(merged, 0) + positive_gains(merged, 1)
    assert total == pytest.approx(in_kernel_units(case, np.maximum(case.gains(), 0).sum() / 2))


@pytest.mark.parametrize(("n", "k", "clusters"), [(2100, 5, 20), (1025, 6, 400), (150, 300, 3)])
def test_gains_over_pairs_across_tiles_and_in_wide_counters(n, k, clusters):
    case = Case(slow.planted(n, k, clusters, 0.05, noise=0.01).astype(float), [1] * k, 0.5)
    total = positive_gains(case.rows, 0) + positive_gains(case.rows, 1)
    assert total == in_kernel_units(case, np.maximum(case.gains(), 0).sum() / 2)


@given(any_size)
def test_input_scores_and_friendless_items(case):
    rows, k = case.rows, len(case.rows.weight)
    expected = [score(rows, from_input(rows.codes[:, j])) for j in range(k)]
    assert input_scores(rows, range(k)) == expected
    friends = ((case.pairs()[0] > 0) & (case.gains() >= 0)).any(axis=1)
    assert (friendless(rows, single_moves.pivot(rows, np.arange(len(friends)))) == ~friends).all()
