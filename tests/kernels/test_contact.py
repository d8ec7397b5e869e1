import numpy as np
import slow
from hypothesis import given
from hypothesis import strategies as st

from dconsensus.core.partition import compact
from dconsensus.kernels.contact import in_contact


@given(slow.cases(), st.integers(0, 999))
def test_no_cluster_that_could_trade_an_item_is_passed_over(case, seed):
    case, n = case._replace(labels=np.nan_to_num(case.labels, nan=-1)), len(case.labels)
    part = compact(np.random.default_rng(seed).integers(n, size=n))
    pulls = case.gains() @ np.eye(part.max() + 1, dtype=np.int64)[part]
    pulls[np.arange(n), part] = 0
    items, clusters = np.nonzero(pulls > 0)
    busy = in_contact(case.rows, part)
    assert busy[part[items]].all() and busy[clusters].all()


def test_clusters_that_share_few_labels_are():
    labels = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [1, 1, 1, 1], [2, 2, 2, 2], [2, 2, 2, 3]], float)
    rows = slow.Case(labels, [1] * 4, 0.5).rows
    assert in_contact(rows, np.array([0, 0, 1, 2, 3])).tolist() == [False, False, True, True]
