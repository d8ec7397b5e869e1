"""Many items against a table that stays as it is: each one's best cluster, and its agreement with its own.

Few clusters can have a positive gain for any item, and a *screen* finds them. It has 16 bits for each label and
cluster: the label's share of the cluster, rounded up. Summed over an item's labels, that caps its agreement closely.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .choice import best_other, weigh
from .codes import AGREE, BOTH, MISSING, NOISE, Rows
from .crosstab import Contingency
from .jit import inlined, kernel
from .pace import slices
from .simd import FULL_SUM, TILE_LANES, add_tile, reaching_in_tile
from .table import FEW_LABELS, MutableContingency, Work, build, look_at, relation, work_for
from .tiles import Tiles, TileSums, empty_shares, like_ones_together, padded, sums_for, tiled

SCREEN_CELLS = 1 << 22  # labels × clusters, for which there is always room; of many labels, lists are then quicker
UNANIMOUS = 1 << 15  # the sum of an item that all inputs join with all of a cluster
NO_SCREEN = tiled(empty_shares(0, 0), np.arange(0))


class FrozenContingency(NamedTuple):
    table: MutableContingency
    screen: Tiles  # empty if labels are many
    by_cluster: np.ndarray  # the table again as cluster × label; empty too if any label is missing


def freeze_table(rows: Rows, counts: Contingency, room: int = SCREEN_CELLS) -> FrozenContingency:
    """It gets a screen if that has no more cells than there is `room` for."""
    table = build(rows, counts)
    clusters = len(counts.size)
    labels = int(rows.start[-1])
    width = padded(clusters)
    kind = table.dense.dtype
    if width * labels > (room if labels <= FEW_LABELS * len(rows.weight) else min(room, SCREEN_CELLS)):
        return FrozenContingency(table, NO_SCREEN, np.empty((0, labels), kind))
    sizes = np.diff(rows.start)
    gaps = rows.start[:-1] + MISSING
    threshold = rows.p / rows.q
    weight = np.repeat(rows.weight, sizes)
    by_cluster = np.zeros((clusters, labels), kind)
    by_cluster[np.repeat(np.arange(clusters), np.diff(counts.first)), counts.label] = (
        counts.count * weight[counts.label]
    )
    screen = empty_shares(labels, clusters)
    order = like_ones_together(counts, rows.start, rows.weight)
    for lo in range(0, clusters, TILE_LANES):
        size = counts.size[order[lo : lo + TILE_LANES], None]
        share = by_cluster[order[lo : lo + TILE_LANES]] / np.maximum(size, 1).astype(np.float64)
        # An input that misses the item or a member is as good as one that agrees just to the threshold.
        if table.most_absent:
            share += threshold * np.repeat(share[:, gaps], sizes, axis=1)
        share[:, gaps] = threshold * rows.weight
        share *= UNANIMOUS / rows.weight.sum() * (size > 0)
        screen[:, lo : lo + len(size)] = np.ceil(share, out=share).astype(np.uint16).T
    return FrozenContingency(table, tiled(screen, order), by_cluster[: 0 if table.most_absent else clusters])


@inlined
def _is_plain(row: np.ndarray) -> bool:
    odd = False
    for j in range(len(row)):
        odd |= row[j] <= NOISE
    return not odd


@inlined
def _count(counts: np.ndarray, start: np.ndarray, row: np.ndarray) -> int:
    """The sum of one cluster's counts at an item's labels, four at a time."""
    total = 0
    whole = len(row) // 4
    for i in range(whole):
        j = 4 * i
        total += np.int64(counts[start[j] + row[j]] + counts[start[j + 1] + row[j + 1]]) + np.int64(
            counts[start[j + 2] + row[j + 2]] + counts[start[j + 3] + row[j + 3]]
        )
    for j in range(4 * whole, len(row)):
        total += counts[start[j] + row[j]]
    return total


@inlined
def _relation(f: FrozenContingency, w: Work, rows: Rows, v: int, c: int, own: int, plain: bool) -> tuple[int, int]:
    """As `relation`. Unless the item is `plain`, it must be the one at hand."""
    if not plain:
        return relation(f.table, w, c, own)
    total = f.table.heaviest[-1]
    agree = _count(f.by_cluster[np.uint64(c)], rows.start.view(np.uint64), rows.codes[v])
    return agree - own * total, total * (f.table.size[c] - own)


class _BestClusters(NamedTuple):
    best: np.ndarray
    gain: np.ndarray
    sums: TileSums


@inlined
def _passing_tiles(screen: Tiles, sums: TileSums, rows: Rows, v: int, least: np.uint16) -> int:
    """Sum the tiles in which a cluster may reach `least`. Returns how many."""
    count = 0
    for lo in range(0, screen.ceilings.shape[1], TILE_LANES):
        add_tile(sums.ceilings, screen.ceilings, screen.ceilings.shape[1], lo, rows.start, rows.codes[v])
        waiting = reaching_in_tile(sums.ceilings, lo, least)
        while waiting:
            first = (lo + np.int64(trailing_zeros(waiting))) * TILE_LANES
            waiting &= waiting - np.uint64(1)
            sums.visited[count] = first
            count += (
                add_tile(sums.shares, screen.shares, screen.shares.shape[1], first, rows.start, rows.codes[v]) >= least
            )
    return count


@kernel
def _screen(f: FrozenContingency, w: Work, rows: Rows, own: np.ndarray, group: np.ndarray, out: _BestClusters) -> None:
    p, q = float(rows.p), float(rows.q)
    bar = p / q * UNANIMOUS
    least = np.uint16(max(bar, 1))
    unit = q * f.table.heaviest[-1] / UNANIMOUS * (1 + 1e-9)  # of a unit of the sum, for each member
    for v in range(len(own)):
        plain = len(f.by_cluster) > 0 and _is_plain(rows.codes[v])
        if not plain:
            look_at(w, rows, v)
        best, most = -1, 0.0
        if own[v] >= 0:
            agree, both = _relation(f, w, rows, v, own[v], np.int64(1), plain)
            if q * agree > p * both:
                best, most = own[v], q * agree - p * both
        for i in range(_passing_tiles(f.screen, out.sums, rows, v, least)):
            first = out.sums.visited[i]
            passed = reaching_in_tile(out.sums.shares, first, least)
            while passed:
                column = first + np.int64(trailing_zeros(passed))
                passed &= passed - np.uint64(1)
                c = f.screen.cluster[column]
                total = out.sums.shares[column]
                may_win = (total + 1 - bar) * unit * f.table.size[c] >= most or total == FULL_SUM
                if may_win and c != own[v] and f.table.group[c] == group[v]:
                    agree, both = _relation(f, w, rows, v, c, np.int64(0), plain)
                    gain = q * agree - p * both
                    if gain > most or (gain == most and c < best != own[v]):
                        best, most = c, gain
        out.best[v] = best
        out.gain[v] = most


@kernel
def _best_clusters(
    t: MutableContingency, w: Work, rows: Rows, own: np.ndarray, group: np.ndarray, among: int, out: _BestClusters
) -> None:
    for v in range(len(own)):
        look_at(w, rows, v)
        best = own[v]
        gain = -np.inf
        ceiling = np.inf
        if best >= 0:
            gain, ceiling = weigh(t, w, rows, best, np.int64(1))
        if gain <= ceiling:
            other, other_gain = best_other(t, w, rows, best, gain, group[v], among)
            if other_gain > gain or (other < 0 and gain <= 0 and not among):
                best = other
                gain = other_gain
        out.best[v] = best
        out.gain[v] = gain


def best_clusters(
    frozen: FrozenContingency,
    rows: Rows,
    own: np.ndarray | None = None,
    group: np.ndarray | None = None,
    *,
    forced: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Each item's best cluster and its gain there. -1 is "alone", which `forced` rules out.

    `own` is the cluster in which the table counts each item, if any, and `group` the group that it keeps to.
    """
    table = frozen.table
    n = len(rows.codes)
    own = np.full(n, -1) if own is None else own
    group = np.zeros(n, np.int64) if group is None else group
    out = _BestClusters(np.empty(n, np.int64), np.empty(n), sums_for(frozen.screen))
    work = work_for(table, rows)
    for lo, hi in slices(n, "placing"):
        some = rows._replace(codes=rows.codes[lo:hi])
        found = _BestClusters(out.best[lo:hi], out.gain[lo:hi], out.sums)
        if frozen.screen.shares.size:
            _screen(frozen, work, some, own[lo:hi], group[lo:hi], found)
        else:
            _best_clusters(table, work, some, own[lo:hi], group[lo:hi], len(table.size) * forced, found)
    if forced and frozen.screen.shares.size and len(left := np.flatnonzero(out.best < 0)):
        unscreened = frozen._replace(screen=NO_SCREEN)
        out.best[left], out.gain[left] = best_clusters(
            unscreened, rows._replace(codes=rows.codes[left]), own[left], group[left], forced=True
        )
    return out.best, out.gain


@kernel
def _relate(f: FrozenContingency, w: Work, rows: Rows, partition: np.ndarray, own: int, out: np.ndarray) -> None:
    for v in range(len(partition)):
        if partition[v] >= 0:
            plain = len(f.by_cluster) > 0 and _is_plain(rows.codes[v])
            if not plain:
                look_at(w, rows, v)
            out[AGREE, v], out[BOTH, v] = _relation(f, w, rows, v, partition[v], own, plain)


def relate(frozen: FrozenContingency, rows: Rows, partition: np.ndarray, is_counted: bool = True) -> np.ndarray:
    """As `relate_within`, for clusters of which these rows are only a part; or no part, unless each `is_counted`."""
    out = np.zeros((2, len(partition)), np.int64)
    _relate(frozen, work_for(frozen.table, rows), rows, partition, int(is_counted), out)
    return out
