"""No search: the partition is the user's own, and is only costed."""

import numpy as np

from ..blockwise.given import partition_state
from ..core.information import check_complete
from ..core.partition import canonical, from_input
from ..core.rows import cost_of
from ..engine.values import Partitioned
from ..kernels.codes import MISSING, Rows
from .blocks import Best, BlockProblem
from .memory import Problem, Solution


def _check_for_vi(rows: Rows) -> None:
    check_complete((rows.codes == MISSING).sum(axis=0), rows.weight)


def in_memory(problem: Problem, codes: np.ndarray) -> Solution:
    if problem.objective.loss == "vi":
        problem.host.one("check labels", _check_for_vi)
    partition = canonical(from_input(codes))
    cost = problem.host.one("cost", cost_of, problem.objective, problem.together, partition)
    return Solution(partition, cost, [cost])


def over_blocks(problem: BlockProblem, codes: Partitioned) -> Best:
    problem.together([])
    [state] = problem.together([partition_state(problem.job, problem.objective, codes)])
    return Best(state, [problem.cost(state)])
