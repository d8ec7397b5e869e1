"""Parquet files, and folders of them."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InputError
from ..matrix import numbered
from ..storage.locations import Location
from .frames import BATCH_CELLS, as_index, index_column, stored_range
from .table import BATCH_BYTES, PART_BYTES, RawTable, StoredFile, TablePart, prefetched

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class _Schema(NamedTuple):
    """What all files of one table have in common."""

    stored: list[str]  # the columns in a file
    kept: list[str]
    keys: list[str]  # that the folders in its path stand for
    has_range: bool = False  # whether a last column comes from pandas' metadata


@contextmanager
def opened(file: Location) -> Iterator[Any]:
    try:
        with pq.ParquetFile(file.url if file.local else file.open(), buffer_size=1 << 18, pre_buffer=False) as parquet:
            yield parquet
    except (PermissionError, FileNotFoundError):
        raise
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None):  # the storage's own error, and no decoder's
            raise
        raise InputError(f"{file} cannot be read as Parquet: {error}") from None


def _keys(path: str) -> dict[str, str | None]:
    """The columns that a partitioned folder keeps in its paths."""
    found = re.findall(r"([^/=]+)=([^/]*)/", path)
    return {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in found}


def batch_rows(group: Any, names: Collection[str]) -> int:
    """How many rows of these columns of a row group to read at a time. Text may be far longer than it is stored."""
    size = 8.0
    for column in map(group.column, range(group.num_columns)):
        if column.path_in_schema.partition(".")[0] in names or column.path_in_schema in names:
            known = column.physical_type == "BYTE_ARRAY" and column.is_stats_set and column.statistics.has_min_max
            stored = column.total_uncompressed_size / max(1, group.num_rows)
            size += max(stored, len(column.statistics.max_raw) if known else 0)
    return max(256, min(BATCH_CELLS // max(1, len(names)), int(BATCH_BYTES / size)))


def _index_of(parquet: Any, file: StoredFile, first_group: int) -> range:
    """From that row group on."""
    if any(isinstance(own, str) for own in (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", [""])):
        raise InputError(f"{file.location} lacks the pandas index that the first file of its folder has.")
    rows = parquet.metadata.num_rows
    before = sum(parquet.metadata.row_group(group).num_rows for group in range(first_group))
    return (stored_range(parquet.schema_arrow, rows) or range(rows))[before:]


def _batches(file: StoredFile, groups: range | None, schema: _Schema, wanted: Collection[int] | None) -> Iterator[Any]:
    """Columns that are not `wanted` are not read, and come as nulls."""
    keys = _keys(file.name)
    names = [name for j, name in enumerate(schema.kept) if wanted is None or j in wanted] or schema.kept[:1]
    is_whole = len(names) == len(schema.kept) or len(set(schema.stored)) < len(schema.stored)
    with opened(file.location) as parquet:
        if parquet.schema_arrow.names != schema.stored or list(keys) != schema.keys:
            raise InputError(f"{file.location} has other columns than the first file of its folder.")
        index = _index_of(parquet, file, groups[0] if groups else 0) if schema.has_range else None
        for group in groups or range(parquet.num_row_groups):
            rows = batch_rows(parquet.metadata.row_group(group), set(names))
            for batch in parquet.iter_batches(rows, [group], None if is_whole else names, use_threads=False):
                if is_whole:
                    columns = [own for name, own in zip(schema.stored, batch.columns) if name in schema.kept]
                else:
                    columns = [batch[name] if name in names else pa.nulls(batch.num_rows) for name in schema.kept]
                in_path = (pa.scalar(value, pa.string()) for key, value in keys.items() if key not in schema.stored)
                columns += [pa.repeat(value, batch.num_rows) for value in in_path]
                if index is not None:
                    columns.append(as_index(index[: batch.num_rows]))
                    index = index[batch.num_rows :]
                yield pa.table(columns, numbered(len(columns)))


def _parts(files: list[StoredFile], schema: _Schema) -> list[TablePart]:
    """Only the largest file is opened, and any other that has to be cut into its row groups."""

    def group_rows(file: StoredFile) -> list[int]:
        with opened(file.location) as parquet:
            return [parquet.metadata.row_group(group).num_rows for group in range(parquet.num_row_groups)]

    def part(file: StoredFile, groups: range | None, rows: float) -> TablePart:
        name = f"{file.location}, row group {groups[0]}" if groups else str(file.location)
        return TablePart(name, partial(_batches, file, groups, schema), int(rows), file)

    largest = max(files, key=lambda file: file.size)
    rows_a_byte = sum(group_rows(largest)) / largest.size
    parts = []
    for file in files:
        if file.size > PART_BYTES and len(sizes := group_rows(file)) > 1:
            parts += [part(file, range(group, group + 1), rows) for group, rows in enumerate(sizes)]
        else:
            parts.append(part(file, None, file.size * rows_a_byte))
    return parts


def read_parquet(source: str, files: list[StoredFile]) -> RawTable:
    with opened(files[0].location) as parquet:
        first = parquet.schema_arrow
        has_range = bool(stored_range(first, parquet.metadata.num_rows))
    # Dask writes its partitions' own row numbers, which are no ids.
    kept = [name for name in first.names if name != "__null_dask_index__" or first.field(name).type != pa.int64()]
    schema = _Schema(first.names, kept, list(_keys(files[0].name)), has_range)
    names = kept + [key for key in schema.keys if key not in kept]  # polars stores them in the files too
    return RawTable(
        source,
        names + ["index"] * has_range,
        prefetched(chain.from_iterable(_batches(file, None, schema, None) for file in files)),
        ids=len(names) if has_range else index_column(first, kept),
        partition_keys=[names.index(key) for key in schema.keys],
        parts=partial(_parts, files, schema),
    )
