"""What a method gets and gives out of core, and the keeping of the best of its runs, which share every read."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from ..assess.bound import Bound
from ..blockwise.census import census
from ..blockwise.job import Job, Run, Steps
from ..blockwise.limit import keep_least_size
from ..blockwise.plan import SHARED_RUNS
from ..blockwise.state import State
from ..core.objective import Objective
from ..kernels.hashing import derive
from ..options.search import SearchOptions
from .memory import run_objective, run_seed

if TYPE_CHECKING:
    from .tree.blocks import Leaves


class BlockProblem:
    def __init__(self, job: Job, objective: Objective, options: SearchOptions) -> None:
        self.job = job
        self.objective = objective
        self.options = options
        self.runs = [
            Run(run_objective(objective, options, run), options, run_seed(options, run))
            for run in range(options.runs or 1)
        ]
        self.bound: Bound | None = None  # once the input has been read
        self._is_read = False

    def together(self, algorithms: Sequence[Steps[Any]]) -> list[Any]:
        """As `Job.together`. The first ones share their reads with the counting of the input and with the bound."""
        job = self.job
        if self._is_read:
            return job.together(algorithms)
        self._is_read = True
        counting = census(job, self.objective, bool(self.options.bound), derive(self.options.seed, 0, 2))
        _, *results, self.bound = job.together([job.read_input(), *algorithms, counting])
        return results

    def share_room(self, runs: int) -> None:
        """Among so many runs, of which a bounded number goes on at once."""
        self.job.plan = replace(self.job.plan, runs=min(SHARED_RUNS, runs))

    def cost(self, state: State) -> Fraction:
        return self.job.cost(self.objective, state.within)


class Best(NamedTuple):
    state: State
    run_costs: list[Fraction]
    leaves: "Leaves | None" = None


def best_of_block_runs(problem: BlockProblem, one_run: Callable[[Job, Run], Steps[State]]) -> Best:
    job = problem.job
    objective = problem.objective
    problem.share_room(max(job.plan.runs, len(problem.runs)))

    def within_limits(run: Run) -> Steps[State]:
        return (yield from keep_least_size(job, run, (yield from one_run(job, run))))

    best = None
    costs = []
    for at in range(0, len(problem.runs), SHARED_RUNS):
        for state in problem.together([within_limits(run) for run in problem.runs[at : at + SHARED_RUNS]]):
            costs.append(problem.cost(state))
            if best is None or state.score(objective) > best.score(objective):
                best, state = state, best
            job.engine.discard(*state.data if state else ())
    assert best is not None
    return Best(best, costs)
