"""The joined matrix and its ids, as they lie in the job's folder."""

from typing import Any

import numpy as np
import pyarrow as pa

from ..engine.scratch import Scratch
from ..engine.values import rows_of
from ..io.matrix import rows_at_once
from ..io.storage.destination import PROOF
from ..io.storage.locations import Location
from ..io.storage.spool import from_buffers
from .match import Band


class _Bands:
    def __init__(self, bands: list[Band], folder: Location, is_shared: bool) -> None:
        self.bands = bands
        self.scratch = Scratch(folder)
        self.location = folder / PROOF if is_shared else None
        self.edges = np.cumsum([0, *(band.rows for band in bands)])


class JoinedCells(_Bands):
    packed = False
    chunks = (1, 1)

    def __init__(self, bands: list[Band], folder: Location, is_shared: bool) -> None:
        super().__init__([Band(band.codes) for band in bands], folder, is_shared)
        self.codes = [band.codes for band in bands if band.codes]
        self.shape = int(self.edges[-1]), self.codes[0].tail[0]
        self.itemsize = self.codes[0].dtype.itemsize

    def read(self, lo: int, hi: int, inputs: slice = slice(None)) -> np.ndarray:
        kept = rows_of(self.codes, self.edges, lo, hi)
        return np.concatenate([self.scratch.load(piece)[:, inputs] for piece in kept])


class JoinedIds(_Bands):
    @property
    def step(self) -> int:
        return rows_at_once(max(band.letters.hi / band.rows for band in self.bands if band.letters))

    def read(self, lo: int, hi: int) -> Any:
        arrays = []
        for i in range(int(self.edges.searchsorted(lo, "right")) - 1, int(self.edges.searchsorted(hi))):
            _, letters, ends = self.bands[i]
            assert letters and ends
            start = int(self.edges[i])
            own = self.scratch.load(ends.cut(max(lo - start, 0), min(hi - start, self.bands[i].rows) + 1))
            arrays.append(from_buffers(self.scratch.load(letters.cut(int(own[0]), int(own[-1]))), own - own[0]))
        return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)
