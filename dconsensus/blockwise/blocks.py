"""The input in blocks of rows: read where it lies, or from a working copy."""

import shutil
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.backend import Threads
from ..engine.scratch import Call, Piece, checksum
from ..engine.tasks import Step
from ..engine.values import Computed, Each, Outcome, Partitioned
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import ArrayCells, Cells, to_codes
from ..kernels.codes import narrowest
from .plan import Plan

COPY = "copy"
SPARE_DISK = 3  # a working copy is made by choice only where the disk has room for this many


class Block(NamedTuple):
    lo: int
    hi: int
    codes: np.ndarray
    top: int = 0  # no code is larger

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.lo, self.hi)


class Tile(NamedTuple):
    """What the first read found in one part of the input."""

    top: int
    checksum: int
    copy: Piece | None


def narrowed(codes: np.ndarray) -> tuple[np.ndarray, int]:
    top = int(codes.max())
    return np.require(codes, narrowest(top), ["C", "W", "A"]), top


def tile_of(codes: np.ndarray, call: Call | None = None) -> Tile:
    """With a call, it keeps a copy."""
    codes, top = narrowed(codes)
    copy = call.keep(COPY, codes) if call else None
    return Tile(top, checksum(codes, copy), copy)


class Content(NamedTuple):
    top: int
    fingerprint: int
    is_copied: bool


def content_of(tiles: Sequence[Tile]) -> Content:
    fingerprint = zlib.crc32(np.array([(tile.top, tile.checksum) for tile in tiles], np.uint64).tobytes())
    return Content(max(tile.top for tile in tiles), fingerprint, is_copied=tiles[0].copy is not None)


class InputBlocks(NamedTuple):
    """The layout of blocks that are read from the input itself. After the first read, `tiles` says what it held."""

    tiles: list[Tile]
    cells: Cells
    plan: Plan

    def pieces(self, index: int) -> list[Piece]:
        return []

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Block:
        lo, hi = self.plan.bounds(index)
        codes, top = narrowed(self.cells.read(lo, hi))
        if self.tiles and (top, checksum(codes)) != self.tiles[index][:2]:
            raise InputError("the input has changed while the job was reading it. Run the job again.")
        return Block(lo, hi, codes.astype(narrowest(max(top, self.plan.top)), copy=False), max(top, self.plan.top))


class CopiedBlocks(NamedTuple):
    """The layout of blocks that are put together from the tiles of a copy."""

    tiles: list[Tile]
    plan: Plan

    @property
    def across(self) -> int:
        return -(-self.plan.inputs // self.plan.tile[1])

    def pieces(self, index: int) -> list[Piece]:
        lo, hi = self.plan.bounds(index)
        rows = self.plan.tile[0]
        return [
            tile.copy.cut(max(lo - band * rows, 0), min(hi - band * rows, rows))
            for band in range(lo // rows, -(-hi // rows))
            for tile in self.tiles[band * self.across : (band + 1) * self.across]
            if tile.copy
        ]

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Block:
        bands = [arrays[at : at + self.across] for at in range(0, len(arrays), self.across)]
        codes = arrays[0] if len(arrays) == 1 else np.block(bands)
        return Block(
            *self.plan.bounds(index), np.require(codes, narrowest(self.plan.top), ["C", "W", "A"]), self.plan.top
        )


def copied_blocks(tiles: Outcome[list[Tile]], plan: Plan) -> Partitioned:
    return Partitioned(tiles.apply(CopiedBlocks, plan), plan.blocks, tiles.folders(COPY))


def is_lazy(cells: Cells) -> bool:
    return isinstance(cells, ArrayCells) and cells.lazy


def is_read_in_place(engine: Engine, cells: Cells, plan: Plan) -> bool:
    """Whether tasks can read whole blocks from the input, as often as they like, wherever the job is resumed."""
    reachable = cells.location is not None or not (engine.backend.remote or engine.checkpointing)
    return reachable and not is_lazy(cells) and plan.tile == (plan.block_rows, plan.inputs)


def copy_pays(engine: Engine, cells: Cells, plan: Plan, one_machine: bool) -> bool:
    """A plain copy on a local disk reads many times faster than compressed chunks; over a network it does not."""
    if cells.location is None or not one_machine or engine.folder is None or not engine.folder.local:
        return False
    room = shutil.disk_usage(engine.folder.existing()).free
    return cells.packed and room > SPARE_DISK * plan.items * plan.inputs * cells.itemsize


def note_block(call: Call, block: Block, copy: bool) -> list[Tile]:
    kept = call.keep(COPY, block.codes) if copy else None
    return [Tile(block.top, checksum(block.codes, kept), kept)]


def _read_tile(call: Call, cells: Cells, where: tuple[int, int, slice], copy: bool) -> list[Tile]:
    return [tile_of(cells.read(*where), call if copy else None)]


def _code_tile(call: Call, values: np.ndarray, code: Any, copy: bool) -> list[Tile]:
    return [tile_of(code(values), call if copy else None)]


def computed_tiles(cells: ArrayCells, tile: tuple[int, int]) -> tuple[Computed, Any]:
    """The tiles of a Dask array, row by row, and what turns each into codes. One graph makes them all."""
    import dask

    [array] = dask.optimize(cells.select(0, cells.shape[0]).rechunk(tile[:: -1 if cells.transpose else 1]))
    grid = array.__dask_keys__()
    keys = [key for row in (zip(*grid) if cells.transpose else grid) for key in row]
    return Computed(dict(array.__dask_graph__()), keys), partial(to_codes, marks=cells.marks, transpose=cells.transpose)


def read_tiles(
    engine: Engine, cells: Cells, plan: Plan, threads: int, *, copy: bool, name: str = "read input"
) -> Outcome[list[Tile]]:
    """Read the input once, as its chunks lie. What only the driver has is read by `threads` of its threads."""
    rows, inputs = plan.tile
    tiles = [
        (lo, min(lo + rows, plan.items), slice(j, j + inputs))
        for lo in range(0, plan.items, rows)
        for j in range(0, plan.inputs, inputs)
    ]
    on_workers = engine.backend.remote and (cells.location is not None or is_lazy(cells))
    step = Step(name, _read_tile, (cells, Each(tiles), copy))
    if isinstance(cells, ArrayCells) and cells.lazy and (engine.backend.remote or cells.holder is None):
        step = Step(name, _code_tile, (*computed_tiles(cells, plan.tile), copy))
    here = None if on_workers else Threads(threads)
    return engine.map([step], len(tiles), items=plan.items, lasting=copy, backend=here)[0]
