"""Items with listed pairs and constraints, beside any labels: their gains, and the moves of whole nodes.

A pair's gain is what its labels give, plus a default that is never positive, plus a correction if it is listed.
"""

from typing import NamedTuple

import numpy as np

from .codes import FIRST, MISSING
from .crosstab import Members
from .exact import MOST_ITEMS, UNSOLVED, Component, Search, Tiebreak, solve_component
from .hashing import mix
from .jit import inlined, kernel
from .links import Votes, pair_gain

APART = -(1 << 62)  # the correction of a pair that must not be joined
LARGE_NODE = 64  # rows; a larger node looks at no more clusters than that


class Graph(NamedTuple):
    codes: np.ndarray  # items × inputs that are clusterings
    votes: Votes
    default: int
    first: np.ndarray  # the listed pairs of item v are first[v]:first[v + 1]
    other: np.ndarray
    correction: np.ndarray
    group: np.ndarray  # the first item of those that each must be with
    exclusive: np.ndarray  # items × kinds: two that have the same label here must be apart


@inlined
def _excludes(graph: Graph, a: int, b: int) -> bool:
    found = False
    for j in range(graph.exclusive.shape[1]):
        found |= (graph.exclusive[a, j] == graph.exclusive[b, j]) & (graph.exclusive[a, j] >= FIRST)
    return found


@inlined
def _fill_gains(graph: Graph, lo: int, hi: int, gain: np.ndarray) -> bool:
    """Of the items lo:hi, with APART for a pair that is barred. Returns whether all are positive."""
    is_plain = True
    for a in range(lo, hi):
        for b in range(lo, a):
            own = pair_gain(graph.codes[a], graph.codes[b], graph.votes) + graph.default
            gain[a - lo, b - lo] = APART if _excludes(graph, a, b) else own
        for e in range(graph.first[a], graph.first[a + 1]):
            b = graph.other[e]
            if lo <= b < a and gain[a - lo, b - lo] != APART:
                listed = graph.correction[e]
                gain[a - lo, b - lo] = APART if listed == APART else gain[a - lo, b - lo] + listed
        for b in range(a - lo):
            gain[b, a - lo] = gain[a - lo, b]
            is_plain &= gain[a - lo, b] > 0
    return is_plain


@inlined
def _contract(graph: Graph, lo: int, size: int, gain: np.ndarray) -> None:
    """Give each group's gains to its first item, and each barred pair a loss that nothing can make up for."""
    for a in range(size):
        lead = graph.group[lo + a] - lo
        for b in range(size if lead != a else 0):
            if b != a and b != lead:
                is_barred = gain[lead, b] == APART or gain[a, b] == APART
                gain[lead, b] = gain[b, lead] = APART if is_barred else gain[lead, b] + gain[a, b]
            gain[a, b] = gain[b, a] = 0
    most = 1
    for a in range(size):
        for b in range(a):
            most += max(0, gain[a, b])
    for a in range(size):
        for b in range(size):
            gain[a, b] = max(gain[a, b], -most)


@kernel
def solve_small(
    graph: Graph, starts: np.ndarray, ties: Tiebreak, own: Component, room: Search, out: np.ndarray
) -> None:
    """As `exact.solve_components` does, for the components that begin at `starts`."""
    for component in range(len(starts) - 1):
        lo, hi = starts[component], starts[component + 1]
        if hi - lo > MOST_ITEMS:
            continue
        if _fill_gains(graph, lo, hi, own.gain):
            for v in range(lo, hi):
                out[v] = lo
            continue
        _contract(graph, lo, hi - lo, own.gain)
        solve_component(own, graph.codes[lo:hi], lo, graph.votes, ties, room, out)
        for v in range(lo, hi):
            out[v] = out[graph.group[v]]


@kernel
def gains_of(graph: Graph, ends: np.ndarray, out: np.ndarray) -> None:
    """Of some pairs, whatever the constraints say."""
    for i in range(len(ends)):
        a, b = ends[i, 0], ends[i, 1]
        out[i] = pair_gain(graph.codes[a], graph.codes[b], graph.votes) + graph.default
        for e in range(graph.first[a], graph.first[a + 1]):
            out[i] += graph.correction[e] * ((graph.other[e] == b) & (graph.correction[e] != APART))


@kernel
def pivot(graph: Graph, mates: np.ndarray, order: np.ndarray, listed: np.ndarray, out: np.ndarray) -> None:
    """Each free item in turn takes the free ones with A > 0 and a gain of 0 or more. `listed` starts as zeros."""
    for v in order:
        if out[v] != UNSOLVED:
            continue
        out[v] = v
        for e in range(graph.first[v], graph.first[v + 1]):
            listed[graph.other[e]] += graph.correction[e] * (graph.correction[e] != APART)
        for e in range(graph.first[v], graph.first[v + 1]):
            u = graph.other[e]
            gain = pair_gain(graph.codes[v], graph.codes[u], graph.votes) + graph.default + listed[u]
            if out[u] == UNSOLVED and gain >= 0 and graph.correction[e] != APART:
                out[u] = v
        for j in range(graph.codes.shape[1]):
            u = mates[v, j, 0]
            while u != v:
                gain = pair_gain(graph.codes[v], graph.codes[u], graph.votes) + graph.default + listed[u]
                if out[u] == UNSOLVED and gain >= 0:
                    out[u] = v
                u = mates[u, j, 0]
        for e in range(graph.first[v], graph.first[v + 1]):
            listed[graph.other[e]] = 0


