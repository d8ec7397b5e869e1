"""What a method gets and gives on a matrix in memory, and the keeping of the best of its runs."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..assess.bound import Bound, lower_bound
from ..core.effort import EFFORTS
from ..core.host import Host
from ..core.objective import Objective, used
from ..core.partition import canonical
from ..core.profiles import with_least_size
from ..core.reduction import Reduced, Reduction, reduce
from ..core.rows import cost_of, joined_pairs, permutation
from ..kernels.codes import Rows
from ..kernels.hashing import derive
from ..options.search import SearchOptions
from ..registry import algorithm_for

if TYPE_CHECKING:
    from .tree.grow import Filled

BATCHES = 16  # runs fan out as at most this many tasks, and only the best of each sends its labels back
OneRun = Callable[
    [Rows, np.ndarray, SearchOptions], np.ndarray
]  # given the rows in use, a random order and the options


@dataclass
class Problem:
    host: Host  # of the rows
    objective: Objective
    options: SearchOptions
    id_hashes: Callable[[], np.ndarray | None] = lambda: None

    @cached_property
    def together(self) -> list[int]:
        """How many pairs each input joins."""
        return self.host.one("count labels", joined_pairs)

    @cached_property
    def reduced(self) -> Reduced:
        return self.host.derive(
            "distinct rows", reduce, self.options.limits, EFFORTS[self.options.effort].searched_rows
        )


class Solution(NamedTuple):
    partition: np.ndarray  # canonical
    cost: Fraction
    run_costs: list[Fraction]
    bound: Bound | None = None
    tree: "Filled | None" = None
    leaf: np.ndarray | None = None  # of each item, in the tree


def run_seed(options: SearchOptions, run: int) -> int:
    return derive(options.seed, run)


def run_objective(objective: Objective, options: SearchOptions, run: int) -> Objective:
    """What one run sees: all inputs, or its own sample of them."""
    return objective.sampled(options.sample, derive(options.seed, run, 1))


def _batch(
    rows: Rows, one_run: OneRun, objective: Objective, together: list[int], options: SearchOptions, runs: list[int]
) -> tuple[list[Fraction], np.ndarray]:
    """The cost of each of these runs, and the first best partition."""
    costs: list[Fraction] = []
    for run in runs:
        seen = used(rows, run_objective(objective, options, run).integer_weights)
        order = permutation(len(rows.codes), run_seed(options, run))
        partition = with_least_size(rows, one_run(seen, order, options), options.min_size)
        cost = cost_of(rows, objective, together, partition)
        if not costs or cost < min(costs):
            best = partition
        costs.append(cost)
    return costs, best


def best_of_runs(problem: Problem, one_run: OneRun) -> Solution:
    options = problem.options
    runs = options.runs or 1
    batches = np.array_split(np.arange(runs), min(runs, BATCHES))
    calls = [(one_run, problem.objective, problem.together, options, batch.tolist()) for batch in batches]
    done = problem.host.spread(options.method, _batch, calls)
    run_costs = [cost for costs, _ in done for cost in costs]
    _, partition = min(done, key=lambda batch: min(batch[0]))
    return Solution(canonical(partition), min(run_costs), run_costs)


def _cheapest(
    rows: Rows,
    objective: Objective,
    together: list[int],
    reduction: Reduction,
    partitions: list[np.ndarray],
    least: int | None,
) -> tuple[np.ndarray, list[Fraction]]:
    def of_all_items(partition: np.ndarray) -> np.ndarray:
        return with_least_size(rows, reduction.expand(partition), least)

    distinct = {partition.tobytes(): partition for partition in partitions}  # runs often end alike
    cost = {key: cost_of(rows, objective, together, of_all_items(partition)) for key, partition in distinct.items()}
    return of_all_items(distinct[min(cost, key=cost.__getitem__)]), [
        cost[partition.tobytes()] for partition in partitions
    ]


def best_of_reduced(problem: Problem, partitions: list[np.ndarray]) -> Solution:
    """Of runs on the problem's reduced rows."""
    _, reduction = problem.reduced
    least = problem.options.min_size
    partition, costs = problem.host.one(
        "cost", _cheapest, problem.objective, problem.together, reduction, partitions, least
    )
    return Solution(canonical(partition), min(costs), costs)


def with_bound(problem: Problem, solution: Solution) -> Solution:
    """If the options ask for one."""
    options = problem.options
    if not options.bound:
        return solution._replace(bound=None)
    bound = solution.bound or lower_bound(
        problem.host, problem.reduced, problem.objective, problem.together, solution.partition, options
    )
    return solution._replace(bound=bound)


def solve_in_memory(problem: Problem) -> Solution:
    return with_bound(problem, algorithm_for(problem.options.method, problem.options.loss).in_memory(problem))
