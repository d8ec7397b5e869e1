"""Tables that other libraries read: Feather, Excel, AnnData, data frames and Python lists."""

import csv
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, count, islice
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, need
from ...options import ReadOptions
from ..limits import check_whole
from ..matrix import numbered
from ..storage.locations import Location
from .table import RawTable, TablePart, part_batches
from .text import read_text

BATCH_CELLS = 1 << 22


def as_column(values: Any) -> Any:
    """Any sequence of labels as an Arrow array; mixed types go by their spelling."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return pa.array([None if v is None or v is np.ma.masked or str(v) == "NaT" else str(v) for v in values])


def from_array(array: np.ndarray, source: str) -> RawTable:
    """An array of text, objects or fractions."""
    columns = [as_column(column.tolist() if column.dtype.kind in "OUST" else column) for column in array.T]
    names = numbered(len(columns))
    return RawTable(source, names, iter([pa.table(columns, names)]), named=False, guess_ids=False)


def from_columns(columns: Any) -> RawTable:
    """Columns with the Arrow interface, such as polars' Series, each an input."""
    arrays = [
        (pa.chunked_array(own) if hasattr(own, "__arrow_c_stream__") else pa.chunked_array([own])).combine_chunks()
        for own in columns
    ]
    if len(set(map(len, arrays))) > 1:
        raise InputError("the columns in the list differ in length, and have no ids to join them by.")
    names = [str(getattr(own, "name", "")) for own in columns]
    named = all(names) and len(set(names)) == len(names)
    batch = pa.table(list(map(_without_views, arrays)), numbered(len(arrays)))
    return RawTable("the list", names if named else numbered(len(names)), iter([batch]), named, guess_ids=False)


