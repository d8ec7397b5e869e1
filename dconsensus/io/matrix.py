"""A label matrix as every reader delivers it."""

import lzma
import sys
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import InputError, JobError
from .meaning.marks import Marks
from .storage.locations import Location

ID_BYTES_AT_ONCE = 1 << 23


class Cells(Protocol):
    """Codes that can be read by ranges of rows and of inputs."""

    shape: tuple[int, int]
    chunks: tuple[int, int]  # what must be decoded together
    itemsize: int  # of a cell as it is read
    packed: bool  # whether reading takes much longer than from a plain file of codes
    location: Location | None  # where workers can read it; None if only this process can

    def read(self, lo: int, hi: int, inputs: slice = ...) -> np.ndarray: ...


NO_CELLS: Any = None  # of a matrix that only describes an input


def rows_at_once(id_bytes: float) -> int:
    """A power of two of ids with this mean length, which take a few megabytes."""
    return 1 << min(18, max(4, int(ID_BYTES_AT_ONCE / (id_bytes + 8)).bit_length() - 1))


class Ids(Protocol):
    @property
    def step(self) -> int:
        """How many to read at a time."""

    def read(self, lo: int, hi: int) -> Any:
        """The items' ids, as an Arrow string array."""


@dataclass
class ArrowIds:
    ids: Any

    @property
    def step(self) -> int:
        return rows_at_once(self.ids.nbytes / max(1, len(self.ids)))

    def read(self, lo: int, hi: int) -> Any:
        return self.ids[lo:hi]


def read_chunks(array: Any, where: Any, location: Location | None, lost: Any = None) -> np.ndarray:
    """Read from an array. A chunk that fails its checksum, or that reads as the fill value `lost`, is an error."""
    try:
        values = array[where] if location is None else location.attempt(lambda: array[where])
    except (JobError, PermissionError):
        raise
    except (ValueError, RuntimeError, IndexError, EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # the disk's own error, and no decoder's
            raise
        raise InputError(
            f"{location or 'the array'} has a damaged chunk ({error}). Restore it, or write it anew."
        ) from None
    if location is not None and not location.zarr_metadata():  # Zarr fills in for every chunk that it does not find
        raise JobError(f"{location} cannot be seen from where it is read. Is it mounted on every worker?")
    if lost is not None and (values == lost).any():
        raise InputError(f"{location} has lost a chunk. Restore it, or write it anew.")
    return values


class ArrayCells:
    """A NumPy, Zarr or Dask array of labels or, without `marks`, of codes."""

    def __init__(
        self,
        array: Any,
        marks: Marks | None,
        location: Location | None = None,
        transpose: bool = False,
        keep: Any = None,
    ) -> None:
        self.array = array
        self.marks = marks
        self.location = location
        self.transpose = transpose
        self.keep = keep
        self.lazy = hasattr(array, "dask")
        step = -1 if transpose else 1
        items, inputs = array.shape[::step]
        self.shape = items, inputs if keep is None else len(keep)
        rows, columns = (getattr(array, "chunksize", None) or getattr(array, "chunks", None) or (1, 1))[::step]
        self.chunks = min(rows, items), min(columns, self.shape[1])
        self.itemsize = array.dtype.itemsize
        self.packed = self.itemsize > 2 or bool(getattr(array, "compressors", ()))

    @property
    def holder(self) -> Any:
        """The client of the cluster on which parts of a Dask array are persisted, if any are."""
        if not self.lazy or "distributed" not in sys.modules:
            return None
        from distributed import futures_of  # this waits if another thread is still importing it

        futures = futures_of(self.array)
        return futures[0].client if futures else None

    def _where(self, lo: int, hi: int, inputs: slice) -> tuple[Any, ...]:
        return (slice(lo, hi), inputs if self.keep is None else self.keep[inputs])[:: -1 if self.transpose else 1]

    def select(self, lo: int, hi: int, inputs: slice = slice(None)) -> Any:
        """The uncomputed part of a Dask array."""
        return self.array[self._where(lo, hi, inputs)]

    def read(self, lo: int, hi: int, inputs: slice = slice(None)) -> np.ndarray:
        if self.lazy:
            values = self.select(lo, hi, inputs).compute(scheduler=self.holder or "threads")
        else:
            lost = 0 if self.marks is None and self.location else None
            values = read_chunks(self.array, self._where(lo, hi, inputs), self.location, lost)
        return to_codes(values, self.marks, self.transpose)


def to_codes(values: np.ndarray, marks: Marks | None, transpose: bool) -> np.ndarray:
    values = values.T if transpose else values
    return np.require(values, None, ["C", "W"]) if marks is None else marks.encode(values)


class Role(NamedTuple):
    """What one column of a source was taken for."""

    source: str
    column: str
    role: str  # id, input or left out; in long form, id, input's name or label
    reason: str


@dataclass
class Matrix:
    cells: Cells
    names: list[str]
    ids: Ids | None = None
    index: Any = None  # the caller's pandas index
    labels: Sequence[Any] | None = None  # per input, the names of its codes from FIRST on, as an Arrow array
    facts: list[str] = field(default_factory=list)  # how it was read
    notices: list[str] = field(default_factory=list)  # what the user should check
    named: bool = False  # whether the names are the user's
    roles: list[Role] = field(default_factory=list)
    fit: str | None = None  # names the fitted clusterers, if `ensemble` made the labels
    origin: dict[str, Any] | None = None  # likewise: how, as `text`, and whether it `rejects` unlike items
    marks: dict[str, list[str]] | None = None  # of a store: the labels that meant `missing` and `noise` at its import
    spare_ids: list[str] = field(default_factory=list)  # other columns that could hold the ids
    is_hashed: bool = False  # whether its labels are too many for `labels`, and have the codes of `hashed_codes`
    absent: int = 0  # cells whose source omits the item
    name_codes: Callable[[np.ndarray], list[str]] | None = None  # looks up hashed labels, of one input


def held_ids(matrix: Matrix) -> ArrowIds | None:
    """In memory, for a result that outlives its input."""
    return ArrowIds(matrix.ids.read(0, matrix.cells.shape[0])) if matrix.ids else None


def numbered(inputs: int) -> list[str]:
    """Inputs without names go by their position, from 0."""
    return [str(j) for j in range(inputs)]


class _Reordered:
    """Some inputs of other cells, in another order."""

    def __init__(self, cells: Cells, order: list[int]) -> None:
        self.cells = cells
        self.order = np.array(order)
        self.shape = cells.shape[0], len(order)
        self.chunks = cells.chunks[0], len(order)
        self.itemsize = cells.itemsize
        self.packed = cells.packed
        self.location = cells.location

    def read(self, lo: int, hi: int, inputs: slice = slice(None)) -> np.ndarray:
        return self.cells.read(lo, hi).take(self.order[inputs], axis=1)


def with_inputs(matrix: Matrix, order: list[int]) -> Matrix:
    if order == list(range(len(matrix.names))):
        return matrix
    labels = None if matrix.labels is None else [matrix.labels[j] for j in order]
    return replace(matrix, cells=_Reordered(matrix.cells, order), names=[matrix.names[j] for j in order], labels=labels)
