"""What one stage leaves for the next, and the shuffle that is built on it.

A *piece* is an array kept in the scratch folder or, where the workers share none, in their memory. A *run* is a
piece of records sorted by `key`. A shuffle has no step of its own: the next stage reads one range of keys from
every run, and a sketch of each run tells where that lies.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from ..errors import InputError
from ..io.storage.places import Place

SEGMENT = 1 << 16  # bytes under one checksum
SKETCH = 512
END = 1 << 64


class Held(NamedTuple):
    """An array in the memory of the process that has this object."""

    array: np.ndarray


def _checksums(data: np.ndarray) -> np.ndarray:
    segments: Iterator[Any] = (data[at : at + SEGMENT] for at in range(0, len(data), SEGMENT))
    return np.array([google_crc32c.value(segment) for segment in segments], np.uint32)


def fingerprint(array: np.ndarray, kept: "Piece | None") -> int:
    """`kept` is the same array as a piece, whose checksums then serve."""
    stored = kept is not None and not isinstance(kept.where, Held)
    sums = kept.sums if kept and stored else _checksums(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
    return google_crc32c.value(sums.tobytes())


@dataclass(frozen=True)
class Piece:
    """Rows lo:hi of a kept array."""

    where: Any  # a name in the scratch folder, Held, or the runner's reference to a worker's memory
    dtype: np.dtype
    tail: tuple[int, ...]
    lo: int
    hi: int
    sums: np.ndarray  # of the segments that those rows touch

    @classmethod
    def held(cls, array: np.ndarray) -> "Piece":
        return cls(Held(array), array.dtype, array.shape[1:], 0, len(array), np.empty(0, np.uint32))

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * int(np.prod(self.tail))

    def cut(self, lo: int, hi: int) -> "Piece":
        first, start = (at * self.row_bytes // SEGMENT for at in (self.lo, self.lo + lo))
        stop = -(-(self.lo + hi) * self.row_bytes // SEGMENT)
        return replace(self, lo=self.lo + lo, hi=self.lo + hi, sums=self.sums[start - first : stop - first])


class Run(NamedTuple):
    piece: Piece
    step: int
    sketch: np.ndarray  # every step-th key


class Span(NamedTuple):
    """Parts of runs that hold all their records with lo <= key < hi."""

    pieces: list[Piece]
    lo: int
    hi: int


class Shelf:
    """One task's access to pieces. Names follow from the task, so a repeated task overwrites itself."""

    def __init__(self, folder: Place | None, name: str) -> None:
        self.folder, self.name, self.kept = folder, name, 0

    def keep(self, array: np.ndarray) -> Piece:
        array = np.ascontiguousarray(array)
        if self.folder is None:
            return Piece.held(array)
        self.kept += 1
        name, data = f"{self.name}.{self.kept}", array.reshape(-1).view(np.uint8)
        (self.folder / name).write(data)
        return Piece(name, array.dtype, array.shape[1:], 0, len(array), _checksums(data))

    def load(self, piece: Piece) -> np.ndarray:
        """The result must not be changed in place."""
        if isinstance(piece.where, Held):
            return np.require(piece.where.array[piece.lo : piece.hi], None, ["C", "W"])
        assert self.folder is not None
        place, start = self.folder / piece.where, piece.lo * piece.row_bytes
        first, size = start // SEGMENT * SEGMENT, len(piece.sums) * SEGMENT
        try:
            if place.local:
                data = np.fromfile(place.url, np.uint8, size, offset=first)
            else:
                data = np.frombuffer(bytearray(place.read(first, first + size)), np.uint8)
        except (FileNotFoundError, ValueError):
            data = np.empty(0, np.uint8)
        if not np.array_equal(_checksums(data), piece.sums):
            raise InputError(
                f"the scratch file {place} is lost or damaged. To start anew, give --force without --resume."
            )
        return data[start - first : piece.hi * piece.row_bytes - first].view(piece.dtype).reshape(-1, *piece.tail)

    def emit(self, records: np.ndarray) -> list[Run]:
        """Keep records for a shuffle: one run, or none if there is no record."""
        if not len(records):
            return []
        keys = np.ascontiguousarray(records["key"])
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            records, keys = take(records, order), keys[order]
        step = -(-len(records) // SKETCH)
        return [Run(self.keep(records), step, keys[::step].copy())]

    def gather(self, span: Span) -> np.ndarray | None:
        parts = []
        for piece in span.pieces:
            records = self.load(piece)
            keys = np.ascontiguousarray(records["key"])
            lo, hi = keys.searchsorted(np.uint64(span.lo)), keys.searchsorted(np.uint64(span.hi - 1), "right")
            parts.append(_opaque(records[lo:hi]).copy())
        return np.concatenate(parts).view(span.pieces[0].dtype) if any(map(len, parts)) else None


def _opaque(records: np.ndarray) -> np.ndarray:
    """Records as plain bytes, which NumPy copies many times faster than field by field."""
    return records.view(np.dtype((np.void, records.dtype.itemsize)))


def take(records: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return _opaque(records).take(rows).view(records.dtype)


def records_of(**columns: np.ndarray) -> np.ndarray:
    kinds = [(name, "u8" if name == "key" else column.dtype, column.shape[1:]) for name, column in columns.items()]
    records = np.empty(len(columns["key"]), kinds)
    for name, column in columns.items():
        records[name] = column
    return records


def span(runs: Sequence[Run], lo: int, hi: int) -> Span:
    pieces = []
    for piece, step, sketch in runs:
        start = max(0, int(sketch.searchsorted(np.uint64(lo))) - 1) * step
        stop = min(piece.hi, int(sketch.searchsorted(np.uint64(hi - 1), "right")) * step)
        if start < stop:
            pieces.append(piece.cut(start, stop))
    return Span(pieces, lo, hi)


def ranges(runs: Sequence[Run], most: int) -> list[tuple[int, int]]:
    """Ranges of keys with up to about `most` records each. Records with one key stay together."""
    total = sum(run.piece.hi for run in runs)
    if total <= most:
        return [(0, END)] if runs else []
    keys = np.concatenate([run.sketch for run in runs])
    order = np.argsort(keys, kind="stable")
    passed = np.cumsum(np.repeat([run.step for run in runs], [len(run.sketch) for run in runs])[order])
    count = -(-total * 10 // (most * 9))
    cuts = keys[order[passed.searchsorted(np.arange(1, count) * (passed[-1] / count))]]
    edges = sorted({0, *cuts.tolist(), END})
    return list(pairwise(edges))
