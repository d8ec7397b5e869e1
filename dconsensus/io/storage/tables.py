"""A result as a table with its summary beside it, or as a folder of parts: writing the first, and reading both."""

import glob
import json
import os
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..ids import as_arrow, text_of
from ..matrix import Ids, rows_at_once
from . import groups, parts
from .locations import Location

TABLES = (".csv", ".tsv", ".parquet")
SIDECAR = ".summary.json"
WAITING = SIDECAR + ".partial"
LOCKING_SECONDS = 0.2  # a newer copy may be about to be locked, or to take its place
TEXT_BYTES = 1 << 22  # that are parsed at a time


def as_text_cells(ids: Any) -> Any:
    """Put an apostrophe before what a spreadsheet would run as a formula. Signed numbers stay as they are."""
    import pyarrow.compute as pc

    if not pc.any(pc.match_substring_regex(ids, r"^[=+\-@\t\r']")).as_py():
        return ids
    number = pc.match_substring_regex(ids, r"^[-+]\d+(\.\d+)?$")
    return pc.if_else(number, ids, pc.replace_substring_regex(ids, r"^('*[=+\-@\t\r])", r"'\1"))


def unguarded(ids: Any, table: Location) -> Any:
    """The reverse of `as_text_cells`."""
    import pyarrow.compute as pc

    return ids if table.suffix == ".parquet" else pc.replace_substring_regex(ids, r"^'('*[=+\-@\t\r])", r"\1")


def as_table(ids: Ids | None, lo: int, columns: dict[str, np.ndarray]) -> Any:
    """Of the rows from `lo` on, with the column `item` added."""
    import pyarrow as pa

    hi = lo + len(next(iter(columns.values())))

    def cells(values: np.ndarray) -> Any:
        if values.dtype.kind == "O":
            return pa.array(values, pa.string())
        return as_arrow(values.astype(np.float64).round(6) if values.dtype.kind == "f" else values.astype(np.int64))

    figures = list(map(cells, columns.values()))
    return pa.table([text_of(ids, lo, hi) if ids else as_arrow(np.arange(lo, hi)), *figures], ["item", *columns])


def _write_text(file: Any, table: Any, delimiter: str) -> None:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv as pacsv

    texts = [j for j, kind in enumerate(table.schema.types) if kind == pa.string()]
    quotes = any(pc.any(pc.match_substring_regex(table[j], '[",;\t\r\n]')).as_py() for j in texts)
    style = pacsv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="needed" if quotes else "none")
    for j in texts:
        table = table.set_column(j, table.column_names[j], as_text_cells(table[j]))
    pacsv.write_csv(table, file, style)


def _remove_abandoned(location: Location, ours: Any) -> None:
    """The unfinished copies of a local table that killed jobs have left. A living job holds a lock on its own."""
    if not location.local or os.name != "posix":
        return
    import fcntl

    with suppress(OSError):  # not every disk has locks
        fcntl.flock(ours, fcntl.LOCK_EX)
        for path in glob.glob(glob.escape(location.behind_links().url) + "." + "[0-9a-f]" * 8 + ".tmp"):
            with suppress(OSError), open(path, "rb") as other:
                fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if time.time() - os.path.getmtime(path) > LOCKING_SECONDS:
                    os.remove(path)


@contextmanager
def table_writer(
    location: Location, force: bool, summarise: Callable[[], dict[str, Any] | None]
) -> Iterator[Callable[[Any], None]]:
    """Yields a function that appends what `as_table` gives. The summary is asked for at the end.

    Two files cannot be replaced at once. So the summary first waits under another name, where a reader looks too.
    """
    delimiter = "\t" if location.suffix == ".tsv" else ","
    with location.writing(replace=force) as raw, ExitStack() as closing:
        _remove_abandoned(location, raw)
        file: Any = raw
        is_begun = False
        if location.url.endswith(".gz") and location.suffix != ".parquet":
            import gzip

            file = closing.enter_context(gzip.GzipFile("", "wb", 3, raw, 0))

        def append(table: Any) -> None:
            nonlocal file, is_begun
            if location.suffix == ".parquet":
                file = file if is_begun else closing.enter_context(parts.parquet_writer(raw, table.schema))
                file.write_table(table)
            else:
                file.write(b"" if is_begun else (delimiter.join(table.column_names) + "\n").encode())
                _write_text(file, table, delimiter)
            is_begun = True

        yield append
        closing.close()
        summary = summarise()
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


