"""A table of features: its ids, and numbers in all its other columns."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import Reading
from ..matrix import ArrowIds
from ..readers.table import RawTable
from ..storage.spool import SpooledIds, SpooledRows, SpoolSpace
from .coding import clean_ids, line_breaks_placed
from .head import Head, as_text, is_id_name, is_label_name
from .ids import TELLING_ROWS, given_ids
from .marks import MISSING_WORDS
from .selection import listed, select


def frame_ids(index: Any) -> ArrowIds:
    return ArrowIds(pa.array(list(map(str, index)), pa.string()))


def _id_column(head: Head, reading: Reading) -> int | None:
    """Measurements differ in every row too, so only text, a name or the numbers of the rows mark ids."""
    if choice := given_ids(head, reading):
        return choice.column
    if head.table.ids is not None or not head.table.guess_ids:
        return head.table.ids
    called = [j for j, name in enumerate(head.names) if head.table.named and is_id_name(name)]
    first = [0] * bool(not head.numeric[0] or (head.counting[0] and head.rows >= TELLING_ROWS))
    found = (j for j in called + first if head.unique[j] and not head.fractional[j])
    return next((j for j in found if head.names[j] not in (reading.columns or ())), None)


def _numbers(column: Any, decimal: str) -> np.ndarray:
    """Empty cells become NaN."""
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
        text = pc.replace_substring(pc.utf8_trim_whitespace(as_text(column)), decimal, ".")
        column = pc.if_else(pc.is_in(text, pa.array(MISSING_WORDS)), None, text)
    return np.asarray(column.cast(pa.float32() if column.type == pa.float32() else pa.float64(), safe=False))


def _text_error(source: str, names: list[str]) -> InputError:
    return InputError(
        f"{source}: column {listed(names)} holds text, but features are numbers. "
        "Choose the features with --columns, or name the ids with --id-column."
    )


def measurements(
    table: RawTable, reading: Reading, room: SpoolSpace
) -> tuple[SpooledRows, list[str], SpooledIds | None, list[str]]:
    """The numbers, their columns' names, the ids, and notices."""
    head, source, names = Head(table), table.source, table.names
    id_column, notices = _id_column(head, reading), list(table.notices)
    wanted = range(len(names)) if reading.columns is None else select(names, reading.columns, source)
    columns = [j for j in wanted if j != id_column]
    if not columns:
        raise InputError(f"{source}: no column of features is left beside the ids.")
    text = [j for j in columns if head.nested[j] or not (head.numeric[j] or head.batch[j].type == pa.bool_())]
    if text:
        raise _text_error(source, [names[j] for j in text])
    if (
        id_column is not None
        and reading.id_column is None
        and head.numeric[id_column]
        and not is_id_name(names[id_column])
    ):
        notices.append(
            f"{source}: column {names[id_column]!r} is taken as the ids; if it is not, give --id-column none"
        )
    known = [names[j] for j in columns if is_label_name(names[j]) or names[j].lower() in ("label", "target")]
    if known and reading.columns is None:
        notices.append(f"{source}: {listed(known)} counts as a feature; if it holds classes, see --columns")
    rows, ids = SpooledRows(room), None if id_column is None else SpooledIds(room)
    for batch in table.batches:
        numbers, cells = [], batch.columns
        for j in columns:
            try:
                numbers.append(_numbers(cells[j], table.decimal))
            except pa.ArrowException:
                raise _text_error(source, [names[j]]) from None
        if ids is not None and id_column is not None:
            with line_breaks_placed(table, batch, [id_column], rows.shape[0]):
                ids.append(clean_ids(cells[id_column], source))
        rows.append(np.column_stack(numbers))
    if ids is not None and table.index is None:
        counts = pc.value_counts(ids.suspects(room.memory // 400, source)[1]).to_pylist()
        if repeated := [count["values"] for count in counts if count["counts"] > 1]:
            raise InputError(f"{source}: the id {repeated[0]!r} is repeated. If those are no ids, see --id-column.")
    return rows, [names[j] for j in columns], ids, notices
