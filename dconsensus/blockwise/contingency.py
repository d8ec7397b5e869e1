"""The contingency table of two labellings, which may itself be too large for memory.

Its cells and its two margins are each summed through a shuffle of their own, so that no key is ever crowded.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.scratch import Call
from ..engine.shuffle import Layer, as_words, emit, emit_finely, from_words, records_of
from ..engine.tasks import Step, concatenate
from ..engine.values import Outcome, Partitioned
from ..engine.verbs import Engine
from ..errors import InputError
from ..kernels.codes import FIRST, MISSING, NOISE
from ..kernels.digests import CHECK, KEY
from ..kernels.hashing import scramble
from ..kernels.joining import FIRST_TIME, Listed, items_of, merge_rows
from ..kernels.keys import stable_order

MOST_MATCHES = 1000  # the largest clusters of A
CELL = np.dtype([("a", "u8"), ("b", "u8"), ("count", "i8")])


class Tabulated(NamedTuple):
    items: np.ndarray  # that have a label in both, only in A, and only in B
    alone: np.ndarray  # of the first kind, in A and in B
    of_a: list[Layer]
    of_b: list[Layer]
    of_both: list[Layer]


class CellSums(NamedTuple):
    """Over the clusters of one labelling, or over the cells."""

    clusters: int
    pairs: float
    bits: float  # of count · log2(count)
    kept: np.ndarray


def _add_tabulated(results: list[Tabulated]) -> Tabulated:
    items, alone, *layers = zip(*results)
    return Tabulated(np.sum(items, axis=0), np.sum(alone, axis=0), *(concatenate(list(own)) for own in layers))


def _in_order(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    order = stable_order(b)
    return order[stable_order(a[order])]


def summed_cells(a: np.ndarray, b: np.ndarray, count: np.ndarray) -> np.ndarray:
    if len(a) and (int(a.max()) + 1) * (width := int(b.max()) + 1) <= len(a):
        total = np.bincount(a.astype(np.int64) * width + b.astype(np.int64), count).astype(np.int64)
        a, b = np.divmod(np.flatnonzero(total), width)
        count = total[total > 0]
    elif len(a):
        fits = (int(a.max()) + 1) * width <= 1 << 64 and width < 1 << 64
        order = stable_order(a * np.uint64(width) + b) if fits else _in_order(a, b)
        a, b = a[order], b[order]
        firsts = np.flatnonzero(np.append(True, (a[1:] != a[:-1]) | (b[1:] != b[:-1])))
        a = a[firsts]
        b = b[firsts]
        count = np.add.reduceat(count[order], firsts)
    return np.asarray(np.rec.fromarrays([a, b, count], dtype=CELL)).view(CELL)


class Cross(NamedTuple):
    """Tabulates the largest clusters against each column of other codes."""

    clusters: int
    pools_others: bool  # whether the smaller ones count as one more

    def __call__(self, labels: np.ndarray, codes: np.ndarray) -> list[np.ndarray]:
        rows = slice(None) if self.pools_others else np.flatnonzero(labels < self.clusters)
        own = np.minimum(labels[rows], self.clusters).astype(np.uint64)
        return [summed_cells(own, column.astype(np.uint64), np.ones(len(own), np.int64)) for column in codes[rows].T]


def add_crossed(blocks: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [summed_cells(cells["a"], cells["b"], cells["count"]) for cells in map(np.concatenate, zip(*blocks))]


def tabulate(call: Call, a: np.ndarray, b: np.ndarray) -> Tabulated:
    """`a` and `b` are the codes of the same items."""
    in_a = a > MISSING
    in_b = b > MISSING
    items = np.array([np.count_nonzero(own) for own in (in_a & in_b, in_a & ~in_b, in_b & ~in_a)])
    cells = summed_cells(a[in_a & in_b], b[in_a & in_b], np.ones(items[0], np.int64))
    a = cells["a"]
    b = cells["b"]
    count = cells["count"]
    none = np.full(len(cells), FIRST, np.uint64)

    def emitted(kind: str, a: np.ndarray, b: np.ndarray) -> list[Layer]:
        together = (a >= FIRST) & (b >= FIRST)
        own = summed_cells(a[together], b[together], count[together])
        key = scramble(scramble(own["a"], 0) + own["b"], 0)
        return emit(call, kind, records_of(key=key, a=own["a"], b=own["b"], count=own["count"]))

    alone = np.array([count[a == NOISE].sum(), count[b == NOISE].sum()])
    return Tabulated(items, alone, emitted("of_a", a, none), emitted("of_b", none, b), emitted("of_both", a, b))


def _side_by_side(call: Call, read: Callable[[int], tuple[np.ndarray, np.ndarray]]) -> Tabulated:
    return tabulate(call, *read(call.index))


def by_position(engine: Engine, read: Callable[[int], Any], blocks: int, items: int) -> Outcome[Tabulated]:
    """`read(block)` gives the codes of both."""
    return engine.map([Step("count", _side_by_side, (read,), _add_tabulated)], blocks, items=items, quiet=True)[0]


def _send_to_ids(call: Call, read: Callable[[int], np.ndarray]) -> list[Layer]:
    return emit_finely(call, "items", read(call.index))


def id_records(hashes: np.ndarray, codes: np.ndarray, side: int) -> np.ndarray:
    """For a shuffle that brings equal ids together. The lowest bit of a hash's check is spare, and says the side."""
    words = np.empty((len(codes), 3), np.uint64)
    words[:, KEY], words[:, CHECK], words[:, 2] = hashes[:, KEY], hashes[:, CHECK] ^ np.uint64(side), codes
    return from_words(words)