def is_in_parts(location: Location) -> bool:
    return location.suffix == ".parquet" and location.kind() == "directory"


def has_summary(location: Location) -> bool:
    if is_in_parts(location):
        return bool(groups.stamp(location))
    return location.suffix in TABLES and bool(_beside(location, SIDECAR).kind() or _waiting_sidecar(location))


def attributes_of(location: Location) -> dict[str, Any]:
    """The summary, with the overview and our marks."""
    if is_in_parts(location) or (not location.kind() and (location + ".partial").kind()):
        groups.check_finished(location, "result")
        return parts.attributes_of(location)
    if not location.kind():
        raise InputError(f"{location} does not exist.")
    try:
        found = json.loads(_waiting_sidecar(location) or _beside(location, SIDECAR).read())
        version = found[groups.KEY]["version"]
        size = found[groups.KEY]["table_bytes"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise InputError(f"{location + SIDECAR}, which `run` writes beside its output, is lost or damaged.") from None
    if version > groups.VERSION:
        raise InputError(f"{location + SIDECAR} has format version {version}. Upgrade to a newer dconsensus.")
    if size != location.size():
        raise InputError(f"{location} has changed since {location + SIDECAR} was written. Run the job again.")
    return found


class TableFile(NamedTuple):
    """A table that we wrote, or one part of it, as it was when it was opened."""

    location: Location
    rows: int
    output: Location
    witness: Location  # the file that changes when the output is replaced,
    version: Any  # and its version

    def batches(self, types: dict[str, str]) -> Iterator[Any]:
        """These columns, a few megabytes at a time. Ids are still guarded."""
        import pyarrow as pa
        import pyarrow.csv as pacsv

        from ..readers import parquet

        groups.check_unchanged(self.witness, self.version, self.output)
        if self.location.suffix == ".parquet":
            with parquet.opened(self.location) as file:
                for group in range(file.num_row_groups):
                    rows = min(parquet.batch_rows(file.metadata.row_group(group), types), 1 << 18)
                    yield from file.iter_batches(rows, [group], list(types), use_threads=False)
            return
        with self.location.open() as text:
            yield from pacsv.open_csv(
                pa.input_stream(text, "gzip" if self.location.url.endswith(".gz") else None),
                pacsv.ReadOptions(block_size=TEXT_BYTES, use_threads=False),
                pacsv.ParseOptions(delimiter="\t" if self.location.suffix == ".tsv" else ","),
                pacsv.ConvertOptions(include_columns=list(types), column_types=types),
            )

    def columns(self, names: list[str], dtype: Any) -> np.ndarray:
        """Side by side."""
        batches = self.batches(dict.fromkeys(names, np.dtype(dtype).name))
        return np.concatenate([np.column_stack([np.asarray(own, dtype) for own in batch.columns]) for batch in batches])

    def ids(self) -> Any:
        import pyarrow as pa

        batches = (batch["item"].cast(pa.string()) for batch in self.batches({"item": "string"}))
        return pa.chunked_array([unguarded(ids, self.location) for ids in batches], pa.string())


def files_of(location: Location, items: int) -> list[TableFile]:
    if not is_in_parts(location):
        return [TableFile(location, items, location, location, location.version())]
    witness = location / parts.SUMMARY
    version = witness.version()
    return [TableFile(file, rows, location, witness, version) for file, rows in parts.listed_parts(location, items)]


class TableIds:
    """The file that was read last is held."""

    step = rows_at_once(0)

    def __init__(self, files: list[TableFile]) -> None:
        self.files = files
        self.edges = np.cumsum([0, *(file.rows for file in files)])
        self._held: tuple[int, Any] = (-1, None)

    def read(self, lo: int, hi: int) -> Any:
        import pyarrow as pa

        chunks = []
        for i in range(int(self.edges.searchsorted(lo, "right")) - 1, int(self.edges.searchsorted(hi))):
            held = self._held = known if (known := self._held)[0] == i else (i, self.files[i].ids())
            chunks += held[1][max(0, lo - self.edges[i]) : hi - self.edges[i]].chunks
        return pa.chunked_array(chunks, pa.string())
