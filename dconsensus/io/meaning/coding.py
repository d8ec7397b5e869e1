"""From a stream of Arrow batches to a label matrix."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...kernels import strings
from ...kernels.codes import FIRST, MISSING, narrowest
from ...options import Reading
from ..matrix import Matrix, numbered
from ..readers.table import LONGEST_FIELD, MOST_COLUMNS, RawTable
from ..storage.spool import SpooledCells, SpooledIds, SpoolSpace, buffers, from_buffers
from .columns import as_text, choose
from .marks import Marks

SAMPLE_CELLS = 200_000
SPELLED = 1000  # spelling is checked in this many inputs, if they have at most this many labels


def _numbers(column: Any) -> np.ndarray:
    """An integer Arrow array's values. `to_numpy` would import pandas, which takes longer than most jobs."""
    kind = np.dtype(str(column.type))
    return np.frombuffer(column.buffers()[1], kind, len(column), column.offset * kind.itemsize)


class _Coder:
    """Numbers the labels of one input in the order of their arrival."""

    def __init__(self, known: strings.Vocabulary, where: str, decimal: str) -> None:
        self.known, self.where, self.decimal = known, where, ord(decimal)
        self.by_number = np.zeros(0, np.uint32)  # a memo for small whole numbers, from -1 on

    @property
    def top(self) -> int:
        return int(self.known.used[0]) - len(self.known.marks) + FIRST - 1

    def names(self) -> Any:
        return from_buffers(self.known.text, self.known.ends[len(self.known.marks) : self.known.used[0] + 1])

    def _text(self, column: Any) -> np.ndarray:
        letters, ends = buffers(as_text(column))
        codes, done = np.empty(len(column), np.uint32), 0
        while True:
            step = strings.intern(self.known, letters, ends[done:], self.decimal, codes[done:])
            if step == strings.BROKEN:
                raise InputError(f"{self.where}: a label holds a line break. Is a quote left open?")
            done += step
            if done == len(codes):
                return codes
            length = int(ends[done + 1] - ends[done])
            if length > LONGEST_FIELD:
                raise InputError(f"{self.where}: a label is longer than the limit of {LONGEST_FIELD:,} bytes.")
            self.known = strings.with_room(self.known, length)

    def _small_numbers(self, column: Any) -> np.ndarray | None:
        values = _numbers(column)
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
        return codes.take(_numbers(column.indices.cast(pa.int64()).fill_null(-1)))


def _clean_ids(column: Any, source: str) -> Any:
    ids = pc.utf8_trim_whitespace(as_text(column))
    letters, ends = buffers(ids)
    if np.diff(ends).max(initial=0) > LONGEST_FIELD or (letters[ends[0] : ends[-1]] == 10).any():
        raise InputError(f"{source}: an id holds a line break or over {LONGEST_FIELD:,} bytes. Is a quote left open?")
    return ids


def _lookalikes(source: str, names: list[str], labels: list[Any]) -> list[str]:
    """A notice about the first two labels of one input that differ only in case or in Unicode form."""
    for name, known in zip(names[:SPELLED], labels):
        if len(known) > SPELLED or np.frombuffer(known.buffers()[2], np.uint8).max(initial=0) < ord("A"):
            continue  # too many, or only numbers
        seen: dict[str, str] = {}
        for label in known.to_pylist():
            first = seen.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
            if first != label:
                return [f"{source}, column {name!r}: {first!a} and {label!a} look alike, but count as two labels"]
    return []