def joined_codes(records: np.ndarray | None, sides: Sequence[str]) -> np.ndarray:
    """From `id_records`, which it changes: the two sides' codes of each item, or ABSENT where one does not list it."""
    if records is None:
        return np.empty((2, 0), np.uint64)
    words = as_words(records)
    side = (~words[:, CHECK] & np.uint64(1)).view(np.int64)
    words[:, CHECK] |= np.uint64(1)
    first, item = items_of(words)
    codes, verdict = merge_rows(Listed(item, side, np.ones_like(side), words[:, 2:]), len(first), 2, False)
    if verdict.max() != FIRST_TIME:
        raise InputError(f"{sides[side[verdict.argmax()]]} has an id twice, so the two cannot be joined.")
    return np.ascontiguousarray(codes.T)


def _joined(call: Call, records: np.ndarray | None) -> Tabulated:
    return tabulate(call, *joined_codes(records, "AB"))


def by_id(engine: Engine, read: Callable[[int], np.ndarray], blocks: int, items: int, most: int) -> Outcome[Tabulated]:
    """`read(block)` gives the `id_records` of some items of one labelling."""
    [sent] = engine.map([Step("join by id", _send_to_ids, (read,))], blocks, items=items, quiet=True)
    parts = engine.shuffle(sent.records("items", sent), most, any_ranges=True)
    return engine.map([Step("count", _joined, (parts,), _add_tabulated)], parts.count, quiet=True)[0]


def _sum_range(call: Call, records: np.ndarray | None, keep: Callable[[np.ndarray], np.ndarray]) -> CellSums:
    cells = np.empty(0, CELL) if records is None else summed_cells(records["a"], records["b"], records["count"])
    count = cells["count"].astype(np.float64)
    return CellSums(len(cells), float(count @ (count - 1)) / 2, float(count @ np.log2(count)), keep(cells))


def _sums(engine: Engine, parts: Partitioned, keep: Callable[[np.ndarray], np.ndarray]) -> CellSums:
    """`keep` chooses cells, and chooses the same from those that it has chosen from parts."""

    def add(results: list[CellSums]) -> CellSums:
        clusters, pairs, bits, kept = zip(*results)
        return CellSums(sum(clusters), sum(pairs), sum(bits), keep(np.concatenate(kept)))

    if not parts.count:
        return CellSums(0, 0.0, 0.0, np.empty(0, CELL))
    return engine.map([Step("sum counts", _sum_range, (parts, keep), add)], parts.count, quiet=True)[0].fetch()


def _largest_first(cells: np.ndarray) -> np.ndarray:
    return cells[np.lexsort((cells["b"], cells["a"], -cells["count"]))]


def sum_up(engine: Engine, tabulated: Outcome[Tabulated], most: int) -> tuple[CellSums, CellSums, CellSums]:
    """Of A, with its largest clusters; of the cells, with the largest in each of those; of B, with their clusters."""

    def largest_in_each(cells: np.ndarray) -> np.ndarray:
        cells = _largest_first(cells[np.isin(cells["a"], of_a.kept["a"])])
        return cells[np.unique(cells["a"], return_index=True)[1]]

    def parts(kind: str) -> Partitioned:
        return engine.shuffle(tabulated.records(kind), most)

    of_a = _sums(engine, parts("of_a"), lambda cells: _largest_first(cells)[:MOST_MATCHES])
    of_both = _sums(engine, parts("of_both"), largest_in_each)
    return of_a, of_both, _sums(engine, parts("of_b"), lambda cells: cells[np.isin(cells["b"], of_both.kept["b"])])
