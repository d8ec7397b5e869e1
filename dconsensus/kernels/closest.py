"""Items against fixed clusters, by mean agreement: with each cluster, or with the closest."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .between import ContingencyByLabel
from .codes import MISSING
from .jit import inlined, kernel
from .pace import slices
from .simd import FULL_SUM, TILE_LANES, add_tile, reaching_in_tile
from .tiles import Tiles, TileSums, empty_shares, padded, sums_for, tiled

TABLE_CELLS = 1 << 23  # of the dense table; a larger one would leave the cache
CELLS_AN_ITEM = 1000  # so many are made in the time that an item takes without it
USUAL_SUM = FULL_SUM // 4  # so that few sums are full, and few so small that rounding matters
UNDECIDED = -1


class Clusters(NamedTuple):
    lists: ContingencyByLabel
    size: np.ndarray
    start: np.ndarray


class _Sums(NamedTuple):
    agree: np.ndarray  # per cluster, for the item at hand
    gaps: np.ndarray  # the weight of the cells that both miss


@inlined
def _add_up(clusters: Clusters, row: np.ndarray, sums: _Sums) -> tuple[float, float]:
    """Returns the weight of the item's labels, and that of the inputs which do not miss it."""
    lists = clusters.lists
    named = 0.0
    present = clusters.lists.total
    for j in range(len(row)):
        label = clusters.start[j] + np.int64(row[j])
        weight = lists.weight[label]
        target = sums.gaps if row[j] == MISSING else sums.agree
        if row[j] == MISSING:
            present -= weight
        elif lists.first[label] < lists.first[label + 1]:
            named += weight
        for e in range(lists.first[label], lists.first[label + 1]):
            target[lists.cluster[np.uint64(e)]] += weight * lists.count[np.uint64(e)]
    return named, present


@inlined
def _both(clusters: Clusters, sums: _Sums, c: int, present: float) -> float:
    return present * clusters.size[c] - clusters.lists.absent[c] + sums.gaps[c]


@kernel
def _closest(clusters: Clusters, codes: np.ndarray, sums: _Sums, best: np.ndarray, most: np.ndarray) -> None:
    for v in range(len(codes)):
        present = _add_up(clusters, codes[v], sums)[1]
        for c in range(len(sums.agree)):
            sums.agree[c] /= max(_both(clusters, sums, c, present), 1.0)
            sums.gaps[c] = 0
        winner = -1
        highest = 0.0
        for c in range(len(sums.agree)):
            if sums.agree[c] > highest:
                winner = c
                highest = sums.agree[c]
            sums.agree[c] = 0
        best[v] = winner
        most[v] = highest


def closest(clusters: Clusters, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each item the cluster that agrees most with it (-1 if none does at all), and their mean agreement."""
    best, most = np.empty(len(codes), np.int64), np.empty(len(codes))
    sums = _Sums(*np.zeros((2, len(clusters.size))))
    for lo, hi in slices(len(codes), "placing"):
        _closest(clusters, codes[lo:hi], sums, best[lo:hi], most[lo:hi])
    return best, most


@inlined
def _sum_tiles(tiles: Tiles, sums: TileSums, start: np.ndarray, row: np.ndarray) -> tuple[int, int]:
    """Those that can hold the highest sum or come within rounding of it. Returns how many, and that least sum."""
    width = tiles.ceilings.shape[1]
    count = least = 0
    for lo in range(0, width, TILE_LANES):
        highest = add_tile(sums.ceilings, tiles.ceilings, width, lo, start, row)
        waiting = reaching_in_tile(sums.ceilings, lo, np.uint16(max(least, 1)))
        likeliest = reaching_in_tile(sums.ceilings, lo, highest) & waiting
        while waiting:
            tile = trailing_zeros(likeliest if likeliest else waiting)
            likeliest = np.uint64(0)
            first = (lo + np.int64(tile)) * TILE_LANES
            found = add_tile(sums.shares, tiles.shares, tiles.shares.shape[1], first, start, row)
            least = max(least, np.int64(found) - len(row))
            waiting &= reaching_in_tile(sums.ceilings, lo, np.uint16(least)) & ~(np.uint64(1) << tile)
            sums.visited[count] = first
            count += 1
    return count, least


@kernel
def _screen(tiles: Tiles, sums: TileSums, start: np.ndarray, codes: np.ndarray, best: np.ndarray) -> None:
    """Each item's closest cluster where rounding cannot have decided it, and else UNDECIDED."""
    for v in range(len(codes)):
        count, least = _sum_tiles(tiles, sums, start, codes[v])
        close = winner = 0
        for first in sums.visited[:count]:
            passed = reaching_in_tile(sums.shares, first, np.uint16(least))
            close += (passed != 0) + (passed & (passed - np.uint64(1)) != 0)
            winner = first + np.int64(trailing_zeros(passed)) if passed else winner
        best[v] = tiles.cluster[winner] if close == 1 and least else UNDECIDED


def _rounded_shares(clusters: Clusters, column: np.ndarray) -> np.ndarray:
    """Label × cluster: what the label adds to the mean agreement, rounded down to 16 bits.

    A missing label changes what the mean is taken over. So it fills every sum, which leaves its item undecided.
    """
    lists = clusters.lists
    labels = len(lists.weight)
    label = np.repeat(np.arange(labels), np.diff(lists.first))
    share = lists.weight[label] * lists.count / np.maximum(lists.total * clusters.size - lists.absent, 1)[lists.cluster]
    share[lists.gap[label] > 0] = 0
    usual_sum = share @ lists.count / clusters.size.sum()  # of a member, in its own cluster
    table = empty_shares(labels, len(column))
    table[label, column[lists.cluster]] = np.minimum(share * (USUAL_SUM / (usual_sum or 1)), FULL_SUM)
    table[(lists.gap > 0) & (lists.weight > 0)] = FULL_SUM
    return table


def closest_clusters(clusters: Clusters, codes: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The clusters that `closest` gives, sooner if `order` has like ones together. Vector code decides most items."""
    cells = len(clusters.lists.weight) * padded(len(order))
    if not 0 < cells <= min(TABLE_CELLS, CELLS_AN_ITEM * len(codes)):
        return closest(clusters, codes)[0]
    tiles = tiled(_rounded_shares(clusters, column=np.argsort(order)), order)
    sums = sums_for(tiles)
    best = np.empty(len(codes), np.int64)
    for lo, hi in slices(len(codes), "placing"):
        _screen(tiles, sums, clusters.start, codes[lo:hi], best[lo:hi])
    undecided = np.flatnonzero(best == UNDECIDED)
    best[undecided] = closest(clusters, codes[undecided])[0]
    return best


@kernel
def _agreements(clusters: Clusters, codes: np.ndarray, own: np.ndarray, sums: _Sums, out: np.ndarray) -> None:
    for v in range(len(codes)):
        named, present = _add_up(clusters, codes[v], sums)
        for c in range(len(sums.agree)):
            agree = sums.agree[c] - named * (c == own[v])
            both = _both(clusters, sums, c, present) - present * (c == own[v])
            out[v, c] = min(1.0, max(0.0, agree / both)) if both > 0 else np.nan
            sums.agree[c] = sums.gaps[c] = 0


def agreements(clusters: Clusters, codes: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Items × clusters. An item is not compared with itself in its `own` cluster."""
    out = np.empty((len(codes), len(clusters.size)), np.float32)
    sums = _Sums(*np.zeros((2, len(clusters.size))))
    for lo, hi in slices(len(codes), "memberships"):
        _agreements(clusters, codes[lo:hi], own[lo:hi], sums, out[lo:hi])
    return out
