"""Vector code chooses as the plain code does."""

import numpy as np
import pytest
import slow

from dconsensus.core.profiles import profiles_of
from dconsensus.kernels import closest
from dconsensus.kernels.crosstab import crosstab
from dconsensus.kernels.frozen import NO_SCREEN, best_clusters, freeze_table


@pytest.mark.parametrize("clusters", [1, 31, 100, 1100])
@pytest.mark.parametrize("odd", [0, 0.05])
def test_the_screens_change_no_choice(clusters, odd):
    labels = slow.planted(3000, 7, 40, redraw=0.3, missing=odd, noise=odd)
    rows = slow.Case(labels, [1, 2, 1, 0, 5, 1, 1], 0.4).rows
    partition = np.argsort(np.argsort(rows.codes[:, 0], kind="stable")) * clusters // 3000
    profiles = profiles_of(rows, partition)
    label_weight = np.random.default_rng(0).lognormal(0, 3, rows.start[-1])
    label_weight[rows.start[:-1] + 1] = 1
    for own in (profiles, profiles._replace(label_weight=label_weight)):
        assert np.array_equal(own.closest(rows.codes), closest.closest(own._clusters(), rows.codes)[0])
    frozen = freeze_table(rows, crosstab(rows, partition))
    assert np.array_equal(best_clusters(frozen, rows), best_clusters(frozen._replace(screen=NO_SCREEN), rows))
