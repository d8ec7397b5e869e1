"""Kernels that look at every pair of a bounded number of rows, for lower bounds."""

from typing import Any

import numpy as np

from .codes import AGREE, BOTH, FIRST, MISSING, Rows, narrowest
from .crosstab import Members, members_of
from .jit import kernel
from .simd import VECTOR_BYTES, count_equal, lanes_of

TILE = 1024  # rows that stay in the cache while all later ones meet them


@kernel
def _positive_plain(rows: Rows, left: np.ndarray, tiles: np.ndarray, mult: np.ndarray, agree: Any, half: int) -> float:
    """One row meets a tile of rows, four inputs at a time, in counters as narrow as the codes."""
    k = len(rows.weight)
    kind = agree.dtype.type
    least = np.int32(rows.p * k // rows.q + 1)
    total = 0.0
    for t in range(len(tiles)):
        tile = tiles[t]
        mine = mult[t * TILE :]
        for v in range(t * TILE + half, len(left), 2):
            earlier = min(TILE, v - t * TILE)
            width = (earlier + 127) & -128  # whole vectors
            agree[:width] = 0
            for j in range(0, len(tile), 4):
                a = tile[j]
                b = tile[j + 1]
                c = tile[j + 2]
                d = tile[j + 3]
                w = left[v, j]
                x = left[v, j + 1]
                y = left[v, j + 2]
                z = left[v, j + 3]
                for u in range(width):
                    agree[u] = kind(agree[u] + (a[u] == w) + (b[u] == x) + (c[u] == y) + (d[u] == z))
            pairs = agreed = np.int32(0)  # the plan keeps a block below 2^31 cells
            for u in range(earlier):
                count = np.int32(agree[u])
                share = np.int32(mine[u] * (count >= least))
                pairs = np.int32(pairs + share)
                agreed = np.int32(agreed + np.int32(share * count))
            total += float(rows.q * agreed - rows.p * k * pairs) * mult[v]
    return total


@kernel
def _positive_weighted(rows: Rows, left: np.ndarray, half: int) -> float:
    codes = rows.codes
    weight = rows.weight
    total = 0.0
    for v in range(half, len(codes), 2):
        for u in range(v + 1):
            agree = both = 0
            for j in range(len(weight)):
                agree += weight[j] * (left[v, j] == codes[u, j])
                both += weight[j] * ((codes[v, j] != MISSING) & (codes[u, j] != MISSING))
            pairs = rows.mult[v] * rows.mult[u] if u != v else rows.mult[v] * (rows.mult[v] - 1) // 2
            total += float(max(0, rows.q * agree - rows.p * both)) * pairs
    return total


@kernel
def _positive_in_table(rows: Rows, half: int) -> float:
    total = 0.0
    for v in range(half, len(rows.codes), 2):
        for u in range(v + 1):
            pairs = rows.mult[v] * rows.mult[u] if u != v else rows.mult[v] * (rows.mult[v] - 1) // 2
            total += float(max(0, rows.q * rows.pairs[AGREE, v, u] - rows.p * rows.pairs[BOTH, v, u])) * pairs
    return total


@kernel
def _agreement_within(left: np.ndarray, right: np.ndarray, mult: np.ndarray, members: Members) -> int:
    width = left.shape[1]
    total = 0
    for c in range(len(members.size)):
        for i in range(members.first[c], members.first[c + 1]):
            v = members.row[i]
            for e in range(members.first[c], i + 1):
                u = members.row[e]
                agree = 0
                for j in range(0, width, lanes_of(left)):
                    agree += count_equal(left, v * width + j, right, u * width + j)
                total += agree * (mult[u] * mult[v] if u != v else mult[v] * (mult[v] - 1) // 2)
    return total


class Comparer:
    """Rows laid out for vector compares. For unit weights and no missing label."""

    def __init__(self, rows: Rows) -> None:
        padding = ((0, 0), (0, -len(rows.weight) % (VECTOR_BYTES // rows.codes.itemsize)))
        self.left = np.pad(rows.codes * (rows.codes >= FIRST), padding)
        self.right = np.pad(rows.codes, padding, constant_values=MISSING)
        self.mult = rows.mult

    def agreement_within(self, partition: np.ndarray) -> int:
        """The sum of A over the pairs inside clusters, pair by pair: quicker than by labels for small clusters."""
        return _agreement_within(self.left, self.right, self.mult, members_of(partition, self.mult))


def is_plain(rows: Rows) -> bool:
    return bool((rows.weight == 1).all()) and not (rows.codes == MISSING).any()


def positive_gains(rows: Rows, half: int) -> float:
    """One of two halves (0 or 1) of the sum over pairs of max(0, q·A − p·(A + D))."""
    if rows.pairs is not None:
        return _positive_in_table(rows, half)
    n, k = rows.codes.shape
    left = rows.codes * (rows.codes >= FIRST)
    if not is_plain(rows):
        return _positive_weighted(rows, left, half)
    mult = rows.mult[half::2]
    copies = np.maximum(0, rows.q * np.count_nonzero(left[half::2], axis=1) - rows.p * k) @ (mult * (mult - 1) / 2)
    right = np.pad(rows.codes, ((0, -n % TILE), (0, -k % 4)), constant_values=MISSING)
    tiles = np.ascontiguousarray(right.reshape(-1, TILE, right.shape[1]).transpose(0, 2, 1))
    agree = np.empty(TILE, np.promote_types(left.dtype, narrowest(k)))
    left = np.pad(left, ((0, 0), (0, -k % 4)))
    return float(copies) + _positive_plain(rows, left, tiles, rows.mult.astype(np.int32), agree, half)


@kernel
def _pack(gain: np.ndarray, partition: np.ndarray, order: np.ndarray, bite: float) -> float:
    """One pass over the pairs that `partition` gets wrong, spending each on triples whose other pairs it gets right."""
    m = len(partition)
    total = 0.0
    for v in order:
        for u in range(v):
            joined = partition[u] == partition[v]
            if gain[v, u] == 0 or (gain[v, u] > 0) == joined:
                continue
            a, b = gain[v], gain[u]
            left = before = abs(a[u])
            w = (v * 7919 + u * 104729) % m
            for _ in range(m):
                w = w + 1 if w + 1 < m else 0
                x = a[np.uint64(w)]
                y = b[np.uint64(w)]
                if (x > 0) != (partition[w] == partition[v]) or (y > 0) != (partition[w] == partition[u]):
                    continue
                if (joined and x <= 0) or (x <= 0 and y <= 0) or x == 0 or y == 0:
                    continue
                amount = min(left, bite * min(abs(x), abs(y)))
                a[w] = gain[w, v] = x - amount if x > 0 else x + amount
                b[w] = gain[w, u] = y - amount if y > 0 else y + amount
                left -= amount
                if left == 0:
                    break
            a[u] = b[v] = -left if joined else left
            total += before - left
    return total


def pack_triples(gain: np.ndarray, partition: np.ndarray, seed: int) -> float:
    """What any partition must pay beyond the pair bound. `gain` is used up.

    Where two pairs of a triple want to be joined and the third apart, one of them loses. Each pair's |gain| is
    shared out among such triples. Small bites first leave room for more triples than greed would.
    """
    order = np.random.default_rng(seed).permutation(len(partition))
    return sum(_pack(gain, partition, order, bite) for bite in (0.1, 0.4, 1.0))
