"""Putting the rows of one matrix in the order of another's, by their ids, through two shuffles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.scratch import Call
from ..engine.shuffle import Layer, emit_finely, records_of
from ..engine.tasks import Step
from ..engine.verbs import Engine
from ..io.ids import hashes_of
from ..io.matrix import Matrix
from ..io.meaning.matching import ids_of, spans_of
from ..kernels.codes import MISSING
from ..kernels.digests import CHECK, KEY
from ..kernels.joining import items_of

NO_ROW = -1


class _Sides(NamedTuple):
    wanted: Matrix  # whose order counts
    other: Matrix
    spans: list[tuple[bool, int, int]]  # of both, each with whether it is the other's


def _send(call: Call, sides: _Sides) -> list[Layer]:
    is_other, lo, hi = sides.spans[call.index]
    hashes = hashes_of(ids_of(sides.other if is_other else sides.wanted, lo, hi))
    codes = np.zeros((hi - lo, len(sides.other.names)), np.uint64)
    if is_other:
        codes[:] = sides.other.cells.read(lo, hi)
    row = np.full(hi - lo, NO_ROW) if is_other else np.arange(lo, hi)
    return emit_finely(call, "items", records_of(key=hashes[:, KEY], check=hashes[:, CHECK], row=row, codes=codes))


def _match(call: Call, records: np.ndarray | None) -> list[Layer]:
    if records is None:
        return []
    firsts, item = items_of(np.column_stack([records["key"], records["check"]]))
    is_other = records["row"] == NO_ROW
    source = np.full(len(firsts), NO_ROW)
    source[item[is_other]] = np.flatnonzero(is_other)
    found = np.flatnonzero(~is_other & (source[item] != NO_ROW))
    return emit_finely(call, "rows", records_of(key=records["row"][found], codes=records["codes"][source[item[found]]]))


def in_order_of(engine: Engine, wanted: Matrix, other: Matrix, most: int) -> Iterator[tuple[np.ndarray, int]]:
    """Blocks of the other's codes, MISSING where it lacks an item, and how many it has. A task takes `most` rows."""
    spans = [(is_other, *span) for is_other, own in [(False, wanted), (True, other)] for span in spans_of(own)]
    [sent] = engine.map([Step("read ids", _send, (_Sides(wanted, other, spans),))], len(spans), quiet=True)
    parts = engine.shuffle(sent.records("items", sent), most, any_ranges=True)
    [matched] = engine.map([Step("join by id", _match, (parts,))], parts.count, quiet=True)
    engine.discard(parts)
    items = wanted.cells.shape[0]
    blocks = engine.shuffle_to(matched.records("rows", matched), most, -(-items // most), most)
    for lo, records in zip(range(0, items, most), engine.stream(blocks)):
        codes = np.full((min(most, items - lo), len(other.names)), MISSING, np.uint64)
        if records is not None:
            codes[records["key"].astype(np.int64) - lo] = records["codes"]
        yield codes, 0 if records is None else len(records)
    engine.discard(blocks)
