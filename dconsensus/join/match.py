"""The later stages: rows with one id become one item, which goes to the place where it first appeared."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.scratch import Call, Piece, Scratch
from ..engine.shuffle import Layer, as_words, by_key, emit_finely, records_of
from ..engine.tasks import concatenate
from ..io.ids import as_arrow
from ..io.storage.locations import Location
from ..io.storage.spool import from_buffers
from ..kernels.codes import FIRST, MISSING, narrowest, recode, translate
from ..kernels.joining import ABSENT, CONFLICTING, FIRST_TIME, Listed, items_of, merge_rows
from .read import CHUNK_BITS, CODES, PLACE, ROW_BITS, Chunk, keep_text, owner_of

NOWHERE = (1 << 64) - 1


class Inputs(NamedTuple):
    """How the sources' codes become the columns of the matrix."""

    source_of_task: np.ndarray
    first: np.ndarray  # column of each source, and then the number of all
    owners: np.ndarray | None  # in long form, each column's `owner_of`
    known: list[np.ndarray] | None  # each column's codes, if they are to become dense
    top: int
    absent: int  # the code of an item that a source omits
    forget_conflicts: bool
    most_cells: int  # in a task

    def recoded(self, codes: np.ndarray) -> np.ndarray:
        dense = codes if self.known is None else translate(codes, self.known)
        return dense.astype(narrowest(self.top), copy=False)


class Repeat(NamedTuple):
    """A row that repeats the id of an earlier one."""

    place: int = NOWHERE
    earlier: int = NOWHERE
    column: int = 0


class Matched(NamedTuple):
    items: list[Layer]
    shared: np.ndarray  # per source, its items that another one has too,
    repeats: np.ndarray  # and its rows that repeat an id
    absent: int  # cells
    first_repeat: list[Repeat]  # per source
    first_conflict: Repeat


def add_matched(results: list[Matched]) -> Matched:
    items, shared, repeats, absent, first_repeats, conflicts = zip(*results)
    sums = np.sum(shared, axis=0), np.sum(repeats, axis=0), sum(absent)
    return Matched(concatenate(list(items)), *sums, [min(own) for own in zip(*first_repeats)], min(conflicts))


def _first_among(rows: np.ndarray, listed: Listed, place: np.ndarray) -> Repeat:
    if not len(rows):
        return Repeat()
    row = rows[place[rows].argmin()]
    alike = (listed.item == listed.item[row]) & (listed.column == listed.column[row])
    return Repeat(int(place[row]), int(place[alike].min()), int(listed.column[row]))


def _listed(words: np.ndarray, item: np.ndarray, source: np.ndarray, inputs: Inputs) -> Listed:
    if inputs.owners is None:
        return Listed(item, inputs.first[source], np.diff(inputs.first)[source], words[:, CODES:])
    column = recode(owner_of(source, words[:, CODES + 1]), inputs.owners)[0].astype(np.int64) - FIRST
    return Listed(item, np.maximum(column, 0), (column >= 0).astype(np.int64), words[:, CODES:])


def _match(call: Call, words: np.ndarray, first: np.ndarray, item: np.ndarray, inputs: Inputs) -> Matched:
    sources = len(inputs.first) - 1
    place = words[:, PLACE]
    source = inputs.source_of_task[(place >> np.uint64(CHUNK_BITS + ROW_BITS)).view(np.int64)]
    listed = _listed(words, item, source, inputs)
    codes, verdict = merge_rows(listed, len(first), int(inputs.first[-1]), inputs.forget_conflicts)
    is_absent = codes == ABSENT
    codes[is_absent] = inputs.absent
    again = np.flatnonzero((verdict != FIRST_TIME) & (listed.width > 0))
    has_company = np.zeros(len(first), bool)
    has_company[item[source != source[first][item]]] = True
    return Matched(
        items=emit_finely(call, "items", records_of(key=place[first], codes=inputs.recoded(codes))),
        shared=np.bincount(source, has_company[item] & (verdict == FIRST_TIME), sources).astype(np.int64),
        repeats=np.bincount(source[again], minlength=sources),
        absent=int(np.count_nonzero(is_absent)),
        first_repeat=[_first_among(again[source[again] == own], listed, place) for own in range(sources)],
        first_conflict=_first_among(again[verdict[again] == CONFLICTING], listed, place),
    )


def match_rows(call: Call, rows: np.ndarray | None, inputs: Inputs) -> Matched:
    """The rows come in the order of their places."""
    words = np.full((0, CODES + 2), MISSING, np.uint64) if rows is None else as_words(rows)
    first, item = items_of(words)
    step = max(1, inputs.most_cells // int(inputs.first[-1]))
    if len(first) <= step:
        return _match(call, words, first, item, inputs)
    results = []
    for lo in range(0, len(first), step):  # where each source has few of the items
        own = np.flatnonzero((item >= lo) & (item < lo + step))
        results.append(_match(call, words[own], own.searchsorted(first[lo : lo + step]), item[own] - lo, inputs))
    return add_matched(results)


def find_collisions(call: Call, checks: np.ndarray | None) -> list[int]:
    """The checks of the labels that share their code with another."""
    if checks is None:
        return []
    code, check = as_words(by_key(checks)).T
    clash = np.flatnonzero((code[1:] == code[:-1]) & (check[1:] != check[:-1]))
    return np.unique(check[np.append(clash, clash + 1)]).tolist()


def text_in(chunk: Chunk, folder: Location) -> Any:
    assert chunk.letters and chunk.ends
    return from_buffers(*map(Scratch(folder).load, (chunk.letters, chunk.ends)))


class Band(NamedTuple):
    """Rows of the joined matrix."""

    codes: Piece | None
    letters: Piece | None = None
    ends: Piece | None = None

    @property
    def rows(self) -> int:
        return self.codes.hi if self.codes else self.ends.hi - 1 if self.ends else 0


def arrange(call: Call, items: np.ndarray | None, chunk: Chunk, folder: Location) -> list[Band]:
    """The items that first appeared in this chunk."""
    if items is None:
        return []
    items = by_key(items)
    rows = (items["key"] - np.uint64(chunk.place)).view(np.int64)
    ids = text_in(chunk, folder).take(as_arrow(rows)).cast("string")
    return [Band(call.keep("matrix", np.ascontiguousarray(items["codes"])), *keep_text(call, "matrix", ids))]


def recode_chunk(call: Call, chunk: Chunk, inputs: Inputs, folder: Location) -> list[Band]:
    """Of a table without ids, whose rows stay as they are."""
    assert chunk.codes
    return [Band(call.keep("matrix", inputs.recoded(Scratch(folder).load(chunk.codes))))]
