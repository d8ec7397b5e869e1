"""The first stage: tasks read the parts of the tables, keep their ids, and send each row on by its id's hash."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.scratch import Call, Piece
from ..engine.shuffle import Layer, emit_hashed
from ..engine.tasks import concatenate
from ..errors import InputError
from ..io.ids import as_arrow, hashes_of
from ..io.limits import MOST_COLUMNS
from ..io.meaning.coding import clean_ids, line_breaks_placed, named_rows
from ..io.meaning.hashed import hashed_codes
from ..io.meaning.long import nameless_row
from ..io.meaning.marks import Marks
from ..io.meaning.matching import Counting, counting_in
from ..io.meaning.tables import TableColumns
from ..io.readers.table import TablePart
from ..io.storage.spool import buffers
from ..kernels import digests
from ..kernels.codes import MISSING, narrow
from ..kernels.hashing import scramble
from . import dictionary
from .dictionary import Dictionary

PLACE, CODES = 2, 3  # the words of a row after its id's hash. In long form the codes are the label's and the input's.
ROW_BITS, CHUNK_BITS = 24, 16  # a place is the number of a task, that of a chunk in it, and the row in that
CHUNK_ROWS = 1 << 21  # the most
ID_BYTES = 16  # for each row that a chunk may have
RECENT = 1 << 14  # labels that are remembered


class ReadSettings(NamedTuple):
    marks: Marks
    is_long: bool
    width: int  # codes in a row
    chunk_rows: int
    bucket_bits: int
    most_labels: int  # whose names are kept
    collided: np.ndarray  # as `hashed_codes` takes it


class Share(NamedTuple):
    """What one task reads: parts of one source that follow each other."""

    number: int
    source: int
    columns: TableColumns
    parts: list[TablePart]


class Chunk(NamedTuple):
    """Rows of one source that a task has kept."""

    source: int
    place: int  # of its first row
    rows: int
    top: int  # the largest code
    letters: Piece | None = None  # of the ids,
    ends: Piece | None = None
    counting: tuple[int, ...] | None = None  # and their `Counting`
    codes: Piece | None = None  # if there are no ids


class PartsRead(NamedTuple):
    chunks: list[Chunk]
    rows: list[Layer]
    checks: list[Layer]  # the code and the check of each hashed label
    labels: Dictionary | None
    inputs: Dictionary | None  # in long form, owned by their sources


def owner_of(source: Any, input_code: Any) -> Any:
    """A number for an input, given its column in its source or, in long form, its name's code."""
    return scramble(scramble(np.atleast_1d(input_code), 0) + np.asarray(source, np.uint64), 0)


def add_read(results: list[PartsRead], most_labels: int) -> PartsRead:
    chunks, rows, checks, labels, inputs = map(list, zip(*results))
    dictionaries = dictionary.merged(labels, most_labels), dictionary.merged(inputs, MOST_COLUMNS)
    return PartsRead(concatenate(chunks), concatenate(rows), concatenate(checks), *dictionaries)


class _Coded(NamedTuple):
    ids: Any
    codes: np.ndarray  # inputs × rows
    checks: list[np.ndarray]
    counting: Counting | None


def _checks_to_send(codes: np.ndarray, checks: np.ndarray | None) -> np.ndarray:
    """A scrambled code and a check in each row. A common label comes only a few times, so that no key is crowded."""
    if checks is None:
        return np.empty((0, 2), np.uint64)
    pairs = np.empty((len(codes), 2), np.uint64)
    return pairs[
        : digests.thin_out(codes.astype(np.uint64, copy=False), checks, np.zeros((RECENT, 2), np.uint64), pairs)
    ]


class _Reader:
    """Codes one task's batches, and collects the names of their labels."""

    def __init__(self, share: Share, settings: ReadSettings) -> None:
        self.share = share
        self.settings = settings
        self.labels = self.inputs = dictionary.merged([], 0)

    def _note_labels(self, columns: list[Any], codes: list[np.ndarray]) -> None:
        source, decimal, most = self.share.source, self.share.columns.decimal, self.settings.most_labels
        owners = owner_of(source, np.arange(len(codes))).tolist()
        if self.settings.is_long:
            found = dictionary.dictionary_of(columns[1], codes[1], source, decimal, MOST_COLUMNS)
            self.inputs = dictionary.merged([self.inputs, found], MOST_COLUMNS)
            owners = [owner_of(source, codes[1])]
        known = [self.labels]
        for column, own, owner in zip(columns, codes, owners):
            if known[-1] is not None:
                owner = np.uint64(owner) if isinstance(owner, int) else owner
                known.append(dictionary.dictionary_of(column, own, owner, decimal, most))
        self.labels = dictionary.merged(known, most)

    def code(self, batch: Any, table: TableColumns, before: int) -> _Coded:
        """`table` is named as the part, which has so many rows `before` the batch."""
        settings = self.settings
        inputs = table.inputs[::-1] if settings.is_long else table.inputs
        marks = [settings.marks, Marks((("", MISSING),))] if settings.is_long else [settings.marks] * len(inputs)
        with line_breaks_placed(table, batch, inputs, before):
            coded = [
                hashed_codes(
                    batch[j], own, table.decimal, settings.collided, f"{table.source}, column {table.names[j]!r}"
                )
                for j, own in zip(inputs, marks)
            ]
        self._note_labels([batch[j] for j in inputs], [codes for codes, _ in coded])
        checks = [_checks_to_send(*pair) for pair in coded]
        codes = np.stack([own for own, _ in coded])
        if table.ids is None:
            return _Coded(None, codes, checks, None)
        with line_breaks_placed(table, batch, [table.ids], before):
            ids = clean_ids(batch[table.ids], table.source)
        if settings.is_long:
            ids, codes = _long_rows(ids, codes, table)
        else:
            ids, codes = named_rows(ids, codes, before, table.source)
        is_whole = len(ids) == batch.num_rows and pa.types.is_integer(batch[table.ids].type)
        return _Coded(ids, codes, checks, counting_in(batch[table.ids] if is_whole else ids) if len(ids) else None)

    def batches(self, computed: Any) -> Iterator[_Coded]:
        columns = self.share.columns
        wanted = {*columns.inputs, *([] if columns.ids is None else [columns.ids])}
        for part in self.share.parts:
            before = 0
            for whole in part.read(wanted) if part.partition is None else part.read(computed, wanted):
                for lo in range(0, whole.num_rows, self.settings.chunk_rows):
                    batch = whole.slice(lo, self.settings.chunk_rows)
                    yield self.code(batch, columns._replace(source=part.name), before + lo)
                before += whole.num_rows