def _head(table: RawTable) -> tuple[Any, Iterator[Any]]:
    """The first rows, and all batches."""
    if len(table.names) > MOST_COLUMNS:
        raise InputError(f"{table.source} has {len(table.names):,} columns; the limit is {MOST_COLUMNS:,}.")
    batches = (batch for batch in table.batches if batch.num_rows)
    first = next(batches, None)
    if first is None or not table.names:
        raise InputError(f"{table.source} has no items" + (", only a header." if "a header" in table.facts else "."))
    return first.slice(0, min(5000, max(100, SAMPLE_CELLS // len(table.names)))), chain([first], batches)


def _transposed(table: RawTable, reading: Reading) -> RawTable:
    """Rows become inputs: the header gives the ids, and a leading column of names the inputs' names."""
    _, batches = _head(table)
    parts = list(batches)
    columns = [pa.concat_arrays([as_text(part.column(j)) for part in parts]) for j in range(len(table.names))]
    lead = table.ids
    if reading.id_column is not None:
        lead = table.names.index(reading.id_column) if reading.id_column in table.names else None
    elif lead is None and table.guess_ids and len(columns) > 1:
        words = [[cell.lstrip("-").replace(".", "").isdigit() for cell in columns[j][:50].to_pylist()] for j in (0, 1)]
        unique = len(columns[0].unique()) == len(columns[0])
        blank = table.names[0].lower() in ("", "id", "name", "draw", "run", "input")
        lead = 0 if unique and (blank or (not any(words[0]) and any(words[1]))) else None
    inputs, ids = len(columns[0]), list(table.names)
    names = numbered(inputs) if lead is None else columns.pop(lead).to_pylist()
    if lead is not None:
        del ids[lead]
    cells = pa.concat_arrays(columns)
    flipped = [cells.take(np.arange(j, len(cells), inputs)) for j in range(inputs)]
    if table.named:
        flipped, names = [pa.array(ids), *flipped], ["item", *names]
    batch = pa.table(flipped, numbered(len(flipped)))
    return replace(
        table,
        names=names,
        batches=iter([batch]),
        named=False,
        ids=0 if table.named else None,
        guess_ids=False,
        index=None,
        facts=[*table.facts, "transposed"],
    )


def to_matrix(table: RawTable, reading: Reading, room: SpoolSpace, joining: bool = False) -> Matrix:
    if reading.transpose:
        table, reading = _transposed(table, reading), replace(reading, id_column=None)
    sample, batches = _head(table)
    source, names = table.source, table.names
    choice = choose(sample, names, table.named, reading, source, table.ids, table.guess_ids, joining)
    del sample
    blank = strings.vocabulary(dict(Marks.of(reading).words))
    coders = [
        _Coder(strings.with_room(blank, 0), f"{source}, column {names[j]!r}", table.decimal) for j in choice.inputs
    ]
    cells, ids = SpooledCells(room), None if choice.ids is None else SpooledIds(room)
    for batch in batches:
        codes = np.empty((len(coders), batch.num_rows), narrowest(max(coder.top for coder in coders)))
        for i, (coder, j) in enumerate(zip(coders, choice.inputs)):
            column = coder.code(batch.column(j))
            codes = codes.astype(np.promote_types(codes.dtype, narrowest(coder.top)), copy=False)
            codes[i] = column
        if sum(2 * len(coder.known.text) + 16 * len(coder.known.ends) for coder in coders) > room.memory // 3:
            raise InputError(
                f"{source} has too many distinct labels for the memory budget. "
                "Raise --memory, choose the clusterings with --columns, or save whole numbers as a Zarr array."
            )
        if ids is not None:
            given = _clean_ids(batch.column(choice.ids), source)
            nameless = np.diff(buffers(given)[1]) == 0
            if nameless.any():  # a blank row, if it has no labels either
                if (labelled := nameless & (codes != MISSING).any(axis=0)).any():
                    raise InputError(f"{source}: item {cells.shape[0] + labelled.argmax() + 1} has labels but no id.")
                given, codes = given.filter(~nameless), codes[:, ~nameless]
            ids.append(given)
        cells.append(codes)
    if not cells.shape[0]:
        raise InputError(f"{source} has no items.")
    if ids is not None and (table.index is None or choice.ids != table.ids):
        ids.check_unique(source)
        last = ids.read(cells.shape[0] - 1, cells.shape[0])[0].as_py()
        if last.lower() in ("total", "totals", "grand total", "sum"):
            choice.notices.append(f"{source}: the last row, {last!r}, counts as an item; if it is a sum, remove it")
    facts = [*table.facts, "no ids" if choice.ids is None else f"ids from column {names[choice.ids] or '(unnamed)'}"]
    if left_out := len(names) - len(coders) - (ids is not None):
        facts.append(f"{left_out} column{'s' * (left_out > 1)} left out")
    inputs, labels = [names[j] for j in choice.inputs], [coder.names() for coder in coders]
    notices = table.notices + choice.notices + _lookalikes(source, inputs, labels)
    return Matrix(cells, inputs, ids, table.index, labels, facts, notices, named=table.named)
