"""The arrays that one stage leaves for the next: files in a scratch folder or, without one, the workers' memory."""

from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from ..errors import JobError
from ..io.storage.destination import prove
from ..io.storage.locations import Location

PAGE = 1 << 16  # bytes under one checksum. Finished results record a checksum of these, so it must not change.


class DamagedScratch(JobError):
    """A file of the job is not as it was written."""


def _checksums(data: np.ndarray, page: int) -> np.ndarray:
    pages: list[Any] = [data[at : at + page] for at in range(0, len(data), page)]
    return np.array([google_crc32c.value(page) for page in pages], np.uint32)


def _bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


class Piece(NamedTuple):
    """Rows lo:hi of a kept array."""

    name: str
    dtype: np.dtype
    tail: tuple[int, ...]  # the shape of a row
    lo: int
    hi: int
    page: int
    sums: np.ndarray  # of all the array's pages

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * int(np.prod(self.tail))

    def cut(self, lo: int, hi: int) -> "Piece":
        return self._replace(lo=self.lo + lo, hi=self.lo + hi)


Held = dict[tuple[str, int, int], np.ndarray]  # by a piece's name and rows


def checksum(array: np.ndarray, kept: Piece | None = None) -> int:
    """`kept` is the same array as a piece, whose checksums then serve."""
    sums = kept.sums if kept and len(kept.sums) else _checksums(_bytes(array), PAGE)
    return google_crc32c.value(sums.tobytes())


class Scratch:
    """One task's view of the job's pieces. Without a folder it is given those that it reads, and collects new ones."""

    def __init__(self, folder: Location | None, given: Held | None = None) -> None:
        self.folder = folder
        self.given = given or {}
        self.made: dict[str, np.ndarray] = {}

    def prove(self) -> None:
        if self.folder is not None:
            prove(self.folder)

    def save(self, name: str, array: np.ndarray, page_rows: int | None = None) -> Piece:
        """A piece is read in whole pages, so one that will be read in small cuts should name its `page_rows`."""
        piece = Piece(name, array.dtype, array.shape[1:], 0, len(array), PAGE, np.empty(0, np.uint32))
        if self.folder is None:
            self.made[name] = array
            return piece
        data = _bytes(array)
        page = page_rows * piece.row_bytes if page_rows else PAGE
        self.write(name, data)
        return piece._replace(page=page, sums=_checksums(data, page))

    def write(self, name: str, data: Any) -> None:
        assert self.folder is not None
        if self.folder.local:  # a task that outlives its job must not bring the folder back
            self.prove()
        (self.folder / name).write(data)

    def load(self, piece: Piece) -> np.ndarray:
        """The result must not be changed in place."""
        if self.folder is None:
            return np.require(self.given[piece.name, piece.lo, piece.hi], None, ["C", "W", "A"])
        location = self.folder / piece.name
        start = piece.lo * piece.row_bytes
        stop = piece.hi * piece.row_bytes
        first = start // piece.page
        last = -(-stop // piece.page)
        offset = first * piece.page
        size = (last - first) * piece.page
        try:
            if location.local:
                data = np.fromfile(location.url, np.uint8, size, offset=offset)
            else:
                data = np.frombuffer(bytearray(location.read(offset, offset + size) if size else b""), np.uint8)
        except (FileNotFoundError, ValueError):
            self.prove()
            data = np.empty(0, np.uint8)
        if not np.array_equal(_checksums(data, piece.page), piece.sums[first:last]):
            raise DamagedScratch(f"the scratch file {location} is lost or damaged.")
        return data[start - offset : stop - offset].view(piece.dtype).reshape(-1, *piece.tail)


class Call:
    """One call of a stage's function: its number, and a place for the arrays that it leaves behind.

    Their names follow from the call, so a repeated task overwrites itself.
    """

    def __init__(self, index: int, scratch: Scratch, prefix: str) -> None:
        self.index = index
        self._scratch = scratch
        self._prefix = prefix
        self._kept = 0

    def keep(self, kind: str, array: np.ndarray, page_rows: int | None = None) -> Piece:
        """All that a stage keeps of one `kind` is discarded together."""
        self._kept += 1
        return self._scratch.save(f"{self._prefix}-{kind}/{self.index}.{self._kept}", array, page_rows)


def made_by(piece: Piece) -> tuple[str, int]:
    """The folder of a piece, and the number of the call that kept it."""
    folder, _, file = piece.name.partition("/")
    return folder, int(file.partition(".")[0])
