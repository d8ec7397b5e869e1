"""Agreement between whole clusters, from their tally."""

from typing import NamedTuple

import numpy as np

from .codes import MISSING
from .jit import inlined, kernel
from .tally import Tally, members_of


class _Lists(NamedTuple):
    """The tally by label instead of by cluster."""

    first: np.ndarray
    cluster: np.ndarray
    count: np.ndarray
    weight: np.ndarray  # per label
    gap: np.ndarray  # per label: 1 if it is an input's "missing"
    absent: np.ndarray  # per cluster, the weight of its missing cells
    total: float  # the weight of all inputs


def _by_label(counts: Tally, start: np.ndarray, weight: np.ndarray, longest: int | None = None) -> _Lists:
    """With `longest`, a longer list is ordered so that the clusters most made of that label come first."""
    label = counts.label.astype(np.int64)
    cluster = np.repeat(np.arange(len(counts.size), dtype=np.uint32), np.diff(counts.first))
    members = members_of(label, counts.count, int(start[-1]))
    order = members.row
    if longest is not None:
        for crowded in np.flatnonzero(np.diff(members.first) > longest):
            entries = order[members.first[crowded] : members.first[crowded + 1]]
            entries[:] = entries[np.argsort(counts.size[cluster[entries]] / counts.count[entries], kind="stable")]
    weights = np.repeat(weight, np.diff(start)).astype(np.float64)
    gap = np.zeros(start[-1], np.uint8)
    gap[start[:-1] + MISSING] = 1
    gaps = np.flatnonzero(gap[label])
    absent = np.bincount(cluster[gaps], counts.count[gaps] * weights[label[gaps]], len(counts.size)).astype(np.float64)
    count = counts.count[order].astype(np.float64)
    return _Lists(members.first, cluster[order], count, weights, gap, absent, float(weight.sum()))


@kernel
def _products(counts: Tally, lists: _Lists, out: np.ndarray) -> None:
    """Lower triangles of the weighted products of count vectors: at labels in out[0], at "missing" in out[1]."""
    for label in range(len(lists.weight)):
        lo, hi = lists.first[label], lists.first[label + 1]
        for e in range(lo, hi):
            row = out[lists.gap[label], lists.cluster[e]]
            amount = lists.count[e] * lists.weight[label]
            for f in range(lo, e + 1):
                row[lists.cluster[np.uint64(f)]] += amount * lists.count[np.uint64(f)]
    for c in range(len(counts.size)):
        for d in range(c + 1):
            a, b = float(counts.size[c]), float(counts.size[d])
            out[1, c, d] += lists.total * a * b - a * lists.absent[d] - b * lists.absent[c]
            out[0, d, c], out[1, d, c] = out[0, c, d], out[1, c, d]


def between(counts: Tally, start: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A and A + D, summed over the pairs between every two clusters. For a bounded number of clusters only."""
    out = np.zeros((2, len(counts.size), len(counts.size)))
    _products(counts, _by_label(counts, start, weight), out)
    return out


class _Nearest(NamedTuple):
    cluster: np.ndarray
    agreement: np.ndarray
    sums: np.ndarray  # scratch: 2 × clusters
    touched: np.ndarray
    own: np.ndarray  # scratch: per label


@inlined
def _agreement(counts: Tally, lists: _Lists, c: int, d: int, agree: float, gaps: float) -> float:
    a, b = float(counts.size[c]), float(counts.size[d])
    both = lists.total * a * b - a * lists.absent[d] - b * lists.absent[c] + gaps
    return agree / max(both, agree) if agree else 0.0


@kernel
def _nearest(counts: Tally, lists: _Lists, longest: int, out: _Nearest) -> None:
    for c in range(len(counts.size)):
        touched = 0
        for e in range(counts.first[c], counts.first[c + 1]):
            label = counts.label[e]
            amount = counts.count[e] * lists.weight[label]
            out.own[label] = amount
            if amount == 0:  # an input of weight 0 would leave the sums at 0, and list a cluster twice
                continue
            for f in range(lists.first[label], min(lists.first[label + 1], lists.first[label] + longest)):
                d = np.int64(lists.cluster[f])
                if out.sums[0, d] == 0 and out.sums[1, d] == 0:
                    out.touched[touched] = d
                    touched += 1
                out.sums[lists.gap[label], d] += amount * lists.count[f]
        best, most = -1, 0.0
        for i in range(touched):
            d = out.touched[i]
            share = _agreement(counts, lists, c, d, out.sums[0, d], out.sums[1, d])
            if d != c and (share > most or (share == most and d < best)):
                best, most = d, share
            out.sums[0, d] = out.sums[1, d] = 0
        if best >= 0:  # lists may have been cut short, so count the winner again in full
            agree = gaps = 0.0
            for e in range(counts.first[best], counts.first[best + 1]):
                product = out.own[counts.label[e]] * counts.count[e]
                gaps += product * lists.gap[counts.label[e]]
                agree += product * (1 - lists.gap[counts.label[e]])
            out.cluster[c], out.agreement[c] = best, _agreement(counts, lists, c, best, agree, gaps)
        for e in range(counts.first[c], counts.first[c + 1]):
            out.own[counts.label[e]] = 0


def nearest(counts: Tally, start: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster the one that agrees most with it (-1 if none does at all), and their mean agreement.

    To stay linear, a label that very many clusters share only proposes those most made of it.
    """
    clusters = len(counts.size)
    longest = max(16, 200_000_000 // max(1, len(counts.label)))
    out = _Nearest(
        np.full(clusters, -1),
        np.zeros(clusters),
        np.zeros((2, clusters)),
        np.empty(clusters, np.int64),
        np.zeros(start[-1]),
    )
    _nearest(counts, _by_label(counts, start, weight, longest), longest, out)
    return out.cluster, out.agreement
