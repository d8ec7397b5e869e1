"""Opening what `--items` and the constraints give: a file, a data frame, or plain Python values."""

import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError
from .matrix import numbered
from .meaning.head import as_text
from .meaning.pairs import IdTable, as_side_table, is_a_heading
from .readers.frames import as_column
from .readers.table import RawTable
from .sources import Opener
from .storage.locations import Location

BLANK = b"\xef\xbb\xbf \r\n"  # as an editor saves an empty file


def _of_values(role: str, given: Any, source: str) -> RawTable:
    width = 1 if role == "items" else 2
    try:
        rows = [(row,) if width == 1 else row for row in (given.items() if isinstance(given, Mapping) else given)]
    except TypeError:
        rows = [given]
    if not all(isinstance(row, tuple | list | set | frozenset | np.ndarray) and len(row) == width for row in rows):
        raise InputError(f"{source} must be a path, a data frame, or a list with two values for each row.")
    columns = [as_column(list(column)) for column in zip(*rows)]
    batches = [pa.table(columns, numbered(width))] if rows else []
    return RawTable(source, numbered(width), iter(batches), named=False)


def _of_file(opener: Opener, role: str, path: Any, stack: ExitStack) -> RawTable:
    """A first row that is taken for names is lost, so in doubt it counts as ids."""

    def read(header: bool | None) -> RawTable:
        opener.reading = replace(opener.reading, header=header)
        return opener.table(path, stack)

    location = Location.of(path, opener.reading.storage_options)
    if location.kind() == "file" and location.size() < 8 and not location.read().strip(BLANK):
        return _of_values(role, [], str(location))
    with suppress(InputError):
        if (table := read(None)).named or not table.is_text:
            return table
    first = next((batch for batch in read(False).batches if batch.num_rows), None)
    return read(first is not None and is_a_heading([as_text(column)[0].as_py().strip() for column in first.columns]))


def open_side_table(opener: Opener, role: str, given: Any, id_column: str | None, has_datasets: bool) -> IdTable:
    source = role.replace("_", "-") + "="
    with ExitStack() as stack:
        if isinstance(given, str | os.PathLike):
            table = _of_file(opener, role, given, stack)
        elif hasattr(given, "columns"):
            table = replace(opener.table(given, stack), source=source)
        else:
            is_series = hasattr(given, "to_frame") and hasattr(given, "items") and role != "items"
            table = _of_values(role, given.items() if is_series else given, source)
        return as_side_table(role, table, id_column, has_datasets)
