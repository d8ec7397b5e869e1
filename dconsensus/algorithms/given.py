"""No search: the partition is the user's own, and is only costed."""

import numpy as np

from ..blockwise.given import partition_state
from ..core.information import check_rows_complete
from ..core.partition import canonical, from_input
from ..core.rows import cost_of
from ..engine.values import Partitioned
from .blocks import Best, BlockProblem
from .memory import Problem, Solution


def in_memory(problem: Problem, codes: np.ndarray) -> Solution:
    if problem.objective.loss == "vi":
        problem.host.one("check labels", check_rows_complete)
    partition = canonical(from_input(codes))
    cost = problem.host.one("cost", cost_of, problem.objective, problem.together, partition)
    return Solution(partition, cost, [cost])


def over_blocks(problem: BlockProblem, codes: Partitioned) -> Best:
    problem.together([])
    [state] = problem.together([partition_state(problem.job, problem.objective, codes)])
    return Best(state, [problem.cost(state)])
