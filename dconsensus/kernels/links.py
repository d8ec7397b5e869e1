"""Finding the pairs that are worth joining, among the items that share a small label.

Each labelled cell becomes one row of words: the key of its label, its item and input, and a *sketch* of the item's
codes, one byte each. Equal codes have equal bytes, so the gain of two sketches is never below that of their items.
"""

from typing import NamedTuple

import numpy as np

from .codes import FIRST, MISSING
from .hashing import mix
from .jit import inlined, kernel

LABEL, OWNER, SKETCH = range(3)  # the words of a row
INPUT_BITS = 6  # an owner is an item, then a bit that is set if it is a count of items instead, then the input
MOST_INPUTS = 1 << INPUT_BITS
COUNTED = MOST_INPUTS
ITEM_SHIFT = INPUT_BITS + 1


class Votes(NamedTuple):
    """What each input adds to the gain of a pair."""

    together: np.ndarray
    apart: np.ndarray  # negative


@inlined
def pair_gain(a: np.ndarray, b: np.ndarray, votes: Votes) -> int:
    gain = 0
    for j in range(len(votes.apart)):
        vote = votes.together[j] if (a[j] == b[j]) & (a[j] >= FIRST) else votes.apart[j]
        gain += vote * ((a[j] != MISSING) & (b[j] != MISSING))
    return gain


@inlined
def label_key(code: np.uint64, j: int) -> np.uint64:
    """Within one input, distinct codes have distinct keys."""
    return mix(code + np.uint64(j + 1) * np.uint64(0x9E3779B97F4A7C15))


@kernel
def list_cells(codes: np.ndarray, owner: np.ndarray, first: int, last: int, sketch: np.ndarray, out: np.ndarray) -> int:
    """Of the inputs first:last. Any item that is known to be linked with a row may stand for it, as its `owner`."""
    words = sketch.view(np.uint64)
    used = 0
    for v in range(len(codes)):
        for j in range(codes.shape[1]):
            code = codes[v, j]
            spread = (code * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) * np.uint64(256 - FIRST) >> np.uint64(32)
            sketch[j] = code if code < FIRST else spread + np.uint64(FIRST)
        for j in range(first, last):
            if codes[v, j] >= FIRST:
                out[used, LABEL] = label_key(codes[v, j], j)
                out[used, OWNER] = owner[v] << ITEM_SHIFT | j
                for word in range(len(words)):
                    out[used, SKETCH + word] = words[word]
                used += 1
    return used


@kernel
def count_large(cells: np.ndarray, largest: int) -> int:
    """In sorted rows, let one row with a count stand for all of a label with over `largest` items. Returns the rest."""
    used = lo = 0
    while lo < len(cells):
        hi = lo + 1
        j = cells[lo, OWNER] % np.uint64(MOST_INPUTS)
        while hi < len(cells) and cells[hi, LABEL] == cells[lo, LABEL]:
            if cells[hi, OWNER] % np.uint64(MOST_INPUTS) != j:
                break
            hi += 1
        if hi - lo > largest:
            cells[used, LABEL] = cells[lo, LABEL]
            cells[used, OWNER] = (hi - lo) << ITEM_SHIFT | COUNTED | np.int64(j)
            used += 1
        else:
            for row in range(lo, hi if used < lo else lo):
                for word in range(cells.shape[1]):
                    cells[used + row - lo, word] = cells[row, word]
            used += hi - lo
        lo = hi
    return used


class LinksFound(NamedTuple):
    edges: np.ndarray  # a higher and a lower item in each row
    large: np.ndarray  # a label's key, its input and its size in each row
    labels: np.ndarray  # per input, the small ones,
    pairs: np.ndarray  # and the pairs inside them
    members: np.ndarray  # scratch: the rows of one label,
    group: np.ndarray  # and the least item that each is linked with


@inlined
def _link_members(cells: np.ndarray, sketches: np.ndarray, size: int, votes: Votes, out: LinksFound, edges: int) -> int:
    members, group = out.members, out.group
    for a in range(size):
        group[a] = cells[members[a], OWNER] >> np.uint64(ITEM_SHIFT)
        for b in range(a):
            if group[a] != group[b] and pair_gain(sketches[members[a]], sketches[members[b]], votes) > 0:
                low, high = min(group[a], group[b]), max(group[a], group[b])
                for c in range(a + 1):
                    group[c] = low if group[c] == high else group[c]
    for a in range(size):
        item = np.int64(cells[members[a], OWNER] >> np.uint64(ITEM_SHIFT))
        out.edges[edges, 0] = item
        out.edges[edges, 1] = group[a]
        edges += item != group[a]
    return edges


@kernel
def link_cells(
    cells: np.ndarray, sketches: np.ndarray, order: np.ndarray, votes: Votes, out: LinksFound
) -> tuple[int, int]:
    """`order` sorts the rows by their labels' keys. Returns the numbers of edges and of large labels."""
    edges = large = lo = 0
    while lo < len(order):
        hi = lo
        inputs = np.uint64(0)  # nearly always one
        while hi < len(order) and cells[order[hi], LABEL] == cells[order[lo], LABEL]:
            inputs |= np.uint64(1) << cells[order[hi], OWNER] % np.uint64(MOST_INPUTS)
            hi += 1
        for at in range(lo, hi):
            j = cells[order[at], OWNER] % np.uint64(MOST_INPUTS)
            if not inputs >> j & np.uint64(1):
                continue
            inputs ^= np.uint64(1) << j
            size = 0
            for row in order[at:hi]:
                owner = cells[row, OWNER]
                if owner % np.uint64(MOST_INPUTS) == j:
                    out.members[min(size, len(out.members) - 1)] = row
                    size += np.int64(owner >> np.uint64(ITEM_SHIFT)) if owner & np.uint64(COUNTED) else 1
            if size > len(out.members):
                out.large[large, 0] = cells[order[at], LABEL]
                out.large[large, 1] = j
                out.large[large, 2] = size
                large += 1
            else:
                out.labels[j] += 1
                out.pairs[j] += size * (size - 1) // 2
                edges = _link_members(cells, sketches, size * (size > 1), votes, out, edges)
            if not inputs:
                break
        lo = hi
    return edges, large


@kernel
def label_keys(codes: np.ndarray, j: int, out: np.ndarray) -> None:
    for v in range(len(out)):
        out[v] = label_key(codes[v, j], j)