def _long_rows(ids: Any, codes: np.ndarray, table: TableColumns) -> tuple[Any, np.ndarray]:
    """Without the blank rows, and with the ids spelled as labels are."""
    assert table.ids is not None
    letters, ends = buffers(ids)
    is_blank = (np.diff(ends) == 0) | (codes[1] == MISSING)
    if (is_blank & (codes[0] != MISSING)).any():
        raise nameless_row(table.source, table.names[table.ids], table.names[table.inputs[0]])
    if np.isin(letters[ends[0] : ends[-1]], [ord("."), ord(table.decimal)]).any():
        ids = pc.replace_substring_regex(ids, rf"^(-?\d+)[.{table.decimal}]0+$", r"\1")
    kept = np.flatnonzero(~is_blank)
    return (ids.take(as_arrow(kept)), codes[:, kept]) if is_blank.any() else (ids, codes)


def _gathered(batches: Iterator[_Coded], most_rows: int) -> Iterator[list[_Coded]]:
    """Small batches together, as each chunk makes files of its own."""
    held: list[_Coded] = []
    rows = size = 0
    for batch in batches:
        more = batch.codes.shape[1]
        if held and (rows + more > most_rows or size > ID_BYTES * max(most_rows, 1 << 16)):
            yield held
            held, rows, size = [], 0, 0
        if more:
            held.append(batch)
            rows += more
            size += 0 if batch.ids is None else batch.ids.nbytes
    if held:
        yield held


def keep_text(call: Call, kind: str, text: Any) -> tuple[Piece, Piece]:
    letters, ends = buffers(text)
    return call.keep(kind, letters[ends[0] : ends[-1]]), call.keep(kind, ends - ends[0])


def _keep(call: Call, batches: list[_Coded], chunk: Chunk, settings: ReadSettings) -> tuple[Chunk, list[Layer]]:
    codes = batches[0].codes if len(batches) == 1 else np.concatenate([batch.codes for batch in batches], axis=1)
    chunk = chunk._replace(rows=codes.shape[1], top=int(codes.max()))
    if batches[0].ids is None:
        return chunk._replace(codes=call.keep("chunks", narrow(codes.T))), []
    ids = batches[0].ids if len(batches) == 1 else pa.concat_arrays([batch.ids for batch in batches])
    words = hashes_of(ids, CODES + settings.width)
    words[:, PLACE] = np.arange(chunk.place, chunk.place + len(ids), dtype=np.uint64)
    words[:, CODES : CODES + len(codes)] = codes.T
    words[:, CODES + len(codes) :] = MISSING
    letters, ends = keep_text(call, "chunks", ids)
    counting = Counting.joined([(batch.counting, len(batch.ids)) for batch in batches])
    chunk = chunk._replace(letters=letters, ends=ends, counting=counting and tuple(counting))
    return chunk, emit_hashed(call, "rows", words, settings.bucket_bits)


def read_share(call: Call, share: Share, settings: ReadSettings, computed: Any = None) -> PartsRead:
    """A partition of a Dask frame comes `computed`."""
    reader = _Reader(share, settings)
    chunks: list[Chunk] = []
    rows: list[Layer] = []
    checks: list[Layer] = []
    for batches in _gathered(reader.batches(computed), settings.chunk_rows):
        if len(chunks) >> CHUNK_BITS:
            raise InputError(f"{share.parts[0].name} is too large for one task. Split it, or raise --block-rows.")
        place = (share.number << CHUNK_BITS | len(chunks)) << ROW_BITS
        chunk, sent = _keep(call, batches, Chunk(share.source, place, 0, 0), settings)
        chunks.append(chunk)
        rows += sent
        hashed = np.concatenate(concatenate([own.checks for own in batches]))
        checks += emit_hashed(call, "checks", hashed, settings.bucket_bits)
    return PartsRead(chunks, rows, checks, reader.labels, reader.inputs)


def find_names(call: Call, share: Share, settings: ReadSettings, codes: np.ndarray) -> list[tuple[int, str]]:
    """Those of these codes that occur in a table of one input, each with its name."""
    [column] = share.columns.inputs
    decimal = share.columns.decimal
    found: dict[int, str] = {}
    for batch in (batch for part in share.parts for batch in part.read({column})):
        own, _ = hashed_codes(batch[column], settings.marks, decimal, settings.collided)
        names = dictionary.dictionary_of(batch[column], np.where(np.isin(own, codes), own, 0), 0, decimal, len(codes))
        found |= dict(zip(names.code.tolist(), names.names.to_pylist())) if names else {}
    return list(found.items())
