"""Agreement between whole clusters, from their contingency table."""

from typing import NamedTuple

import numpy as np

from .codes import AGREE, BOTH, MISSING
from .crosstab import Contingency
from .jit import inlined, kernel

NEAREST_WORK = 40_000_000  # steps; about a tenth of a second
LARGEST = 256  # this many clusters are always compared with each other in full
NEIGHBOURS = 4  # and any other with at least this many on either side, in the list of each of its labels
MIRRORED = 16  # columns of a triangle at a time, so that their rows stay in the cache
COMMON = 8  # a label is common in a cluster if one in this many of its items has it


class ContingencyByLabel(NamedTuple):
    """The contingency table by label instead of by cluster."""

    first: np.ndarray
    cluster: np.ndarray
    count: np.ndarray
    weight: np.ndarray  # per label
    gap: np.ndarray  # per label: 1 if it is an input's "missing"
    absent: np.ndarray  # per cluster, the weight of its missing cells
    total: float  # the weight of all inputs


@kernel
def _transpose(counts: Contingency, rare: int, lists: ContingencyByLabel, cursor: np.ndarray) -> None:
    for c in range(len(counts.size)):
        for e in range(counts.first[c], counts.first[c + 1]):
            label = counts.label[e]
            count = counts.count[e]
            lists.absent[c] += lists.gap[label] * lists.weight[label] * count
            if count * rare >= counts.size[c] or not rare:
                lists.cluster[cursor[label]] = c
                lists.count[cursor[label]] = count
                cursor[label] += 1


def by_label(
    counts: Contingency, start: np.ndarray, weight: np.ndarray, rare: int = 0, label_weight: np.ndarray | None = None
) -> ContingencyByLabel:
    """With `rare`, a list leaves out the clusters in which under one item in that many has its label.

    `label_weight` multiplies the weight of each label. It must be 1 for each input's "missing".
    """
    labels = counts.label
    if rare:
        labels = labels[counts.count * rare >= np.repeat(counts.size, np.diff(counts.first))]
    first = np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=start[-1]))])
    gap = np.zeros(start[-1], np.uint8)
    gap[start[:-1] + MISSING] = 1
    lists = ContingencyByLabel(
        first=first,
        cluster=np.empty(len(labels), np.uint32),
        count=np.empty(len(labels)),
        weight=np.repeat(weight, np.diff(start)) * (1.0 if label_weight is None else label_weight),
        gap=gap,
        absent=np.zeros(len(counts.size)),
        total=float(weight.sum()),
    )
    _transpose(counts, rare, lists, first.copy())
    return lists


@kernel
def _products(counts: Contingency, lists: ContingencyByLabel, out: np.ndarray) -> None:
    """Lower triangles of the weighted products of count vectors: at labels in out[AGREE], at "missing" in out[BOTH]."""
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
            out[BOTH, c, d] += lists.total * a * b - a * lists.absent[d] - b * lists.absent[c]
    for lo in range(0, len(counts.size), MIRRORED):
        for c in range(lo, len(counts.size)):
            for d in range(lo, min(lo + MIRRORED, c)):
                out[AGREE, d, c], out[BOTH, d, c] = out[AGREE, c, d], out[BOTH, c, d]


def between(
    counts: Contingency, start: np.ndarray, weight: np.ndarray, label_weight: np.ndarray | None = None
) -> np.ndarray:
    """A and A + D, summed over the pairs between every two clusters. For a bounded number of clusters only."""
    out = np.zeros((2, len(counts.size), len(counts.size)))
    _products(counts, by_label(counts, start, weight, label_weight=label_weight), out)
    return out


class _Nearest(NamedTuple):
    cluster: np.ndarray
    agreement: np.ndarray
    sums: np.ndarray  # scratch: 2 × clusters
    touched: np.ndarray
    own: np.ndarray  # scratch: per label
    place: np.ndarray  # per label, how far its list is past the clusters that are done
    head: np.ndarray  # and where the LARGEST clusters end in it


@inlined
def _agreement(counts: Contingency, lists: ContingencyByLabel, c: int, d: int, agree: float, gaps: float) -> float:
    a, b = float(counts.size[c]), float(counts.size[d])
    both = lists.total * a * b - a * lists.absent[d] - b * lists.absent[c] + gaps
    return agree / max(both, agree) if agree else 0.0


