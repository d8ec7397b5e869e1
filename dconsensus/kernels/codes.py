"""Label matrices as the kernels see them.

A cell is an unsigned *code*: MISSING, NOISE, or a label from FIRST upwards. Zero is never a code, so that the
store can tell a lost chunk. Codes are *dense* when each input's are small enough to index an array.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .hashing import mix
from .jit import inlined, kernel
from .simd import prefetch

MISSING = 1
NOISE = 2
FIRST = 3
AGREE, BOTH = range(2)  # the rows of any sums over pairs: of A, and of A + D


class Rows(NamedTuple):
    """Items with dense codes, and the objective. A pair is worth joining by q·A − p·(A + D)."""

    codes: np.ndarray  # items × inputs
    start: np.ndarray  # code c of input j has the index start[j] + c among all labels
    weight: np.ndarray  # of each input, a whole number
    mult: np.ndarray  # how many equal items each row stands for
    p: int  # the threshold is p / q
    q: int
    pairs: np.ndarray | None = None  # (AGREE, BOTH) × row × row, if few rows of many inputs have been compared once


def narrowest(largest: int) -> np.dtype:
    return np.min_scalar_type(max(int(largest), 0))


def narrow(codes: np.ndarray) -> np.ndarray:
    """The same codes, C-contiguous, in the narrowest type."""
    return np.require(codes, narrowest(codes.max(initial=0)), ["C", "W", "A"])


def transposed(cells: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A C-contiguous copy of `cells.T`, made in tiles that stay within the cache."""
    out = np.empty(cells.shape[::-1], dtype)
    source, target = (cells, out.T) if len(cells) > len(out) else (cells.T, out)
    for lo in range(0, len(source), 2048):
        target[lo : lo + 2048] = source[lo : lo + 2048]
    return out


@inlined
def _first_slot(value: np.uint64, shift: np.uint64) -> np.uint64:
    """Fibonacci hashing. `mix` would take as long as the rest of a look-up."""
    return (value ^ (value >> np.uint64(15))) * np.uint64(0x9E3779B97F4A7C15) >> shift


@kernel
def _recode(
    values: np.ndarray, names: np.ndarray, used: int, shift: np.uint64, slots: np.ndarray, out: np.ndarray
) -> int:
    """Number the values by their place in `names`, which grows while it has room. Others become noise."""
    mask = np.uint64(len(slots) - 1)
    last = len(values) - 1
    for i in range(len(values)):
        value = values[np.uint64(i)]
        prefetch(slots, np.int64(_first_slot(values[np.uint64(min(i + 16, last))], shift)))
        if value < FIRST:
            out[i] = value
            continue
        slot = _first_slot(value, shift)
        while slots[slot] and names[slots[slot]] != value:
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] == 0 and used < len(names):
            names[np.uint64(used)] = value
            slots[slot] = used
            used += 1
        out[np.uint64(i)] = max(slots[slot], NOISE)
    return used


