"""Pick: the best of the inputs, each taken as the partition."""

from fractions import Fraction

import numpy as np

from ..blockwise.given import input_state
from ..blockwise.job import Steps
from ..blockwise.plan import SHARED_RUNS
from ..core.inputs import input_scores
from ..core.objective import Objective
from ..core.partition import canonical, from_input
from ..core.rows import cost_of
from ..kernels.codes import Rows
from .blocks import Best, BlockProblem
from .memory import BATCHES, Problem, Solution, run_objective


def _cost_of_input(rows: Rows, objective: Objective, together: list[int], j: int) -> Fraction:
    return cost_of(rows, objective, together, from_input(rows.codes[:, j]))


def _input_as_partition(rows: Rows, j: int) -> np.ndarray:
    return canonical(from_input(rows.codes[:, j]))


def in_memory(problem: Problem) -> Solution:
    host = problem.host
    objective = problem.objective
    options = problem.options
    offered = [run_objective(objective, options, run).active.tolist() for run in range(options.runs or 1)]
    inputs = sorted(set().union(*offered))
    shares = [inputs[i::BATCHES] for i in range(min(BATCHES, len(inputs)))]
    scores = host.spread("score inputs", input_scores, [(share,) for share in shares])
    score = {j: value for share, values in zip(shares, scores) for j, value in zip(share, values)}
    picks = [max(own, key=score.__getitem__) for own in offered]
    cost = {j: host.one("cost", _cost_of_input, objective, problem.together, j) for j in set(picks)}
    best = min(picks, key=cost.__getitem__)
    return Solution(host.one("pick", _input_as_partition, best), cost[best], [cost[j] for j in picks])


def picked(problem: BlockProblem) -> tuple[int, list[Fraction]]:
    """The best input, and for each run the cost of the best that it sees."""
    job = problem.job

    def cost_of_input(j: int) -> Steps[Fraction]:
        state = yield from input_state(job, problem.objective, j)
        job.engine.discard(*state.data)
        return problem.cost(state)

    offered = [run.objective.active.tolist() for run in problem.runs]
    inputs = sorted(set().union(*offered))
    batches = (inputs[at : at + SHARED_RUNS] for at in range(0, len(inputs), SHARED_RUNS))
    cost = {j: own for batch in batches for j, own in zip(batch, job.together([cost_of_input(j) for j in batch]))}
    picks = [min(own, key=cost.__getitem__) for own in offered]
    return min(picks, key=cost.__getitem__), [cost[j] for j in picks]


def over_blocks(problem: BlockProblem) -> Best:
    problem.share_room(problem.job.plan.inputs)
    problem.together([])
    best, costs = picked(problem)
    [state] = problem.together([input_state(problem.job, problem.objective, best)])
    return Best(state, costs)
