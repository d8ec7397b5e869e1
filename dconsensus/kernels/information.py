"""Moves under the variation of information.

With f(x) = x·log2(x), n times an input's distance is Σ f(cluster sizes) + Σ f(label sizes) − 2·Σ f(counts). So the
*score*, 2·Σ w·f(counts) − W·Σ f(cluster sizes), follows from the contingency table, and is 0 if all items are alone.
What moves is a *node*: an item or a set of items, given as a row of a contingency table.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from .crosstab import Contingency
from .jit import inlined, kernel
from .pace import slices

TABULATED = 1 << 16  # f is looked up below this
DOUBTFUL = 0.125  # the share of the nodes, those with the least margins, that make nearly all late moves
NEW = -2  # a cluster that does not exist yet; -1 is none
_LIVE, _TOP, _FREE, _MOVES = range(4)  # clusters in use, numbers handed out, emptied ones on the stack, moves made


def bits(count: np.ndarray) -> np.ndarray:
    """f of each count."""
    return count * np.log2(np.maximum(count, 1))


_TABLE = bits(np.arange(TABULATED, dtype=np.float64))


class ContingencyLists(NamedTuple):
    """The contingency table, as a list of clusters for each label."""

    start: np.ndarray
    length: np.ndarray
    cluster: np.ndarray
    count: np.ndarray
    size: np.ndarray  # per cluster
    weight: np.ndarray  # per label
    total: float  # the weight of all inputs
    table: np.ndarray
    free: np.ndarray
    at: np.ndarray
    score: np.ndarray  # one number


class _Pulls(NamedTuple):
    amount: np.ndarray  # per cluster, for the node at hand
    touched: np.ndarray
    margin: np.ndarray  # per node, by how much its last choice beat the next best


@inlined
def _f(t: ContingencyLists, x: int) -> float:
    return t.table[np.uint64(x)] if x < TABULATED else x * np.log2(np.float64(x))


@inlined
def _joint(t: ContingencyLists, x: int, y: int) -> float:
    return _f(t, x + y) - _f(t, x) - _f(t, y)


@inlined
def _count(t: ContingencyLists, nodes: Contingency, v: int, c: int, sign: int) -> None:
    change = 0.0
    for e in range(nodes.first[v], nodes.first[v + 1]):
        label = nodes.label[e]
        at = t.start[label]
        end = t.start[label] + t.length[label]
        while at < end and t.cluster[np.uint64(at)] != c:
            at += 1
        if at == end:
            t.cluster[at] = c
            t.count[at] = 0
            t.length[label] += 1
        before = t.count[at]
        t.count[at] += sign * nodes.count[e]
        change += t.weight[label] * (_f(t, t.count[at]) - _f(t, before))
        if not t.count[at]:
            t.cluster[at] = t.cluster[end - 1]
            t.count[at] = t.count[end - 1]
            t.length[label] -= 1
    before = t.size[c]
    t.size[c] += sign * nodes.size[v]
    t.score[0] += 2 * change - t.total * (_f(t, t.size[c]) - _f(t, before))
    t.at[_LIVE] += np.int64(before == 0) - np.int64(t.size[c] == 0)


@kernel
def _move(t: ContingencyLists, nodes: Contingency, partition: np.ndarray, v: int, to: int) -> None:
    while to == NEW or (to >= 0 and t.at[_TOP] <= to):
        if to == NEW and t.at[_FREE]:
            t.at[_FREE] -= 1
            to = NEW if t.size[t.free[t.at[_FREE]]] else t.free[t.at[_FREE]]  # it may have been taken by its number
        else:
            to = t.at[_TOP] if to == NEW else to
            t.at[_TOP] += 1
    own = partition[v]
    if own >= 0:
        _count(t, nodes, v, own, np.int64(-1))
        if not t.size[own] and t.at[_FREE] == len(t.free):
            t.at[_FREE] = 0
            for c in range(t.at[_TOP]):
                t.free[t.at[_FREE]] = c
                t.at[_FREE] += t.size[c] == 0
        elif not t.size[own]:
            t.free[t.at[_FREE]] = own
            t.at[_FREE] += 1
    if to >= 0:
        _count(t, nodes, v, to, np.int64(1))
    partition[v] = to
    t.at[_MOVES] += 1


@inlined
def _choose(
    t: ContingencyLists, nodes: Contingency, v: int, own: int, forced: bool, pulls: _Pulls
) -> tuple[int, float, float]:
    """The best other cluster (NEW if the node is better alone and not `forced`), the gain there, and in its own."""
    touched = 0
    size = nodes.size[v]
    for e in range(nodes.first[v], nodes.first[v + 1]):
        label = nodes.label[e]
        mine = nodes.count[e]
        weight = 2 * t.weight[label]
        for at in range(t.start[label], t.start[label] + t.length[label] * (weight > 0)):
            c = t.cluster[np.uint64(at)]
            pull = weight * _joint(t, max(t.count[np.uint64(at)] - mine * (c == own), 0), mine)
            pulls.touched[np.uint64(touched)] = c
            touched += (pulls.amount[c] == 0) & (pull > 0)
            pulls.amount[c] += pull
    stay = pulls.amount[own] - t.total * _joint(t, t.size[own] - size, size) if own >= 0 else -np.inf
    best, most = NEW, -np.inf if forced else 0.0
    for i in range(t.at[_TOP] if forced else touched):
        c = i if forced else np.int64(pulls.touched[i])
        gain = pulls.amount[c] - t.total * _joint(t, t.size[c], size)
        if gain > most and c != own and t.size[c]:
            best, most = c, gain
    for i in range(touched):
        pulls.amount[pulls.touched[i]] = 0
    return best, most, stay


@kernel
def _sweep(
    t: ContingencyLists,
    nodes: Contingency,
    partition: np.ndarray,
    order: np.ndarray,
    least: int,
    most: int,
    pulls: _Pulls,
) -> None:
    for v in order:
        own = partition[v]
        alone = own >= 0 and t.size[own] == nodes.size[v]
        if own < 0 and t.at[_LIVE] < least:
            _move(t, nodes, partition, v, np.int64(NEW))
        elif not (alone and t.at[_LIVE] <= least):
            best, gain, stay = _choose(t, nodes, v, own, t.at[_LIVE] >= most and not alone, pulls)
            pulls.margin[v] = abs(gain - stay)
            if gain > stay + 1e-9 * t.total * nodes.size[v]:
                _move(t, nodes, partition, v, best)


@kernel
def _put(t: ContingencyLists, nodes: Contingency, partition: np.ndarray, which: np.ndarray, to: np.ndarray) -> None:
    for i in range(len(which)):
        if partition[which[i]] != to[i]:
            _move(t, nodes, partition, which[i], to[i])


@kernel
def _best_clusters_by_vi(
    t: ContingencyLists, nodes: Contingency, forced: bool, pulls: _Pulls, partition: np.ndarray, gains: np.ndarray
) -> None:
    for v in range(len(partition)):
        best, gains[0, v], gains[1, v] = _choose(t, nodes, v, partition[v], forced, pulls)
        if gains[0, v] > gains[1, v] + 1e-9 * t.total:
            partition[v] = max(best, -1)


def _pulls(t: ContingencyLists) -> _Pulls:
    return _Pulls(np.zeros(len(t.size)), np.zeros(len(t.size) + 1, np.uint32), np.zeros(len(t.size)))


def best_clusters_by_vi(
    t: ContingencyLists, nodes: Contingency, own: np.ndarray, forced: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With no move made: each node's best cluster or -1, its gain in the best other, and in its `own`."""
    partition = own.astype(np.int64)
    gains = np.empty((2, len(own)))
    _best_clusters_by_vi(t, nodes, forced, _pulls(t), partition, gains)
    return partition, gains[0], gains[1]


