"""The searches that move one item at a time, on which the others build: Pivot, Vote and LocalSearch."""

import numpy as np

from ..kernels import pivot as pivots
from ..kernels.codes import Rows
from ..kernels.moves import move_items
from .partition import canonical
from .rows import FREE, Limits, own_gains

UNTIL_STILL = 10_000  # passes; only rounding of gains beyond 2^53 could keep items moving that long
# After this many votes the table is built anew, so that the largest clusters have its dense columns, not the
# earliest. While a large one stands in the lists, every item has to read them.
RENUMBERED = (1 << 12, 1 << 14, 1 << 16)
RENUMBERED_PASSES = (1, 2, 6)  # likewise after each of these stretches of LocalSearch,
RENUMBERED_ROWS = 25_000  # where the rows are enough to pay for it


def pivot(rows: Rows, order: np.ndarray) -> np.ndarray:
    return pivots.pivot(rows.codes, order, rows.weight, rows.p, rows.q)[0]


def vote(rows: Rows, order: np.ndarray, limits: Limits = FREE, start: np.ndarray | None = None) -> np.ndarray:
    """Each item in turn joins the cluster that it gains most from, or starts one. Those placed in `start` stay."""
    partition = np.full(len(order), -1) if start is None else canonical(start, rows.mult)
    partition[partition >= limits[1]] = -1
    waiting = order[partition[order] < 0]
    for batch in np.split(waiting, [cut for cut in RENUMBERED if 3 * cut < len(waiting)]) if len(waiting) else ():
        partition = canonical(move_items(rows, partition, batch, passes=1, limits=limits), rows.mult)
    lacking = limits[0] - int(partition.max()) - 1
    if lacking > 0:  # split off the items that fit worst, but never a cluster's last
        loose = np.argsort(own_gains(rows, partition), kind="stable")
        last = np.zeros(int(partition.max()) + 1, np.int64)
        np.maximum.at(last, partition[loose], np.arange(len(loose)))
        partition[np.delete(loose, last)[:lacking]] = np.arange(limits[0] - lacking, limits[0])
    return partition


def local_search(
    rows: Rows,
    start: np.ndarray,
    order: np.ndarray,
    passes: int | None = None,
    limits: Limits = FREE,
    group: np.ndarray | None = None,
) -> np.ndarray:
    """Move single items while that helps. With `group`, an item only ever meets items of its own group."""
    partition = canonical(start, rows.mult) if limits == FREE else vote(rows, order, limits, start)
    passes = UNTIL_STILL if passes is None else passes
    for stretch in RENUMBERED_PASSES if len(partition) > RENUMBERED_ROWS else ():
        if passes <= stretch:
            break
        moved = move_items(rows, partition, order, passes=stretch, limits=limits, group=group)
        if np.array_equal(moved, partition):
            return partition
        partition = canonical(moved, rows.mult)
        passes = passes - stretch
    return move_items(rows, partition, order, passes=passes, limits=limits, group=group)
