"""A job of many blocks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from ..algorithms import block_runs as runs
from ..algorithms.tree.grow import Filled
from ..blockwise.job import Job
from ..blockwise.plan import Plan
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles
from ..io.matrix import ArrowIds
from ..io.storage import results
from ..options import Search
from ..output import summary
from ..output.blocks import Finished, finish
from ..result import Details, Extras, Result
from .assign import assign_in_python
from .load import stored_result, table_extras
from .order import Items, Order, cluster_columns, target_of
from .outputs import lazy_table_column


def _placer(
    kept: tuple[Profiles, np.ndarray], tree: Filled | None, objective: Objective, options: Search, clusters: int
) -> Placer:
    profiles, cluster = (tree.leaves, tree.cluster) if tree else kept
    return placer_of(profiles, cluster, objective, options, clusters, tree.account["strays"] if tree else None)


def _without_counts(tree: Filled) -> Filled:
    return tree._replace(leaves=tree.leaves._replace(worth=None).only(np.arange(0)))


def _memberships(profiles: Profiles, codes: np.ndarray, labels: np.ndarray, rows: slice) -> np.ndarray:
    return profiles.memberships(codes[rows], labels[rows], range(len(profiles.counts.size)))


def _stream(job: Job, finished: Finished, memberships: bool) -> Iterator[Items]:
    """For memberships the driver reads the input too. They would be many times its size."""
    profiles = finished.profiles.apply(itemgetter(0)).fetch() if memberships else None
    blocks: Any = job.engine.stream(job.blocks) if profiles else repeat(None)
    for index, (kept, block) in enumerate(zip(job.engine.stream(finished.labels), blocks)):
        leaf = kept["leaf"] if "leaf" in kept.dtype.names else None
        shares = partial(_memberships, profiles, block.codes, kept["label"]) if profiles else None
        yield Items(job.plan.bounds(index)[0], kept["label"], kept["confidence"], leaf, shares)


def _gathered(blocks: Iterator[Items], items: int, clusters: int) -> list[np.ndarray | None]:
    """Labels, confidence, leaves and memberships."""
    arrays: list[np.ndarray | None] = [np.empty(items, np.int64), np.empty(items), None, None]
    for block in blocks:
        if block.lo == 0:
            arrays[2] = None if block.leaf is None else np.empty(items, np.int64)
            arrays[3] = np.empty((items, clusters), np.float32) if block.memberships else None
        parts = [block.labels, block.confidence, block.leaf, block.memberships and block.memberships(slice(None))]
        for array, part in zip(arrays, parts):
            if array is not None:
                array[block.lo : block.lo + len(block.labels)] = part
    return arrays


def solve_out_of_core(order: Order, plan: Plan) -> Result:
    session, matrix, options, objective, output, destination, *_ = order
    plan = replace(plan, runs=runs.concurrent_runs(options, plan.inputs))
    folder = destination.folder if destination else session.scratch()
    engine = session.engine(plan, [matrix], folder, resumable=bool(destination))
    job = session.job(engine, plan, matrix)
    best = runs.solve(job, objective, options)
    clusters, within = best.state.clusters, best.state.within
    options.check_memberships(clusters)

    tree = best.leaves.tree.apply(_without_counts).fetch() if best.leaves else None
    hierarchy = tree.hierarchy if tree else None
    order.levels(hierarchy)
    group = order.begin_group(clusters, plan.block_rows, hierarchy) if destination else None
    wanted = not destination and bool(output or session.gather)
    finished = finish(job, best, replace(objective, loss="binder"), options.memberships, group, keep=wanted)
    head = summary.headline(options, plan, clusters, job.cost(objective, within), best.run_costs, best.bound)
    head |= order.seconds() | {"plan": head["plan"] | {"light_block_rows": plan.pool_rows, "reads": job.reads}}
    whole, overview = summary.details(head, finished.overview, matrix, options, objective, job.census, within, tree)
    details = Details(whole, overview, None, cluster_columns(finished.clusters, tree))
    placer = finished.profiles.apply(_placer, best.leaves and best.leaves.tree, objective, options, clusters)
    if destination and group:
        order.publish(engine, group, details, placer, plan.tile, job.fingerprint)
        return stored_result(destination.place, matrix.index)

    target = target_of(placer.fetch(), matrix, session.reading, clusters) if session.gather else None
    assign, blocks = partial(assign_in_python, target), _stream(job, finished, options.memberships)
    if output:
        order.write_table(blocks, matrix.ids, details, hierarchy)
        labels, confidence = (
            partial(lazy_table_column, output, name, plan.items) for name in ("cluster", "confidence")
        )
        extras = table_extras(output, whole, overview)._replace(assign=assign)
        ids = results.TableIds(output) if matrix.ids else None
        return Result(head, labels, details._replace(confidence=confidence), extras, ids, matrix.index)
    gathered, shares, leaves, memberships = _gathered(blocks, plan.items, clusters) if wanted else [None] * 4
    known = ArrowIds(matrix.ids.read(0, plan.items)) if matrix.ids and wanted else None
    extras = Extras(assign, leaves, memberships)
    return Result(head, gathered, details._replace(confidence=shares), extras, known, matrix.index)
