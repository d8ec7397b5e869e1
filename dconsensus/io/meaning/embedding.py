"""Features that lie in one column, as a list of numbers for each item."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import ReadOptions
from ..matrix import numbered
from ..readers.table import RawTable
from .selection import listed


def _holds_numbers(kind: Any) -> bool:
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    return is_list and (pa.types.is_floating(kind.value_type) or pa.types.is_integer(kind.value_type))


def _widened(table: RawTable, column: int, width: int) -> Iterator[Any]:
    before = 0
    for batch in table.batches:
        lists = batch[column].combine_chunks()
        if (is_odd := np.asarray(pc.list_value_length(lists).fill_null(0)) != max(width, 1)).any():
            raise InputError(
                f"{table.source}, row {before + is_odd.argmax() + 1:,}: the lists of {table.names[column]!r} must all "
                "have the same length, and none may be empty."
            )
        values = np.asarray(lists.flatten().cast(pa.float64())).reshape(-1, width)
        columns = [*batch.columns, *map(pa.array, np.ascontiguousarray(values.T))]
        yield pa.table(columns, numbered(len(columns)))
        before += batch.num_rows


def with_embedding(table: RawTable, reading: ReadOptions) -> tuple[RawTable, ReadOptions, list[str]]:
    """If there is such a column: a column for each place of its lists, options that choose those, and a note."""
    first = next((batch for batch in table.batches if batch.num_rows), None)
    if first is None:
        return table, reading, []
    table = replace(table, batches=chain([first], table.batches))
    found = [j for j, kind in enumerate(first.schema.types) if _holds_numbers(kind)]
    found = [j for j in found if reading.columns in (None, [table.names[j]])]
    if not found:
        return table, reading, []
    if len(found) > 1:
        names = listed([table.names[j] for j in found])
        raise InputError(f"{table.source} has lists of numbers in {names}. Choose one with --columns.")
    [column] = found
    name, width = table.names[column], len(first[column][0].as_py() or [])
    places = [f"{name}_{place}" for place in range(width)]
    wide = replace(table, names=table.names + places, batches=_widened(table, column, width), parts=None)
    note = f"{table.source}: the features are the {width:,} numbers in {name!r}. For other columns, give --columns"
    return wide, replace(reading, columns=places or None), [note] * (reading.columns is None)
