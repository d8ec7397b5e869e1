"""Which cluster of a new result succeeds which of an old one, from their items joined by id.

The table of shared items may be as large as the items are many, so it is summed through shuffles. Only its largest
cells come to the driver: about one for each cluster.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..engine.scratch import Call
from ..engine.shuffle import Layer, emit_finely, records_of, take
from ..engine.tasks import Step, concatenate
from ..engine.values import Records
from ..engine.verbs import Engine
from ..kernels.joining import ABSENT
from ..kernels.keys import stable_order
from .contingency import CELL, id_records, joined_codes, summed_cells

ITEMS = "items"
NEW, OLD = 0, 1  # the sides
CODE = 1  # a label or an id is sent as this much more, since ABSENT is 0


class Succession(NamedTuple):
    stable: np.ndarray  # each new cluster's id
    facts: dict[str, int]
    change: dict[str, Any] | None = None  # in items
    cells: Callable[[], Iterator[np.ndarray]] = lambda: iter(())  # of all old clusters, in order and in parts


class _Largest(NamedTuple):
    """The cells that no other beats within their cluster, on one side."""

    cells: np.ndarray
    clusters: int
    sharing: int  # those of them that share any item with the other side
    greatest: int  # code


def emit_labels(call: Call, hashes: np.ndarray, labels: np.ndarray, side: int) -> list[Layer]:
    """Some items of one side, by the hashes of their ids."""
    return emit_finely(call, ITEMS, id_records(hashes, labels.astype(np.uint64) + np.uint64(CODE), side))


def _keyed(cells: np.ndarray, own: str, other: str) -> np.ndarray:
    cells = take(cells, np.flatnonzero(cells[own] != ABSENT))
    return records_of(key=cells[own], other=cells[other], count=cells["count"])


class _Overlap(NamedTuple):
    by_new: list[Layer]
    by_old: list[Layer]
    old_items: np.ndarray  # all of them, and those that are gone


def _count_shared(call: Call, records: np.ndarray | None) -> _Overlap:
    new, old = joined_codes(records, ["the input", "the earlier result"])
    cells = summed_cells(new, old, np.ones(len(new), np.int64))
    by_new, by_old = (
        emit_finely(call, kind, _keyed(cells, *sides)) for kind, sides in [("by_new", "ab"), ("by_old", "ba")]
    )
    return _Overlap(by_new, by_old, np.array([np.count_nonzero(old), np.count_nonzero(new == ABSENT)]))


def _add_shared(parts: list[_Overlap]) -> _Overlap:
    by_new, by_old, old_items = zip(*parts)
    return _Overlap(concatenate(list(by_new)), concatenate(list(by_old)), np.sum(old_items, axis=0))


def _find_largest(call: Call, records: np.ndarray | None, own: str, other: str) -> _Largest:
    if records is None:
        return _Largest(np.empty(0, CELL), 0, 0, 0)
    summed = summed_cells(records["key"], records["other"], records["count"])  # in the order of the own clusters
    starts = np.append(True, summed["a"][1:] != summed["a"][:-1])
    count = summed["count"] * (summed["b"] != ABSENT)
    most = np.maximum.reduceat(count, np.flatnonzero(starts))
    largest = summed[(count == most[np.cumsum(starts) - 1]) & (count > 0)]
    cells = largest.copy()
    cells[own] = largest["a"]
    cells[other] = largest["b"]
    return _Largest(cells, len(most), int(np.count_nonzero(most)), int(summed["a"][-1]))


def _add_largest(parts: list[_Largest]) -> _Largest:
    cells, clusters, sharing, greatest = zip(*parts)
    return _Largest(np.concatenate(cells), sum(clusters), sum(sharing), max(greatest))


def _largest(engine: Engine, cells: Records, most: int, own: str, other: str) -> _Largest:
    if not cells.count:
        return _add_largest([_Largest(np.empty(0, CELL), 0, 0, 0)])
    parts = engine.shuffle(cells, most, any_ranges=True)
    step = Step("match clusters", _find_largest, (parts, own, other), _add_largest)
    return engine.map([step], parts.count, quiet=True)[0].fetch()


def _is_once(numbers: np.ndarray) -> np.ndarray:
    ordered = np.sort(numbers)
    return ~np.isin(numbers, ordered[1:][ordered[1:] == ordered[:-1]])


def matched(of_new: np.ndarray, of_old: np.ndarray, clusters: int) -> np.ndarray:
    """Each new cluster's old id, or -1. Given are the largest cells of each new cluster, and of each old one.

    Ties go to the lower label, and then to the lower id.
    """
    most = np.zeros(clusters + CODE, np.int64)
    most[of_new["a"]] = of_new["count"]
    pairs = of_old[of_old["count"] == most[of_old["a"]]]
    order = stable_order(pairs["b"])
    order = order[stable_order(pairs["a"][order])]
    new, old = (pairs[side][order].astype(np.int64) - CODE for side in "ab")
    stable = np.full(clusters, -1)
    is_free = _is_once(new) & _is_once(old)  # whether neither of a pair is in another
    stable[new[is_free]] = old[is_free]
    taken = set()
    for cluster, old_id in zip(new[~is_free].tolist(), old[~is_free].tolist()):
        if old_id not in taken and stable[cluster] < 0:
            stable[cluster] = old_id
            taken.add(old_id)
    return stable


def succession(engine: Engine, items: Records, clusters: int, first_unused: int, most: int) -> Succession:
    """`items` are from `emit_labels`, of both sides; a task takes `most` of them."""
    parts = engine.shuffle(items, most, any_ranges=True)
    [shared] = engine.map(
        [Step("join by id", _count_shared, (parts,), _add_shared)], parts.count, items=items.count // 2
    )
    engine.discard(parts)
    of_new = _largest(engine, shared.records("by_new"), most, "a", "b")
    of_old = _largest(engine, shared.records("by_old"), most, "b", "a")
    stable = matched(of_new.cells, of_old.cells, clusters)
    largest = np.zeros(clusters, np.int64)
    largest[of_new.cells["a"].view(np.int64) - CODE] = of_new.cells["count"]
    old_items, gone = shared.field("old_items").fetch().tolist()
    moved = old_items - gone - int(largest[stable >= 0].sum())
    change = {"old_items": old_items, "gone": gone, "moved": moved, "share": (gone + moved) / max(1, old_items)}

    def cells() -> Iterator[np.ndarray]:
        for own in engine.stream(engine.shuffle(shared.records("by_old"), most, any_ranges=True)):
            yield np.empty(0, CELL) if own is None else summed_cells(own["key"], own["other"], own["count"])

    fresh = np.flatnonzero(stable < 0)
    first_unused = max(first_unused, of_old.greatest - CODE + 1)
    stable[fresh] = first_unused + np.arange(len(fresh))
    kept = clusters - len(fresh)
    facts = {
        "kept": kept,
        "split": of_new.sharing - kept,
        "new": clusters - of_new.sharing,
        "merged": of_old.sharing - kept,
        "gone": of_old.clusters - of_old.sharing,
        "next_id": first_unused + len(fresh),
    }
    return Succession(stable, facts, change, cells)
