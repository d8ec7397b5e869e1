"""A job of many blocks."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ..algorithms import given as own_partition
from ..algorithms.blocks import Best, BlockProblem
from ..algorithms.tree.grow import Filled
from ..assess.bound import Bound
from ..assess.figures import Census
from ..blockwise.contingency import Cross
from ..blockwise.plan import Plan
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles
from ..engine.values import Records, Shared
from ..engine.verbs import Engine
from ..io.matrix import Matrix, held_ids
from ..options.search import SearchOptions
from ..output import summary
from ..output.blocks import Cuts, LabelledBlocks
from ..output.writers import ArrayWriter, Writer
from ..registry import algorithm_for
from ..result import Details, Result, given
from .assign import assign_in_python
from .load import stored_result, table_result
from .request import Product, Request, cluster_columns
from .target import Target, refuse_to_place


def _placer(
    kept: tuple[Profiles, np.ndarray],
    tree: Filled | None,
    objective: Objective,
    options: SearchOptions,
    clusters: int,
    rule: str,
) -> Placer:
    profiles, cluster = (tree.leaves, tree.cluster) if tree else kept
    return placer_of(profiles, cluster, objective, options, clusters, tree and tree.account["strays"], rule)


def _without_counts(tree: Filled) -> Filled:
    return tree._replace(leaves=tree.leaves._replace(label_weight=None).only(np.arange(0)))


class OutOfCore(Product):
    def __init__(self, request: Request, plan: Plan) -> None:
        session, matrix, options, objective = request.session, request.matrix, request.options, request.objective
        destination = request.output.destination
        self.request = request
        self.engine = session.engine(
            plan,
            request.matrices,
            destination.folder if destination else session.scratch(),
            resumable=bool(destination),
        )
        self.job = job = session.job(self.engine, plan, matrix)
        problem = BlockProblem(job, objective, options)
        if request.partition:
            self._partition_blocks = session.blocks_beside(job, request.partition)
            best = own_partition.over_blocks(problem, self._partition_blocks)
        else:
            best = algorithm_for(options.method, options.loss).over_blocks(problem)
        self._label(best, problem.cost(best.state), problem.bound, replace(objective, loss="binder"))

    def _label(
        self, best: Best, cost: Fraction, bound: Bound | None, assessed: Objective, can_place: bool = True
    ) -> None:
        """Number the clusters, and assess them by that objective."""
        request, job, options = self.request, self.job, self.request.options
        self.best, self.can_place = best, can_place
        self.tree = tree = best.leaves.tree.apply(_without_counts).fetch() if best.leaves else None
        self.block_rows, self.tile, self.fingerprint = job.plan.block_rows, job.plan.tile, job.fingerprint
        clusters = best.state.clusters
        options.check_memberships(clusters)
        self.head = summary.headline(options, job.plan, clusters, cost, best.run_costs, bound)
        cuts = Cuts(tree.number.astype(np.uint16), request.levels(tree)) if tree else Cuts()
        is_kept = request.session.gather or bool(request.output.destination and not request.output.in_parts)
        self.blocks = LabelledBlocks(job, best, assessed, cuts, options.memberships, is_kept)
        options.check_result(clusters, self.blocks.least_size)

    def census(self) -> Census:
        return self.job.census

    def crossed(self, other: Matrix, cross: Cross) -> list[np.ndarray]:
        is_read = other is self.request.partition
        return self.blocks.crossed(
            self._partition_blocks if is_read else self.request.session.blocks_beside(self.job, other), cross
        )

    def id_records(self) -> tuple[Engine, Records]:
        return self.engine, self.blocks.id_records()

    def write(self, writer: Writer) -> None:
        request, job = self.request, self.job
        clusters, overview = self.blocks.write(writer, self.stable)
        plan = self.head["plan"] | {"light_block_rows": job.plan.memory_rows, "reads": job.reads}
        self.head |= request.seconds() | {"plan": plan}
        facts = request.matrix, request.options, request.objective, job.census, self.best.state.within, self.tree
        whole, overview = summary.details(self.head, overview, *facts, job.input_distances, request.sources)
        self._amend(whole, overview)
        self._details = Details(whole, overview, given(cluster_columns(clusters, self.tree)))

    def _amend(self, summary: dict[str, Any], overview: dict[str, Any]) -> None:
        """For inputs that are no clusterings."""

    def details(self) -> Details:
        return self._details

    def placer(self) -> Callable[[], Shared[Placer]]:
        tree = self.best.leaves and self.best.leaves.tree
        rule = self.placing_rule()
        args = tree, self.request.objective, self.request.options, self.head["n_clusters"], rule
        return partial(self.blocks.profiles.apply, _placer, *args)

    def result(self, writer: Writer, target: Callable[[], Target]) -> Result:
        """It holds nothing of the job, whose data is about to go."""
        matrix, location = self.request.matrix, self.request.output.location
        if location and writer.group:
            return stored_result(location, matrix.index)
        known = given(target() if self.request.session.gather else None) if self.can_place else refuse_to_place
        if location:
            return table_result(location, self._details, known, matrix.index)
        columns = writer.columns if isinstance(writer, ArrayWriter) else {}
        return Result(
            self.head,
            {name: given(values) for name, values in columns.items()},
            given(self._details),
            partial(assign_in_python, known),
            held_ids(matrix) if columns else None,
            matrix.index,
        )
