"""Node-at-a-time Pivot. Codes need not be dense: only their equality counts."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from .bitmap import BAND, GROUP, WORDS, empty_bitmap, fewest_inputs, heaviest, mark, sharing
from .codes import FIRST, MISSING
from .hashing import mix
from .jit import inlined, kernel
from .pace import slices
from .simd import VECTOR_BYTES, count_equal, lanes_of

SCANNED = 64  # the earliest pivots lead the largest clusters, so they are compared directly
GUESSES = 4  # inputs whose label proposes one of those
BITMAP_SLOTS = 64  # an input's labels share this many rows of the bitmap; a collision only adds a candidate
LIST_COST = 4  # following one entry of a list takes as long as this many labels in one band of the bitmap


class Pivots(NamedTuple):
    """The pivots so far and, beyond the first SCANNED, their lists by label."""

    codes: np.ndarray  # padded to whole vectors
    weight: np.ndarray
    bucket: np.ndarray  # input × hash of a label × (newest pivot, length); a collision only adds a candidate
    older: np.ndarray  # input × pivot: the next in the same list
    bitmap: np.ndarray  # of all pivots; one that misses a label has every label of that input
    heaviest: np.ndarray
    state: np.ndarray  # the number of pivots, and the most weight that any of them is missing
    p: int
    q: int


class _Query(NamedTuple):
    query: np.ndarray  # the item, with 0 for all but labels; no pivot holds 0
    cells: np.ndarray  # all items' codes in one line
    slot: np.ndarray
    level: np.ndarray  # bit length of each list's length
    by_level: np.ndarray
    cursor: np.ndarray  # an input, and the next pivot in its list
    found: np.ndarray
    stamp: np.ndarray
    wanted: np.ndarray  # rows of the bitmap
    words: np.ndarray
    hint: np.ndarray  # input × low byte of a label: a pivot that has it
    sure: np.ndarray  # per pivot: no earlier one accepts an item that agrees with it on this many inputs
    needed: int  # how many inputs must agree, if all weights are 1; else 0
    odd: bool  # whether any item has a missing or a noise cell


@inlined
def _slot(pivots: Pivots, code: Any) -> int:
    size = np.uint64(pivots.bucket.shape[1])
    return np.int64(code) if code < size else np.int64(mix(code) & (size - np.uint64(1)))


@inlined
def _bitmap_row(j: int, code: Any) -> int:
    folded = np.uint64(code) if code < 1 << 16 else mix(code)
    return j * BITMAP_SLOTS + np.int64(folded & np.uint64(BITMAP_SLOTS - 1))


@inlined
def _add(pivots: Pivots, row: np.ndarray) -> None:
    new = pivots.state[0]
    absent = 0
    for j in range(len(pivots.weight)):
        pivots.codes[new, j] = row[j]
        if row[j] == MISSING:
            absent += pivots.weight[j]
            for slot in range(BITMAP_SLOTS if new >= SCANNED else 0):
                mark(pivots.bitmap, j * BITMAP_SLOTS + slot, new, np.bool_(True))
        elif row[j] >= FIRST and new >= SCANNED:
            mark(pivots.bitmap, _bitmap_row(j, row[j]), new, np.bool_(True))
            slot = _slot(pivots, row[j])
            pivots.older[j, new] = pivots.bucket[j, slot, 0]
            pivots.bucket[j, slot, 0] = new
            pivots.bucket[j, slot, 1] += 1
    pivots.state[0] += 1
    pivots.state[1] = max(pivots.state[1], absent)


@kernel
def _add_all(pivots: Pivots, codes: np.ndarray) -> None:
    for v in range(len(codes)):
        _add(pivots, codes[v])


@inlined
def _scan(pivots: Pivots, row: np.ndarray, query: np.ndarray, lo: int, hi: int, needed: int) -> int:
    """The first of the pivots lo:hi that accepts the item. `needed` counts inputs in the plain case, else is 0."""
    width = pivots.codes.shape[1]
    while needed and lo + 4 <= hi:  # rule out four at a time
        w = count_equal(query, 0, pivots.codes, lo * width)
        x = count_equal(query, 0, pivots.codes, (lo + 1) * width)
        y = count_equal(query, 0, pivots.codes, (lo + 2) * width)
        z = count_equal(query, 0, pivots.codes, (lo + 3) * width)
        for j in range(lanes_of(query), width, lanes_of(query)):
            w += count_equal(query, j, pivots.codes, lo * width + j)
            x += count_equal(query, j, pivots.codes, (lo + 1) * width + j)
            y += count_equal(query, j, pivots.codes, (lo + 2) * width + j)
            z += count_equal(query, j, pivots.codes, (lo + 3) * width + j)
        if max(w, x, y, z) >= needed:
            return lo + (w < needed) * (1 + (x < needed) * (1 + (y < needed)))
        lo += 4
    for c in range(lo, hi):
        agree = 0
        for j in range(0, width, lanes_of(query)):
            agree += count_equal(query, j, pivots.codes, c * width + j)
        if needed:
            if agree >= needed:
                return c
        elif agree:
            agree = both = 0
            for j in range(len(row)):
                agree += pivots.weight[j] * (query[j] == pivots.codes[c, j])
                both += pivots.weight[j] * ((row[j] != MISSING) & (pivots.codes[c, j] != MISSING))
            if agree and agree * pivots.q >= both * pivots.p:
                return c
    return -1


@inlined
def _guess(pivots: Pivots, work: _Query, query: np.ndarray) -> int:
    """The item's pivot, if one that shares a label with it is so close that no scan is needed."""
    width = pivots.codes.shape[1]
    for j in range(len(work.hint)):
        c = work.hint[j, np.uint8(query[j])]
        agree = 0
        for at in range(0, width, lanes_of(query)):
            agree += count_equal(query, at, pivots.codes, c * width + at)
        if agree >= work.sure[c]:
            return c
    return -1


