"""Kernels that look at every pair of a bounded number of rows, for lower bounds."""

import numpy as np

from .codes import FIRST, MISSING, Rows
from .jit import kernel
from .simd import VECTOR_BYTES, count_equal, lanes_of
from .tally import Members, members_of


@kernel
def _positive_plain(left: np.ndarray, right: np.ndarray, mult: np.ndarray, gain: np.ndarray, half: int) -> float:
    """`gain` is by A. Four rows at a time share each load; within the four, ordered pairs count half."""
    width = left.shape[1]
    total = 0.0
    for v in range(4 * half, len(left), 8):
        w = x = y = z = 0
        for u in range(v + 4):
            a, b = count_equal(left, v * width, right, u * width), count_equal(left, (v + 1) * width, right, u * width)
            c = count_equal(left, (v + 2) * width, right, u * width)
            d = count_equal(left, (v + 3) * width, right, u * width)
            for j in range(lanes_of(left), width, lanes_of(left)):
                a += count_equal(left, v * width + j, right, u * width + j)
                b += count_equal(left, (v + 1) * width + j, right, u * width + j)
                c += count_equal(left, (v + 2) * width + j, right, u * width + j)
                d += count_equal(left, (v + 3) * width + j, right, u * width + j)
            share = mult[np.uint64(u)] << (u < v)
            w += share * gain[np.uint64(a)]
            x += share * gain[np.uint64(b)]
            y += share * gain[np.uint64(c)]
            z += share * gain[np.uint64(d)]
        total += float(w) * mult[v] + float(x) * mult[v + 1] + float(y) * mult[v + 2] + float(z) * mult[v + 3]
    return total / 2


@kernel
def _positive_weighted(rows: Rows, left: np.ndarray, half: int) -> float:
    codes, weight = rows.codes, rows.weight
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
        n, k = rows.codes.shape
        padding = ((0, -n % 4), (0, -k % (VECTOR_BYTES // rows.codes.itemsize)))
        self.left = np.pad(rows.codes * (rows.codes >= FIRST), padding)
        self.right = np.pad(rows.codes, padding, constant_values=MISSING)
        self.mult = np.pad(rows.mult, padding[0])

    def agreement_within(self, part: np.ndarray) -> int:
        """The sum of A over the pairs inside clusters, pair by pair: quicker than a tally for small clusters."""
        return _agreement_within(self.left, self.right, self.mult, members_of(part, self.mult))

    def total(self, gain: np.ndarray, half: int) -> float:
        """One of two halves of the sum over pairs of gain[A]."""
        mine = np.arange(len(self.left)) // 4 % 2 == half  # each of these items also meets itself
        itself = float(gain[np.count_nonzero(self.left[mine], axis=1)] @ self.mult[mine]) / 2
        return _positive_plain(self.left, self.right, self.mult, gain, half) - itself


def is_plain(rows: Rows) -> bool:
    return bool((rows.weight == 1).all()) and not (rows.codes == MISSING).any()


def positive_gains(rows: Rows, half: int) -> float:
    """One of two halves (0 or 1) of the sum over pairs of max(0, q·A − p·(A + D))."""
    if not is_plain(rows):
        return _positive_weighted(rows, rows.codes * (rows.codes >= FIRST), half)
    k = len(rows.weight)
    return Comparer(rows).total(np.maximum(0, rows.q * np.arange(k + 1) - rows.p * k), half)


@kernel
def _pack(gain: np.ndarray, part: np.ndarray, order: np.ndarray, bite: float) -> float:
    """One pass over the pairs that `part` gets wrong, spending each on triples whose other pairs it gets right."""
    m = len(part)
    total = 0.0
    for v in order:
        for u in range(v):
            joined = part[u] == part[v]
            if gain[v, u] == 0 or (gain[v, u] > 0) == joined:
                continue
            a, b = gain[v], gain[u]
            left = before = abs(a[u])
            w = (v * 7919 + u * 104729) % m
            for _ in range(m):
                w = w + 1 if w + 1 < m else 0
                x, y = a[np.uint64(w)], b[np.uint64(w)]
                if (x > 0) != (part[w] == part[v]) or (y > 0) != (part[w] == part[u]):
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


def pack_triples(gain: np.ndarray, part: np.ndarray, seed: int) -> float:
    """What any partition must pay beyond the pair bound. `gain` is used up.

    Where two pairs of a triple want to be joined and the third apart, one of them loses. Each pair's |gain| is
    shared out among such triples. Small bites first leave room for more triples than greed would.
    """
    order = np.random.default_rng(seed).permutation(len(part))
    return sum(_pack(gain, part, order, bite) for bite in (0.1, 0.4, 1.0))
