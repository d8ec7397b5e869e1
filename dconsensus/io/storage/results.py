"""Writing a consensus, as a Zarr group or as a table with its summary beside it, and reading it back."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ..matrix import Ids, read_chunks
from . import groups
from .places import Place

TABLES = (".csv", ".tsv", ".parquet")
SIDECAR = ".summary.json"
CLUSTER_CHUNK = 1 << 18
MEMBERSHIP_CELLS = 1 << 22  # that are in memory at a time
LOST = -2  # no label, share, size or nearest cluster takes this value


def check_file(place: Place, force: bool, inputs: list[Place]) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    check_apart(place, inputs)
    if place.kind() == "directory":
        raise InputError(f"{place} is a folder, so it is never replaced by a file.")
    if place.kind() and not force:
        raise InputError(f"{place} exists. Give --force to replace it.")


def check_apart(place: Place, inputs: list[Place]) -> None:
    for source in inputs:
        if place.holds(source) or source.holds(place) or (place + ".partial").holds(source):
            raise InputError(f"the output {place} overlaps the input {source}, which is never replaced.")
    folder = os.path.dirname(place.url)
    if place.local and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"{place} cannot be written: its folder does not exist or is read-only.")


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
def table_writer(place: Place, ids: Ids | None, force: bool) -> Iterator[Callable[[int, dict[str, np.ndarray]], None]]:
    """Yields write(first row, columns), to be called in the order of the rows. The column `item` is added."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv as pacsv

    delimiter = "\t" if place.suffix == ".tsv" else ","
    with place.writing(replace=force) as raw, ExitStack() as closing:
        file: Any = raw
        if place.url.endswith(".gz") and place.suffix != ".parquet":
            import gzip

            file = closing.enter_context(gzip.GzipFile("", "wb", 3, raw, 0))

        def write(lo: int, columns: dict[str, np.ndarray]) -> None:
            nonlocal file
            names, hi = ["item", *columns], lo + len(columns["cluster"])
            item = ids.read(lo, hi).cast(pa.string()) if ids else _arrow(np.arange(lo, hi))
            figures = [
                _arrow(values.astype(np.float64).round(6) if values.dtype.kind == "f" else values.astype(np.int64))
                for values in columns.values()
            ]
            if place.suffix == ".parquet":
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


def write_sidecar(place: Place, summary: dict[str, Any], overview: dict[str, Any]) -> None:
    mark = {"kind": "summary", "version": groups.VERSION, "table_bytes": place.size()}
    (place + SIDECAR).write(json.dumps({groups.KEY: mark, **summary, "overview": overview}).encode())


class LabelGroup:
    """A Zarr group of labels and ids being written. It can be sent to workers, each of which writes whole chunks."""

    def __init__(self, place: Place, kind: str, items: int, clusters: int, chunk: int) -> None:
        self.place, self.group, self.chunk = place, groups.create_group(place, kind), chunk
        self.labels = groups.create_array(
            self.group, "labels", (items,), (chunk,), "i4" if clusters < 2**31 else "i8", LOST
        )

    def put(self, array: Any, lo: int, values: np.ndarray, *columns: slice) -> None:
        self.place.attempt(lambda: array.__setitem__((slice(lo, lo + len(values)), *columns), values))

    def add_ids(self) -> int:
        """Returns in how many chunks they are to be written."""
        self.ids = groups.create_array(self.group, "item", self.labels.shape, (CLUSTER_CHUNK,), str, "\n")
        return self.ids.nchunks

    def write_ids(self, ids: Ids, chunk: int) -> None:
        lo, hi = chunk * CLUSTER_CHUNK, min((chunk + 1) * CLUSTER_CHUNK, self.ids.shape[0])
        self.put(self.ids, lo, np.array(ids.read(lo, hi).to_pylist(), dtype=object))

    def finish(self, attributes: dict[str, Any], marks: dict[str, Any]) -> None:
        self.place.attempt(lambda: groups.complete(self.group, attributes, marks))


