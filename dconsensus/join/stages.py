"""The driver of the join: read, check the labels' hashes, join by id, and put the items in order."""

import logging
from dataclasses import replace
from functools import partial
from itertools import groupby
from math import isqrt
from typing import Any

import numpy as np

from ..engine.backend import Backend
from ..engine.shuffle import END, bucket_bits
from ..engine.tasks import Step
from ..engine.values import Computed, Each, Outcome, Records
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.limits import MOST_COLUMNS, check_shape
from ..io.matrix import Matrix
from ..io.meaning import join, long
from ..io.meaning.hashed import NO_CHECKS
from ..io.meaning.marks import Marks, absent_code
from ..io.meaning.selection import select
from ..io.meaning.spelling import spelling_notices
from ..io.meaning.tables import Tables
from ..io.readers.text import CutInQuotes
from ..kernels.codes import FIRST
from . import match
from .checks import ReadRows, check_ids
from .dictionary import Dictionary, by_owner
from .match import Band, Inputs
from .matrix import JoinedCells, JoinedIds
from .read import CHUNK_ROWS, CODES, PartsRead, ReadSettings, Share, add_read, find_names, owner_of, read_share

log = logging.getLogger("dconsensus")

CACHED_WORDS = 1 << 22  # a task with more waits longer for memory
READ_AT_ONCE = 1 << 14  # rows
COPIES = 6  # of a row's words, on their way through a task


