"""Light clusters, with a bounded amount of work for each item.

Finding an item's best cluster among m small ones takes time in proportion to m. So they are sorted by their labels,
and cut into *windows* that are solved one by one. Another round sorts them by other inputs, so that those that were
cut apart can meet.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..kernels.codes import MISSING, NOISE, Rows
from ..kernels.contact import in_contact
from ..kernels.crosstab import label_rows
from ..kernels.hashing import derive
from ..kernels.keys import stable_order
from ..kernels.pace import tell
from ..kernels.table import FEW_LABELS
from .moves import local_search, vote
from .partition import compact, with_lone_items
from .rows import own_gains, permutation, relabelled, subset

WINDOW_ROWS = 4096  # twice as many take half as long again for each item, and lower the cost by about 0.001%
COUNTED_ROWS = 8  # of any one cluster
LIST_LENGTH = 32  # a window is larger while its lists by label stay about this short

# Given rows, their clusters (-1 for an item that is yet to vote) and a seed, it returns better clusters.
Solver = Callable[[Rows, np.ndarray, int], np.ndarray]


def window_rows(rows: Rows) -> int:
    """How many of these rows can be searched together."""
    counts = label_rows(rows).astype(np.float64)
    has_gaps = counts[rows.start[:-1] + MISSING].any()
    counts[rows.start[:-1] + MISSING] = counts[rows.start[:-1] + NOISE] = 0
    by_input = np.add.reduceat(counts * (counts - 1), rows.start[:-1]) / len(rows.codes)
    # The longer half of an item's lists is not read, so the median input decides. But all are read beside an item
    # that half of the inputs have no label for, as a single shared label may then be enough.
    reads_all = has_gaps and 2 * (rows.codes == MISSING).sum(axis=1).max() >= len(by_input)
    sharing = max(np.median(by_input), by_input.max() / len(by_input) if reads_all else 1, 1)
    return max(WINDOW_ROWS, int(len(rows.codes) * LIST_LENGTH / sharing))


def unsettled(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """The rows of the clusters that a single move could change, and perhaps of some more."""
    if rows.start[-1] <= FEW_LABELS * len(rows.weight) or partition.max() < 0 or rows.codes.min() == MISSING:
        return np.ones(len(partition), bool)
    partition = with_lone_items(partition)
    busy = in_contact(rows, partition)
    busy[partition[own_gains(rows, partition) < 0]] = True
    return busy[partition]


def solve_in_windows(rows: Rows, partition: np.ndarray, keys: np.ndarray, solve: Solver, seed: int) -> np.ndarray:
    """Each row has a key, and the rows of one cluster have the same."""
    busy = unsettled(rows, partition)
    if busy.all():
        return _window_by_window(rows, partition, keys, solve, seed)
    solved = with_lone_items(partition).copy()
    if busy.any():
        found = _window_by_window(subset(rows, busy), compact(partition[busy]), keys[busy], solve, seed)
        solved[busy] = found + solved.max() + 1
    return compact(solved)


def _window_by_window(rows: Rows, partition: np.ndarray, keys: np.ndarray, solve: Solver, seed: int) -> np.ndarray:
    order = stable_order(keys)
    # The work goes by the number of clusters, so a large one counts for a few rows only. Its pieces can thus meet.
    size = np.where(partition < 0, 1, np.bincount(partition + 1)[partition + 1])[order]
    load = np.cumsum(np.minimum(1, COUNTED_ROWS / size))
    keys = keys[order]
    count = -(-int(load[-1]) // window_rows(rows))
    cuts = keys[load.searchsorted(np.arange(1, count) * load[-1] / count)]
    edges = np.unique([0, *keys.searchsorted(cuts), len(order)])
    solved = np.empty_like(partition)
    unused = 0
    for number, (lo, hi) in enumerate(pairwise(edges)):
        window = order[lo:hi]
        found = solve(relabelled(rows, window), compact(partition[window]), derive(seed, number))
        solved[window] = found + unused
        unused += int(found.max()) + 1
        tell("small clusters", hi, len(order))
    return solved


def vote_newcomers(rows: Rows, partition: np.ndarray, seed: int) -> np.ndarray:
    return vote(rows, permutation(len(partition), seed), start=partition)


def move_once(rows: Rows, partition: np.ndarray, seed: int) -> np.ndarray:
    """Newcomers vote, and the others move if that helps."""
    return local_search(rows, partition, permutation(len(partition), seed), passes=1)
