"""Items against fixed clusters, by mean agreement: with each cluster, or with the closest."""

from typing import NamedTuple

import numpy as np

from .between import ByLabel
from .codes import MISSING
from .jit import inlined, kernel
from .pace import slices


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
