"""What the user has asked of `run`, once the input is read."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.tree.grow import Filled
from ..assess.figures import CLUSTER
from ..core.objective import Objective
from ..core.placer import Placer
from ..engine.values import Shared
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Matrix
from ..io.storage.results import CLUSTER_CHUNK, OutputGroup
from ..options.search import SearchOptions
from ..output.columns import Items, columns_in
from ..output.write import Output
from ..result import Details
from .predecessor import Predecessor
from .session import Session


class Request(NamedTuple):
    session: Session
    matrix: Matrix
    options: SearchOptions
    objective: Objective
    output: Output
    record: dict[str, Any]  # what `--resume` compares
    began: float
    predecessor: Predecessor | None  # whose ids are kept

    def seconds(self) -> dict[str, Any]:
        return {"seconds": round(time.perf_counter() - self.began, 4)}

    def levels(self, tree: Filled | None) -> dict[int, np.ndarray]:
        """Each leaf's cluster, in each cut that is to be written."""
        if tree is None:
            return {}
        leaves = len(tree.hierarchy.size)
        if max(self.options.levels or [1]) > leaves:
            raise InputError(f"--min-size leaves the tree {leaves:,} leaves, which is too few for --levels.")
        return {clusters: tree.hierarchy.cut(clusters) for clusters in self.options.levels or ()}

    def begin_group(self, clusters: int, chunk: int, tree: Filled | None) -> OutputGroup | None:
        """With all its arrays, if the output is a Zarr group."""
        self.options.check_memberships(clusters)
        outline = {"tree": tree and {"levels": list(self.levels(tree))}, "stable_ids": self.predecessor is not None}
        names = [column.array for column in columns_in({key: value for key, value in outline.items() if value})]
        group = self.output.begin(names, self.matrix.cells.shape[0], clusters, chunk, self.options.memberships)
        if group:
            for name in CLUSTER.names or ():
                group.add(f"clusters/{name}", (clusters,), (CLUSTER_CHUNK,), CLUSTER[name])
        if group and tree:
            group.add("clusters/separation", (clusters,), (CLUSTER_CHUNK,), "f8")
            group.put("clusters/separation", 0, tree.separation)
        return group


def cluster_columns(figures: np.ndarray, tree: Filled | None) -> dict[str, Any]:
    columns = {name: figures[name].copy() for name in figures.dtype.names or ()}
    return columns | ({"separation": tree.separation} if tree else {})


class Product(NamedTuple):
    """What a job yields, in memory or out of core."""

    head: dict[str, Any]
    details: Callable[[], Details]
    blocks: Callable[[], Iterator[Items]]
    placer: Callable[[], Shared[Placer]]
    engine: Engine
    tile: tuple[int, int]
    fingerprint: int | None
    columns: dict[str, Any] | None = None  # whole ones, or functions that make them, of a job in memory
    is_written: bool = False  # whether the workers have written the blocks, of which then only the labels come
