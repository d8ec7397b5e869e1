"""Passes over the items that move them one at a time, and keep the table up to date."""

from typing import NamedTuple

import numpy as np

from .choice import best_other, weigh
from .codes import Rows
from .crosstab import crosstab
from .jit import inlined, kernel
from .pace import slice_lengths, tell
from .pair_table import move_by_pairs
from .table import SINCE, MutableContingency, Work, build, look_at, shift, work_for


@inlined
def _total(rows: Rows) -> int:
    """With `.sum()`, loading a cached kernel would import SciPy."""
    total = 0
    for weight in rows.weight:
        total += weight
    return total


# Where a walk stands, between two slices: the pass, the place in its order, and the moves made before it and so far;
# the clusters in use, the numbers handed out, and those on the stack of emptied ones.
_PASS, _PLACE, _MOVES_BEFORE, _MOVES, _LIVE, _TOP, _FREE = range(7)
_WHEN, _HOW_MANY = range(2)  # of a cluster's traffic
_DAWN, _NOW = range(2)  # the clock when the pass began, and now


class _Walk(NamedTuple):
    partition: np.ndarray  # -1 for an item in no cluster
    order: np.ndarray
    group: np.ndarray
    outside: np.ndarray  # what each item in no cluster gains as it is; empty if those items are to vote
    due: np.ndarray  # the item's choice cannot change until the clock passes this
    seen: np.ndarray  # how many moves had been made when the item was last looked at
    traffic: np.ndarray  # per cluster: the last pass in which items came or left, and how many
    free: np.ndarray  # a stack of emptied cluster numbers
    at: np.ndarray
    clock: np.ndarray
    least: int
    most: int


@inlined
def _move(t: MutableContingency, rows: Rows, walk: _Walk, v: int, to: int, tick: float) -> None:
    """Move v to a cluster; -1 is a new one or, where items may stay outside, none."""
    own = walk.partition[v]
    mult = rows.mult[v]
    at = walk.at
    if to < 0 and not len(walk.outside):
        at[_LIVE] += 1
        if at[_FREE]:
            at[_FREE] -= 1
            to = walk.free[at[_FREE]]
        else:
            to = at[_TOP]
            at[_TOP] += 1
        t.group[to] = walk.group[v]
    for c, change in ((own, -mult), (to, mult)):
        if c >= 0:
            shift(t, rows, v, c, change, at[_MOVES] + 1)
            walk.traffic[c, _HOW_MANY] = mult + (
                walk.traffic[c, _HOW_MANY] if walk.traffic[c, _WHEN] == at[_PASS] else 0
            )
            walk.traffic[c, _WHEN] = at[_PASS]
            walk.clock[_NOW] = max(walk.clock[_NOW], walk.clock[_DAWN] + tick * walk.traffic[c, _HOW_MANY])
    if own >= 0 and t.size[own] == 0:
        at[_LIVE] -= 1
        walk.free[at[_FREE]] = own
        at[_FREE] += 1
    if len(walk.outside):
        walk.outside[v] = 0
    walk.partition[v] = to
    at[_MOVES] += 1


@kernel
def _walk(t: MutableContingency, w: Work, rows: Rows, walk: _Walk, passes: int, steps: int) -> bool:
    """Go on for `steps` items. Returns whether the walk is over."""
    at = walk.at
    clock = walk.clock
    # An item that comes or leaves changes any gain in that cluster by at most half a tick. So the clock, which
    # counts the busiest cluster's traffic in each pass, bounds how far two gains can have closed in on each other.
    tick = 2.0 * max(rows.p, rows.q - rows.p) * _total(rows)
    for _ in range(steps):
        if at[_PLACE] == len(walk.order):
            if at[_MOVES] == at[_MOVES_BEFORE] or at[_PASS] + 1 == passes:
                return True
            at[_PASS], at[_PLACE], at[_MOVES_BEFORE], clock[_DAWN] = at[_PASS] + 1, 0, at[_MOVES], clock[_NOW]
        v = walk.order[at[_PLACE]]
        at[_PLACE] += 1
        if clock[_NOW] < walk.due[v] or walk.seen[v] == at[_MOVES]:
            continue
        own = walk.partition[v]
        mult = rows.mult[v]
        alone = t.size[own] == mult if own >= 0 else len(walk.outside) > 0
        if alone and own >= 0 and at[_LIVE] <= walk.least:
            continue
        look_at(w, rows, v)
        w.item[SINCE] = walk.seen[v] if own >= 0 and t.changed[own] <= walk.seen[v] else -1
        walk.seen[v] = at[_MOVES]
        stay = walk.outside[v] if len(walk.outside) else -np.inf
        if own >= 0:
            stay, ceiling = weigh(t, w, rows, own, mult)
            if stay > ceiling:
                walk.due[v] = clock[_DAWN] + stay - ceiling
                continue
        full = at[_LIVE] >= walk.most and not alone
        best, gain = best_other(t, w, rows, own, stay, walk.group[v], at[_TOP] if full and stay < 0 else np.int64(0))
        # At equal gain an item stays, but for one thing: it leaves a cluster in which it gains nothing.
        if (gain <= stay and (stay != 0 or alone or full)) or (best < 0 and full):
            walk.due[v] = clock[_DAWN] + stay - max(gain, 0.0)
        else:
            _move(t, rows, walk, v, best, tick)
    return False


def move_items(
    rows: Rows,
    partition: np.ndarray,
    order: np.ndarray,
    *,
    passes: int,
    limits: tuple[int, int],
    group: np.ndarray | None = None,
    outside: np.ndarray | None = None,
) -> np.ndarray:
    """Move each item of `order` in turn to its best cluster, for `passes` passes or until none moves.

    Clusters are numbered from 0 without gaps, and their number never leaves `limits`. With `group`, an item only
    meets items of its own group. An item in -1 votes. But with `outside` no cluster is started: an item in -1 stays
    there unless it gains more than `outside` says, and one that gains nowhere goes there.
    """
    if rows.pairs is not None and group is None and outside is None:
        return move_by_pairs(rows, partition, order, passes=passes, limits=limits)
    n = len(partition)
    counts = crosstab(rows, partition)
    clusters = len(counts.size)
    ids = (n if outside is None else clusters) + 1
    table = build(rows, counts, partition=partition, ids=ids)
    del counts
    if group is not None:
        table.group[partition[partition >= 0]] = group[partition >= 0]
    walk = _Walk(
        partition=partition.copy(),
        order=order,
        group=np.zeros(n, np.int64) if group is None else group,
        outside=np.empty(0) if outside is None else np.maximum(outside, 0.0),
        due=np.zeros(n),
        seen=np.full(n, -1),
        traffic=np.zeros((ids, 2), np.int64),
        free=np.empty(ids, np.int64),
        at=np.array([0, 0, 0, 0, clusters, clusters, 0]),
        clock=np.zeros(2),
        least=limits[0],
        most=limits[1],
    )
    work = work_for(table, rows)
    lengths = slice_lengths()
    while not _walk(table, work, rows, walk, passes, next(lengths)):
        tell(f"pass {walk.at[_PASS] + 1}" if passes > 1 else "placing", walk.at[_PLACE], len(order))
    return walk.partition
