"""Items against fixed clusters, by mean agreement: with each cluster, or with the closest."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .between import ByLabel
from .codes import MISSING
from .jit import inlined, kernel
from .pace import slices
from .simd import SCREEN_LANES, SUM_LANES, add_rows, aligned_zeros, reaching

TABLE_CELLS = 1 << 23  # of the dense table; a larger one would leave the cache
CELLS_AN_ITEM = 1000  # so many are made in the time that an item takes without it
FULL_SUM = 65_535
USUAL_SUM = FULL_SUM // 4  # so that few sums are full, and few so small that rounding matters
UNDECIDED = -2


class Clusters(NamedTuple):
    lists: ByLabel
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


@kernel
def _screen(table: np.ndarray, start: np.ndarray, codes: np.ndarray, sums: np.ndarray, best: np.ndarray) -> None:
    """Each item's closest cluster where rounding cannot have decided it, and else UNDECIDED."""
    width = table.shape[1]
    for v in range(len(codes)):
        row = codes[v]
        highest = 0
        for lo in range(0, width, SUM_LANES):
            highest = max(highest, np.int64(add_rows(sums, table, width, lo, start, row)))
        close = winner = 0
        for lo in range(0, width, SCREEN_LANES):
            passed = reaching(sums, lo, np.uint16(max(highest - len(row), 0)))
            close += (passed != 0) + (passed & (passed - np.uint64(1)) != 0)
            winner = lo + np.int64(trailing_zeros(passed)) if passed else winner
        best[v] = winner if close == 1 else UNDECIDED


def _rounded_shares(clusters: Clusters) -> np.ndarray:
    """Label × cluster: what the label adds to the mean agreement, rounded down to 16 bits.

    A missing label changes what the mean is taken over. So it fills every sum, which leaves its item undecided.
    """
    lists = clusters.lists
    labels = len(lists.weight)
    label = np.repeat(np.arange(labels), np.diff(lists.first))
    share = lists.weight[label] * lists.count / np.maximum(lists.total * clusters.size - lists.absent, 1)[lists.cluster]
    share[lists.gap[label] > 0] = 0
    usual_sum = share @ lists.count / clusters.size.sum()  # of a member, in its own cluster
    table = aligned_zeros((labels, -(-len(clusters.size) // SUM_LANES) * SUM_LANES), np.uint16)
    table[label, lists.cluster] = np.minimum(share * (USUAL_SUM / (usual_sum or 1)), FULL_SUM)
    table[(lists.gap > 0) & (lists.weight > 0)] = FULL_SUM
    return table


def closest_clusters(clusters: Clusters, codes: np.ndarray) -> np.ndarray:
    """The clusters that `closest` gives. Where a dense table pays, vector code decides nearly all items."""
    cells = len(clusters.lists.weight) * max(len(clusters.size), SUM_LANES)
    if cells > min(TABLE_CELLS, CELLS_AN_ITEM * len(codes)) or not len(clusters.size):
        return closest(clusters, codes)[0]
    table = _rounded_shares(clusters)
    sums = aligned_zeros(table.shape[1:], np.uint16)
    best = np.empty(len(codes), np.int64)
    for lo, hi in slices(len(codes), "placing"):
        _screen(table, clusters.start, codes[lo:hi], sums, best[lo:hi])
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
