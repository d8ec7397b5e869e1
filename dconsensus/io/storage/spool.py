"""Codes and ids as a reader produces them: in memory while they are few, then in temporary files."""

import os
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...kernels import strings
from ...kernels.codes import transposed
from ..matrix import rows_at_once
from .locations import Location


class SpoolSpace:
    """The memory that a reader may fill, and a folder for the rest."""

    def __init__(self, memory: int, folder: Callable[[], str]) -> None:
        self.memory = memory
        self.left = memory // 16
        self.folder = cache(folder)
        self.files = 0

    def keep(self, array: np.ndarray) -> np.ndarray | str:
        self.left -= array.nbytes
        if self.left >= 0:
            return array
        self.files += 1
        path = os.path.join(self.folder(), f"{self.files}.npy")
        np.save(path, array)
        return path


def load_kept(kept: np.ndarray | str) -> np.ndarray:
    return np.load(kept, mmap_mode="r") if isinstance(kept, str) else kept


def buffers(text: Any) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of an Arrow string array, and where each string starts and ends; both read-only."""
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    letters = np.frombuffer(data or b"", np.uint8)
    letters.flags.writeable = ends.flags.writeable = False
    return letters, ends


def from_buffers(letters: np.ndarray, ends: np.ndarray) -> Any:
    text = pa.py_buffer(np.array(letters[ends[0] : ends[-1]]))
    return pa.Array.from_buffers(pa.large_string(), len(ends) - 1, [None, pa.py_buffer(ends - np.int64(ends[0])), text])


class _Batches:
    def __init__(self, room: SpoolSpace) -> None:
        self.room = room
        self.edges = [0]
        self.kept = list[Any]()

    def add(self, rows: int, *arrays: np.ndarray) -> None:
        self.edges.append(self.edges[-1] + rows)
        self.kept.append([self.room.keep(array) for array in arrays])

    def overlapping(self, lo: int, hi: int) -> Iterator[tuple[list[np.ndarray], int, int]]:
        for i in range(bisect_right(self.edges, lo) - 1, len(self.kept)):
            if self.edges[i] >= hi:
                return
            start = self.edges[i]
            yield [load_kept(kept) for kept in self.kept[i]], max(lo - start, 0), min(hi, self.edges[i + 1]) - start


class SpooledCells(_Batches):
    location: Location | None = None
    shape = (0, 0)
    chunks = (1, 1)
    itemsize = 1
    packed = False

    def append(self, by_input: np.ndarray) -> None:
        """Take a batch of codes, inputs × items."""
        self.add(by_input.shape[1], by_input)
        self.shape, self.itemsize = (self.edges[-1], len(by_input)), max(self.itemsize, by_input.itemsize)

    def read(self, lo: int, hi: int, inputs: slice = slice(None)) -> np.ndarray:
        parts = [codes[inputs, a:b] for (codes,), a, b in self.overlapping(lo, hi)]
        return np.concatenate([transposed(part, np.dtype(f"u{self.itemsize}")) for part in parts])


class SpooledRows(_Batches):
    """A matrix of numbers, whose rows can be sliced."""

    shape = (0, 0)
    dtype = np.dtype(np.float32)

    def append(self, rows: np.ndarray) -> None:
        self.add(len(rows), rows)
        self.shape, self.dtype = (self.edges[-1], rows.shape[1]), np.promote_types(self.dtype, rows.dtype)

    def __getitem__(self, rows: slice) -> np.ndarray:
        parts = [values[a:b] for (values,), a, b in self.overlapping(rows.start, rows.stop)]
        return np.concatenate(parts, dtype=self.dtype)


def digests_of(ids: Any) -> np.ndarray:
    digests = np.empty(len(ids), np.uint64)
    strings.digests(*buffers(ids), digests)
    return digests


class SpooledIds(_Batches):
    step = rows_at_once(0)

    def append(self, ids: Any) -> None:
        letters, ends = buffers(ids)
        self.step = min(self.step, rows_at_once((ends[-1] - ends[0]) / max(1, len(ids))))
        self.add(len(ids), letters[ends[0] : ends[-1]].copy(), ends - ends[0], np.sort(digests_of(ids)))

    def read(self, lo: int, hi: int) -> Any:
        return pa.concat_arrays([from_buffers(kept[0], kept[1][a : b + 1]) for kept, a, b in self.overlapping(lo, hi)])

    def _repeated_digests(self) -> Iterator[np.ndarray]:
        """One slice of their range at a time."""
        slices = 1 + self.edges[-1] * 128 // self.room.memory
        for part in range(slices):
            lo, hi = np.uint64((part << 64) // slices), np.uint64(((part + 1) << 64) // slices - 1)
            runs = (load_kept(kept[2]) for kept in self.kept)
            digests = np.concatenate([np.array(r[r.searchsorted(lo) : r.searchsorted(hi, "right")]) for r in runs])
            digests.sort()
            yield digests[1:][digests[1:] == digests[:-1]]

    def suspects(self, most: int, source: str) -> tuple[np.ndarray, Any]:
        """The rows whose ids have the hash of another's, and those ids."""
        repeated = np.empty(0, np.uint64)
        rows = [np.empty(0, np.int64)]
        names = [pa.nulls(0, pa.string())]
        for more in self._repeated_digests():
            repeated = np.append(repeated, more)
            if 2 * len(repeated) > most:
                raise InputError(
                    f"{source}: over {most // 2:,} ids are repeated, which is the limit for this memory budget. "
                    "If each row is one label of an item, give --long ITEM,INPUT,LABEL; else see --id-column."
                )
        for lo, hi in pairwise(self.edges) if len(repeated) else ():
            if lo < hi:
                ids = self.read(lo, hi).cast(pa.string())
                found = np.flatnonzero(np.isin(digests_of(ids), repeated))
                rows.append(found + lo)
                names.append(ids.take(found))
        return np.concatenate(rows), pa.concat_arrays(names)
