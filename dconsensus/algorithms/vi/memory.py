"""The variation of information, on a matrix in memory."""

import numpy as np

from ...core.information import check_rows_complete
from ...core.objective import Objective, used
from ...core.partition import canonical
from ...core.profiles import with_least_size
from ...core.rows import cost_of
from ...kernels.codes import Rows
from ..memory import Problem, Solution, run_objective, run_seed
from . import search


def _seen(rows: Rows, objective: Objective) -> tuple[Rows, None]:
    check_rows_complete(rows)
    return used(rows, objective.integer_weights), None


def in_memory(problem: Problem) -> Solution:
    host = problem.host
    objective = problem.objective
    options = problem.options
    partitions = []
    for run in range(options.runs or 1):
        seen, _ = host.derive("choose inputs", _seen, run_objective(objective, options, run))
        partition = search.one_run(seen, options, run_seed(options, run))
        partitions.append(canonical(host.one("least size", with_least_size, partition, options.min_size)))
    best = (
        int(np.argmax(host.spread("score", search.score, [(partition,) for partition in partitions])))
        if len(partitions) > 1
        else 0
    )
    costs = host.spread("cost", cost_of, [(objective, problem.together, partition) for partition in partitions])
    return Solution(partitions[best], costs[best], costs)
