"""Tables that other libraries read: Parquet, Excel, AnnData, data frames and Python lists."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, need
from ...options import ReadOptions
from ..matrix import numbered
from ..storage.locations import Location
from .table import RawTable, prefetched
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


def _frame_batches(frame: Any, indexed: bool) -> Iterator[Any]:
    step = max(1000, BATCH_CELLS // max(1, frame.shape[1]))
    for lo in range(0, len(frame), step):
        part = frame.iloc[lo : lo + step]
        columns = [as_column(part.iloc[:, j]) for j in range(part.shape[1])]
        if indexed:
            index = part.index.map(str) if part.index.nlevels > 1 else part.index
            columns.insert(0, as_column(index))
        yield pa.table(columns, numbered(len(columns)))


def _spill(partition: Any, path: str) -> str:
    partition.to_pickle(path)
    return path


def _partitions(frame: Any, folder: Callable[[], str]) -> Iterator[Any]:
    """One graph computes them all, as they may share work that would not give the same labels twice."""
    import dask
    import pandas as pd

    if getattr(dask.base.get_scheduler(), "__self__", None) is not None:  # a client, whose workers can hold them
        yield from (partition.compute() for partition in frame.persist().to_delayed())
        return
    here = folder()
    for path in dask.compute(*(dask.delayed(_spill)(part, f"{here}/{i}") for i, part in enumerate(frame.to_delayed()))):
        yield pd.read_pickle(path)
        os.remove(path)


def from_frame(frame: Any, source: str = "the data frame", folder: Callable[[], str] | None = None) -> RawTable:
    """A pandas or Dask data frame. The partitions of the latter pass through this process one by one."""
    names = [str(name) for name in frame.columns]
    named = names != numbered(len(names))
    if hasattr(frame, "partitions") and folder:
        indexed = frame.index.name is not None or frame.index.dtype.kind not in "iu"
        batches: Iterator[Any] = chain.from_iterable(_frame_batches(p, indexed) for p in _partitions(frame, folder))
        index = None
    else:
        index = frame.index
        indexed = index.dtype.kind not in "iu" or not np.array_equal(index, np.arange(len(index)))
        batches = _frame_batches(frame, indexed)
    fit = getattr(frame, "attrs", {}).get("dconsensus", {}).get("fit")
    if indexed:
        return RawTable(source, [str(frame.index.name or "index"), *names], batches, named, ids=0, index=index, fit=fit)
    return RawTable(source, names, batches, named, guess_ids=named, index=index, fit=fit)


@contextmanager
def open_anndata(location: Location) -> Iterator[Any]:
    """The root group, of Zarr or of HDF5."""
    if location.kind() == "directory":
        import zarr

        yield zarr.open_group(location.zarr_store(), mode="r")
    else:
        with location.open() as file, need("h5py", "anndata", "reading AnnData").File(file, "r") as root:
            yield root


def read_anndata(location: Location) -> RawTable:
    """Only `obs` is read."""
    read_elem = need("anndata.io", "anndata", "reading AnnData").read_elem
    try:
        with open_anndata(location) as root:
            return from_frame(read_elem(root["obs"]), str(location))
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


def data_files(names: list[str]) -> list[str]:
    """In the order of their numbers, and without those that tools hide or keep for themselves."""
    shown = (name for name in names if not re.search(r"(^|/)[._]", name))
    return sorted(shown, key=lambda name: [int(s) if s.isdecimal() else s for s in re.split(r"(\d+)", name)])


def _index_column(schema: Any, names: list[str]) -> int | None:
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
                yield pa.table(batch.columns, numbered(batch.num_columns))
        except PermissionError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source} cannot be read as Feather, version 2: {error}") from None

    schema = next(rest := batches())
    return RawTable(source, schema.names, rest, ids=_index_column(schema, schema.names))


def read_parquet(location: Location) -> RawTable:
    import pyarrow.parquet as pq

    root = location.url
    paths = [root]

    def part(path: str) -> Location:
        return Location(path, location.options)

    if location.kind() == "directory":
        paths = [f"{root}/{name}" for name in data_files(location.files())]

    def keys(path: str) -> dict[str, str]:  # columns that a partitioned folder keeps in its paths
        return dict(re.findall(r"/([^/=]+)=([^/]*)(?=/)", path[len(root) :]))

    def opened(path: str) -> Any:
        try:
            return pq.ParquetFile(path if location.local else part(path).open(), buffer_size=1 << 18, pre_buffer=False)
        except pa.ArrowException as error:
            raise InputError(f"{location} cannot be read as Parquet: {error}") from None

    schema = opened(paths[0]).schema_arrow
    # Dask writes its partitions' own row numbers, which are no ids.
    names = [name for name in schema.names if name != "__null_dask_index__" or schema.field(name).type != pa.int64()]
    extra = list(keys(paths[0]))

    def batches() -> Iterator[Any]:
        for path in paths:
            with opened(path) as file:
                if file.schema_arrow.names != schema.names or list(keys(path)) != extra:
                    raise InputError(f"{location}: {path[len(root) + 1 :]} has other columns than the first file.")
                try:
                    for group in range(file.num_row_groups):
                        for batch in file.iter_batches(max(256, BATCH_CELLS // len(names)), [group], use_threads=False):
                            values = [None if v == "__HIVE_DEFAULT_PARTITION__" else v for v in keys(path).values()]
                            columns = [column for name, column in zip(schema.names, batch.columns) if name in names]
                            columns += [pa.repeat(pa.scalar(value, pa.string()), batch.num_rows) for value in values]
                            yield pa.table(columns, numbered(len(columns)))
                except PermissionError:
                    raise
                except (pa.ArrowException, OSError) as error:
                    raise InputError(f"{location} cannot be read as Parquet: {error}") from None

    return RawTable(str(location), names + extra, prefetched(batches()), ids=_index_column(schema, names))
