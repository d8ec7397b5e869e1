"""A job of many blocks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from ..algorithms.blocks import BlockProblem
from ..algorithms.tree.grow import Filled
from ..blockwise.job import Job
from ..blockwise.plan import Plan
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles
from ..io.matrix import read_chunks
from ..io.storage.results import LOST, OutputGroup
from ..options.search import SearchOptions
from ..output import summary
from ..output.blocks import Cuts, Finished, finish, memberships_in
from ..output.columns import Items
from ..registry import algorithm_for
from ..result import Details
from .request import Product, Request, cluster_columns


def _placer(
    kept: tuple[Profiles, np.ndarray], tree: Filled | None, objective: Objective, options: SearchOptions, clusters: int
) -> Placer:
    profiles, cluster = (tree.leaves, tree.cluster) if tree else kept
    return placer_of(profiles, cluster, objective, options, clusters, tree and tree.account["strays"])


def _without_counts(tree: Filled) -> Filled:
    return tree._replace(leaves=tree.leaves._replace(worth=None).only(np.arange(0)))


def _kept_blocks(job: Job, finished: Finished, memberships: bool) -> Iterator[Items]:
    """For memberships the driver reads the input too. They would be many times its size."""
    profiles = finished.profiles.apply(itemgetter(0)).fetch() if memberships else None
    blocks: Any = job.engine.stream(job.blocks) if profiles else repeat(None)
    for index, (kept, block) in enumerate(zip(job.engine.stream(finished.labels), blocks)):
        shares = memberships_in(profiles, block and block.codes, kept["labels"])
        yield Items(job.plan.bounds(index)[0], {name: kept[name] for name in kept.dtype.names}, shares)


def _written_labels(group: OutputGroup) -> Iterator[Items]:
    for lo in range(0, group.items, group.chunk):
        yield Items(
            lo, {"labels": read_chunks(group.arrays["labels"], slice(lo, lo + group.chunk), group.location, LOST)}
        )


def run_out_of_core(request: Request, plan: Plan) -> Product:
    session = request.session
    matrix = request.matrix
    options = request.options
    objective = request.objective
    destination = request.output.destination
    folder = destination.folder if destination else session.scratch()
    engine = session.engine(plan, [matrix], folder, resumable=bool(destination))
    job = session.job(engine, plan, matrix)
    problem = BlockProblem(job, objective, options)
    best = algorithm_for(options.method, options.loss).over_blocks(problem)
    clusters = best.state.clusters

    tree = best.leaves.tree.apply(_without_counts).fetch() if best.leaves else None
    cuts = Cuts(tree.number.astype(np.uint16), request.levels(tree)) if tree else Cuts()
    group = request.begin_group(clusters, plan.block_rows, tree)
    keep = not group and bool(request.output.location or session.gather or request.predecessor)
    finished = finish(job, best, replace(objective, loss="binder"), cuts, options.memberships, group, keep)
    head = summary.headline(options, plan, clusters, problem.cost(best.state), best.run_costs, problem.bound)
    head |= request.seconds() | {"plan": head["plan"] | {"light_block_rows": plan.pool_rows, "reads": job.reads}}
    facts, overview = summary.details(
        head, finished.overview, matrix, options, objective, job.census, best.state.within, tree
    )
    details = Details(facts, overview, cluster_columns(finished.clusters, tree))
    return Product(
        head,
        details=lambda: details,
        blocks=partial(_written_labels, group) if group else partial(_kept_blocks, job, finished, options.memberships),
        placer=partial(
            finished.profiles.apply, _placer, best.leaves and best.leaves.tree, objective, options, clusters
        ),
        engine=engine,
        tile=plan.tile,
        fingerprint=job.fingerprint,
        is_written=group is not None,
    )
