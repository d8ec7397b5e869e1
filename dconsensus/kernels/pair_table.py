"""The pair table: A and A + D between every two rows.

With few rows and many inputs it is smaller than the label matrix, and a move takes a step for each row instead of one
for each input. These are the same sums and moves that the contingency table gives.
"""

from typing import NamedTuple

import numpy as np

from .between import between
from .codes import AGREE, BOTH, FIRST, MISSING, NOISE, Rows
from .crosstab import crosstab
from .jit import kernel
from .pace import tell
from .simd import VECTOR_BYTES, count_equal, lanes_of

AT_ONCE = 4  # rows that share each load of another row
BANKS = 4
CACHED_ROWS = 16  # that stay in the cache while all earlier ones meet them
INPUTS_A_WEIGHT = 8  # with fewer inputs of each weight, most of a vector would be padding


@kernel
def _count_equal_rows(left: np.ndarray, right: np.ndarray, lo: int, weight: int, out: np.ndarray) -> None:
    """Add to the lower triangle, for the CACHED_ROWS from `lo` on."""
    width = left.shape[1]
    hi = min(lo + CACHED_ROWS, len(out))
    for u in range(hi):
        for v in range(lo, hi, AT_ONCE):
            a = b = c = d = 0
            for j in range(0, width, lanes_of(left)):
                a += count_equal(left, v * width + j, right, u * width + j)
                b += count_equal(left, (v + 1) * width + j, right, u * width + j)
                c += count_equal(left, (v + 2) * width + j, right, u * width + j)
                d += count_equal(left, (v + 3) * width + j, right, u * width + j)
            for i, count in enumerate((a, b, c, d)):
                if u <= v + i < hi:
                    out[v + i, u] += weight * count
                    out[u, v + i] = out[v + i, u]