@kernel
def _nearest(counts: Contingency, lists: ContingencyByLabel, reach: int, out: _Nearest) -> None:
    for c in range(len(counts.size)):
        touched = 0
        for e in range(counts.first[c], counts.first[c + 1]):
            label = counts.label[e]
            amount = counts.count[e] * lists.weight[label]
            out.own[label] = amount
            place = out.place[label]
            end = lists.first[label + 1]
            if place == end or lists.cluster[place] != c:
                continue
            out.place[label] += 1
            if c < LARGEST:
                out.head[label] += 1
            if amount == 0:  # an input of weight 0 would leave the sums at 0, and list a cluster twice
                continue
            far = reach * (LARGEST // COMMON if c < LARGEST else 1)
            lo, hi = max(lists.first[label], place - far), min(end, place + far + 1)
            head = min(lo, out.head[label], lists.first[label] + 2 * reach)
            for i in range(lists.first[label], head + hi - lo):
                f = np.uint64(i if i < head else i - head + lo)
                d = lists.cluster[f]
                out.touched[touched] = d
                touched += (out.sums[AGREE, d] == 0) & (out.sums[BOTH, d] == 0)
                out.sums[lists.gap[label], d] += amount * lists.count[f]
        best, most = np.int64(-1), 0.0
        for i in range(touched):
            d = out.touched[i]
            share = _agreement(counts, lists, c, d, out.sums[AGREE, d], out.sums[BOTH, d])
            if d != c and (share > most or (share == most and d < best)):
                best, most = d, share
            out.sums[AGREE, d] = out.sums[BOTH, d] = 0
        if best >= 0:  # lists may have been cut short, so count the winner again in full
            agree = gaps = 0.0
            for e in range(counts.first[best], counts.first[best + 1]):
                product = out.own[counts.label[e]] * counts.count[e]
                gaps += product * lists.gap[counts.label[e]]
                agree += product * (1 - lists.gap[counts.label[e]])
            out.cluster[c] = best
            out.agreement[c] = _agreement(counts, lists, c, best, agree, gaps)
        for e in range(counts.first[c], counts.first[c + 1]):
            out.own[counts.label[e]] = 0


def _search(counts: Contingency, lists: ContingencyByLabel, reach: int) -> tuple[np.ndarray, np.ndarray]:
    clusters = len(counts.size)
    out = _Nearest(
        cluster=np.full(clusters, -1),
        agreement=np.zeros(clusters),
        sums=np.zeros((2, clusters)),
        touched=np.empty(clusters + 1, np.int64),
        own=np.zeros(len(lists.weight)),
        place=lists.first.copy(),
        head=lists.first.copy(),
    )
    _nearest(counts, lists, reach, out)
    return out.cluster, out.agreement


def _affordable(counts: Contingency, work: int) -> bool:
    return len(counts.size) <= LARGEST or (np.bincount(counts.label).astype(np.float64) ** 2).sum() <= work


def nearest_nearby(
    counts: Contingency, start: np.ndarray, weight: np.ndarray, work: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster the one that agrees most with it (-1 if none does at all), and their mean agreement.

    Where that would take over `work` steps, a cluster's common labels propose only the largest clusters and its
    neighbours in the order. So the LARGEST should come first, and like ones should follow each other.
    """
    if _affordable(counts, work):
        return _search(counts, by_label(counts, start, weight), len(counts.size))
    lists = by_label(counts, start, weight, rare=COMMON)
    return _search(counts, lists, max(NEIGHBOURS, work // (3 * len(lists.cluster) + 1)))


def nearest(counts: Contingency, start: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `nearest_nearby`, but the LARGEST are always compared with each other in full."""
    near, agreement = nearest_nearby(counts, start, weight, NEAREST_WORK)
    if not _affordable(counts, NEAREST_WORK):
        end = counts.first[LARGEST]
        largest = Contingency(
            counts.first[: LARGEST + 1], counts.label[:end], counts.count[:end], counts.size[:LARGEST]
        )
        exact, exact_agreement = nearest(largest, start, weight)
        better = np.flatnonzero(exact_agreement > agreement[:LARGEST])
        near[better] = exact[better]
        agreement[better] = exact_agreement[better]
    return near, agreement
