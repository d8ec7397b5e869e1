"""The better of Pivot and the best input."""

from ..blockwise.given import input_state
from . import pick, pivot
from .blocks import Best, BlockProblem
from .memory import Problem, Solution


def in_memory(problem: Problem) -> Solution:
    ours = pivot.in_memory(problem)
    theirs = pick.in_memory(problem)
    better = theirs if theirs.cost < ours.cost else ours
    return better._replace(run_costs=list(map(min, ours.run_costs, theirs.run_costs)))


def over_blocks(problem: BlockProblem) -> Best:
    problem.share_room(problem.job.plan.inputs)
    state, ours, _ = pivot.over_blocks(problem)
    best, theirs = pick.picked(problem)
    if min(theirs) < min(ours):
        [state] = problem.together([input_state(problem.job, problem.objective, best)])
    return Best(state, list(map(min, ours, theirs)))
