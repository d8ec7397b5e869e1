"""The paper's methods: Pivot, LocalSearch, ILS, Vote, and the choice of the best input."""

from collections.abc import Iterable
from operator import mul

import numpy as np

from ..kernels import pivot as pivots
from ..kernels.codes import Rows, renumber
from ..kernels.hashing import scramble
from ..kernels.moves import move_items
from ..kernels.pairs import Comparer, is_plain
from ..kernels.table import FEW_LABELS
from ..kernels.tally import pairs_within, relate_within
from .objective import pairs_of
from .partition import canonical, firsts, from_input, rows_by_cluster

Limits = tuple[int, int]  # the least and the most clusters
FREE: Limits = (1, 1 << 62)
UNTIL_STILL = 10_000  # passes; only rounding of gains beyond 2^53 could keep items moving that long
# After this many votes the table is built anew, so that the largest clusters have its dense columns, not the
# earliest. While a large one stands in the lists, every item has to read them.
RENUMBERED = (1 << 12, 1 << 14, 1 << 16)
RENUMBERED_PASSES = (1, 2, 6)  # likewise after each of these stretches of LocalSearch,
RENUMBERED_ROWS = 25_000  # where the rows are enough to pay for it
INNER_ROWS = 2048  # ILS takes clusters together until they have about this many rows


def permutation(n: int, seed: int) -> np.ndarray:
    return np.argsort(scramble(np.arange(n), seed))


def _weight_within(rows: Rows, part: np.ndarray) -> list[int]:
    """The sums of A and of A + D over joined pairs, in Python's integers, which cannot overflow."""
    return [sum(map(mul, rows.weight.tolist(), pairs)) for pairs in pairs_within(rows, part).tolist()]


def score(rows: Rows, part: np.ndarray) -> int:
    """The sum of q·A − p·(A + D) over joined pairs. The higher it is, the lower the cost."""
    agree, both = _weight_within(rows, part)
    return rows.q * agree - rows.p * both


def score_of_agreement(rows: Rows, part: np.ndarray) -> tuple[int, float]:
    """The score, and its share of what it would be if all inputs joined these pairs."""
    agree, both = _weight_within(rows, part)
    return rows.q * agree - rows.p * both, (rows.q * agree - rows.p * both) / max(1, (rows.q - rows.p) * both)


def subset(rows: Rows, keep: np.ndarray | slice) -> Rows:
    return rows._replace(codes=rows.codes[keep], mult=rows.mult[keep])


def relabelled(rows: Rows, keep: np.ndarray) -> Rows:
    """A subset without the labels that it does not use, so that its tables are small."""
    codes = rows.codes[keep]
    if rows.start[-1] <= FEW_LABELS * len(rows.weight):
        return rows._replace(codes=codes, mult=rows.mult[keep])
    codes, start, _ = renumber(codes)
    return rows._replace(codes=codes, start=start, mult=rows.mult[keep])


def own_gains(rows: Rows, part: np.ndarray) -> np.ndarray:
    """What each item gains from the rest of its cluster."""
    agree, both = relate_within(rows, part)
    return float(rows.q) * agree - float(rows.p) * both


def pivot(rows: Rows, order: np.ndarray) -> np.ndarray:
    return pivots.pivot(rows.codes, order, rows.weight, rows.p, rows.q)[0]


def vote(rows: Rows, order: np.ndarray, limits: Limits = FREE, start: np.ndarray | None = None) -> np.ndarray:
    """Each item in turn joins the cluster that it gains most from, or starts one. Those placed in `start` stay."""
    part = np.full(len(order), -1) if start is None else canonical(start, rows.mult)
    part[part >= limits[1]] = -1
    waiting = order[part[order] < 0]
    for batch in np.split(waiting, [cut for cut in RENUMBERED if 3 * cut < len(waiting)]) if len(waiting) else ():
        part = canonical(move_items(rows, part, batch, passes=1, limits=limits), rows.mult)
    lacking = limits[0] - int(part.max()) - 1
    if lacking > 0:  # split off the items that fit worst, but never a cluster's last
        loose = np.argsort(own_gains(rows, part), kind="stable")
        last = np.zeros(int(part.max()) + 1, np.int64)
        np.maximum.at(last, part[loose], np.arange(len(loose)))
        part[np.delete(loose, last)[:lacking]] = np.arange(limits[0] - lacking, limits[0])
    return part


def local_search(
    rows: Rows,
    start: np.ndarray,
    order: np.ndarray,
    passes: int | None = None,
    limits: Limits = FREE,
    group: np.ndarray | None = None,
) -> np.ndarray:
    """Move single items while that helps. With `group`, an item only ever meets items of its own group."""
    part = canonical(start, rows.mult) if limits == FREE else vote(rows, order, limits, start)
    passes = UNTIL_STILL if passes is None else passes
    for stretch in RENUMBERED_PASSES if len(part) > RENUMBERED_ROWS else ():
        if passes <= stretch:
            break
        moved = move_items(rows, part, order, passes=stretch, limits=limits, group=group)
        if np.array_equal(moved, part):
            return part
        part, passes = canonical(moved, rows.mult), passes - stretch
    return move_items(rows, part, order, passes=passes, limits=limits, group=group)


def inner_local_search(
    rows: Rows, start: np.ndarray, order: np.ndarray, passes: int | None = None, within: np.ndarray | None = None
) -> np.ndarray:
    """LocalSearch inside each cluster of `start`. It begins at those clusters, or at the finer ones of `within`."""
    within = start if within is None else within
    size = np.bincount(start)
    batch_of = np.where(size > 1, np.cumsum(size * (size > 1)) // INNER_ROWS, -1)
    part, place = start.copy(), np.empty_like(order)
    place[order] = np.arange(len(order))
    unused = len(size)
    for batch in rows_by_cluster(batch_of[start]):
        inner = local_search(
            relabelled(rows, batch), within[batch], np.argsort(place[batch]), passes, group=start[batch]
        )
        part[batch] = inner + unused
        unused += int(inner.max()) + 1
    return part


def input_scores(rows: Rows, inputs: Iterable[int]) -> list[int]:
    """The score of each of these inputs, taken as the partition."""
    parts = (from_input(rows.codes[:, j]) for j in inputs)
    if not is_plain(rows):
        return [score(rows, part) for part in parts]
    comparer, scores = Comparer(rows), []
    for part in parts:
        small = np.bincount(part) < 100 // rows.codes.itemsize
        pairs = pairs_of(np.bincount(part, rows.mult)[small].astype(np.int64))
        agree = comparer.agreement_within(np.where(small[part], part, -1))
        rest = 0 if small.all() else score(rows, np.where(small[part], -1, part))
        scores.append(rest + rows.q * agree - rows.p * len(rows.weight) * pairs)
    return scores


def friendless(rows: Rows, part: np.ndarray) -> np.ndarray:
    """Which items no other item would accept under Pivot's rule. Each is alone in an optimum.

    `part` is a Pivot partition in the order of the rows.
    """
    lone = np.bincount(part)[part] == 1
    # A pivot that stayed alone can only be accepted by an item that is no pivot.
    others = pivots.index_pivots(np.delete(rows.codes, firsts(part), axis=0), rows.weight, rows.p, rows.q)
    lone[lone] = pivots.assign(others, rows.codes[lone]) < 0
    return lone
