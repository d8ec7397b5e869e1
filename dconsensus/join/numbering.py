"""Tables of pairs and of constraints name items by id. Their join gives each such id the row of its item.

Items come in the order of their first appearance, and constraints add none.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core.pair_inputs import SCORE_UNIT
from ..engine.backend import Backend
from ..engine.scratch import Call, Piece
from ..engine.shuffle import END, Layer, as_words, bucket_bits, by_key, emit_finely, emit_hashed, records_of
from ..engine.tasks import Step, concatenate, concatenate_fields
from ..engine.values import Each, OnePerCall, Partitioned, Records
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.ids import as_arrow, hashes_of
from ..io.meaning.coding import clean_ids, line_breaks_placed
from ..io.meaning.hashed import hashed_codes
from ..io.meaning.head import as_text
from ..io.meaning.marks import MISSING_WORDS, Marks
from ..io.meaning.pairs import IdTable
from ..io.readers.table import TablePart, part_batches
from ..io.storage.spool import buffers, from_buffers
from ..kernels.codes import MISSING
from ..kernels.joining import items_of
from .match import Band
from .read import CHUNK_BITS, PLACE, ROW_BITS, keep_text
from .stages import rows_in_a_task

UNKNOWN = -1  # the row of an id that no item has
ADD_ITEMS = ("labels", "items", "pairs")  # the roles of the tables that do; the others come last


class IdChunk(NamedTuple):
    """Rows of one table. Its ids are those of the first end of all rows, and then those of the second."""

    table: int
    place: int
    rows: int
    ends: int
    letters: Piece
    offsets: Piece
    values: Piece


def _ids(batch: Any, columns: list[int], table: IdTable, before: int) -> Any:
    with line_breaks_placed(table, batch, columns, before):
        parts = [clean_ids(batch[j], table.source) for j in columns]
    return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, "|")


def _scores(column: Any, table: IdTable) -> np.ndarray:
    """NaN where there is none."""
    try:
        if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or column.type == pa.bool_()):
            text = pc.replace_substring(pc.utf8_trim_whitespace(as_text(column)), table.decimal, ".")
            column = pc.if_else(pc.is_in(text, pa.array(MISSING_WORDS)), None, text)
        return np.asarray(column.cast(pa.float64()))
    except pa.ArrowException as error:
        raise InputError(
            f"{table.source}: the column {table.names[table.value or 0]!r} has no scores: {error}"
        ) from None


def _values(batch: Any, table: IdTable, is_blank: np.ndarray, before: int) -> np.ndarray:
    """A pair's score in whole units, or the code of an item's source or class."""
    if table.value is None:
        return np.full(batch.num_rows, SCORE_UNIT, np.uint64)
    if table.role != "pairs":
        with line_breaks_placed(table, batch, [table.value], before):
            marks = Marks(tuple(dict.fromkeys(MISSING_WORDS, MISSING).items()))
            return hashed_codes(batch[table.value], marks, table.decimal)[0].astype(np.uint64)
    scores = np.where(is_blank, 0, _scores(batch[table.value], table))
    if (bad := ~((scores >= 0) & (scores <= 1))).any():
        score = scores[bad.argmax()]
        raise InputError(
            f"{table.source}, column {table.names[table.value]!r}, row {before + bad.argmax() + 1:,}: the score is "
            f"{'missing' if np.isnan(score) else format(score, 'g')}, but must be a probability from 0 to 1. Divide "
            "percentages by 100, and turn log odds w into 1 / (1 + exp(-w)). To ignore the scores, give --pairs "
            f"{','.join(table.names[end[-1]] for end in table.ends)}."
        )
    return np.rint(scores * SCORE_UNIT).astype(np.uint64)


def _rows(batch: Any, table: IdTable, before: int) -> tuple[list[Any], np.ndarray]:
    """The ids at each end and the values, without the blank rows."""
    ids = [_ids(batch, columns, table, before) for columns in table.ends]
    is_empty = np.stack([np.diff(buffers(own)[1]) == 0 for own in ids])
    if (half := is_empty.any(axis=0) & ~is_empty.all(axis=0)).any():
        raise InputError(f"{table.source}, row {before + half.argmax() + 1:,}: the pair lacks one of its ids.")
    values = _values(batch, table, is_empty[0], before)
    kept = np.flatnonzero(~is_empty[0])
    return (ids, values) if len(kept) == len(values) else ([own.take(as_arrow(kept)) for own in ids], values[kept])


class _IdsRead(NamedTuple):
    chunks: list[IdChunk]
    ids: list[Layer]


def _batches(table: IdTable, parts: list[TablePart], most: int) -> Iterator[tuple[list[Any], np.ndarray]]:
    wanted = {*concatenate(table.ends), *([] if table.value is None else [table.value])}
    for part in parts:
        before = 0
        for whole in part_batches(part, wanted):
            for lo in range(0, whole.num_rows, most):
                yield _rows(whole.slice(lo, most), table._replace(source=part.name), before + lo)
            before += whole.num_rows


def _read(call: Call, share: tuple[int, int, IdTable], chunk_ids: list[int], bits: int) -> _IdsRead:
    number, index, table = share
    most = chunk_ids[index]
    read = _IdsRead([], [])
    for ends, values in (own for own in _batches(table, table.parts, most // len(table.ends)) if len(own[1])):
        ids = pa.concat_arrays(ends)
        place = (number << CHUNK_BITS | len(read.chunks)) << ROW_BITS
        words = hashes_of(ids, PLACE + 1)
        words[:, PLACE] = place + (np.arange(len(values)) * len(ends) + np.arange(len(ends))[:, None]).ravel()
        text = keep_text(call, "chunks", ids)
        read.chunks.append(IdChunk(index, place, len(values), len(ends), *text, call.keep("chunks", values)))
        read.ids.extend(emit_hashed(call, "ids", words, bits))
    return read


def _match(call: Call, ids: np.ndarray | None, last_item: int) -> list[Layer]:
    """Send each id's place to the first place of its item."""
    if ids is None:
        return []
    words = as_words(ids)
    leads, item = items_of(words)
    first = words[leads, PLACE]
    np.minimum.at(first, item, words[:, PLACE])
    known = np.flatnonzero(first[item] < last_item)
    return emit_finely(call, "places", records_of(key=first[item[known]], place=words[known, PLACE]))


