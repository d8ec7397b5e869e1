"""A job whose matrix is one block. What only some users ask for is computed when they do."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..algorithms import given as own_partition
from ..algorithms.memory import Problem, Solution, solve_in_memory, with_bound
from ..assess import copies, figures
from ..assess.figures import CLUSTER
from ..blockwise.contingency import Cross
from ..blockwise.one_block import Loaded, load
from ..blockwise.plan import Plan
from ..blockwise.succession import ITEMS, NEW, emit_labels
from ..core import pieces
from ..core.host import Host
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles, profiles_of
from ..engine.scratch import Call
from ..engine.shuffle import Layer
from ..engine.tasks import Step
from ..engine.values import Records, Shared
from ..engine.verbs import Engine
from ..io.ids import hashes_at
from ..io.matrix import NO_CELLS, Ids, Matrix, held_ids
from ..kernels.codes import Rows
from ..kernels.links import MOST_INPUTS
from ..options.search import SearchOptions
from ..output import summary
from ..output.columns import Items, columns_for, item_columns
from ..output.writers import Writer
from ..registry import METHODS
from ..result import Details, Once, Result, given
from .assign import assign_in_python
from .request import Product, Request, cluster_columns
from .target import Target

log = logging.getLogger("dconsensus")
WRITTEN_ROWS = 1 << 20
FETCHED_ENTRIES = 1 << 20  # of the contingency table, from a cluster


def _placer(
    loaded: Loaded, solution: Solution, objective: Objective, options: SearchOptions, entries: int, rule: str
) -> Placer:
    tree = solution.tree
    if tree:
        profiles = tree.leaves
        cluster = tree.cluster
    else:
        profiles = profiles_of(loaded.rows, solution.partition).largest(entries)
        cluster = np.arange(len(profiles.counts.size))
    profiles = profiles.in_codes(loaded.rows.start, loaded.values)
    return placer_of(
        profiles, cluster, objective, options, int(solution.partition.max()) + 1, tree and tree.account["strays"], rule
    )


def _with_profiles(rows: Rows, partition: np.ndarray) -> tuple[tuple[Rows, np.ndarray, Profiles], None]:
    return (rows, partition, profiles_of(rows, partition)), None


def _memberships(data: tuple[Rows, np.ndarray, Profiles], block: slice, some: slice, clusters: range) -> np.ndarray:
    rows, partition, profiles = data
    return profiles.memberships(rows.codes[block][some], partition[block][some], clusters)


def _distances(rows: Rows) -> np.ndarray | None:
    if not (2 < len(rows.weight) <= MOST_INPUTS and pieces.has_tiny_labels(rows)):
        return None
    return copies.distances([copies.sample_rows(rows.codes, 0, len(rows.codes), by_label=True)])


@dataclass
class _Assessor:
    """It can be pickled with a result."""

    host: Host
    head: dict[str, Any]
    matrix: Matrix
    options: SearchOptions
    objective: Objective
    solution: Solution
    sources: list[str]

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
        distances = self.host.one("compare inputs", _distances)
        facts, overview = summary.details(
            self.head,
            self._assessment.overview,
            self.matrix,
            self.options,
            self.objective,
            census,
            within,
            tree,
            distances,
            self.sources,
        )
        return Details(facts, overview, given(cluster_columns(self._assessment.clusters, tree)))


def _id_hashes(matrix: Matrix) -> np.ndarray | None:
    return hashes_at(matrix.ids, 0, matrix.cells.shape[0])[:, 0] if matrix.ids else None


def _emit_ids(call: Call, ids: Ids | None, labels: np.ndarray) -> list[Layer]:
    return emit_labels(call, hashes_at(ids, 0, len(labels)), labels, NEW)


class InMemory(Product):
    def __init__(self, request: Request, plan: Plan) -> None:
        matrix, options, objective = request.matrix, request.options, request.objective
        log.debug("%s", plan.describe())
        self.request = request
        self.engine = engine = request.session.engine(plan, [matrix], libraries=METHODS[options.method].libraries)
        host, self.loaded = load(engine, matrix.cells, objective, fingerprinted=bool(request.output.destination))
        problem = Problem(host, objective, options, partial(_id_hashes, matrix))
        if request.partition:
            solution = with_bound(
                problem, own_partition.in_memory(problem, request.partition.cells.read(0, plan.items)[:, 0])
            )
        else:
            solution = solve_in_memory(problem)
        self.solution = solution
        size = np.bincount(solution.partition)
        options.check_result(len(size), int(size.min()))
        self.head = summary.headline(options, plan, len(size), solution.cost, solution.run_costs, solution.bound)
        self.head |= request.seconds()
        self.tree, self.block_rows, self.tile = solution.tree, WRITTEN_ROWS, (plan.items, plan.inputs)
        self.fingerprint = self.loaded.field("fingerprint").fetch() if request.output.destination else None
        # A result must not hold the input.
        self.ids = held_ids(matrix) if request.session.gather else None
        described = replace(matrix, cells=NO_CELLS, ids=self.ids or matrix.ids, name_codes=None)
        self.assessor = _Assessor(host, self.head, described, options, objective, solution, request.sources)
        self._details = Once(self.assessor.details)

    def census(self) -> figures.Census:
        return self.assessor.host.one("compare inputs", figures.census, self.solution.partition, "binder")[0]

    def crossed(self, other: Matrix, cross: Cross) -> list[np.ndarray]:
        return cross(self.solution.partition, other.cells.read(0, len(self.solution.partition)))

    def id_records(self) -> tuple[Engine, Records]:
        """The earlier result may be large, so they meet in a local folder."""
        engine = self.request.session.local_engine()
        [sent] = engine.map(
            [Step("read ids", _emit_ids, (self.request.matrix.ids, self.solution.partition))], 1, quiet=True
        )
        return engine, sent.records(ITEMS, sent)

    def write(self, writer: Writer) -> None:
        if not self.request.output.location:  # the result makes its columns by itself, when they are asked for
            return
        solution, assessor = self.solution, self.assessor
        if writer.group:
            figures = self.details().clusters()
            writer.group.write(0, {f"clusters/{name}": figures[name] for name in CLUSTER.names or ()})
        levels = self.request.levels(solution.tree)
        whole = item_columns(solution.partition, assessor.confidence(), solution.leaf, levels, self.stable)
        for lo in range(0, len(solution.partition), WRITTEN_ROWS):
            rows = slice(lo, lo + WRITTEN_ROWS)
            shares = partial(assessor.memberships, rows) if self.request.options.memberships else None
            writer.write(Items(lo, {name: values[rows] for name, values in whole.items()}, shares))

    def details(self) -> Details:
        return self._details()

    def placer(self) -> Callable[[], Shared[Placer]]:
        entries = FETCHED_ENTRIES if self.engine.backend.remote else self.tile[0] * self.tile[1]
        rule = self.placing_rule()
        return partial(
            self.loaded.apply, _placer, self.solution, self.request.objective, self.request.options, entries, rule
        )

    def _columns(self) -> dict[str, Callable[[], Any]]:
        solution, assessor = self.solution, self.assessor
        columns: dict[str, Callable[[], Any]] = {name: partial(assessor.column, name) for name in columns_for({})}
        columns["labels"] = given(solution.partition.copy())
        if solution.leaf is not None:
            columns["leaf"] = given(solution.leaf)
        if self.stable is not None:
            columns["stable_id"] = given(self.stable[solution.partition])
        if self.request.options.memberships:
            columns["memberships"] = partial(
                assessor.memberships, slice(None), slice(None), range(self.head["n_clusters"])
            )
        return columns

    def result(self, writer: Writer, target: Callable[[], Target]) -> Result:
        gather = self.request.session.gather
        columns = self._columns() if gather else {}
        details: Callable[[], Details] = self._details
        if self.engine.backend.remote:  # the cluster may be gone by the time that the result is asked
            columns = {name: given(make()) for name, make in columns.items()}
        if self.engine.backend.remote or not gather:  # and so may ids that are not gathered
            details = given(details())
        known = given(target() if gather else None) if self.engine.backend.remote else target
        return Result(
            self.head, columns, details, partial(assign_in_python, known), self.ids, self.request.matrix.index
        )