def _add_equal(left: np.ndarray, right: np.ndarray, weight: int, out: np.ndarray) -> None:
    """`right` holds no 0, so that a 0 in `left` equals nothing."""
    padding = (0, -len(left) % AT_ONCE), (0, -left.shape[1] % (VECTOR_BYTES // left.itemsize))
    left = np.pad(left, padding)
    right = np.pad(right, padding, constant_values=MISSING)
    for lo in range(0, len(out), CACHED_ROWS):
        _count_equal_rows(left, right, lo, weight, out)
        tell("comparing rows", lo, len(out))


def compare_rows(rows: Rows) -> np.ndarray:
    """The table, for one item of each row."""
    n, k = rows.codes.shape
    weights = np.unique(rows.weight).tolist()
    if len(weights) > max(1, k // INPUTS_A_WEIGHT):
        single = rows._replace(mult=np.ones(n, np.int64))
        return between(crosstab(single, np.arange(n)), rows.start, rows.weight).astype(np.int32)
    table = np.zeros((2, n, n), np.int32)
    for weight in weights:
        codes = rows.codes if len(weights) == 1 else rows.codes.compress(rows.weight == weight, axis=1)
        least = codes.min()
        _add_equal(codes if least > NOISE else codes * (codes >= FIRST), codes, weight, table[AGREE])
        if least > MISSING:
            table[BOTH] += weight * codes.shape[1]
        else:
            present = (codes != MISSING).astype(codes.dtype)
            _add_equal(present * FIRST, present * (FIRST - MISSING) + MISSING, weight, table[BOTH])
    return table


@kernel
def _relate(pairs: np.ndarray, mult: np.ndarray, partition: np.ndarray, out: np.ndarray) -> None:
    for kind in range(2):
        for v in range(len(partition)):
            row = pairs[kind, v]
            own = partition[v]
            total = -np.int64(row[v])
            for u in range(len(partition)):
                total += np.int64(row[u]) * np.int32(mult[u]) * (partition[u] == own)
            out[kind, v] = total * (own >= 0)


def relate_by_pairs(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """As `relate_within`."""
    out = np.empty((2, len(partition)), np.int64)
    _relate(rows.pairs, rows.mult, partition, out)
    return out


@kernel
def _add_gains(rows: Rows, members: np.ndarray, atom: np.ndarray, out: np.ndarray) -> None:
    for i, v in enumerate(members):
        for e, u in enumerate(members):
            gain = float(rows.q) * rows.pairs[AGREE, v, u] - float(rows.p) * rows.pairs[BOTH, v, u]
            out[atom[i], atom[e]] += gain * rows.mult[v] * rows.mult[u]


def gains_by_pairs(rows: Rows, members: np.ndarray, atom: np.ndarray) -> np.ndarray:
    """q·A − p·(A + D) between every two atoms, given some rows and the atom of each."""
    out = np.zeros((int(atom.max()) + 1,) * 2)
    _add_gains(rows, members, atom, out)
    return out


@kernel
def _score_inputs(
    rows: Rows, v: int, query: np.ndarray, partners: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    """Add what each input gains by joining row v with earlier rows."""
    count = 0
    for u in range(v):
        partners[count] = u
        gain[count] = float(rows.q) * rows.pairs[AGREE, v, u] - float(rows.p) * rows.pairs[BOTH, v, u]
        gain[count] *= rows.mult[v] * rows.mult[u]
        count += rows.pairs[AGREE, v, u] > 0
    gain[count : count + AT_ONCE] = 0
    for j in range(len(out)):
        query[j] = rows.codes[v, j] * (rows.codes[v, j] >= FIRST)
    for i in range(0, count, AT_ONCE):
        a, b, c, d = (
            rows.codes[partners[i]],
            rows.codes[partners[i + 1]],
            rows.codes[partners[i + 2]],
            rows.codes[partners[i + 3]],
        )
        w, x, y, z = gain[i], gain[i + 1], gain[i + 2], gain[i + 3]
        for j in range(len(out)):
            code = query[j]
            out[j] += ((w if a[j] == code else 0.0) + (x if b[j] == code else 0.0)) + (
                (y if c[j] == code else 0.0) + (z if d[j] == code else 0.0)
            )


def input_gains(rows: Rows) -> np.ndarray:
    """What each input gains by the different rows that it joins. Floats hold that exactly up to 2^53."""
    n, k = rows.codes.shape
    query = np.empty(k, rows.codes.dtype)
    partners = np.zeros(n + AT_ONCE, np.int64)
    gain = np.empty(n + AT_ONCE)
    out = np.zeros(k)
    for v in range(n):
        _score_inputs(rows, v, query, partners, gain, out)
        tell("scoring inputs", v, n)
    return out


class _Pulled(NamedTuple):
    partition: np.ndarray
    size: np.ndarray  # in rows
    pull: np.ndarray  # the gain of the item at hand in each, after one place for the rows in -1
    banks: np.ndarray  # the same in BANKS parts, so that an addition need not wait for the one before


@kernel
def _sweep(rows: Rows, clusters: _Pulled, order: np.ndarray, least: int, most: int) -> int:
    """One pass. Returns the number of moves."""
    partition, size, pull, banks = clusters
    live = top = moves = 0
    for c in range(len(size)):
        live += size[c] > 0
        top = c + 1 if size[c] else top
    for v in order:
        own = partition[v]
        alone = own >= 0 and size[own] == 1
        if alone and live <= least:
            continue
        agree, both = rows.pairs[AGREE, v], rows.pairs[BOTH, v]
        banks[: top + 1] = 0
        partition[v] = -1
        for u in range(len(partition)):
            gain = float(rows.q) * agree[u] - float(rows.p) * both[u]
            banks[np.uint64(partition[u] + 1), np.uint64(u % BANKS)] += gain * rows.mult[u]
        partition[v] = own
        for c in range(top + 1):
            pull[c] = banks[c, 0] + banks[c, 1] + banks[c, 2] + banks[c, 3]
        stay = pull[own + 1] if own >= 0 else -np.inf
        full = live >= most and not alone
        best, gain, empty = -1, -np.inf if full else 0.0, top
        for c in range(top):
            if not size[c]:
                empty = c
            elif pull[c + 1] > gain and c != own:
                best, gain = c, pull[c + 1]
        # At equal gain an item stays, but for one thing: it leaves a cluster in which it gains nothing.
        if (gain <= stay and (stay != 0 or alone or full)) or (best < 0 and full):
            continue
        partition[v] = best if best >= 0 else empty
        size[partition[v]] += 1
        if own >= 0:
            size[own] -= 1
        live += (best < 0) - alone
        top = max(top, partition[v] + 1)
        moves += 1
    return moves


def move_by_pairs(
    rows: Rows, partition: np.ndarray, order: np.ndarray, *, passes: int, limits: tuple[int, int]
) -> np.ndarray:
    """As `move_items`."""
    ids = len(partition) + 1
    clusters = _Pulled(
        partition.copy(),
        np.bincount(partition + 1, minlength=ids + 1)[1:],
        np.zeros(ids + 1),
        np.zeros((ids + 1, BANKS)),
    )
    for _ in range(passes):
        tell("moving", 0, 0)
        if not _sweep(rows, clusters, order, *limits):
            break
    return clusters.partition
