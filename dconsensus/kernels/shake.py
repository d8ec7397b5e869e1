"""Iterated local search over a bounded number of atoms (groups of items that move as one).

Each step upsets the partition, lets it settle, and takes the step back if the result is worse.
"""

from typing import NamedTuple

import numpy as np

from .hashing import mix
from .jit import inlined, kernel

_LIVE, _LOGGED, _QUEUED, _DRAWS, _HELD, _WORK = range(6)


class _Shaking(NamedTuple):
    gain: np.ndarray  # atom × atom: what joining the two is worth; 0 on the diagonal
    pull: np.ndarray  # cluster × atom: the sum of `gain` over the cluster
    own: np.ndarray  # per atom, `pull` of its own cluster
    partition: np.ndarray
    size: np.ndarray
    clusters: np.ndarray  # all cluster numbers, those in use first
    place: np.ndarray  # the inverse of `clusters`
    log: np.ndarray  # per atom: the cluster it had before this step, or -1; and a list of the atoms that moved
    queue: np.ndarray  # per cluster: whether it changed; and a stack of those that did
    counters: np.ndarray
    score: np.ndarray
    least: int
    most: int


@inlined
def _draw(s: _Shaking, below: int) -> int:
    s.counters[_DRAWS] += 1
    return np.int64(mix(s.counters[_DRAWS]) % np.uint64(below))


@inlined
def _swap(s: _Shaking, c: int, place: int) -> None:
    other = s.clusters[place]
    s.clusters[s.place[c]] = other
    s.place[other] = s.place[c]
    s.clusters[place] = c
    s.place[c] = place


@kernel
def _move(s: _Shaking, v: int, to: int) -> None:
    source = s.partition[v]
    if source == to:
        return
    if s.log[0, v] < 0:
        s.log[0, v] = source
        s.log[1, s.counters[_LOGGED]] = v
        s.counters[_LOGGED] += 1
    s.score[0] += s.pull[to, v] - s.pull[source, v]
    s.partition[v] = to
    gain = s.gain[v]
    left = s.pull[source]
    joined = s.pull[to]
    partition = s.partition
    own = s.own
    for u in range(len(partition)):
        left[u] -= gain[u]
        joined[u] += gain[u]
    for u in range(len(partition)):
        own[u] += (gain[u] if partition[u] == to else 0.0) - (gain[u] if partition[u] == source else 0.0)
    own[v] = joined[v]
    s.counters[_WORK] += 1
    if s.size[to] == 0:
        _swap(s, to, s.counters[_LIVE])
        s.counters[_LIVE] += 1
    s.size[to] += 1
    s.size[source] -= 1
    if s.size[source] == 0:
        s.counters[_LIVE] -= 1
        _swap(s, source, s.counters[_LIVE])
    for c in (source, to):
        if not s.queue[0, c]:
            s.queue[0, c] = 1
            s.queue[1, s.counters[_QUEUED]] = c
            s.counters[_QUEUED] += 1


@inlined
def _elsewhere(s: _Shaking, v: int, may_open: bool) -> int:
    """The best cluster for v but its own, which is returned only if there is no other."""
    live = s.counters[_LIVE]
    best, most = s.partition[v], -np.inf
    if may_open and live < s.most and s.size[best] > 1:
        best, most = s.clusters[live], 0.0
    for i in range(live):
        c = s.clusters[i]
        if s.pull[c, v] > most and c != s.partition[v]:
            best, most = c, s.pull[c, v]
    return best


@kernel
def _settle(s: _Shaking, slack: float) -> None:
    """Move atoms into and out of the clusters that changed, until no move helps."""
    while s.counters[_QUEUED]:
        s.counters[_QUEUED] -= 1
        c = s.queue[1, s.counters[_QUEUED]]
        s.queue[0, c] = 0
        pull = s.pull[c]
        own = s.own
        partition = s.partition
        for v in range(len(partition) if s.size[c] else 0):
            if (pull[v] > own[v] + slack) | (partition[v] == c):
                if v == s.counters[_HELD] or (s.size[partition[v]] == 1 and s.counters[_LIVE] <= s.least):
                    continue
                best = _elsewhere(s, v, np.bool_(True))
                if s.pull[best, v] > own[v] + slack:
                    _move(s, v, best)


@kernel
def _dissolve(s: _Shaking, c: int, may_open: bool) -> None:
    for v in range(len(s.partition)):
        if s.partition[v] == c:
            _move(s, v, _elsewhere(s, v, may_open))


