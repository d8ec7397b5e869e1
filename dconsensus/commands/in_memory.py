"""A job whose matrix is one block. What only some users ask for is computed when they do."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..algorithms.memory import Solution, solve_in_memory
from ..assess import figures
from ..assess.figures import CLUSTER
from ..blockwise.one_block import Loaded, load
from ..blockwise.plan import Plan
from ..core.host import Host
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles, profiles_of
from ..io.matrix import ArrowIds, Matrix
from ..kernels.codes import Rows
from ..options.search import SearchOptions
from ..output import summary
from ..output.columns import Items, columns_in, item_columns
from ..registry import METHODS
from ..result import Details, Once
from .request import Product, Request, cluster_columns

log = logging.getLogger("dconsensus")
WRITTEN_ROWS = 1 << 20
FETCHED_ENTRIES = 1 << 20  # of the count table, from a cluster


def _placer(loaded: Loaded, solution: Solution, objective: Objective, options: SearchOptions, entries: int) -> Placer:
    tree = solution.tree
    if tree:
        profiles = tree.leaves
        cluster = tree.cluster
    else:
        profiles = profiles_of(loaded.rows, solution.partition).largest(entries)
        cluster = np.arange(len(profiles.counts.size))
    profiles = profiles.in_codes(loaded.rows.start, loaded.values)
    return placer_of(
        profiles, cluster, objective, options, int(solution.partition.max()) + 1, tree and tree.account["strays"]
    )


def _with_profiles(rows: Rows, partition: np.ndarray) -> tuple[tuple[Rows, np.ndarray, Profiles], None]:
    return (rows, partition, profiles_of(rows, partition)), None


def _memberships(data: tuple[Rows, np.ndarray, Profiles], block: slice, some: slice, clusters: range) -> np.ndarray:
    rows, partition, profiles = data
    return profiles.memberships(rows.codes[block][some], partition[block][some], clusters)


@dataclass
class _Assessor:
    """It can be pickled with a result."""

    host: Host
    head: dict[str, Any]
    matrix: Matrix
    options: SearchOptions
    objective: Objective
    solution: Solution

    @cached_property
    def _assessment(self) -> figures.Assessment:
        return self.host.one("assess", figures.assess, self.solution.partition)

    @cached_property
    def _with_profiles(self) -> Host:
        return self.host.derive("count clusters", _with_profiles, self.solution.partition)[0]

    def confidence(self) -> np.ndarray:
        return self._assessment.confidence

    def column(self, name: str) -> np.ndarray:
        return item_columns(self.solution.partition, self.confidence(), leaf=None, cuts={})[name]

    def memberships(self, block: slice, some: slice, clusters: range) -> np.ndarray:
        return self._with_profiles.one("memberships", _memberships, block, some, clusters)

    def details(self) -> Details:
        tree = self.solution.tree
        census, within = self.host.one("compare inputs", figures.census, self.solution.partition, self.options.loss)
        facts, overview = summary.details(
            self.head, self._assessment.overview, self.matrix, self.options, self.objective, census, within, tree
        )
        return Details(facts, overview, cluster_columns(self._assessment.clusters, tree))


def run_in_memory(request: Request, plan: Plan) -> Product:
    matrix = request.matrix
    options = request.options
    objective = request.objective
    log.debug("%s", plan.describe())
    engine = request.session.engine(plan, [matrix], libraries=METHODS[options.method].libraries)
    host, loaded = load(engine, matrix.cells, objective, fingerprinted=bool(request.output.destination))
    solution = solve_in_memory(host, objective, options)
    clusters = int(solution.partition.max()) + 1
    head = summary.headline(options, plan, clusters, solution.cost, solution.run_costs, solution.bound)
    head |= request.seconds()
    # A result must not hold the input.
    described = replace(matrix, cells=None, ids=matrix.ids and ArrowIds(None))  # type: ignore[arg-type]
    assessor = _Assessor(host, head, described, options, objective, solution)
    details = Once(assessor.details)
    levels = request.levels(solution.tree)
    if group := request.begin_group(clusters, WRITTEN_ROWS, solution.tree):
        group.write(0, {f"clusters/{name}": details().clusters[name] for name in CLUSTER.names or ()})

    def blocks() -> Iterator[Items]:
        whole = item_columns(solution.partition, assessor.confidence(), solution.leaf, levels)
        for lo in range(0, plan.items, WRITTEN_ROWS):
            rows = slice(lo, lo + WRITTEN_ROWS)
            shares = partial(assessor.memberships, rows) if options.memberships else None
            yield Items(lo, {name: values[rows] for name, values in whole.items()}, shares)

    columns: dict[str, Any] = {own.array: partial(assessor.column, own.array) for own in columns_in({})}
    columns["labels"] = solution.partition.copy()  # the others are made on demand
    if solution.leaf is not None:
        columns["leaf"] = solution.leaf
    if options.memberships:
        columns["memberships"] = partial(assessor.memberships, slice(None), slice(None), range(clusters))
    entries = FETCHED_ENTRIES if engine.backend.remote else plan.items * plan.inputs
    placer = partial(loaded.apply, _placer, solution, objective, options, entries)
    fingerprint = loaded.field("fingerprint").fetch() if group else None
    return Product(head, details, blocks, placer, engine, (plan.items, plan.inputs), fingerprint, columns)