@inlined
def _search_bitmap(pivots: Pivots, work: _Query, row: np.ndarray, query: np.ndarray, present: int, needed: int) -> int:
    """The earliest indexed pivot that accepts the item, among those that do not differ from it too often."""
    count = 0
    for j in range(len(row)):
        if row[j] != MISSING:  # noise is looked up too, as a pivot that misses this label does not differ
            work.wanted[count] = _bitmap_row(j, row[j])
            count += 1
    while count % GROUP:
        work.wanted[count] = len(row) * BITMAP_SLOTS
        count += 1
    least = fewest_inputs(pivots.heaviest, (pivots.p * present - 1) // pivots.q)
    for band in range((pivots.state[0] + BAND - 1) // BAND):
        for i in range(sharing(pivots.bitmap, band, work.wanted[:count], least, work.words, work.found)):
            if _scan(pivots, row, query, work.found[i], work.found[i] + 1, needed) >= 0:
                return work.found[i]
    return -1


@inlined
def _search_index(pivots: Pivots, work: _Query, row: np.ndarray, query: np.ndarray, visit: int, needed: int) -> int:
    """The earliest indexed pivot that accepts the item, found through the shortest lists that must hold it."""
    work.by_level[:] = 0
    present = np.int64(0)
    for j in range(len(row)):
        work.level[j] = 0
        if row[j] != MISSING:
            present += pivots.weight[j]
        if row[j] >= FIRST:
            work.slot[j] = _slot(pivots, row[j])
            work.level[j] = 32 - leading_zeros(pivots.bucket[j, work.slot[j], 1])
    for j in range(len(row)):
        work.by_level[work.level[j]] += pivots.weight[j]
    # Lists may be skipped as long as their weight is too little to accept the item by itself.
    spare = max(0, (pivots.p * (present - pivots.state[1]) - 1) // pivots.q)
    cut = len(work.by_level) - 1
    while cut > 0 and work.by_level[cut] <= spare:
        spare -= work.by_level[cut]
        cut -= 1
    count = pivots.state[0]
    if cut and (LIST_COST << cut) * BAND > 2 * count:  # the lists are long
        return _search_bitmap(pivots, work, row, query, present, needed)
    lists = 0
    for j in range(len(row)):
        if work.level[j] == 0 or work.level[j] > cut:
            continue
        if work.level[j] == cut and pivots.weight[j] <= spare:
            spare -= pivots.weight[j]
            continue
        work.cursor[lists, 0] = j
        work.cursor[lists, 1] = pivots.bucket[j, work.slot[j], 0]
        lists += 1
    # Step through all lists at once, so that their cache misses overlap.
    found = 0
    while lists:
        left = 0
        for i in range(lists):
            j = work.cursor[i, 0]
            c = work.cursor[i, 1]
            work.found[found] = c
            found += work.stamp[c] != visit
            work.stamp[c] = visit
            work.cursor[left, 0] = j
            work.cursor[left, 1] = pivots.older[j, c]
            left += pivots.older[j, c] != 0
        lists = left
    best = count
    for c in work.found[:found]:
        if c < best and _scan(pivots, row, query, c, c + 1, needed) >= 0:
            best = c
    return best if best < count else -1


@kernel
def _assign(pivots: Pivots, work: _Query, codes: np.ndarray, order: np.ndarray, grow: bool, out: np.ndarray) -> int:
    """Give each item its earliest accepting pivot. Returns how many were done before the room ran out."""
    k = codes.shape[1]
    for i in range(len(order)):
        row = codes[order[i]]
        gaps = pivots.state[1] > 0
        # A vector may run on into the next item, whose labels cannot equal a pivot's padding.
        query = work.cells[order[i] * k :]
        if work.odd or len(query) < len(work.query):
            query = work.query
            for j in range(k):
                query[j] = row[j] * (row[j] >= FIRST)
                gaps |= row[j] == MISSING
        needed = 0 if gaps else work.needed
        count = pivots.state[0]
        found = _guess(pivots, work, query) if needed else -1
        if found < 0:
            found = _scan(pivots, row, query, np.int64(0), min(count, SCANNED), needed)
        if found < 0 and count > SCANNED:
            found = _search_index(pivots, work, row, query, order[i] + 1, needed)
        if found < 0 and grow:
            if count == len(pivots.codes):
                return i
            found = count
            _add(pivots, row)
        out[order[i]] = found
    return len(order)


def index_pivots(
    codes: np.ndarray, weight: np.ndarray, p: int, q: int, room: int = 0, top: int | None = None
) -> Pivots:
    """Index the given rows as pivots, with room for `room` in all and for codes up to `top`."""
    count, k = codes.shape
    room = max(room, count)
    lanes = VECTOR_BYTES // codes.itemsize
    top = int(codes.max(initial=0)) if top is None else top
    slots = 1 << min(room - 1, top).bit_length() if room > SCANNED else 1
    pivots = Pivots(
        np.full((room, -(-k // lanes) * lanes), MISSING, codes.dtype),
        weight,
        np.zeros((k, slots, 2), np.int32),
        np.empty((k, room), np.int32),
        empty_bitmap(room if room > SCANNED else 0, k * BITMAP_SLOTS + 1),
        heaviest(weight),
        np.zeros(2, np.int64),
        p,
        q,
    )
    _add_all(pivots, np.ascontiguousarray(codes))
    return pivots


def _hints(leaders: np.ndarray, needed: int) -> tuple[np.ndarray, np.ndarray]:
    """An item agrees with another pivot only where its own does too, or where it differs from its own."""
    k = leaders.shape[1]
    hint = np.zeros((min(k, GUESSES) if len(leaders) > 2 * GUESSES else 0, 256), np.int64)
    if not len(hint):
        return hint, np.empty(0, np.int64)
    for j, row in enumerate(hint):
        labels, first = np.unique(leaders[:, j].astype(np.uint8), return_index=True)
        row[labels] = first
    overlap = np.array([(leaders[:c] == row).sum(axis=1).max(initial=-k) for c, row in enumerate(leaders)])
    return hint, np.maximum(needed, overlap + k - needed + 1)


def _work(pivots: Pivots, codes: np.ndarray, hinted: int = 0) -> _Query:
    k = len(pivots.weight)
    needed = -(-pivots.p * k // pivots.q) if (pivots.weight == 1).all() else 0
    return _Query(
        np.zeros(pivots.codes.shape[1], pivots.codes.dtype),
        codes.reshape(-1),
        np.zeros(k, np.int64),
        np.zeros(k, np.int64),
        np.zeros(33, np.int64),
        np.zeros((k, 2), np.int64),
        np.empty(max(len(pivots.codes) + 1, BAND), np.int64),
        np.zeros(len(pivots.codes), np.int32),
        np.zeros(k + GROUP, np.uint64),
        np.zeros(WORDS, np.uint64),
        *_hints(pivots.codes[:hinted, :k], needed),
        needed,
        bool(codes.min(initial=FIRST) < FIRST),
    )


def _assign_in_slices(
    pivots: Pivots, work: _Query, codes: np.ndarray, order: np.ndarray, out: np.ndarray, *, grow: bool
) -> int:
    for lo, hi in slices(len(order), "finding pivots"):
        done = lo + _assign(pivots, work, codes, order[lo:hi], grow, out)
        if done < hi:
            return done
    return len(order)


def pivot(codes: np.ndarray, order: np.ndarray, weight: np.ndarray, p: int, q: int) -> tuple[np.ndarray, np.ndarray]:
    """Run Pivot in the given order. Returns each item's pivot number, and the pivots' rows."""
    out = np.empty(len(codes), np.int64)
    leaders = codes[:0]
    room = SCANNED
    top = int(codes.max(initial=0))
    while len(order):
        pivots = index_pivots(leaders, weight, p, q, min(room, len(leaders) + len(order)), top)
        order = order[_assign_in_slices(pivots, _work(pivots, codes), codes, order, out, grow=True) :]
        leaders = pivots.codes[: pivots.state[0], : codes.shape[1]]
        room = max(room * 4, (1 << 21) // codes.shape[1])
    return out, leaders


def assign(pivots: Pivots, codes: np.ndarray) -> np.ndarray:
    """Each item's earliest accepting pivot, or -1."""
    out = np.empty(len(codes), np.int64)
    work = _work(pivots, codes, min(pivots.state[0], SCANNED))
    _assign_in_slices(pivots, work, codes, np.arange(len(codes)), out, grow=False)
    return out
