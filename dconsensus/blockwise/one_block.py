"""A matrix that is one block: it is held once, here or on a worker, and a method's tasks fan out over Dask."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..core.host import Host
from ..core.objective import Objective
from ..engine.scratch import Call
from ..engine.tasks import Step
from ..engine.values import Shared
from ..engine.verbs import Engine
from ..io.matrix import ArrayCells, Cells
from ..kernels.codes import Rows, densify
from .blocks import computed_tiles, content_of, tile_of

# Within both limits a task spends its time in Python, where threads only wait for each other.
FEW_ITEMS = 500
FEW_CELLS = 250_000


class DaskHost(Host):
    def __init__(self, engine: Engine, data: Shared[Any]) -> None:
        super().__init__(data)
        self.engine = engine

    def spread(self, stage: str, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
        return self.engine.each(stage, function, calls, self.data)

    def derive(self, stage: str, function: Callable[..., Any], *args: Any) -> tuple[Host, Any]:
        both = self.engine.run(stage, function, self.data, *args)
        return DaskHost(self.engine, both.apply(itemgetter(0))), both.apply(itemgetter(1)).fetch()


class Loaded(NamedTuple):
    rows: Rows
    values: np.ndarray  # the code behind each dense label
    fingerprint: int | None


def _load(codes: np.ndarray, objective: Objective, fingerprinted: bool) -> Loaded:
    dense, start, values = densify(codes)
    return Loaded(
        objective.bind(dense, start), values, content_of([tile_of(codes)]).fingerprint if fingerprinted else None
    )


def _code(call: Call, values: np.ndarray, code: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
    return [code(values)]


def load(engine: Engine, cells: Cells, objective: Objective, fingerprinted: bool) -> tuple[Host, Shared[Loaded]]:
    codes: Shared[np.ndarray]
    if engine.backend.remote and isinstance(cells, ArrayCells) and cells.lazy:
        step = Step("read input", _code, computed_tiles(cells, cells.shape))
        codes = engine.map([step], 1, lasting=False, quiet=True)[0].apply(itemgetter(0))
    elif cells.location is not None:
        codes = engine.run("read input", cells.read, 0, cells.shape[0])
    else:
        codes = engine.broadcast(cells.read(0, cells.shape[0]))
    loaded = engine.run("read input", _load, codes, objective, fingerprinted)
    items, inputs = cells.shape
    if not engine.backend.remote and items <= FEW_ITEMS and items * inputs <= FEW_CELLS:
        return Host(loaded.field("rows").fetch()), loaded
    return DaskHost(engine, loaded.field("rows")), loaded