class ResultGroup(LabelGroup):
    def __init__(self, place: Place, items: int, clusters: int, chunk: int, figures: np.dtype) -> None:
        super().__init__(place, "result", items, clusters, chunk)
        self.confidence = self._by_item(self.group, "confidence", "f4")
        holder = self.group.create_group("clusters")
        self.clusters = {
            name: groups.create_array(holder, name, (clusters,), (CLUSTER_CHUNK,), figures[name], LOST)
            for name in figures.names or ()
        }

    def _by_item(self, group: Any, name: str, dtype: str) -> Any:
        return groups.create_array(group, name, self.labels.shape, (self.chunk,), dtype, LOST)

    def add_tree(self, levels: dict[int, np.ndarray]) -> None:
        """`levels` gives each leaf's cluster, for each number of clusters that is to be written."""
        self.leaf, holder = self._by_item(self.group, "leaf", "i2"), self.group.create_group("levels")
        self.levels = [(self._by_item(holder, str(clusters), "i4"), cut) for clusters, cut in levels.items()]

    def add_separation(self, values: np.ndarray) -> None:
        array = groups.create_array(self.group["clusters"], "separation", values.shape, (CLUSTER_CHUNK,), "f8", LOST)
        self.put(array, 0, values)

    def add_memberships(self, clusters: int) -> None:
        shape = *self.labels.shape, clusters
        chunks = self.chunk, max(1, MEMBERSHIP_CELLS // self.labels.chunks[0])
        self.memberships = groups.create_array(self.group, "memberships", shape, chunks, "f4", LOST)

    def write(self, lo: int, labels: np.ndarray, confidence: np.ndarray, leaf: np.ndarray | None) -> None:
        self.put(self.labels, lo, labels)
        self.put(self.confidence, lo, confidence)
        if leaf is not None:
            self.put(self.leaf, lo, leaf)
            for array, cut in self.levels:
                self.put(array, lo, cut[leaf])

    def write_memberships(self, lo: int, of_clusters: Callable[[range], np.ndarray]) -> None:
        """For one chunk of rows, a few clusters at a time."""
        clusters, step = range(self.memberships.shape[1]), self.memberships.chunks[1]
        for first in clusters[::step]:
            self.put(self.memberships, lo, of_clusters(clusters[first : first + step]), slice(first, first + step))

    def write_clusters(self, lo: int, figures: Any) -> None:
        for name, array in self.clusters.items():
            self.put(array, lo, figures[name])


class Column:
    """One array of a finished result, read with checks."""

    def __init__(self, group: Any, name: str, place: Place) -> None:
        self.array, self.place = groups.member(group, name, place), place
        self.shape, self.dtype, self.ndim, self.chunks = (
            self.array.shape,
            self.array.dtype,
            self.array.ndim,
            self.array.chunks,
        )

    def __getitem__(self, where: Any) -> np.ndarray:
        return read_chunks(self.array, where, self.place, self.array.fill_value)

    def read(self, lo: int, hi: int) -> Any:
        import pyarrow as pa

        return pa.array(self[lo:hi].tolist())


def read_summary(place: Place) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summary and the overview of a result of either kind."""
    if place.suffix not in TABLES:
        found = dict(groups.open_group(place, "result").attrs)
    elif not place.kind():
        raise InputError(f"{place} does not exist.")
    else:
        try:
            found = json.loads((place + SIDECAR).read())
            version, size = found[groups.KEY]["version"], found[groups.KEY]["table_bytes"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise InputError(f"{place + SIDECAR}, which `run` writes beside its output, is lost or damaged.") from None
        if version > groups.VERSION:
            raise InputError(f"{place + SIDECAR} has format version {version}. Upgrade to a newer dconsensus.")
        if size != place.size():
            raise InputError(f"{place} has changed since {place + SIDECAR} was written. Run the job again.")
    del found[groups.KEY]
    return found, found.pop("overview")


def _read_table(place: Place, names: list[str], kind: Any) -> Any:
    """Whole columns of a table that `table_writer` wrote."""
    import pyarrow as pa
    import pyarrow.csv as pacsv
    import pyarrow.parquet as pq

    with place.open() as file:
        if place.suffix == ".parquet":
            return pq.read_table(file, columns=names)
        return pacsv.read_csv(
            pa.input_stream(file, "gzip" if place.url.endswith(".gz") else None),
            parse_options=pacsv.ParseOptions(delimiter="\t" if place.suffix == ".tsv" else ","),
            convert_options=pacsv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, kind)),
        )


def read_columns(place: Place, names: list[str], dtype: Any) -> np.ndarray:
    return np.column_stack([np.asarray(column, dtype) for column in _read_table(place, names, np.dtype(dtype).name)])


class TableIds:
    def __init__(self, place: Place) -> None:
        self.place = place

    @cached_property
    def _whole(self) -> Any:
        return _read_table(self.place, ["item"], "string")["item"]

    def read(self, lo: int, hi: int) -> Any:
        import pyarrow.compute as pc

        ids = self._whole[lo:hi]
        return ids if self.place.suffix == ".parquet" else pc.replace_substring_regex(ids, r"^'('*[=+\-@\t\r])", r"\1")
