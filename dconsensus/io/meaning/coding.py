"""From a stream of Arrow batches to a label matrix."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, TooManyLabels
from ...kernels import digests, strings
from ...kernels.codes import FIRST, MISSING, narrow, narrowest
from ...options import ReadOptions
from ..limits import LONGEST_FIELD
from ..matrix import NO_CELLS, Matrix
from ..storage.spool import SpooledCells, SpooledIds, SpoolSpace, buffers, from_buffers
from .head import as_numbers, as_text
from .ids import spare_ids
from .marks import Marks
from .repeats import repeat_notice, without_repeats
from .roles import Meaning
from .spelling import spelling_notices

WIDE, SHARED_LABELS = 2000, 200  # more inputs than this, with fewer labels than that in all, are coded as one


class BrokenLabel(Exception):
    """A cell holds a line break."""


@contextmanager
def line_breaks_placed(table: Any, batch: Any, columns: list[int], before: int) -> Iterator[None]:
    """Coding does not know where a label stands, so that is looked up once one has a line break.

    `table` has a `source`, `names` and `quoted`, as a `RawTable` does.
    """
    try:
        yield
    except BrokenLabel:
        found = (
            (pc.index(pc.match_substring_regex(as_text(batch[j]), r"\S\s*[\r\n]\s*\S"), True).as_py(), j)
            for j in columns
        )
        row, j = min((position for position in found if position[0] >= 0), default=(0, columns[0]))
        raise InputError(
            f"{table.source}, column {table.names[j]!r}, item {before + row + 1:,}: the cell holds a line break."
            + " Is a quote left open?" * table.quoted
        ) from None


class Coder:
    """Numbers the labels of one input in the order of their arrival."""

    def __init__(self, known: strings.Vocabulary, where: str, decimal: str) -> None:
        self.known = known
        self.where = where
        self.decimal = ord(decimal)
        self.by_number = np.zeros(0, np.uint32)  # a memo for small whole numbers, from -1 on

    @property
    def top(self) -> int:
        return int(self.known.used[0]) - len(self.known.marks) + FIRST - 1

    def names(self) -> Any:
        return from_buffers(self.known.text, self.known.ends[len(self.known.marks) : self.known.used[0] + 1])

    def _text(self, column: Any) -> np.ndarray:
        letters, ends = buffers(as_text(column))
        codes = np.empty(len(column), np.uint32)
        done = 0
        while True:
            step = strings.intern(self.known, letters, ends[done:], self.decimal, codes[done:])
            if step == strings.BROKEN:
                raise BrokenLabel
            done += step
            if done == len(codes):
                return codes
            length = int(ends[done + 1] - ends[done])
            if length > LONGEST_FIELD:
                raise InputError(f"{self.where}: a label is longer than the limit of {LONGEST_FIELD:,} bytes.")
            self.known = strings.with_room(self.known, length)

    def _small_numbers(self, column: Any) -> np.ndarray | None:
        values = as_numbers(column)
        if column.null_count or values.min() < -1 or (high := int(values.max())) >= 1 << 16:
            return None
        if high + 2 > len(self.by_number):  # -1 indexes the last place
            self.by_number = np.zeros(2 * high + 4, np.uint32)
        codes = self.by_number.take(values)
        if not codes.all():
            new = np.unique(values[codes == 0])
            self.by_number[new] = self._text(pa.Array.from_buffers(column.type, len(new), [None, pa.py_buffer(new)]))
            codes = self.by_number.take(values)
        return codes

    def code(self, column: Any) -> np.ndarray:
        if isinstance(column, pa.ChunkedArray):
            column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        if pa.types.is_integer(column.type) and (codes := self._small_numbers(column)) is not None:
            return codes
        if pa.types.is_floating(column.type):
            column = pc.add(column.cast(pa.float64()), 0.0).dictionary_encode()  # -0.0 becomes 0.0
        if not pa.types.is_dictionary(column.type):
            return self._text(column)
        codes = np.append(self._text(column.dictionary), np.uint32(MISSING))
        return codes.take(as_numbers(column.indices.cast(pa.int64()).fill_null(-1)))


def clean_ids(column: Any, source: str) -> Any:
    ids = as_text(column)
    if not digests.are_trimmed(*buffers(ids)):
        ids = pc.utf8_trim_whitespace(ids)
    letters, ends = buffers(ids)
    if (letters[ends[0] : ends[-1]] == ord("\n")).any():
        raise BrokenLabel
    if np.diff(ends).max(initial=0) > LONGEST_FIELD:
        raise InputError(f"{source}: an id is longer than the limit of {LONGEST_FIELD:,} bytes.")
    return ids


def check_room(coders: list[Coder], room: SpoolSpace, source: str) -> None:
    if sum(2 * len(coder.known.text) + 16 * len(coder.known.ends) for coder in coders) > room.memory // 3:
        raise TooManyLabels(
            f"{source} has too many distinct labels for the memory budget. "
            "Raise --memory, choose the clusterings with --columns, or save whole numbers as a Zarr array."
        )


def _code_batch(columns: list[Any], coders: list[Coder]) -> np.ndarray:
    """Inputs × items. One coder may serve all columns."""
    if len(coders) < len(columns):
        codes = coders[0].code(pa.concat_arrays([as_text(column) for column in columns]))
        return narrow(codes).reshape(len(columns), -1)
    codes = np.empty((len(coders), len(columns[0])), narrowest(max(coder.top for coder in coders)))
    for i, (coder, column) in enumerate(zip(coders, columns)):
        own = coder.code(column)
        codes = codes.astype(np.promote_types(codes.dtype, narrowest(coder.top)), copy=False)
        codes[i] = own
    return codes


def _coders(meaning: Meaning, reading: ReadOptions) -> list[Coder]:
    head = meaning.head
    blank = strings.vocabulary(dict(Marks.of(reading).words))
    if len(meaning.inputs) > WIDE and len(head.words) <= SHARED_LABELS + head.rows and not head.fractional.any():
        return [Coder(blank, head.source, head.table.decimal)]
    positions = (f"{head.source}, column {head.names[j]!r}" for j in meaning.inputs)
    return [Coder(strings.with_room(blank, 0), where, head.table.decimal) for where in positions]


def named_rows(ids: Any, codes: np.ndarray, before: int, source: str) -> tuple[Any, np.ndarray]:
    """Without the blank rows."""
    nameless = np.diff(buffers(ids)[1]) == 0
    if not nameless.any():
        return ids, codes
    if (labelled := nameless & (codes != MISSING).any(axis=0)).any():
        raise InputError(f"{source}: item {before + labelled.argmax() + 1} has labels but no id.")
    return ids.filter(~nameless), codes[:, ~nameless]


def is_total(name: str) -> bool:
    return name.lower().rstrip(":") in ("total", "totals", "grand total", "sum")


def total_notices(last_id: str, source: str) -> list[str]:
    return [f"{source}: the last row, {last_id!r}, counts as an item; if it is a sum, remove it"] * is_total(last_id)


def describe(meaning: Meaning) -> Matrix:
    """All of the matrix that is known before its rows are read."""
    head = meaning.head
    table = head.table
    names = table.names
    if meaning.is_long:
        return Matrix(
            NO_CELLS, [], facts=[*table.facts, "long form"], notices=table.notices, named=True, roles=meaning.roles
        )
    facts = [*table.facts, "no ids" if head.ids is None else f"ids from column {names[head.ids] or '(unnamed)'}"]
    if left_out := len(names) - len(meaning.inputs) - (head.ids is not None):
        facts.append(f"{left_out} column{'s' * (left_out > 1)} left out")
    return Matrix(
        NO_CELLS,
        [names[j] for j in meaning.inputs],
        facts=facts,
        notices=table.notices + meaning.notices,
        named=table.named,
        roles=meaning.roles,
        fit=table.fit,
        origin=table.origin,
        spare_ids=spare_ids(head),
    )


def to_matrix(meaning: Meaning, reading: ReadOptions, room: SpoolSpace) -> Matrix:
    table = meaning.head.table
    id_column = meaning.head.ids
    notices = []
    source = table.source
    coders = _coders(meaning, reading)
    cells = SpooledCells(room)
    ids = None if id_column is None else SpooledIds(room)
    for batch in table.batches:
        columns = batch.columns
        with line_breaks_placed(table, batch, meaning.inputs, cells.shape[0]):
            codes = _code_batch([columns[j] for j in meaning.inputs], coders)
        check_room(coders, room, source)
        if ids is not None and id_column is not None:
            with line_breaks_placed(table, batch, [id_column], cells.shape[0]):
                given, codes = named_rows(clean_ids(columns[id_column], source), codes, cells.shape[0], source)
            ids.append(given)
        cells.append(codes)
    if not cells.shape[0]:
        raise InputError(f"{source} has no items.")
    index = table.index
    if ids is not None and (index is None or id_column != table.ids):
        rows = cells.shape[0]
        cells, ids = without_repeats(cells, ids, reading.repeated, source)
        if cells.shape[0] < rows:
            index = None
            notices.append(repeat_notice(source, rows - cells.shape[0]))
        notices += total_notices(ids.read(cells.shape[0] - 1, cells.shape[0])[0].as_py(), source)
    matrix = describe(meaning)
    labels = [coder.names() for coder in coders]
    notices = matrix.notices + notices + spelling_notices(source, matrix.names, labels)
    labels *= len(matrix.names) // len(labels)
    return replace(matrix, cells=cells, ids=ids, index=index, labels=labels, notices=notices)
