"""The variation of information, on a matrix in memory."""

import numpy as np

from ...core.information import check_complete
from ...core.objective import Objective, used
from ...core.partition import canonical
from ...core.profiles import with_least_size
from ...core.rows import cost_of
from ...kernels.codes import MISSING, Rows
from ..memory import Problem, Solution, run_objective, run_seed
from . import search


def _seen(rows: Rows, objective: Objective) -> tuple[Rows, None]:
    check_complete((rows.codes == MISSING).sum(axis=0), rows.weight)
    return used(rows, objective.whole), None


def in_memory(problem: Problem) -> Solution:
    host, objective, options = problem.host, problem.objective, problem.options
    parts = []
    for run in range(options.runs or 1):
        seen, _ = host.derive("choose inputs", _seen, run_objective(objective, options, run))
        part = search.one_run(seen, options, run_seed(options, run))
        parts.append(canonical(host.one("least size", with_least_size, part, options.min_size)))
    best = int(np.argmax(host.spread("score", search.score, [(part,) for part in parts]))) if len(parts) > 1 else 0
    costs = host.spread("cost", cost_of, [(objective, problem.together, part) for part in parts])
    return Solution(parts[best], costs[best], costs)
