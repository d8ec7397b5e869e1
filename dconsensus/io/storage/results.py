"""Writing a consensus, as a Zarr group or as a table with its summary beside it, and reading it back."""

import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ..matrix import Ids, read_chunks
from . import groups
from .locations import Location

TABLES = (".csv", ".tsv", ".parquet")
SIDECAR = ".summary.json"
WAITING = SIDECAR + ".partial"
CLUSTER_CHUNK = 1 << 18
MEMBERSHIP_CELLS = 1 << 22  # that are in memory at a time
LOST = -2  # no label, share, size or nearest cluster takes this value


def check_file(location: Location, force: bool, inputs: list[Location]) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    check_apart(location, inputs)
    if location.kind() == "directory":
        raise InputError(f"{location} is a folder, so it is never replaced by a file.")
    if location.kind() and not force:
        raise InputError(f"{location} exists. Give --force to replace it.")


def check_apart(location: Location, inputs: list[Location]) -> None:
    for source in inputs:
        if location.holds(source) or source.holds(location) or (location + ".partial").holds(source):
            raise InputError(f"the output {location} overlaps the input {source}, which is never replaced.")
    folder = os.path.dirname(location.url)
    if location.local and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"{location} cannot be written: its folder does not exist or is read-only.")


def as_text_cells(ids: Any) -> Any:
    """Put an apostrophe before what a spreadsheet would run as a formula. Signed numbers stay as they are."""
    import pyarrow.compute as pc

    if not pc.any(pc.match_substring_regex(ids, r"^[=+\-@\t\r']")).as_py():
        return ids
    number = pc.match_substring_regex(ids, r"^[-+]\d+(\.\d+)?$")
    return pc.if_else(number, ids, pc.replace_substring_regex(ids, r"^('*[=+\-@\t\r])", r"'\1"))


def _arrow(values: np.ndarray) -> Any:
    """NaN becomes null. `pyarrow.array` would import pandas, which takes longer than most jobs."""
    import pyarrow as pa

    valid = pa.py_buffer(np.packbits(values == values, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)])


@contextmanager
def table_writer(
    location: Location, ids: Ids | None, force: bool, summary: dict[str, Any] | None
) -> Iterator[Callable[[int, dict[str, np.ndarray]], None]]:
    """Yields write(first row, columns), to be called in the order of the rows. The column `item` is added.

    Two files cannot be replaced at once. So the summary first waits under another name, where a reader looks too.
    """
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv as pacsv

    delimiter = "\t" if location.suffix == ".tsv" else ","
    with location.writing(replace=force) as raw, ExitStack() as closing:
        file: Any = raw
        if location.url.endswith(".gz") and location.suffix != ".parquet":
            import gzip

            file = closing.enter_context(gzip.GzipFile("", "wb", 3, raw, 0))

        def write(lo: int, columns: dict[str, np.ndarray]) -> None:
            nonlocal file
            names = ["item", *columns]
            hi = lo + len(next(iter(columns.values())))
            item = ids.read(lo, hi).cast(pa.string()) if ids else _arrow(np.arange(lo, hi))
            figures = [
                _arrow(values.astype(np.float64).round(6) if values.dtype.kind == "f" else values.astype(np.int64))
                for values in columns.values()
            ]
            if location.suffix == ".parquet":
                import pyarrow.parquet as pq

                table = pa.table([item, *figures], names)
                file = file if lo else closing.enter_context(pq.ParquetWriter(raw, table.schema))
                file.write_table(table)
                return
            if not lo:
                file.write((delimiter.join(names) + "\n").encode())
            quotes = ids and pc.any(pc.match_substring_regex(item, '[",;\t\r\n]')).as_py()
            style = pacsv.WriteOptions(
                include_header=False, delimiter=delimiter, quoting_style="needed" if quotes else "none"
            )
            pacsv.write_csv(pa.table([as_text_cells(item) if ids else item, *figures], names), file, style)

        yield write
        closing.close()
        if summary is not None:
            raw.flush()
            mark = {"kind": "summary", "version": groups.VERSION, "table_bytes": raw.tell()}
            mark["table_checksum"] = _checksum(Location(raw.name))
            sidecar = json.dumps({groups.KEY: mark, **summary}).encode()
            _finish_sidecar(location)
            _beside(location, WAITING).write(sidecar)
    if summary is not None:
        _beside(location, SIDECAR).write(sidecar)
        _beside(location, WAITING).tidy()


def _beside(table: Location, suffix: str) -> Location:
    """A summary lies where a link to its table leads."""
    return table.behind_links() + suffix


def _checksum(location: Location) -> int:
    checksum = 0
    with location.open() as file:
        while data := file.read(1 << 24):
            checksum = zlib.crc32(data, checksum)
    return checksum


def _waiting_sidecar(location: Location) -> bytes | None:
    """The summary of a job that was cut off just after it had replaced the table."""
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        sidecar = _beside(location, WAITING).read()
        if json.loads(sidecar)[groups.KEY]["table_checksum"] == _checksum(location):
            return sidecar
    return None


def _finish_sidecar(location: Location) -> None:
    if sidecar := _waiting_sidecar(location):
        _beside(location, SIDECAR).write(sidecar)


def has_summary(location: Location) -> bool:
    return location.suffix in TABLES and bool(_beside(location, SIDECAR).kind() or _waiting_sidecar(location))