def rows_in_a_task(rows: int, words: int, task_bytes: int) -> int:
    """Of so many in all. Each task reads a little of what each other has written, which must not be too little."""
    return max(2, min(task_bytes // (8 * COPIES * words), max(CACHED_WORDS // words, isqrt(rows * READ_AT_ONCE))))


def _shares(tables: Tables, most_rows: int) -> list[Share]:
    """Small parts share a task."""
    shares: list[Share] = []
    for number, source in enumerate(tables.sources):
        room = -1
        for part in source.parts:
            if part.rows > room or part.partition is not None:
                shares.append(Share(len(shares), number, source.columns, []))
                room = most_rows
            shares[-1].parts.append(part)
            room -= part.rows
    return shares


def _is_computed(share: Share) -> bool:
    return share.parts[0].partition is not None


def _with_partitions(shares: list[Share]) -> tuple[Each, Computed]:
    """Each has one partition of a Dask frame, which comes to its task by itself."""
    partitions = [share.parts[0].partition for share in shares]
    graph: dict[Any, Any] = {}
    for own in {id(partition.dask): partition.dask for partition in partitions}.values():
        graph |= dict(own)
    plain = [share._replace(parts=[share.parts[0]._replace(partition=True)]) for share in shares]
    return Each(plain), Computed(graph, [partition.key for partition in partitions])


def _without_records(read: PartsRead) -> PartsRead:
    return read._replace(rows=[], checks=[])


class Join:
    """The engine must have a folder. `reader` is where the files are read, if its own backend cannot see them."""

    def __init__(
        self,
        engine: Engine,
        reader: Backend | None,
        tables: Tables,
        task_bytes: int,
        most_rows: int | None,
        labels: int,
    ) -> None:
        """The names of up to so many `labels` are kept. A chunk has up to `most_rows`."""
        assert engine.folder is not None
        self.engine = engine
        self.folder = engine.folder
        self.reader = reader
        self.tables = tables
        self.reading = reading = tables.reading
        self.sources = [source.columns.source for source in tables.sources]
        width = max(len(source.columns.inputs) for source in tables.sources)
        rows = sum(part.rows for source in tables.sources for part in source.parts)
        self.task_rows = rows_in_a_task(rows, CODES + width, task_bytes)
        self.task_words = self.task_rows * (CODES + width)
        chunk_rows = min(self.task_rows, most_rows or CHUNK_ROWS, CHUNK_ROWS)
        bits = bucket_bits(width * rows, self.task_rows)
        self.settings = ReadSettings(Marks.of(reading), bool(reading.long), width, chunk_rows, bits, labels, NO_CHECKS)
        self.shares = _shares(tables, chunk_rows)
        self.outcomes: list[Outcome[PartsRead]] = []

    def _records(self, kind: str) -> Records:
        return sum((outcome.records(kind) for outcome in self.outcomes), Records())

    def _discard(self, *kinds: str) -> None:
        self.engine.discard(*(Records(folders=own.folders(kind)) for own in self.outcomes for kind in kinds))

    def _read_once(self) -> None:
        add = partial(add_read, most_labels=self.settings.most_labels)
        self.outcomes = []
        for are_computed, run in groupby(self.shares, _is_computed):
            shares = list(run)
            each, *computed = _with_partitions(shares) if are_computed else (Each(shares),)
            step = Step("read tables", read_share, (each, self.settings, *computed), add)
            self.outcomes += self.engine.map([step], len(shares), backend=None if are_computed else self.reader)

    def _collisions(self) -> list[int]:
        checks = self._records("checks")
        if not checks.count:
            return []
        parts = self.engine.shuffle(checks, self.task_words // 2, any_ranges=True)
        [found] = self.engine.map([Step("check labels", match.find_collisions, (parts,))], parts.count, quiet=True)
        self.engine.discard(parts)
        return found.fetch()

    def _read(self) -> PartsRead:
        """Again, in the rare cases that call for it."""
        try:
            self._read_once()
        except CutInQuotes:
            log.info("a quoted cell may span lines, so each text file is read again by one task")
            self.shares = _shares(self.tables.uncut(), self.settings.chunk_rows)
            self._read_once()
        while collided := self._collisions():
            log.info("%d labels share half of their hashes, so the tables are read again", len(collided))
            self._discard("rows", "chunks")
            self.settings = self.settings._replace(collided=np.append(self.settings.collided, np.array(collided, "u8")))
            self._read_once()
        return add_read([own.apply(_without_records).fetch() for own in self.outcomes], self.settings.most_labels)

    def _described(self, long_inputs: Dictionary | None) -> tuple[list[Matrix], np.ndarray]:
        """Each source with the names of its inputs, and the `owner_of` each of all those."""
        described = [source.described for source in self.tables.sources]
        input_codes = [np.arange(len(matrix.names)) for matrix in described]
        if self.reading.long:
            if long_inputs is None:
                raise InputError(f"{self.sources[0]} has over {MOST_COLUMNS:,} inputs. {long.ORDER_ADVICE}")
            input_codes, texts = by_owner(long_inputs, np.arange(len(described), dtype=np.uint64))
            for i, names in enumerate(text.to_pylist() for text in texts):
                keep = select(names, self.reading.columns or ["*"], self.sources[i])
                described[i] = replace(described[i], names=[names[j] for j in keep])
                input_codes[i] = input_codes[i][keep]
        return described, np.concatenate([owner_of(i, codes) for i, codes in enumerate(input_codes)])

    def _by_id(self, read: ReadRows, inputs: Inputs, names: list[str]) -> tuple[list[Band], list[str], int]:
        """The rows of the matrix, notices, and the number of cells whose source omits the item."""
        engine = self.engine
        is_long = bool(self.reading.long)
        rows = engine.shuffle(self._records("rows"), self.task_rows, any_ranges=True)
        step = Step("join by id", match.match_rows, (rows, engine.broadcast(inputs)), match.add_matched)
        [matched] = engine.map([step], rows.count)
        engine.discard(rows)
        items = matched.records("items")
        if is_long:
            long.check_density(items.count, len(names), sum(read.sizes), self.sources[0])
        args = (matched, read, self.tables.names, names if is_long else None, self.reading.repeated)
        [notices] = engine.map([Step("check ids", check_ids, args)], 1, quiet=True)
        places = engine.shuffle_at(items, [*(chunk.place for chunk in read.chunks), END], self.task_words // len(names))
        step = Step("arrange items", match.arrange, (places, Each(read.chunks), self.folder))
        [bands] = engine.map([step], len(read.chunks), items=items.count)
        engine.discard(places)
        return bands.fetch(), notices.fetch(), matched.field("absent").fetch()

    def _as_they_lie(self, read: ReadRows, inputs: Inputs) -> tuple[list[Band], list[str], int]:
        step = Step(
            "arrange items", match.recode_chunk, (Each(read.chunks), self.engine.broadcast(inputs), self.folder)
        )
        return self.engine.map([step], len(read.chunks), quiet=True)[0].fetch(), [], 0

    def _name_codes(self, codes: np.ndarray) -> list[str]:
        """Of one table with one input, which is read again for that."""
        step = Step("name labels", find_names, (Each(self.shares), self.settings, codes))
        [found] = self.engine.map([step], len(self.shares), lasting=False, quiet=True, backend=self.reader)
        return list(map(dict(found.fetch()).__getitem__, codes.tolist()))

    def matrix(self, is_shared: bool) -> Matrix:
        """`is_shared` says whether the job's workers see the folder."""
        short_names = self.tables.names
        found = self._read()
        read = ReadRows(
            found.chunks, self.folder, self.sources, [len(own.columns.inputs) for own in self.tables.sources]
        )
        sizes = read.sizes
        if not all(sizes):
            raise InputError(f"{self.sources[sizes.index(0)]} has no items.")
        may_count_rows = short_names and not self.reading.long
        if may_count_rows and join.why_by_position(read.numberings(), sizes, [True] * len(sizes), short_names or []):
            return self.tables.read_whole()

        described, owners = self._described(found.inputs)
        names = [name for matrix in described for name in matrix.names]
        known, labels = by_owner(found.labels, owners) if found.labels else (None, None)
        inputs = Inputs(
            source_of_task=np.array([share.source for share in self.shares]),
            first=np.cumsum([0, *(len(matrix.names) for matrix in described)]),
            owners=owners if self.reading.long else None,
            known=known,
            top=FIRST + max(map(len, known)) if known else max(FIRST, *(chunk.top for chunk in read.chunks)),
            absent=absent_code(self.reading),
            forget_conflicts=self.reading.repeated == "missing",
            most_cells=self.task_words,
        )
        has_ids = read.chunks[0].codes is None
        bands, notices, absent = self._by_id(read, inputs, names) if has_ids else self._as_they_lie(read, inputs)
        self._discard("chunks")

        cells = JoinedCells(bands, self.folder, is_shared)
        check_shape(*cells.shape, "the joined table")
        ids = JoinedIds(bands, self.folder, is_shared) if has_ids else None
        for source, own, first in zip(self.sources, described, inputs.first):
            notices = notices + spelling_notices(source, own.names, (labels or [])[first:])
        if short_names:
            matrix = join.joined(described, short_names, cells, ids, "joined by id", notices)
        else:
            matrix = replace(described[0], cells=cells, ids=ids, notices=described[0].notices + notices)
        can_name = labels is None and len(names) == 1 and not (self.reading.long or _is_computed(self.shares[0]))
        name_codes = self._name_codes if can_name else None
        return replace(matrix, labels=labels, is_hashed=labels is None, absent=absent, name_codes=name_codes)
