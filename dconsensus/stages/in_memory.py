"""A matrix that is one block: it is held once, here or on a worker, and a method's tasks fan out over Dask."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..io.matrix import Cells
from ..kernels.codes import Rows, densify
from ..methods.host import Host
from ..methods.objective import Objective
from .blocks import reader, tile_of
from .runner import Runner


class DaskHost(Host):
    def __init__(self, runner: Runner, data: Any) -> None:
        super().__init__(data)
        self.runner = runner

    def spread(self, stage: str, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
        return list(self.runner.run(stage, function, ((self.data, *call) for call in calls), len(calls), quiet=True))

    def derive(self, stage: str, function: Callable[..., Any], *args: Any) -> tuple[Host, Any]:
        data, value = self.runner.hold(stage, function, self.data, *args)
        return DaskHost(self.runner, data), value


def _load(read: Callable[[], np.ndarray], objective: Objective, summed: bool) -> tuple[Rows, tuple[np.ndarray, Any]]:
    codes = read()
    dense, start, values = densify(codes)
    return objective.bind(dense, start), (values, tile_of(None, codes) if summed else None)


def load(runner: Runner, cells: Cells, objective: Objective, summed: bool) -> tuple[Host, np.ndarray, Any]:
    """The host, the code behind each dense label and, if `summed`, the matrix as one tile with its checksum."""
    rows, (values, tile) = runner.hold("read input", _load, reader(runner, cells, 0, cells.shape[0]), objective, summed)
    return DaskHost(runner, rows), values, tile
