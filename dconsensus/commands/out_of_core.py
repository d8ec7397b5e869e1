"""A job of many blocks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..algorithms.blocks import BlockProblem
from ..algorithms.tree.grow import Filled
from ..blockwise.plan import Plan
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles
from ..engine.values import Records, Shared
from ..engine.verbs import Engine
from ..io.matrix import held_ids
from ..options.search import SearchOptions
from ..output import summary
from ..output.blocks import Cuts, LabelledBlocks
from ..output.writers import ArrayWriter, Writer
from ..registry import algorithm_for
from ..result import Details, Result, given
from .assign import assign_in_python
from .load import stored_result, table_result
from .request import Product, Request, cluster_columns
from .target import Target


def _placer(
    kept: tuple[Profiles, np.ndarray], tree: Filled | None, objective: Objective, options: SearchOptions, clusters: int
) -> Placer:
    profiles, cluster = (tree.leaves, tree.cluster) if tree else kept
    return placer_of(profiles, cluster, objective, options, clusters, tree and tree.account["strays"])


def _without_counts(tree: Filled) -> Filled:
    return tree._replace(leaves=tree.leaves._replace(worth=None).only(np.arange(0)))


class OutOfCore(Product):
    def __init__(self, request: Request, plan: Plan) -> None:
        session, matrix, options, objective = request.session, request.matrix, request.options, request.objective
        destination = request.output.destination
        self.request = request
        self.engine = session.engine(
            plan, [matrix], destination.folder if destination else session.scratch(), resumable=bool(destination)
        )
        self.job = job = session.job(self.engine, plan, matrix)
        problem = BlockProblem(job, objective, options)
        self.best = best = algorithm_for(options.method, options.loss).over_blocks(problem)
        self.tree = tree = best.leaves.tree.apply(_without_counts).fetch() if best.leaves else None
        self.block_rows, self.tile, self.fingerprint = plan.block_rows, plan.tile, job.fingerprint
        clusters = best.state.clusters
        options.check_memberships(clusters)
        self.head = summary.headline(options, plan, clusters, problem.cost(best.state), best.run_costs, problem.bound)
        cuts = Cuts(tree.number.astype(np.uint16), request.levels(tree)) if tree else Cuts()
        is_kept = session.gather or bool(destination and not request.output.in_parts)
        self.blocks = LabelledBlocks(job, best, replace(objective, loss="binder"), cuts, options.memberships, is_kept)
        options.check_result(clusters, self.blocks.least_size)

    def id_records(self) -> tuple[Engine, Records]:
        return self.engine, self.blocks.id_records()

    def write(self, writer: Writer) -> None:
        request, job = self.request, self.job
        clusters, overview = self.blocks.write(writer, self.stable)
        plan = self.head["plan"] | {"light_block_rows": job.plan.pool_rows, "reads": job.reads}
        self.head |= request.seconds() | {"plan": plan}
        facts = request.matrix, request.options, request.objective, job.census, self.best.state.within, self.tree
        self._details = Details(
            *summary.details(self.head, overview, *facts), given(cluster_columns(clusters, self.tree))
        )

    def details(self) -> Details:
        return self._details

    def placer(self) -> Callable[[], Shared[Placer]]:
        tree = self.best.leaves and self.best.leaves.tree
        args = tree, self.request.objective, self.request.options, self.head["n_clusters"]
        return partial(self.blocks.profiles.apply, _placer, *args)

    def result(self, writer: Writer, target: Callable[[], Target]) -> Result:
        """It holds nothing of the job, whose data is about to go."""
        matrix, location = self.request.matrix, self.request.output.location
        if location and writer.group:
            return stored_result(location, matrix.index)
        known = given(target() if self.request.session.gather else None)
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
