"""The store: a label matrix as dense codes in a Zarr group, with its label names and item ids."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.codes import FIRST, MISSING, NOISE, narrowest
from ...options.reading import ReadOptions
from ..ids import batches_of
from ..matrix import ArrayCells, Ids, Matrix, numbered, read_chunks, rows_at_once
from . import groups
from .locations import Location

CHUNK_BYTES = 1 << 22
TEXT_CHUNK = 1 << 20


@dataclass
class StoredText:
    """Strings as their UTF-8 bytes and the offset at which each ends, which is far quicker than string objects."""

    text: Any
    ends: Any
    location: Location

    @property
    def step(self) -> int:
        return rows_at_once(self.text.shape[0] / self.ends.shape[0])

    def read(self, lo: int, hi: int) -> Any:
        from .spool import from_buffers

        ends = read_chunks(self.ends, slice(lo, hi + 1), self.location, -1)
        return from_buffers(read_chunks(self.text, slice(ends[0], ends[-1]), self.location, 255), ends - ends[0])


@dataclass
class _StoredLabels(Sequence[Any]):
    """Each input's label names, read when they are asked for."""

    names: StoredText
    spans: list[tuple[int, int]]

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, j: Any) -> Any:
        return self.names.read(*self.spans[j])


def _gathered(batches: Iterable[Any]) -> Iterator[Any]:
    """Small batches of text, joined."""
    import pyarrow as pa

    held = []
    count = 0
    for batch in batches:
        held.append(batch.cast(pa.string()))
        count += batch.nbytes
        if count >= TEXT_CHUNK:
            yield held[0] if len(held) == 1 else pa.concat_arrays(held)
            held = []
            count = 0
    if held:
        yield pa.concat_arrays(held)