def recode(values: np.ndarray, known: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Dense codes for one input, and the value behind each label. Labels outside `known` become noise."""
    names = np.empty(FIRST + len(values if known is None else known), np.uint64)
    # A probe that meets another value costs a mispredicted branch, so a small table is kept very sparse.
    bits = max(2 * len(names), min(16 * len(names), 1 << 14)).bit_length()
    slots = np.zeros(1 << bits, np.uint32)
    used = FIRST
    for some in [values] if known is None else [known, values]:
        out = np.empty(len(some), np.uint32)
        used = _recode(some.astype(np.uint64), names, used, np.uint64(64 - bits), slots, out)
    return out, names[FIRST:used].copy()


def densify(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dense codes, each input's start among all labels, and the original code behind each of those."""
    n, k = codes.shape
    top = int(codes.max(initial=FIRST))
    if top < max(256, n // 2):
        sizes = np.full(k, top + 1) if top < 64 else codes.max(axis=0, initial=FIRST).astype(np.int64) + 1
        start = np.concatenate([[0], np.cumsum(sizes)])
        values = (np.arange(start[-1]) - np.repeat(start[:-1], sizes)).astype(np.uint64)
        return np.require(codes, narrowest(top), ["C", "W", "A"]), start, values
    return renumber(codes)


@kernel
def _number_as_seen(codes: np.ndarray, table: np.ndarray, used: np.ndarray) -> None:
    for v in range(len(codes)):
        for j in range(len(table)):
            if not table[j, codes[v, j]]:
                table[j, codes[v, j]] = used[j]
                used[j] += 1


def _fits_a_table(codes: np.ndarray, top: int) -> bool:
    """Whether a table of input × code is quicker than hashing each input's labels."""
    return top < max(256, len(codes))


def _looked_up(codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty(codes.shape, table.dtype)
    _look_up(np.require(codes, None, ["C", "W", "A"]), table, out)
    return out


def _renumbered_by_table(codes: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    table = np.zeros((codes.shape[1], max(top + 1, FIRST)), np.uint32)
    table[:, :FIRST] = np.arange(FIRST)
    used = np.full(len(table), FIRST)
    _number_as_seen(np.require(codes, None, ["C", "W", "A"]), table, used)
    start = np.concatenate([[0], np.cumsum(used)])
    column, code = np.nonzero(table)
    values = np.zeros(start[-1], np.uint64)
    values[start[column] + table[column, code]] = code
    return _looked_up(codes, table.astype(narrowest(used.max() - 1))), start, values


def renumber(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `densify`, but each input's labels are always numbered anew, in the order of their first rows."""
    if _fits_a_table(codes, top := int(codes.max(initial=0))):
        return _renumbered_by_table(codes, top)
    columns = transposed(codes, np.promote_types(codes.dtype, narrowest(len(codes) + FIRST)))
    names = []
    for column in columns:
        column[:], seen = recode(column)
        names.append(np.concatenate([np.arange(FIRST, dtype=np.uint64), seen]))
    dense = transposed(columns, narrowest(max(map(len, names)) - 1))
    return dense, np.cumsum([0, *map(len, names)]), np.concatenate(names)


@kernel
def _look_up(codes: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(codes)):
        for j in range(len(table)):
            out[v, j] = table[j, codes[v, j]]


def translate(codes: np.ndarray, known: list[np.ndarray]) -> np.ndarray:
    """Dense codes that number each input's labels by their place in `known`. Other labels become noise."""
    dtype = narrowest(max(map(len, known)) + FIRST)
    top = int(codes.max(initial=0))
    if not _fits_a_table(codes, top):
        columns = [recode(*pair)[0].astype(dtype) for pair in zip(transposed(codes, codes.dtype), known)]
        return transposed(np.stack(columns), dtype)
    table = np.full((len(known), max(top + 1, FIRST)), NOISE, dtype)
    table[:, :FIRST] = np.arange(FIRST)
    counts = np.array([len(own) for own in known])
    column = np.repeat(np.arange(len(known)), counts)
    dense = FIRST + np.arange(len(column)) - (np.cumsum(counts) - counts)[column]
    code = np.concatenate(known)
    occurs = (code >= FIRST) & (code <= top)
    table[column[occurs], code[occurs]] = dense[occurs]
    return _looked_up(codes, table)


def known_labels(start: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Each input's labels, from what `densify` gives."""
    return [values[lo + FIRST : hi] for lo, hi in pairwise(start.tolist())]


@kernel
def _first_equal(codes: np.ndarray, slots: np.ndarray, first: np.ndarray) -> None:
    n, k = codes.shape
    mask = np.uint64(len(slots) - 1)
    for v in range(n):
        first[v] = v
        digest = np.uint64(0)
        noisy = False
        named = False
        for j in range(k):
            digest = digest * np.uint64(0x100000001B3) + np.uint64(codes[v, j])
            noisy |= codes[v, j] == NOISE
            named |= codes[v, j] >= FIRST
        if noisy or not named:
            continue
        slot = mix(digest) & mask
        while slots[slot] >= 0:
            j = 0
            while j < k and codes[slots[slot], j] == codes[v, j]:
                j += 1
            if j == k:
                first[v] = slots[slot]
                break
            slot = (slot + np.uint64(1)) & mask
        slots[slot] = first[v]


def distinct(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and each row's kind. A row with noise, or with no label, is its own kind."""
    first = np.empty(len(codes), np.int64)
    _first_equal(codes, np.full(1 << (2 * len(codes)).bit_length(), -1, np.int64), first)
    leads = first == np.arange(len(codes))
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[first]