def _frame_batches(frame: Any, indexed: bool) -> Iterator[Any]:
    step = max(1000, BATCH_CELLS // max(1, frame.shape[1]))
    for lo in range(0, len(frame), step):
        part = frame.iloc[lo : lo + step]
        columns = [as_column(part.iloc[:, j]) for j in range(part.shape[1])]
        if indexed:
            is_compound = part.index.nlevels > 1 or part.index.inferred_type in ("interval", "period")
            index = list(map(str, part.index)) if is_compound else part.index
            columns.insert(0, as_column(index))
        yield pa.table(columns, numbered(len(columns)))


def _spill(partition: Any, path: str) -> tuple[str, int]:
    partition.to_pickle(path)
    return path, len(partition)


def _partition_batches(indexed: bool, partition: Any, wanted: Any = None) -> Iterator[Any]:
    return _frame_batches(partition, indexed)


def _spilled_batches(indexed: bool, path: str, wanted: Any = None) -> Iterator[Any]:
    import pandas as pd

    return _frame_batches(pd.read_pickle(path), indexed)


def _partitions(frame: Any, source: str, indexed: bool, folder: Callable[[], str]) -> list[TablePart]:
    """One graph computes them all, as they may share work that would not give the same labels twice."""
    import dask

    names = (f"{source}, partition {number}" for number in count())
    if getattr(dask.base.get_scheduler(), "__self__", None) is not None:  # a client, whose workers can hold them
        held = frame.persist().to_delayed()
        sizes = dask.compute(*map(dask.delayed(len), held))
        read = partial(_partition_batches, indexed)
        return [TablePart(next(names), read, rows, None, own) for own, rows in zip(held, sizes)]
    here = folder()
    spilled = dask.compute(*(dask.delayed(_spill)(part, f"{here}/{i}") for i, part in enumerate(frame.to_delayed())))
    return [TablePart(next(names), partial(_spilled_batches, indexed, path), rows, None) for path, rows in spilled]


def _without_views(column: Any) -> Any:
    """polars gives text as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        return column.dictionary.cast(pa.large_string()).take(column.indices)
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


def stored_range(schema: Any, rows: int | None = None) -> range | None:
    """pandas keeps an index that is a range only in the metadata. One that merely numbers the rows is no ids."""
    marked = (schema.pandas_metadata or {}).get("index_columns", [])
    if len(marked) != 1 or not isinstance(marked[0], dict):
        return None
    index = range(marked[0]["start"], marked[0]["stop"], marked[0]["step"])
    return index if index != range(len(index)) and rows in (None, len(index)) else None


def as_index(index: range) -> Any:
    return pa.array(np.arange(index.start, index.stop, index.step))


def _from_arrow(schema: Any, batches: Iterable[Any], source: str, rows: Callable[[], int]) -> RawTable:
    """The number of `rows` shows whether an index in the metadata is still theirs."""
    index = stored_range(schema) and stored_range(schema, rows())

    def tables() -> Iterator[Any]:
        lo = 0
        for batch in batches:
            columns = list(map(_without_views, batch.columns))
            columns += [as_index(index[lo : lo + batch.num_rows])] if index else []
            lo += batch.num_rows
            yield pa.table(columns, numbered(len(columns)))

    if index:
        return RawTable(source, [*schema.names, "index"], tables(), ids=len(schema.names))
    return RawTable(source, schema.names, tables(), ids=index_column(schema, schema.names))


def from_frame(frame: Any, source: str = "the data frame", folder: Callable[[], str] | None = None) -> RawTable:
    """A pandas or Dask data frame, or any other that has the Arrow interface."""
    if not hasattr(frame, "iloc"):
        table = pa.table(frame)
        step = max(1000, BATCH_CELLS // max(1, table.num_columns))
        return _from_arrow(table.schema, table.to_batches(step), source, table.__len__)
    names = [str(name) for name in frame.columns]
    named = names != numbered(len(names))
    parts = None
    if hasattr(frame, "partitions") and folder:
        indexed = frame.index.name is not None or frame.index.dtype.kind not in "iu"
        parts = _partitions(frame, source, indexed, folder).copy
        batches: Iterator[Any] = chain.from_iterable(map(part_batches, parts()))
        index = None
    else:
        index = frame.index
        indexed = index.dtype.kind not in "iu" or not np.array_equal(index, np.arange(len(index)))
        batches = _frame_batches(frame, indexed)
    ours = getattr(frame, "attrs", {}).get("dconsensus", {})
    facts = {"index": index, "parts": parts, "fit": ours.get("fit"), "origin": ours.get("origin")}
    if indexed:
        names = [str(frame.index.name or "index"), *names]
        return RawTable(source, names, batches, named, ids=0, notices=repeat_notices(index, source), **facts)
    return RawTable(source, names, batches, named, guess_ids=named, **facts)


@contextmanager
def open_anndata(location: Location) -> Iterator[Any]:
    """The root group, of Zarr or of HDF5."""
    if location.kind() == "directory":
        import zarr

        yield zarr.open_group(location.zarr_store(), mode="r")
    else:
        with location.open() as file, need("h5py", "anndata", "reading AnnData").File(file, "r") as root:
            yield root


def is_old_anndata(root: Any) -> bool:
    """Before anndata 0.7, `obs` was one array of records."""
    return "obs" in root and hasattr(root["obs"], "dtype")


def read_old_anndata(location: Location, memory: int) -> Any:
    """Such a file can only be read whole."""
    check_whole(location.size(), memory // 4, str(location))
    with location.open() as file, warnings.catch_warnings(action="ignore"):
        return need("anndata", "anndata", "reading AnnData").read_h5ad(file)


def repeat_notices(index: Any, source: str) -> list[str]:
    """Of a pandas index, whose rows all stay."""
    repeated = index[index.duplicated()][:1] if index is not None and index.has_duplicates else []
    return [
        f"{source}: the id {name!r} is repeated. Each row is an item, but cannot be joined by id" for name in repeated
    ]


def read_anndata(location: Location, memory: int) -> RawTable:
    """Only `obs` is read."""
    read_elem = need("anndata.io", "anndata", "reading AnnData").read_elem
    try:
        with open_anndata(location) as root:
            obs = read_old_anndata(location, memory).obs if is_old_anndata(root) else read_elem(root["obs"])
            return from_frame(obs, str(location))
    except PermissionError:
        raise
    except (OSError, KeyError, AttributeError) as error:
        raise InputError(f"{location} cannot be read as AnnData with an obs table: {error}") from None


def read_excel(location: Location, reading: ReadOptions, joining: bool, memory: int) -> RawTable:
    calamine = need("python_calamine", "excel", "reading a spreadsheet")
    try:
        with location.open() as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        if reading.sheet is not None and reading.sheet not in book.sheet_names:
            raise InputError(
                f"{location} has no sheet {reading.sheet!r}. Its sheets are: {', '.join(book.sheet_names)}."
            )
        sheets = {
            name: book.get_sheet_by_name(name) for name in ([reading.sheet] if reading.sheet else book.sheet_names)
        }
    except calamine.CalamineError as error:
        raise InputError(f"{location} cannot be read as a spreadsheet: {error}") from None
    filled = [name for name, sheet in sheets.items() if sheet.height]
    if len(filled) > 1:
        raise InputError(f"{location} has several sheets: {', '.join(filled)}. Choose one with --sheet.")
    text = io.StringIO()
    for row in sheets[filled[0]].to_python() if filled else []:
        csv.writer(text).writerow([int(v) if isinstance(v, float) and v.is_integer() else v for v in row])
    plain = replace(reading, delimiter=",", encoding="utf-8")
    table = read_text(io.BytesIO(text.getvalue().encode()), str(location), ".csv", plain, joining, memory)
    return replace(table, quoted=False)


def index_column(schema: Any, names: list[str]) -> int | None:
    """The column that pandas has marked as its index."""
    marked = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if name in names]
    return names.index(marked[0]) if len(marked) == 1 else None


def read_feather(file: IO[bytes], source: str) -> RawTable:
    """Arrow's file format, or its stream."""

    def batches() -> Iterator[Any]:
        try:
            magic = file.read(6)
            _ = file.seek(0)
            reader = pa.ipc.open_file(file) if magic == b"ARROW1" else pa.ipc.open_stream(file)
            yield reader.schema
            for batch in map(reader.get_batch, range(reader.num_record_batches)) if magic == b"ARROW1" else reader:
                batch.validate(full=True)
                yield batch
        except PermissionError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source} cannot be read as Feather, version 2: {error}") from None

    def rows() -> int:
        """Before any batch is read, as the file is shared."""
        here = file.tell()
        _ = file.seek(0)
        count = sum(batch.num_rows for batch in islice(batches(), 1, None))
        _ = file.seek(here)
        return count

    schema = next(rest := batches())
    return _from_arrow(schema, rest, source, rows)