class _Arranged(NamedTuple):
    bands: list[Band | None]
    numbers: list[Layer]


def _text_rows(chunk: IdChunk, places: np.ndarray) -> np.ndarray:
    row, end = np.divmod((places - np.uint64(chunk.place)).view(np.int64), chunk.ends)
    return end * chunk.rows + row


def _arrange(call: Call, places: np.ndarray | None, text: Any, chunk: IdChunk, first_asking: int) -> _Arranged:
    """Keep the ids that first appear in this chunk, and tell the tables that ask where those stand."""
    if places is None:
        return _Arranged([None], [])
    places = by_key(places)
    is_new = np.append(True, places["key"][1:] != places["key"][:-1])
    ids = text.take(as_arrow(_text_rows(chunk, places["key"][is_new]))).cast(pa.string())
    asking = np.flatnonzero(places["place"] >= first_asking)
    number = (call.index << ROW_BITS) + np.cumsum(is_new)[asking] - 1
    numbers = emit_finely(call, "numbers", records_of(key=places["place"][asking], number=number))
    return _Arranged([Band(None, *keep_text(call, "ids", ids))], numbers)


class _Texts(NamedTuple):
    """The layout of the chunks' ids."""

    chunks: list[IdChunk]

    def pieces(self, index: int) -> list[Piece]:
        return [self.chunks[index].letters, self.chunks[index].offsets]

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Any:
        return from_buffers(*arrays)


def item_rows(numbers: np.ndarray | None, chunk: IdChunk, first_rows: np.ndarray) -> np.ndarray:
    """For each row of a chunk, the items at its ends. The arguments are those that `Numbered` has for it."""
    rows = np.full(chunk.rows * chunk.ends, UNKNOWN)
    if numbers is not None:
        number = numbers["number"]
        at = (numbers["key"] - np.uint64(chunk.place)).view(np.int64)
        rows[at] = first_rows[number >> ROW_BITS] + (number & (1 << ROW_BITS) - 1)
    return rows.reshape(chunk.rows, chunk.ends)