class OutputGroup:
    """A Zarr output being written. It can be sent to workers, each of which writes whole chunks."""

    def __init__(self, location: Location, kind: str, items: int, chunk: int) -> None:
        self.location = location
        self.group = groups.create_group(location, kind)
        self.items = items
        self.chunk = chunk  # of items
        self.arrays: dict[str, Any] = {}

    def add(self, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: Any, lost: Any = LOST) -> None:
        self.arrays[name] = self.location.attempt(
            lambda: groups.create_array(self.group, name, shape, chunks, dtype, lost)
        )

    def put(self, name: str, lo: int, values: np.ndarray, *columns: slice) -> None:
        where = (slice(lo, lo + len(values)), *columns)
        self.location.attempt(lambda: self.arrays[name].__setitem__(where, values))

    def write(self, lo: int, columns: Mapping[str, np.ndarray]) -> None:
        for name, values in columns.items():
            self.put(name, lo, values)

    def write_ids(self, ids: Ids, chunk: int) -> None:
        lo = chunk * CLUSTER_CHUNK
        self.put("item", lo, np.array(ids.read(lo, min(lo + CLUSTER_CHUNK, self.items)).to_pylist(), dtype=object))

    def write_memberships(self, lo: int, of_clusters: Callable[[range], np.ndarray]) -> None:
        """For one chunk of rows, a few clusters at a time."""
        array = self.arrays["memberships"]
        clusters = range(array.shape[1])
        step = array.chunks[1]
        for first in clusters[::step]:
            self.put("memberships", lo, of_clusters(clusters[first : first + step]), slice(first, first + step))

    def finish(self, attributes: dict[str, Any], marks: dict[str, Any]) -> None:
        self.location.attempt(lambda: groups.complete(self.group, attributes, marks))


def check_unchanged(location: Location, version: Any, output: Location) -> None:
    if location.version() != version:
        raise InputError(f"{output} has been replaced since it was opened. Load it again.")


class Column:
    """One array of a finished result, read with checks. `version` is that of its metadata when it was opened."""

    def __init__(self, group: Any, name: str, location: Location, version: Any = None) -> None:
        self.location = location
        self.version = version or (location / "zarr.json").version()
        check_unchanged(location / "zarr.json", self.version, location)
        self.array = groups.member(group, name, location)
        self.shape = self.array.shape
        self.dtype = self.array.dtype
        self.ndim = self.array.ndim
        self.chunks = self.array.chunks

    def __getitem__(self, where: Any) -> np.ndarray:
        try:
            return read_chunks(self.array, where, self.location, self.array.fill_value)
        finally:
            check_unchanged(self.location / "zarr.json", self.version, self.location)

    def read(self, lo: int, hi: int) -> Any:
        import pyarrow as pa

        return pa.array(self[lo:hi].tolist(), pa.string())


def read_summary(location: Location) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summary and the overview of a result of either kind."""
    if location.suffix not in TABLES:
        found = dict(groups.open_group(location, "result").attrs)
    elif not location.kind():
        raise InputError(f"{location} does not exist.")
    else:
        try:
            found = json.loads(_waiting_sidecar(location) or _beside(location, SIDECAR).read())
            version = found[groups.KEY]["version"]
            size = found[groups.KEY]["table_bytes"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{location + SIDECAR}, which `run` writes beside its output, is lost or damaged."
            ) from None
        if version > groups.VERSION:
            raise InputError(f"{location + SIDECAR} has format version {version}. Upgrade to a newer dconsensus.")
        if size != location.size():
            raise InputError(f"{location} has changed since {location + SIDECAR} was written. Run the job again.")
    del found[groups.KEY]
    return found, found.pop("overview")


def _read_table(location: Location, version: Any, names: list[str], kind: Any) -> Any:
    """Whole columns of a table that `table_writer` wrote."""
    import pyarrow as pa
    import pyarrow.csv as pacsv
    import pyarrow.parquet as pq

    check_unchanged(location, version, location)
    with location.open() as file:
        if location.suffix == ".parquet":
            return pq.read_table(file, columns=names)
        return pacsv.read_csv(
            pa.input_stream(file, "gzip" if location.url.endswith(".gz") else None),
            parse_options=pacsv.ParseOptions(delimiter="\t" if location.suffix == ".tsv" else ","),
            convert_options=pacsv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, kind)),
        )


def table_batches(location: Location, name: str, rows: int) -> Iterator[Any]:
    """The ids and one column of whole numbers, streamed from a table that `table_writer` wrote."""
    import pyarrow as pa
    import pyarrow.csv as pacsv
    import pyarrow.parquet as pq

    with location.open() as file:
        if location.suffix == ".parquet":
            yield from pq.ParquetFile(file).iter_batches(rows, columns=["item", name])
            return
        yield from pacsv.open_csv(
            pa.input_stream(file, "gzip" if location.url.endswith(".gz") else None),
            pacsv.ReadOptions(block_size=32 * rows, use_threads=False),
            pacsv.ParseOptions(delimiter="\t" if location.suffix == ".tsv" else ","),
            pacsv.ConvertOptions(include_columns=["item", name], column_types={"item": "string", name: "int64"}),
        )


def read_columns(location: Location, version: Any, names: list[str], dtype: Any) -> np.ndarray:
    return np.column_stack(
        [np.asarray(column, dtype) for column in _read_table(location, version, names, np.dtype(dtype).name)]
    )


class TableIds:
    def __init__(self, location: Location) -> None:
        self.location = location
        self.version = location.version()

    @cached_property
    def _whole(self) -> Any:
        return _read_table(self.location, self.version, ["item"], "string")["item"]

    def read(self, lo: int, hi: int) -> Any:
        return unguarded(self._whole[lo:hi], self.location)


def unguarded(ids: Any, table: Location) -> Any:
    """The reverse of `as_text_cells`."""
    import pyarrow.compute as pc

    return ids if table.suffix == ".parquet" else pc.replace_substring_regex(ids, r"^'('*[=+\-@\t\r])", r"\1")
