"""Reading the input: once in tiles that follow its chunks, and from then on in blocks of rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.matrix import ArrayCells, Cells, to_codes
from ..kernels.codes import narrow, narrowest
from .pieces import Piece, Shelf, fingerprint
from .plan import Plan
from .runner import Runner


class Tile(NamedTuple):
    top: int
    fingerprint: int
    copy: Piece | None


class _Read(NamedTuple):
    cells: Cells
    lo: int
    hi: int
    inputs: slice

    def __call__(self) -> np.ndarray:
        return self.cells.read(self.lo, self.hi, self.inputs)


class _Sent(NamedTuple):
    """Values that come to the task: from a Dask array's own tasks, or from the client."""

    values: Any
    marks: Any = None
    transpose: bool = False

    def __call__(self) -> np.ndarray:
        return to_codes(self.values, self.marks, self.transpose)


def reader(runner: Any, cells: Cells, lo: int, hi: int, inputs: slice = slice(None)) -> _Read | _Sent:
    """A callable for a task, which gives it these codes by the shortest way."""
    if not runner.remote or cells.place is not None:
        return _Read(cells, lo, hi, inputs)
    if isinstance(cells, ArrayCells) and cells.lazy:
        return _Sent(runner.compute(cells.select(lo, hi, inputs)), cells.marks, cells.transpose)
    return _Sent(cells.read(lo, hi, inputs))


def tiles(runner: Runner, cells: Cells, plan: Plan) -> Iterator[_Read | _Sent]:
    rows, inputs = plan.tile
    for lo in range(0, plan.items, rows):
        for j in range(0, plan.inputs, inputs):
            yield reader(runner, cells, lo, min(lo + rows, plan.items), slice(j, j + inputs))


def tile_count(plan: Plan) -> int:
    return -(-plan.items // plan.tile[0]) * -(-plan.inputs // plan.tile[1])


def read_tile(shelf: Shelf, read: _Read | _Sent, copy: bool) -> Tile:
    return tile_of(shelf if copy else None, read())


def tile_of(shelf: Shelf | None, codes: np.ndarray) -> Tile:
    top = int(codes.max())
    codes = narrow(codes) if narrowest(top) != codes.dtype else codes
    copy = shelf.keep(codes) if shelf else None
    return Tile(top, fingerprint(codes, copy), copy)


class Block:
    """Rows lo:hi. Their codes are read when a task first asks for them."""

    def __init__(self, index: int, lo: int, hi: int, top: int, source: _Read | list[list[Piece]]) -> None:
        self.index, self.lo, self.hi, self.top, self.source = index, lo, hi, top, source
        self.dtype = narrowest(top)
        self.loaded: np.ndarray | None = None

    def codes(self, shelf: Shelf) -> np.ndarray:
        if self.loaded is None:
            if isinstance(self.source, list):
                bands = [[shelf.load(piece) for piece in band] for band in self.source]
                rows = [band[0] if len(band) == 1 else np.hstack(band) for band in bands]
                codes = rows[0] if len(rows) == 1 else np.vstack(rows)
            else:
                codes = self.source()
                if codes.max() > self.top:  # the kernels would index beyond their tables
                    raise InputError("the input has changed while the job was reading it. Run the job again.")
            self.loaded = np.require(codes, self.dtype, ["C", "W", "A"])
        return self.loaded

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.lo, self.hi)


class Blocks:
    """An input that has been read once, cut as a plan says."""

    def __init__(self, cells: Cells, read: list[Tile], tile: tuple[int, int], block_rows: int) -> None:
        self.cells, self.read, self.tile, self.block_rows = cells, read, tile, block_rows
        self.top = max(tile.top for tile in read)

    def __len__(self) -> int:
        return -(-self.cells.shape[0] // self.block_rows)

    def bounds(self, index: int) -> tuple[int, int]:
        return index * self.block_rows, min((index + 1) * self.block_rows, self.cells.shape[0])

    def __getitem__(self, index: int) -> Block:
        lo, hi = self.bounds(index)
        if self.read[0].copy is None:
            return Block(index, lo, hi, self.top, _Read(self.cells, lo, hi, slice(None)))
        rows, across = self.tile[0], -(-self.cells.shape[1] // self.tile[1])
        bands = []
        for band in range(lo // rows, -(-hi // rows)):
            cut = max(lo - band * rows, 0), min(hi - band * rows, rows)
            bands.append([tile.copy.cut(*cut) for tile in self.read[band * across :][:across] if tile.copy])
        return Block(index, lo, hi, self.top, bands)
