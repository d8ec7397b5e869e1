"""Proven optima for small pieces: connected components of the pairs with a positive gain."""

from typing import NamedTuple

import numpy as np

from .codes import AGREE, BOTH, FIRST, MISSING
from .hashing import mix
from .jit import inlined, kernel
from .links import Votes, pair_gain

UNSOLVED = -1
MOST_ITEMS = 256  # of a piece, all of whose pairs are compared
MOST_SEARCHED = 64  # of a piece with a negative pair
STEPS_AN_ITEM = 20_000  # a search gives up after about the time that `auto` would take for the piece


class Search(NamedTuple):
    """Room for the search of one piece."""

    gain: np.ndarray  # item × item
    link: np.ndarray  # item × cluster: what it would gain from joining that
    best_from: np.ndarray  # the best score of the items from each one on, by themselves
    best: np.ndarray  # each item's cluster in the best partition so far
    cluster: np.ndarray  # and in the present one
    opened: np.ndarray  # the clusters that the items before each one have


def room_for_a_search() -> Search:
    squares = np.zeros((2, MOST_SEARCHED, MOST_SEARCHED), np.int64)
    return Search(*squares, *np.zeros((4, MOST_SEARCHED + 1), np.int64))


@inlined
def _add_links(room: Search, item: int, size: int, sign: int) -> None:
    for later in range(item + 1, size):
        room.link[later, room.cluster[item]] += sign * room.gain[item, later]


@inlined
def _extend_best(room: Search, first: int, size: int) -> None:
    """Put one more item where it gains most in the best partition of those after it."""
    room.best[first] = size - 1 - first  # a number that they cannot have used
    most = 0
    for cluster in range(size - 1 - first):
        gain = 0
        for other in range(first + 1, size):
            gain += room.gain[first, other] * (room.best[other] == cluster)
        if gain > most:
            most = gain
            room.best[first] = cluster
    room.best_from[first] = room.best_from[first + 1] + most


@inlined
def _ceiling(room: Search, item: int, size: int) -> int:
    """The most that the items from this one on can add: by themselves, and each with its best earlier cluster."""
    ceiling = room.best_from[item]
    for later in range(item, size):
        most = 0
        for cluster in range(room.opened[item]):
            most = max(most, room.link[later, cluster])
        ceiling += most
    return ceiling


@kernel
def search(room: Search, size: int) -> bool:
    """Russian doll search: branch and bound on the last two items, the last three and so on, each bounding the next.

    Returns whether `room.best` is proven to be an optimum.
    """
    steps = STEPS_AN_ITEM * size
    room.best_from[size] = 0
    for item in range(size):
        for cluster in range(size):
            room.link[item, cluster] = 0
    for first in range(size - 1, -1, -1):
        _extend_best(room, first, size)
        item, score = first, 0
        room.opened[first] = 0
        room.cluster[first] = -1
        while item >= first:
            if room.cluster[item] >= 0:
                _add_links(room, item, size, -1)
                score -= room.link[item, room.cluster[item]]
            room.cluster[item] += 1
            if room.cluster[item] > room.opened[item]:
                item -= 1
                continue
            _add_links(room, item, size, 1)
            score += room.link[item, room.cluster[item]]
            room.opened[item + 1] = max(room.opened[item], room.cluster[item] + 1)
            steps -= (size - item) * (room.opened[item + 1] + 2)
            if steps < 0:
                return False
            if score + _ceiling(room, item + 1, size) > room.best_from[first]:
                if item + 1 < size:
                    item += 1
                    room.cluster[item] = -1
                else:
                    room.best_from[first] = score
                    for each in range(first, size):
                        room.best[each] = room.cluster[each]
    return True


class Component(NamedTuple):
    """Room for some items that include all their positive partners."""

    gain: np.ndarray  # item × item
    is_seen: np.ndarray
    piece: np.ndarray  # the items of one of its pieces
    name: np.ndarray  # of each item


def room_for_a_component() -> Component:
    gain = np.zeros((MOST_ITEMS, MOST_ITEMS), np.int64)
    return Component(gain, *(np.zeros(MOST_ITEMS, kind) for kind in (np.int64, np.int64, np.uint64)))


class Tiebreak(NamedTuple):
    """Of equally good partitions the search takes the first, so it sees a piece's items in an order of their own."""

    names: np.ndarray  # the hashes of the ids; without any, an item is named by how it agrees with the others
    tags: np.ndarray  # for that, a number for each input that does not depend on its place


@inlined
def _collect_piece(own: Component, start: int, size: int) -> int:
    """The items that positive pairs lead to. Returns their number."""
    own.piece[0] = start
    own.is_seen[start] = 1
    found = 1
    done = 0
    while done < found:
        for other in range(start + 1, size):
            if not own.is_seen[other] and own.gain[own.piece[done], other] > 0:
                own.is_seen[other] = 1
                own.piece[found] = other
                found += 1
        done += 1
    return found