@kernel
def _upset(s: _Shaking, others: np.ndarray, v: int) -> None:
    """Push v out, dissolve its cluster, merge that with another, start one around v, or graft one from `others`."""
    kind = _draw(s, np.int64(6))
    c = s.partition[v]
    fresh = s.clusters[s.counters[_LIVE]]
    if kind == 0:
        _move(s, v, _elsewhere(s, v, np.bool_(True)))
        s.counters[_HELD] = v
    elif kind == 1:
        _dissolve(s, c, np.bool_(True))
    else:
        other = others[_draw(s, len(others))]
        to = _elsewhere(s, v, np.bool_(False)) if kind == 2 else fresh
        for u in range(len(s.partition)):
            if s.partition[u] == c if kind == 2 else u == v or s.gain[v, u] > 0 if kind == 3 else other[u] == other[v]:
                _move(s, u, to)
    while s.counters[_LIVE] > s.most:
        _dissolve(s, s.clusters[_draw(s, s.counters[_LIVE])], np.bool_(False))
    for _ in range(4 * max(0, s.least - s.counters[_LIVE])):
        u = _draw(s, len(s.partition))
        if s.counters[_LIVE] < s.least and s.size[s.partition[u]] > 1:
            _move(s, u, s.clusters[s.counters[_LIVE]])


@kernel
def _shake(s: _Shaking, others: np.ndarray, steps: int, moves: int, slack: float) -> None:
    for step in range(steps + 1):
        before = s.score[0]
        if step:
            _upset(s, others, _draw(s, len(s.partition)))
        _settle(s, slack)
        held = s.counters[_HELD]
        if held >= 0:
            s.counters[_HELD] = -1
            s.counters[_QUEUED] = 1
            s.queue[0, s.partition[held]] = 1
            s.queue[1, 0] = s.partition[held]
            _settle(s, slack)
        worse = s.score[0] < before or s.counters[_LIVE] < s.least
        for i in range(s.counters[_LOGGED]):
            v = s.log[1, i]
            if worse:
                _move(s, v, s.log[0, v])
            s.log[0, v] = -1
        for i in range(s.counters[_QUEUED]):
            s.queue[0, s.queue[1, i]] = 0
        s.counters[_LOGGED] = s.counters[_QUEUED] = 0
        if s.counters[_WORK] > moves:
            break


@kernel
def _start(s: _Shaking) -> None:
    for v in range(len(s.partition)):
        pull = s.pull[s.partition[v]]
        gain = s.gain[v]
        for u in range(len(s.partition)):
            pull[u] += gain[u]
    for v in range(len(s.partition)):
        s.own[v] = s.pull[s.partition[v], v]


def shake(
    gain: np.ndarray, partition: np.ndarray, others: np.ndarray, steps: int, limits: tuple[int, int], seed: int
) -> np.ndarray:
    """A partition of the atoms that is no worse than `partition`, whose clusters are numbered from 0 without gaps."""
    m = len(partition)
    live = int(partition.max()) + 1
    queue = np.zeros((2, m + 1), np.int64)
    queue[0, :live] = 1
    queue[1, :live] = np.arange(live)
    state = _Shaking(
        gain,
        np.zeros((m + 1, m)),
        np.zeros(m),
        partition.copy(),
        np.bincount(partition, minlength=m + 1),
        np.arange(m + 1),
        np.arange(m + 1),
        np.full((2, m), -1),
        queue,
        np.array([live, 0, live, seed >> 2, -1, 0]),
        np.zeros(1),
        *limits,
    )
    _start(state)
    # Gains are whole numbers; the slack only matters once they are too large for a float to hold exactly.
    _shake(state, np.ascontiguousarray(others), steps, 40 * steps, 1e-12 * float(np.abs(gain).max()) * m)
    return state.partition


@kernel
def _link(edges: np.ndarray, load: np.ndarray, most: int, root: np.ndarray) -> None:
    for e in range(edges.shape[1]):
        a, b = edges[0, e], edges[1, e]
        while root[a] != a:
            a = root[a]
        while root[b] != b:
            b = root[b]
        if a != b and load[a] + load[b] <= most:
            a, b = (a, b) if load[a] >= load[b] else (b, a)
            root[b] = a
            load[a] += load[b]
    for c in range(len(root)):
        while root[root[c]] != root[c]:
            root[c] = root[root[c]]


def link(edges: np.ndarray, load: np.ndarray, most: int) -> np.ndarray:
    """Connected components, skipping each edge that would make one heavier than `most`."""
    root = np.arange(len(load))
    _link(np.ascontiguousarray(edges), load.copy(), most, root)
    return root
