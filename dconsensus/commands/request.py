"""What the user has asked of `run`, once the input is read, and what a job yields for it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.tree.grow import Filled
from ..assess.figures import Census
from ..blockwise.contingency import Cross
from ..blockwise.succession import Succession
from ..core.objective import Objective
from ..core.placer import Placer
from ..engine.values import Records, Shared
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Matrix
from ..options.search import SearchOptions
from ..output.notices import MANY_LABELS, TINY_LABELS
from ..output.write import Output
from ..output.writers import Writer
from ..result import Details, Result
from .predecessor import Predecessor
from .session import Session
from .target import Target


class Request(NamedTuple):
    session: Session
    matrix: Matrix
    options: SearchOptions
    objective: Objective
    output: Output
    record: dict[str, Any]  # what `--resume` compares
    began: float
    predecessor: Predecessor | None  # whose ids are kept
    partition: Matrix | None  # the user's own, in the order of the input's rows
    annotation: Matrix | None  # likewise
    sources: list[str]  # the files that were read

    @property
    def matrices(self) -> list[Matrix]:
        return [own for own in (self.matrix, self.partition, self.annotation) if own]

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


def cluster_columns(figures: np.ndarray, tree: Filled | None) -> dict[str, Any]:
    columns = {name: figures[name].copy() for name in figures.dtype.names or ()}
    return columns | ({"separation": tree.separation} if tree else {})


class Product(ABC):
    """A finished search, in memory or out of core. `deliver` calls its methods in this order."""

    head: dict[str, Any]  # the first keys of the summary
    tree: Filled | None
    engine: Engine
    block_rows: int
    tile: tuple[int, int]  # in which the input was read,
    fingerprint: int | None  # and its checksum, if the output needs one
    request: Request
    stable: np.ndarray | None = None  # each cluster's stable id
    can_place: bool = True  # new items

    @abstractmethod
    def id_records(self) -> tuple[Engine, Records]:
        """Each item's label by its id, for a join with an earlier result, and the engine that holds them."""

    @abstractmethod
    def census(self) -> Census: ...

    @abstractmethod
    def crossed(self, other: Matrix, cross: Cross) -> list[np.ndarray]:
        """The clusters against each column of a matrix with the same rows."""

    def placing_rule(self) -> str:
        """The user's clusters may be far coarser than the inputs', so that by its cost no new item would join one."""
        clusters = self.head["n_clusters"]
        are_tiny = clusters >= MANY_LABELS and self.head["n_items"] < TINY_LABELS * clusters
        return "vote" if self.request.partition and not are_tiny else self.request.options.loss

    def coverage(self) -> list[str]:
        """In words, for each input."""
        census = self.census()
        labelled = self.head["n_items"] - census.missing - census.noise
        return [f"{name} labels {count:,} items" for name, count in zip(self.request.matrix.names, labelled)]

    def keep_ids(self, succession: Succession) -> None:
        self.stable = succession.stable
        self.head |= {"stable_ids": succession.facts, "change": succession.change}

    @abstractmethod
    def write(self, writer: Writer) -> None:
        """Give it every block and, if it has a group, the clusters' figures."""

    @abstractmethod
    def details(self) -> Details: ...

    @abstractmethod
    def placer(self) -> Callable[[], Shared[Placer]]:
        """What makes it. That holds neither the input nor the session."""

    @abstractmethod
    def result(self, writer: Writer, target: Callable[[], Target]) -> Result: ...