@inlined
def _signature(codes: np.ndarray, item: int, piece: np.ndarray, votes: Votes, tags: np.ndarray) -> np.uint64:
    """It is a sum over the inputs, so that a weight of 2 is as good as an input that is given twice."""
    signature = np.uint64(0)
    for other in piece:
        pair = np.uint64(0)
        for j in range(len(tags)):
            ours, theirs = codes[item, j], codes[other, j]
            state = (ours == MISSING) + 2 * (theirs == MISSING) + 4 * ((ours == theirs) & (ours >= FIRST))
            pair += np.uint64(votes.together[j]) * mix(tags[j] + np.uint64(state))
        signature += mix(pair)
    return signature


@inlined
def _sort_by_name(piece: np.ndarray, name: np.ndarray) -> None:
    for at in range(1, len(piece)):
        while at and (name[piece[at]], piece[at]) < (name[piece[at - 1]], piece[at - 1]):
            piece[at], piece[at - 1] = piece[at - 1], piece[at]
            at -= 1


@kernel
def solve_component(
    own: Component, codes: np.ndarray, lo: int, votes: Votes, ties: Tiebreak, room: Search, partition: np.ndarray
) -> None:
    """For the items from `lo` on, which have these codes and `own` gains. A cluster is named by one of its items."""
    for item in range(len(codes)):
        own.is_seen[item] = 0
    for start in range(len(codes)):
        if own.is_seen[start]:
            continue
        piece = own.piece[: _collect_piece(own, start, len(codes))]
        is_disputed = False
        for a in piece:
            for b in piece:
                is_disputed |= a != b and own.gain[a, b] < 0
        for a in piece:
            partition[lo + a] = UNSOLVED if is_disputed else lo + start
        if not is_disputed or len(piece) > MOST_SEARCHED:
            continue
        for a in piece:
            own.name[a] = ties.names[lo + a] if len(ties.names) else _signature(codes, a, piece, votes, ties.tags)
        _sort_by_name(piece, own.name)
        for a in range(len(piece)):
            for b in range(len(piece)):
                room.gain[a, b] = own.gain[piece[a], piece[b]]
        for a in range(len(piece) if search(room, len(piece)) else 0):
            b = 0
            while room.best[b] != room.best[a]:
                b += 1
            partition[lo + piece[a]] = lo + piece[b]


@inlined
def _count_pair(a: np.ndarray, b: np.ndarray, pairs: np.ndarray) -> None:
    for j in range(len(a)):
        pairs[AGREE, j] += (a[j] == b[j]) & (a[j] >= FIRST)
        pairs[BOTH, j] += (a[j] != MISSING) & (b[j] != MISSING)


@kernel
def _solve_all(
    codes: np.ndarray,
    ties: Tiebreak,
    starts: np.ndarray,
    votes: Votes,
    own: Component,
    room: Search,
    partition: np.ndarray,
    pairs: np.ndarray,
) -> None:
    for component in range(len(starts) - 1):
        lo, hi = starts[component], starts[component + 1]
        if hi - lo > MOST_ITEMS:
            continue
        least = 1
        for a in range(lo, hi):
            partition[a] = lo
            for b in range(lo, a):
                own.gain[a - lo, b - lo] = own.gain[b - lo, a - lo] = gain = pair_gain(codes[a], codes[b], votes)
                least = min(least, gain)
        if least <= 0:
            solve_component(own, codes[lo:hi], lo, votes, ties, room, partition)
        for a in range(lo, hi):
            for b in range(lo, a if partition[a] != UNSOLVED else lo):
                if partition[a] == partition[b]:
                    _count_pair(codes[a], codes[b], pairs)


def solve_components(
    codes: np.ndarray, component: np.ndarray, ties: Tiebreak, votes: Votes
) -> tuple[np.ndarray, np.ndarray]:
    """For rows that are sorted by components, between which no pair is positive.

    Returns each row's cluster or UNSOLVED, and the pairs inside those clusters as `pairs_within` counts them.
    """
    starts = np.flatnonzero(np.concatenate([[True], component[1:] != component[:-1], [True]]))[: len(codes) + 1]
    partition = np.full(len(codes), UNSOLVED)
    pairs = np.zeros((2, codes.shape[1]), np.int64)
    codes, *tiebreak = (np.require(array, np.uint64, ["C", "W", "A"]) for array in (codes, *ties))
    _solve_all(codes, Tiebreak(*tiebreak), starts, votes, room_for_a_component(), room_for_a_search(), partition, pairs)
    return partition, pairs
