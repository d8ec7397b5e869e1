"""Large tables whose meaning is decided from their first rows, and which are yet to be read in parts."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...options import ReadOptions
from ..matrix import Matrix
from ..readers.table import TablePart, part_batches
from .coding import describe
from .roles import Meaning

MOST_ROWS = 250_000  # of all sources; the driver reads so many sooner than tasks would,
MEMORY_SHARE = 32  # unless they take over one part in this many of the budget
JOINED_ROW_BYTES = 60  # on the driver, beside copies of its text
FEW_LABELS = 0.2  # of the first rows


class TableColumns(NamedTuple):
    """What a task must know of a source."""

    source: str
    names: list[str]
    ids: int | None
    inputs: list[int]  # in long form, the columns of the input's name and of the label
    decimal: str
    quoted: bool


class Source(NamedTuple):
    columns: TableColumns
    parts: list[TablePart]
    described: Matrix  # without cells, ids and labels
    row_bytes: float


def source_of(meaning: Meaning) -> Source:
    head = meaning.head
    table = head.table
    assert table.parts is not None
    columns = TableColumns(table.source, table.names, head.ids, meaning.inputs, table.decimal, table.quoted)
    return Source(columns, table.parts(), describe(meaning), head.batch.nbytes / head.batch.num_rows)


def are_large(sources: list[Source], count: int, memory: int, most_rows: int | None) -> bool:
    """Judged from the first of `count` sources."""
    rows = [sum(part.rows for part in source.parts) * count / len(sources) for source in sources]
    size = sum(own * source.row_bytes for own, source in zip(rows, sources))
    return sum(rows) > min(most_rows or MOST_ROWS, MOST_ROWS) or size > memory / MEMORY_SHARE


def has_few_labels(meaning: Meaning) -> bool:
    """One such table needs no join and only small dictionaries, so that one machine does best to stream it."""
    return bool((meaning.head.distinct[meaning.inputs] <= FEW_LABELS * meaning.head.rows).all())


class Tables(NamedTuple):
    sources: list[Source]
    names: list[str] | None  # of several sources
    reading: ReadOptions
    read_whole: Callable[[], Matrix]  # on the driver instead

    @property
    def inputs(self) -> int | None:
        """Their number, if the first rows tell it."""
        return None if self.reading.long else sum(len(source.described.names) for source in self.sources)

    def may_fit(self, memory: int) -> bool:
        """Whether `read_whole` keeps to this budget. One table is streamed, and refused if its labels do not fit."""
        rows = sum(part.rows * len(source.columns.inputs) for source in self.sources for part in source.parts)
        return (
            self.names is None
            or rows * (JOINED_ROW_BYTES + 4 * max(own.row_bytes for own in self.sources)) < memory // 2
        )

    def fetched(self) -> "Tables":
        """With the partitions of Dask frames brought from their cluster by whoever reads them."""

        def plain(part: TablePart) -> TablePart:
            return part if part.partition is None else part._replace(read=partial(part_batches, part), partition=None)

        return self._replace(sources=[own._replace(parts=list(map(plain, own.parts))) for own in self.sources])

    def uncut(self) -> "Tables":
        """With each text file as one part."""
        whole = [
            source._replace(parts=[part.whole or part for part in source.parts if part.whole is not False])
            for source in self.sources
        ]
        return self._replace(sources=whole)

    def version(self) -> str | None:
        """What changes when a file does. None if that cannot be told."""
        files = [part.file for source in self.sources for part in source.parts]
        if None in files:
            return None
        facts = [[source.columns[1:] for source in self.sources], [(file.name, file.version) for file in files if file]]
        return hashlib.sha256(repr([self.names, *facts]).encode()).hexdigest()[:16]
