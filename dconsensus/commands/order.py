"""What the user has asked for, and the steps of writing it that do not depend on where it was solved."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.tree.dendrogram import Hierarchy
from ..algorithms.tree.grow import Filled
from ..assess.figures import CLUSTER
from ..core.objective import Objective
from ..core.placer import Placer
from ..engine.values import Shared
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Ids, Matrix
from ..io.storage import placers, results
from ..io.storage.destination import Destination
from ..io.storage.places import Place
from ..options import Reading, Search
from ..result import Details
from .assign import Target
from .outputs import publish
from .session import Session


class Items(NamedTuple):
    """What is written for some rows that follow each other."""

    lo: int
    labels: np.ndarray
    confidence: np.ndarray
    leaf: np.ndarray | None
    memberships: Callable[[slice], np.ndarray] | None  # of some of these rows


def cluster_columns(figures: np.ndarray, tree: Filled | None) -> dict[str, Any]:
    columns = {name: figures[name].copy() for name in figures.dtype.names or ()}
    return columns | ({"separation": tree.separation} if tree else {})


def _label_names(start: np.ndarray, values: np.ndarray, matrix: Matrix) -> list[Any] | None:
    if matrix.labels is None:
        return None
    from ..io.meaning.names import names_of

    return names_of(start, values, matrix.labels)


def target_of(placer: Placer, matrix: Matrix, reading: Reading, clusters: int) -> Target:
    names = _label_names(placer.profiles.start, placer.profiles.values, matrix)
    return Target(placer, names, matrix.names, matrix.named, reading, clusters)


def _write_placer(placer: Placer, group: results.LabelGroup, reading: dict[str, Any]) -> tuple[np.ndarray, ...]:
    placers.write_placer(group, placer, reading)
    return (placer.profiles.start, placer.profiles.values) if reading["has_names"] else ()


class Order(NamedTuple):
    session: Session
    matrix: Matrix
    options: Search
    objective: Objective
    output: Place | None
    destination: Destination | None  # for a Zarr output
    record: dict[str, Any]
    began: float

    def seconds(self) -> dict[str, Any]:
        return {"seconds": round(time.perf_counter() - self.began, 4)}

    def levels(self, hierarchy: Hierarchy | None) -> dict[int, np.ndarray]:
        """Each leaf's cluster, in each cut that is to be written."""
        if hierarchy is None:
            return {}
        if max(self.options.levels or [1]) > len(hierarchy.size):
            raise InputError(
                f"--min-size leaves the tree {len(hierarchy.size):,} leaves, which is too few for --levels."
            )
        return {clusters: hierarchy.cut(clusters) for clusters in self.options.levels or ()}

    def begin_group(self, clusters: int, chunk: int, hierarchy: Hierarchy | None) -> results.ResultGroup:
        assert self.destination is not None
        group = results.ResultGroup(self.destination.aside, self.matrix.cells.shape[0], clusters, chunk, CLUSTER)
        if hierarchy is not None:
            group.add_tree(self.levels(hierarchy))
        if self.options.memberships:
            group.add_memberships(clusters)
        return group

    def publish(
        self,
        engine: Engine,
        group: results.ResultGroup,
        details: Details,
        placer: Placer | Shared[Placer],
        tile: tuple[int, int],
        fingerprint: int | None,
    ) -> None:
        assert self.destination is not None
        if "separation" in details.clusters:
            group.add_separation(details.clusters["separation"])
        matrix, reading = self.matrix, self.session.reading
        how = {
            "named": matrix.named,
            "has_names": matrix.labels is not None,
            "missing": reading.missing,
            "noise": reading.noise,
        }
        if isinstance(placer, Shared):
            codes = engine.run("write counts", _write_placer, placer, group, how).fetch()
        else:
            codes = _write_placer(placer, group, how)
        if codes:
            placers.write_names(group, _label_names(codes[0], codes[1], matrix) or [])
        marks = {"job": self.record | {"tile": list(tile), "fingerprint": fingerprint}}
        publish(engine, self.destination, group, matrix.ids, {**details.summary, "overview": details.overview}, marks)

    def write_table(
        self, blocks: Iterable[Items], ids: Ids | None, details: Details, hierarchy: Hierarchy | None
    ) -> None:
        assert self.output is not None
        levels, clusters = self.levels(hierarchy), details.summary["n_clusters"]
        with results.table_writer(self.output, ids, self.session.where.force) as write:
            for block in blocks:
                step = max(1, results.MEMBERSHIP_CELLS // clusters) if block.memberships else len(block.labels)
                for rows in (slice(lo, lo + step) for lo in range(0, len(block.labels), step)):
                    columns = {"cluster": block.labels[rows], "confidence": block.confidence[rows]}
                    if block.leaf is not None:
                        columns |= {f"cluster_{count}": cut[block.leaf[rows]] for count, cut in levels.items()}
                    if block.memberships:
                        columns |= {f"membership_{c}": shares for c, shares in enumerate(block.memberships(rows).T)}
                    write(block.lo + rows.start, columns)
        results.write_sidecar(self.output, details.summary, details.overview)
