"""The cost of a partition that the user gives."""

from typing import Any

from ..algorithms import given as costing
from ..algorithms.blocks import BlockProblem
from ..algorithms.memory import Problem
from ..blockwise import one_block
from ..core.objective import Objective, plain
from ..errors import InputError
from ..io.meaning.matching import options_for
from ..options import SearchOptions
from .given import open_partition, partition_for
from .session import Session


def cost(session: Session, labels: Any, given: Any, options: SearchOptions) -> dict[str, Any]:
    matrix = session.open(labels)
    n, k = matrix.cells.shape
    if options.weighs_itself:
        raise InputError("--weights auto is for run. Give the weights that its summary shows.")
    options = SearchOptions(threshold=options.threshold, weights=options_for(options, matrix).weights, bound=False)
    objective = Objective.of(k, options.weights, options.threshold)
    side = open_partition(session, given)
    if (items := side.matrix.cells.shape[0]) != n:
        raise InputError(f"the partition has {items:,} items, but the input has {n:,}.")
    partition = partition_for(session, side, matrix)
    plan = session.plan(matrix)
    if plan.in_memory:
        host = one_block.load(session.engine(plan, [matrix]), matrix.cells, objective, fingerprinted=False)[0]
        solution = costing.in_memory(Problem(host, objective, options), partition.cells.read(0, n)[:, 0])
        total, clusters = solution.cost, int(solution.partition.max()) + 1
    else:
        job = session.job(session.engine(plan, [matrix, partition], session.scratch()), plan, matrix)
        best = costing.over_blocks(BlockProblem(job, objective, options), session.blocks_beside(job, partition))
        total, clusters = best.run_costs[0], best.state.clusters
    return {"n_items": n, "n_inputs": k, "n_clusters": clusters, "cost": plain(total)}