def id_at(text: Any, chunk: IdChunk, row: int, end: int) -> str:
    return text[end * chunk.rows + row].as_py()


class Numbered(NamedTuple):
    bands: list[Band]  # the ids of all items
    chunks: list[IdChunk]  # of pairs and constraints; the next three have a part for each
    numbers: Partitioned
    values: Partitioned
    texts: Partitioned
    first_rows: np.ndarray


def _shares(tables: list[IdTable], most: int) -> list[tuple[int, int, IdTable]]:
    shares: list[tuple[int, int, IdTable]] = []
    for index, table in enumerate(tables):
        room = -1
        for part in table.parts:
            if part.rows > room:
                shares.append((len(shares), index, table._replace(parts=[])))
                room = most // len(table.ends)
            shares[-1][2].parts.append(part)
            room -= part.rows
    return shares


def _chunk_ids(tables: list[IdTable], most: int) -> list[int]:
    """For each table. A chunk of items later meets all the places of its ids, so it is smaller where those are many."""
    counts = [len(table.ends) * sum(part.rows for part in table.parts) for table in tables]
    return [
        max(2, most // 16, min(most, 2 * most * own // max(1, sum(counts)))) if table.role in ADD_ITEMS[:2] else most
        for table, own in zip(tables, counts)
    ]


def number_items(engine: Engine, tables: list[IdTable], readers: list[Backend | None], task_bytes: int) -> Numbered:
    """The tables come in the order of ADD_ITEMS. Each has a reader, unless the engine's own backend can read it."""
    count = sum(len(table.ends) * part.rows for table in tables for part in table.parts)
    most = rows_in_a_task(count, PLACE + 1, task_bytes)
    bits = bucket_bits(count, most)
    chunks: list[IdChunk] = []
    ids = kept = Records()
    for is_here, run in groupby(_shares(tables, most), lambda share: readers[share[1]] is not None):
        shares = list(run)
        step = Step("read ids", _read, (Each(shares), _chunk_ids(tables, most), bits), concatenate_fields)
        [read] = engine.map([step], len(shares), quiet=True, backend=readers[shares[0][1]] if is_here else None)
        chunks += read.field("chunks").fetch()
        ids += read.records("ids")
        kept += Records(folders=read.folders("chunks"))

    def first_place(roles: tuple[str, ...]) -> int:
        """Of the tables that have other roles."""
        return next((chunk.place for chunk in chunks if tables[chunk.table].role not in roles), END - 1)

    if not chunks or first_place(ADD_ITEMS) == chunks[0].place:
        raise InputError(f"{tables[0].source} has no pairs, so there are no items. Give them with --items.")
    parts = engine.shuffle(ids, most, any_ranges=True)
    [matched] = engine.map([Step("join by id", _match, (parts, first_place(ADD_ITEMS)))], parts.count, quiet=True)
    engine.discard(parts)

    def by_chunk(records: Records, some: list[IdChunk]) -> Partitioned:
        return engine.shuffle_at(records, [*(chunk.place for chunk in some), END], 2 * most)

    def texts_of(some: list[IdChunk]) -> Partitioned:
        return Partitioned(engine.broadcast(_Texts(some)), len(some), kept.folders)

    places = by_chunk(matched.records("places", matched), chunks)
    first_asking = first_place(ADD_ITEMS[:2])
    step = Step("arrange items", _arrange, (places, texts_of(chunks), Each(chunks), first_asking), concatenate_fields)
    [arranged] = engine.map([step], len(chunks), quiet=True)
    engine.discard(places)
    bands = arranged.field("bands").fetch()
    asking = [chunk for chunk in chunks if chunk.place >= first_asking]
    return Numbered(
        bands=[band for band in bands if band],
        chunks=asking,
        numbers=by_chunk(arranged.records("numbers"), asking),
        values=Partitioned(engine.broadcast(OnePerCall([chunk.values for chunk in asking])), len(asking), kept.folders),
        texts=texts_of(asking),
        first_rows=np.cumsum([0, *(band.rows if band else 0 for band in bands)]),
    )
