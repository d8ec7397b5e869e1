"""The tables of pairs and of constraints that a job is given, and the matrix that has a column for each input."""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..io.ids import batches_of, hashes_at, is_shared, spans
from ..io.matrix import Cells, Ids, Matrix
from ..io.meaning.marks import absent_code
from ..io.meaning.pairs import IdTable, described
from ..io.meaning.tables import Tables
from ..io.readers.table import StoredFile, TablePart, part_batches
from ..io.side_tables import open_side_table
from ..io.sources import Opener
from ..kernels.codes import NOISE
from ..options.linking import SCORED_UNLISTED, LinkOptions
from ..options.reading import ReadOptions
from ..report.text import counted
from .session import Session

PART_ROWS = 1 << 19  # of a matrix's ids


class LinkTables(NamedTuple):
    items: list[IdTable]  # one, or none
    pairs: list[IdTable]
    constraints: list[IdTable]
    unlisted: float | None

    def unlisted_of(self, table: IdTable) -> Fraction:
        usual = 1 if table.value is None else SCORED_UNLISTED
        return Fraction(str(usual if self.unlisted is None else self.unlisted))

    def version(self, source: "Matrix | Tables | None") -> str:
        """For `--resume`: what changes when these tables or the clusterings do."""
        facts: list[Any] = [self.unlisted]
        for table in (*self.items, *self.pairs, *self.constraints):
            facts += [table.role, table.name, table.position, table.ends, table.value, *map(_version_of, table.parts)]
        if isinstance(source, Tables):
            facts.append(source.version() or [_version_of(part) for own in source.sources for part in own.parts])
        elif source:
            facts.append(source.names)
            for lo, hi in spans(None, 0, source.cells.shape[0], max(1, PART_ROWS // len(source.names))):
                facts += [
                    zlib.crc32(own.tobytes()) for own in (source.cells.read(lo, hi), hashes_at(source.ids, lo, hi))
                ]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _version_of(part: TablePart) -> Any:
    if part.file:
        return part.file.name, part.file.version
    checksum = 0
    for column in (column for batch in part_batches(part) for column in batch.columns):
        checksum = zlib.crc32(repr(column.to_pylist()).encode(), checksum)
    return checksum


def open_link_tables(session: Session, pairs: list[IdTable], options: LinkOptions) -> LinkTables:
    reading = session.reading
    has_datasets = any(len(table.ends[0]) > 1 for table in pairs)

    def side_table(role: str) -> IdTable:
        plain = ReadOptions(layout="table", encoding=reading.encoding, storage_options=reading.storage_options)
        opener = Opener(plain, session.local_memory, session.folder)
        return open_side_table(opener, role, getattr(options, role), reading.id_column, has_datasets)

    items = [] if options.items is None else [side_table("items")]
    return LinkTables(items, pairs, list(map(side_table, options.constraints)), options.unlisted)


def _id_batches(ids: Ids | None, lo: int, hi: int, wanted: Any) -> Iterator[Any]:
    return (pa.table([text], ["item"]) for text in batches_of(ids, lo, hi))


def ids_as_table(matrix: Matrix) -> IdTable:
    """Without ids, the numbers of the rows."""
    place = getattr(matrix.ids, "location", None)
    file = StoredFile(place, "", 0, ()) if place and is_shared(matrix.ids) else None
    parts = [
        TablePart("the input", partial(_id_batches, matrix.ids, lo, hi), hi - lo, file)
        for lo, hi in spans(None, 0, matrix.cells.shape[0], PART_ROWS)
    ]
    return IdTable("labels", "the input", ["item"], [[0]], None, parts)


class _WithPairs:
    """Clusterings with more items, which they omit, and with a column of noise for each table of pairs."""

    packed = False

    def __init__(self, labels: Cells | None, items: int, is_label: np.ndarray, absent: int, shared: Any) -> None:
        self.labels = labels
        self.is_label = is_label
        self.absent = absent
        self.shape = items, len(is_label)
        self.chunks = (1, 1)
        self.itemsize = labels.itemsize if labels else 1
        self.location = labels.location if labels else shared

    def read(self, lo: int, hi: int, inputs: slice = slice(None)) -> np.ndarray:
        known = min(hi, self.labels.shape[0]) if self.labels else 0
        labels = self.labels.read(lo, known) if self.labels and lo < known else np.empty((0, self.is_label.sum()), "u1")
        codes = np.empty((hi - lo, len(self.is_label)), labels.dtype)
        codes[:] = np.where(self.is_label, self.absent, NOISE)
        codes[: len(labels), self.is_label] = labels
        return np.ascontiguousarray(codes[:, inputs])


def _is_label(labels: Matrix | None, pairs: list[IdTable]) -> np.ndarray:
    """For each input, in the order of the sources. Each source of clusterings begins its inputs' names alike."""
    prefixes = (
        [name.partition(":")[0] if labels and len(labels.names) > 1 else "" for name in labels.names] if labels else []
    )
    widths = [prefixes.count(prefix) for prefix in dict.fromkeys(prefixes)]
    kinds: list[list[bool]] = [[True] * width for width in widths]
    for table in pairs:
        kinds.insert(table.position, [False])
    return np.array([kind for own in kinds for kind in own])


def with_pairs(
    labels: Matrix | None, pairs: list[IdTable], ids: Ids, items: int, reading: ReadOptions, shared: Any
) -> tuple[Matrix, list[int]]:
    """The matrix of all items and inputs, and the column of each table of pairs. Workers see the place `shared`."""
    is_label = _is_label(labels, pairs)
    names = np.empty(len(is_label), object)
    names[is_label], names[~is_label] = labels.names if labels else [], [table.name for table in pairs]
    cells = _WithPairs(labels.cells if labels else None, items, is_label, absent_code(reading), shared)
    facts = [
        *(labels.facts if labels else []),
        counted(len(pairs), "table") + " of pairs",
        *dict.fromkeys(map(described, pairs)),
    ]
    matrix = replace(labels or Matrix(cells, []), cells=cells, names=names.tolist(), ids=ids, facts=facts, named=True)
    if labels and not labels.ids:
        matrix.notices = [*matrix.notices, "the clusterings have no ids, so the pairs name their rows, from 0"]
    return replace(matrix, labels=None, index=None, name_codes=None), np.flatnonzero(~is_label).tolist()
