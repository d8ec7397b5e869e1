"""A result as a Zarr group, written and read back, and the checks that come before any output."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..ids import text_of
from ..matrix import Ids, read_chunks
from . import groups, tables, text_chunks
from .groups import check_unchanged
from .locations import Location

CLUSTER_CHUNK = 1 << 18
MEMBERSHIP_CELLS = 1 << 22  # that are in memory at a time
LOST = -2  # no label, share, size or nearest cluster takes this value


def check_file(location: Location, force: bool, inputs: list[Location]) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    check_apart(location, inputs)
    if location.kind() == "directory":
        advice = " To replace its parts, give --parts." * tables.has_summary(location)
        raise InputError(f"{location} is a folder, so it is never replaced by a file.{advice}")
    if location.kind() and not force:
        raise InputError(f"{location} exists. Give --force to replace it.")


def check_apart(location: Location, inputs: list[Location]) -> None:
    for source in inputs:
        if location.holds(source) or source.holds(location) or (location + ".partial").holds(source):
            raise InputError(f"the output {location} overlaps the input {source}, which is never replaced.")
    folder = os.path.dirname(location.url)
    if location.local and not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"{location} cannot be written: its folder does not exist or is read-only.")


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
        rows = self.arrays["item"].chunks[0]
        text = text_of(ids, chunk * rows, min((chunk + 1) * rows, self.items))
        (self.location / f"item/c/{chunk}").write(text_chunks.encoded(text, rows))

    def write_memberships(self, lo: int, of_clusters: Callable[[range], np.ndarray]) -> None:
        """For one chunk of rows, a few clusters at a time."""
        array = self.arrays["memberships"]
        clusters = range(array.shape[1])
        step = array.chunks[1]
        for first in clusters[::step]:
            self.put("memberships", lo, of_clusters(clusters[first : first + step]), slice(first, first + step))

    def finish(self, attributes: dict[str, Any], marks: dict[str, Any]) -> None:
        self.location.attempt(lambda: groups.complete(self.group, attributes, marks))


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

    @property
    def step(self) -> int:
        return self.chunks[0]

    def _text(self, chunk: int) -> Any:
        try:
            return text_chunks.decoded((self.location / f"{self.array.path}/c/{chunk}").read(), self.location)
        except FileNotFoundError:
            raise InputError(f"{self.location} has lost a chunk. Restore it, or write it anew.") from None
        finally:
            check_unchanged(self.location / "zarr.json", self.version, self.location)

    def read(self, lo: int, hi: int) -> Any:
        """Of the ids."""
        import pyarrow as pa

        if not text_chunks.is_ours(self.array):
            return pa.array(self[lo:hi].tolist(), pa.string())
        first = lo // self.step
        chunks = [self._text(chunk) for chunk in range(first, -(-min(hi, self.shape[0]) // self.step))]
        return pa.chunked_array(chunks, pa.string())[
            lo - first * self.step : min(hi, self.shape[0]) - first * self.step
        ]


def read_summary(location: Location) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summary and the overview of a result of either kind."""
    is_table = location.suffix in tables.TABLES
    found = tables.attributes_of(location) if is_table else dict(groups.open_group(location, "result").attrs)
    del found[groups.KEY]
    return found, found.pop("overview")