class Moving(NamedTuple):
    """A partition in which nodes move. Clusters have numbers below twice the items."""

    cluster: np.ndarray  # of each item, or -1
    size: np.ndarray
    label: np.ndarray  # items × (inputs, then kinds of exclusion): an index among all labels
    gap: np.ndarray  # each input's index for a missing label
    mates: np.ndarray  # items × inputs × 2: its neighbours in a ring of those with its label
    keys: np.ndarray  # a hash table of a cluster with a label,
    counts: np.ndarray  # and its count
    pull: np.ndarray  # scratch, by cluster: the corrections towards it,
    seen: np.ndarray  # the turn in which it became a candidate, or minus that if it is barred,
    candidates: np.ndarray


@inlined
def _slot(state: Moving, cluster: int, label: int) -> np.uint64:
    key = (np.uint64(cluster) << np.uint64(32) | np.uint64(label)) + np.uint64(1)
    mask = np.uint64(len(state.keys) - 1)
    slot = mix(key) & mask
    while state.keys[slot] != key and state.keys[slot] != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@inlined
def _count(state: Moving, rows: np.ndarray, cluster: int, sign: int) -> None:
    for v in rows:
        state.cluster[v] = cluster if sign > 0 else -1
        state.size[cluster] += sign
        for label in state.label[v]:
            slot = _slot(state, cluster, label)
            state.keys[slot] = (np.uint64(cluster) << np.uint64(32) | np.uint64(label)) + np.uint64(1)
            state.counts[slot] += sign


@inlined
def _gain(graph: Graph, state: Moving, rows: np.ndarray, cluster: int) -> float:
    """Or minus infinity, if the cluster has an item that excludes one of these."""
    size = state.size[cluster]
    gain = state.pull[cluster] + float(graph.default) * size * len(rows)
    inputs = graph.codes.shape[1]
    for v in rows:
        for j in range(graph.exclusive.shape[1]):
            if graph.exclusive[v, j] >= FIRST and state.counts[_slot(state, cluster, state.label[v, inputs + j])]:
                return -np.inf
        for j in range(inputs):
            if graph.codes[v, j] != MISSING:
                agree = state.counts[_slot(state, cluster, state.label[v, j])] * (graph.codes[v, j] >= FIRST)
                differ = size - agree - state.counts[_slot(state, cluster, state.gap[j])]
                gain += float(graph.votes.together[j]) * agree + float(graph.votes.apart[j]) * differ
    return gain


@inlined
def _note(state: Moving, cluster: int, turn: int, found: int) -> int:
    if cluster >= 0 and abs(state.seen[cluster]) != turn:
        state.seen[cluster] = turn
        state.pull[cluster] = 0
        state.candidates[found] = cluster
        return found + 1
    return found


@kernel
def move_nodes(graph: Graph, state: Moving, nodes: Members, order: np.ndarray, wish: np.ndarray, keep: bool) -> int:
    """Each node in turn takes its best cluster, or else stays alone. Returns how many have moved.

    With `keep`, it takes the cluster that its first item has in `wish` if the constraints allow, and else waits.
    `state` must come with its clusters below the number of items, and all else as zeros.
    """
    items = len(state.cluster)
    for v in range(items):
        if state.cluster[v] >= 0:
            state.candidates[0] = v
            _count(state, state.candidates[:1], state.cluster[v], 1)
    moved = 0
    for at in range(len(order)):
        turn = at + 1
        rows = nodes.row[nodes.first[order[at]] : nodes.first[order[at] + 1]]
        own = wish[rows[0]] if keep else state.cluster[rows[0]]
        if own >= 0 and not keep:
            _count(state, rows, own, -1)
        found = _note(state, own, turn, 0)
        for v in rows:
            for e in range(graph.first[v], graph.first[v + 1]):
                cluster = state.cluster[graph.other[e]]
                found = _note(state, cluster, turn, found)
                if cluster >= 0 and graph.correction[e] == APART:
                    state.seen[cluster] = -turn
                elif cluster >= 0:
                    state.pull[cluster] += graph.correction[e]
            for j in range(graph.codes.shape[1]):
                for mate in state.mates[v, j]:
                    found = _note(state, state.cluster[mate], turn, found)
        best, most = -1, -np.inf if keep else 0.0
        looked_at = np.int64(own >= 0) if keep else found if len(rows) <= LARGE_NODE else min(found, LARGE_NODE)
        for cluster in state.candidates[:looked_at]:
            gain = _gain(graph, state, rows, cluster) if state.seen[cluster] > 0 else -np.inf
            if gain > most + 1e-12 * abs(gain) or (best < 0 and cluster == own and gain >= 0):
                best, most = cluster, gain
        if best >= 0 or not keep:
            best = items + order[at] if best < 0 else best
            moved += best != own
            _count(state, rows, best, 1)
    return moved
