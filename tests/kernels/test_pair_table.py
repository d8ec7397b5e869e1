"""The pair table against the slow versions, and against the contingency table."""

import numpy as np
import pytest
import slow
from hypothesis import given
from slow import Case, cases

from dconsensus import consensus, cost
from dconsensus.algorithms.auto.close_inputs import close_inputs
from dconsensus.core.inputs import input_scores
from dconsensus.core.moves import local_search, vote
from dconsensus.core.objective import thinned, used
from dconsensus.core.recombine import gains
from dconsensus.core.rows import own_gains, permutation, score
from dconsensus.kernels.pair_table import compare_rows, input_gains
from dconsensus.kernels.pairs import positive_gains


def both_forms(case):
    rows = used(case.rows)
    return rows, rows._replace(pairs=compare_rows(rows))


@pytest.mark.parametrize("weights", [[1] * 70, [1, 3] * 35, list(range(1, 71))])
@pytest.mark.parametrize("odd", [0, 0.1])
def test_comparing_rows(weights, odd):
    labels = slow.planted(37, 70, 5, missing=odd, noise=odd)
    same = (labels[:, None] == labels) & (labels >= 0)
    labelled = ~np.isnan(labels[:, None] + labels)
    assert np.array_equal(compare_rows(Case(labels, weights, 0.5).rows), [same @ weights, labelled @ weights])


@given(cases())
def test_both_tables_give_the_same_sums(case):
    counted, paired = both_forms(case)
    partition = np.arange(len(case.labels)) % 3
    assert score(paired, partition) == score(counted, partition)
    assert np.array_equal(own_gains(paired, partition), own_gains(counted, partition))
    assert np.array_equal(gains(paired, partition), gains(counted, partition))
    assert sum(positive_gains(paired, h) for h in (0, 1)) == sum(positive_gains(counted, h) for h in (0, 1))
    assert input_gains(paired).tolist() == input_scores(counted, range(len(counted.weight)))


@given(cases())
def test_moves_in_the_pair_table(case):
    counted, paired = both_forms(case)
    order = permutation(len(case.labels), 7)
    voted = vote(paired, order)
    assert slow.same(voted, vote(counted, order))
    assert slow.best_move(case, local_search(paired, voted, order)) <= 0
    exactly = min(3, len(order))
    assert len(set(local_search(paired, voted, order, limits=(exactly, exactly)))) == exactly


@pytest.mark.parametrize("items", [60, 2000])
def test_the_best_input_passes_the_screen(items):
    labels = slow.planted(items, 40, 4, redraw=0.3)
    labels[:, 17] = slow.planted(items, 40, 4, redraw=0)[:, 0]
    rows = Case(labels, [1] * 40, 0.5).rows
    assert close_inputs(rows, consensus(labels).labels) == [17]


def test_thinning_goes_by_weight_and_by_no_period():
    drawn = thinned(np.tile([1, 1, 6, 0], 500), most=200)
    assert np.allclose(drawn.reshape(-1, 4).sum(axis=0), [25, 25, 150, 0], atol=12)


@pytest.mark.parametrize("options", [{}, {"loss": "vi"}, {"method": "tree"}])
def test_many_inputs_are_all_counted(options):
    labels = slow.planted(80, 1500, 4, redraw=0.1)
    result = consensus(labels, **options)
    assert slow.same(result.labels, slow.planted(80, 1500, 4, redraw=0)[:, 0])
    assert result.cost == cost(labels, result.labels) and np.array_equal(result.assign(labels), result.labels)