def write_text(group: Any, name: str, batches: Iterable[Any]) -> None:
    from .spool import buffers

    holder = group.create_group(name)
    arrays = [
        groups.create_array(holder, "text", (4 * TEXT_CHUNK,), (4 * TEXT_CHUNK,), "u1", 255),
        groups.create_array(holder, "ends", (TEXT_CHUNK // 2,), (TEXT_CHUNK // 2,), "i8", -1),
    ]
    held: list[np.ndarray] = [np.empty(0, np.uint8), np.zeros(1, np.int64)]
    written = [0, 0]

    def flush(last: bool) -> None:
        for i, array in enumerate(arrays):
            ready = len(held[i]) if last else len(held[i]) // array.chunks[0] * array.chunks[0]
            if last or ready:
                array.resize((written[i] + ready,))
            if ready:
                array[written[i] : written[i] + ready] = held[i][:ready]
            held[i] = held[i][ready:]
            written[i] = written[i] + ready

    for batch in _gathered(batches):
        letters, ends = buffers(batch)
        held[1] = np.concatenate([held[1], ends[1:].astype(np.int64) - ends[0] + written[0] + len(held[0])])
        held[0] = np.concatenate([held[0], letters[ends[0] : ends[-1]]])
        flush(False)
    flush(True)


class _Dense:
    """Dense codes for an array of numbers, whose labels a first read collects."""

    def __init__(self, matrix: Matrix, blocks: list[tuple[int, int]]) -> None:
        self.seen = [np.arange(FIRST, dtype=np.uint64)] * len(matrix.names)
        for lo, hi in blocks:
            codes = matrix.cells.read(lo, hi)
            for j, column in enumerate(codes.T):
                found = np.flatnonzero(np.bincount(column)) if codes.itemsize < 4 else np.unique(column)
                self.seen[j] = np.union1d(self.seen[j], found.astype(np.uint64))

    def names(self) -> list[Any]:
        import pyarrow as pa

        from ..meaning.marks import decode

        return [pa.array(decode(seen[FIRST:])).cast(pa.string()) for seen in self.seen]

    def code(self, codes: np.ndarray) -> np.ndarray:
        return np.stack([seen.searchsorted(column).astype(np.uint32) for seen, column in zip(self.seen, codes.T)], 1)


class StoreGroup:
    """A store being written. `codes` can be sent to workers, each of which writes whole chunks."""

    def __init__(
        self, location: Location, items: int, chunk: int, inputs: list[str], labels: list[Any] | None, itemsize: int = 8
    ) -> None:
        """Without `labels` the codes are hashed, and take `itemsize` bytes."""
        self.group = groups.create_group(location, "store")
        self.inputs = inputs
        self.labels = labels
        dtype = np.dtype(f"u{itemsize}") if labels is None else narrowest(max(map(len, labels)) + FIRST - 1)
        self.codes = groups.create_array(self.group, "codes", (items, len(inputs)), (chunk, len(inputs)), dtype, 0)

    def finish(self, ids: Ids | None, marks: Iterable[tuple[int, int]], about: dict[str, Any]) -> None:
        """`marks` are the missing and the noise cells of each block; `about` says where the labels came from."""
        from ..readers.table import prefetched

        missing, noise = np.sum(list(marks), axis=0).tolist()
        n, k = self.codes.shape
        if self.labels is not None:
            write_text(self.group, "label_names", self.labels)
        if ids:
            write_text(self.group, "ids", prefetched(batches_of(ids, 0, n)))
        facts = {"n_items": n, "n_inputs": k, "has_ids": bool(ids), "missing_cells": missing, "noise_cells": noise}
        sizes = None if self.labels is None else list(map(len, self.labels))
        groups.complete(self.group, {**facts, **about, "inputs": self.inputs, "labels_per_input": sizes})


def count_marks(codes: np.ndarray) -> tuple[int, int]:
    return int(np.count_nonzero(codes == MISSING)), int(np.count_nonzero(codes == NOISE))


def write_store(matrix: Matrix, location: Location, reading: ReadOptions) -> None:
    from ..readers.table import ahead

    n, k = matrix.cells.shape
    step = max(1, CHUNK_BYTES // (k * (8 if matrix.is_hashed else min(matrix.cells.itemsize, 2))))
    blocks = [(lo, min(lo + step, n)) for lo in range(0, n, step)]
    dense = _Dense(matrix, blocks) if matrix.labels is None and not matrix.is_hashed else None
    labels = dense.names() if dense else None if matrix.labels is None else list(matrix.labels)
    store = StoreGroup(location, n, step, matrix.names, labels, matrix.cells.itemsize)

    def write(lo: int, hi: int) -> tuple[int, int]:
        codes = matrix.cells.read(lo, hi)
        store.codes[lo:hi] = dense.code(codes) if dense else codes
        return count_marks(codes)

    marks = matrix.marks or {"missing": reading.missing, "noise": reading.noise}
    store.finish(matrix.ids, ahead(write, blocks), {"fit": matrix.fit, "origin": matrix.origin, "marks": marks})


def stored_text(group: Any, name: str, location: Location) -> StoredText:
    return StoredText(
        groups.member(group, f"{name}/text", location), groups.member(group, f"{name}/ends", location), location
    )


def open_store(location: Location, choose: Callable[[list[str]], Any]) -> Matrix:
    """`choose` picks inputs by their names, or returns None for all."""
    group = groups.open_group(location, "store")
    names = list(group.attrs["inputs"])
    keep = choose(names)
    cells = ArrayCells(groups.member(group, "codes", location), None, location, keep=keep)
    ids = stored_text(group, "ids", location) if group.attrs["has_ids"] else None
    inputs = range(len(names)) if keep is None else keep
    labels = None
    if (sizes := group.attrs["labels_per_input"]) is not None:
        edges = np.cumsum([0, *sizes]).tolist()
        labels = _StoredLabels(stored_text(group, "label_names", location), [(edges[j], edges[j + 1]) for j in inputs])
    named = names != numbered(len(names))
    return Matrix(
        cells,
        [names[j] for j in inputs],
        ids,
        labels=labels,
        is_hashed=labels is None,
        facts=["a store"],
        named=named,
        fit=group.attrs.get("fit"),
        origin=group.attrs.get("origin"),
        marks=group.attrs.get("marks"),
    )
