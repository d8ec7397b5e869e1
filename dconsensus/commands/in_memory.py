"""A job whose matrix is one block. What only some users ask for is computed when they do."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..algorithms.runs import Solution, solve
from ..assess import figures as assess
from ..blockwise.one_block import Loaded, load
from ..blockwise.plan import Plan
from ..core.host import Host
from ..core.objective import Objective
from ..core.placer import Placer, placer_of
from ..core.profiles import Profiles, profiles_of
from ..engine.values import Shared
from ..io.matrix import ArrowIds, Matrix
from ..kernels.codes import Rows
from ..options import Reading, Search
from ..output import summary
from ..result import Details, Extras, Once, Result
from .assign import Target, assign_in_python
from .order import Items, Order, cluster_columns, target_of

log = logging.getLogger("dconsensus")
WRITTEN_ROWS = 1 << 20
FETCHED_ENTRIES = 1 << 20  # of the count table, from a cluster


def _details(
    host: Host, head: dict[str, Any], matrix: Matrix, options: Search, objective: Objective, solution: Solution
) -> Details:
    census, within = host.one("compare inputs", assess.census, solution.part, options.loss)
    confidence, clusters, overview = host.one("assess", assess.assess, solution.part)
    whole, overview = summary.details(head, overview, matrix, options, objective, census, within, solution.tree)
    return Details(whole, overview, confidence, cluster_columns(clusters, solution.tree))


def _placer(loaded: Loaded, solution: Solution, objective: Objective, options: Search, entries: int) -> Placer:
    if solution.tree:
        profiles, cluster = solution.tree.leaves, solution.tree.cluster
    else:
        profiles = profiles_of(loaded.rows, solution.part).largest(entries)
        cluster = np.arange(len(profiles.counts.size))
    profiles = profiles.in_codes(loaded.rows.start, loaded.values)
    return placer_of(
        profiles,
        cluster,
        objective,
        options,
        int(solution.part.max()) + 1,
        solution.tree.account["strays"] if solution.tree else None,
    )


def _target(
    loaded: Shared[Loaded], make: Callable[[Loaded], Placer], matrix: Matrix, reading: Reading, clusters: int
) -> Target:
    return target_of(loaded.apply(make).fetch(), matrix, reading, clusters)


def _with_profiles(rows: Rows, part: np.ndarray) -> tuple[tuple[Rows, np.ndarray, Profiles], None]:
    return (rows, part, profiles_of(rows, part)), None


def _memberships(data: tuple[Rows, np.ndarray, Profiles], items: slice, clusters: range) -> np.ndarray:
    rows, part, profiles = data
    return profiles.memberships(rows.codes[items], part[items], clusters)


def solve_in_memory(order: Order, plan: Plan) -> Result:
    session, matrix, options, objective, output, destination, *_ = order
    log.debug("%s", plan.describe())
    engine = session.engine(plan, [matrix], libraries=("highspy",) * (options.method == "lp"))
    host, loaded = load(engine, matrix.cells, objective, fingerprinted=bool(destination))
    solution, remote = solve(host, objective, options), engine.backend.remote
    part, clusters, hierarchy = solution.part, int(solution.part.max()) + 1, solution.tree and solution.tree.hierarchy
    options.check_memberships(clusters)
    order.levels(hierarchy)
    head = (
        summary.headline(options, plan, clusters, solution.cost, solution.run_costs, solution.bound) | order.seconds()
    )
    ids = ArrowIds(matrix.ids.read(0, plan.items)) if matrix.ids else None
    known = replace(matrix, cells=None, ids=ids)  # type: ignore[arg-type]  # a result must not hold the input

    details = Once(partial(_details, host, head, known, options, objective, solution))
    entries = FETCHED_ENTRIES if remote else plan.items * plan.inputs
    placer = partial(_placer, solution=solution, objective=objective, options=options, entries=entries)
    target = Once(partial(_target, loaded, placer, known, session.reading, clusters))
    extras, members = Extras(partial(assign_in_python, target), solution.leaf), None
    if options.memberships:
        members = partial(host.derive("count clusters", _with_profiles, part)[0].one, "memberships", _memberships)
        extras = extras._replace(memberships=partial(members, slice(None), range(clusters)))

    if destination:
        group = order.begin_group(clusters, WRITTEN_ROWS, hierarchy)
        group.write(0, part, details().confidence, solution.leaf)
        group.write_clusters(0, details().clusters)
        for lo in range(0, plan.items, WRITTEN_ROWS):
            if members:
                group.write_memberships(lo, partial(members, slice(lo, lo + WRITTEN_ROWS)))
        order.publish(
            engine,
            group,
            details(),
            loaded.apply(placer).fetch(),
            (plan.items, plan.inputs),
            loaded.part("fingerprint").fetch(),
        )
    elif output:
        shares = (lambda items: members(items, range(clusters))) if members else None
        order.write_table([Items(0, part, details().confidence, solution.leaf, shares)], ids, details(), hierarchy)
    if remote:  # the cluster may be gone by the time that they are asked for
        known_target, shared = (
            pending() if pending and session.gather else None for pending in (target, extras.memberships)
        )
        extras = extras._replace(assign=partial(assign_in_python, known_target), memberships=shared)
        return Result(head, part.copy(), details(), extras, ids, matrix.index)
    return Result(head, part.copy(), details, extras, ids, matrix.index)