class Arrangement:
    """Nodes in clusters, with their table kept up to date. All begin in no cluster."""

    def __init__(self, nodes: Contingency, start: np.ndarray, weight: np.ndarray, limits: tuple[int, int]) -> None:
        room = np.bincount(nodes.label, minlength=start[-1])
        ids = 2 * len(nodes.size) + 2
        self.nodes = nodes
        self.limits = limits
        self.partition = np.full(len(nodes.size), -1)
        self.lists = ContingencyLists(
            start=np.cumsum(room) - room,
            length=np.zeros_like(room),
            cluster=np.empty(len(nodes.label), np.uint32),
            count=np.empty(len(nodes.label), np.int64),
            size=np.zeros(ids, np.int64),
            weight=np.repeat(weight.astype(np.float64), np.diff(start)),
            total=float(weight.sum()),
            table=_TABLE,
            free=np.empty(ids + 1, np.int64),
            at=np.zeros(4, np.int64),
            score=np.zeros(1),
        )
        self._pulls = _pulls(self.lists)

    @property
    def score(self) -> float:
        return float(self.lists.score[0])

    @property
    def clusters(self) -> int:
        return int(self.lists.at[_LIVE])

    def put(self, nodes: np.ndarray, clusters: np.ndarray | int) -> None:
        _put(self.lists, self.nodes, self.partition, nodes, np.full(len(nodes), clusters, np.int64))

    def unused(self) -> int:
        """The number of an empty cluster."""
        return int(self.lists.size.argmin())

    def sweep(self, order: np.ndarray, may_open: bool = True) -> int:
        """Each of these nodes in turn goes to its best cluster, or starts one. Returns how many have moved."""
        before = self.lists.at[_MOVES]
        limits = self.limits if may_open else (1, self.clusters)
        for lo, hi in slices(len(order), "moving"):
            _sweep(self.lists, self.nodes, self.partition, order[lo:hi], *limits, self._pulls)
        return int(self.lists.at[_MOVES] - before)

    def doubtful(self, nodes: np.ndarray) -> np.ndarray:
        """Those whose last choice was the closest."""
        margin = self._pulls.margin[nodes]
        return nodes[margin <= np.quantile(margin, DOUBTFUL)]

    def settle(self, order: np.ndarray, passes: int | None) -> None:
        """Sweep so many times or, without a limit, until none moves. Then the doubtful get more turns than others."""
        for _ in count() if passes is None else range(passes):
            if not self.sweep(order):
                return
            if passes is None:
                doubtful = self.doubtful(order)
                while self.sweep(doubtful):
                    pass
