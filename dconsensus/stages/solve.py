"""A whole job out of core: its runs, which share every read, and the choice among them."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.codes import MISSING
from ..kernels.hashing import derive
from ..methods import basic
from ..methods.assess import Census
from ..methods.objective import Objective
from ..methods.solve import Bound, run_objective, run_seed
from ..options import Search
from .blocks import Block, Blocks
from .census import census
from .job import Job, Steps
from .methods import adopt, column, improve, one_run
from .pieces import Shelf
from .plan import SHARED_RUNS
from .regroup import Task
from .state import State


class Solved(NamedTuple):
    state: State
    run_costs: list[Fraction]
    census: Census
    bound: Bound | None


def concurrent_runs(options: Search, inputs: int) -> int:
    return min(SHARED_RUNS, inputs if options.method in ("pick", "best-of") else options.runs or 1)


def _input(job: Job, objective: Objective, j: int) -> Steps[State]:
    return adopt(job, objective, column, lambda index: j)


def _input_scores(job: Job, objective: Objective, inputs: list[int]) -> dict[int, Fraction]:
    def scored(j: int) -> Steps[Fraction]:
        state = yield from _input(job, objective, j)
        job.discard(state.pieces)
        return state.score(objective)

    batches = (inputs[at : at + SHARED_RUNS] for at in range(0, len(inputs), SHARED_RUNS))
    return {j: score for batch in batches for j, score in zip(batch, job.together([scored(j) for j in batch]))}


def solve(job: Job, objective: Objective, options: Search) -> Solved:
    runs, (least, most) = range(options.runs or 1), options.limits
    counting = [census(job, objective, bool(options.bound), derive(options.seed, 0, 2))]
    scores: list[Fraction] = []
    best, rivals = None, set[int]()
    for at in range(0, len(runs), SHARED_RUNS):
        batch = runs[at : at + SHARED_RUNS] if options.method != "pick" else []
        steps = [one_run(job, run_objective(objective, options, run), options, run_seed(options, run)) for run in batch]
        results = job.together([*steps, *counting])
        if counting:
            (counts, bound), counting = results.pop(), []
        for state, close in results:
            rivals.update(close)
            scores.append(state.score(objective))
            if best is None or scores[-1] > best.score(objective):
                best, state = state, best
            job.discard(state.pieces if state else [])
    if options.method in ("pick", "best-of"):
        offered = [run_objective(objective, options, run).active.tolist() for run in runs]
        score = _input_scores(job, objective, sorted(set().union(*offered)))
        picks = [max(inputs, key=score.__getitem__) for inputs in offered]
        pick = max(picks, key=score.__getitem__)
        if best is None or score[pick] > max(scores):
            [best] = job.together([_input(job, objective, pick)])
        scores = [max([score[j], *scores[run : run + 1]]) for run, j in enumerate(picks)]
    assert best is not None
    for rival in job.together([_input(job, objective, j) for j in sorted(rivals)]):
        if rival.score(objective) > best.score(objective) and least <= rival.clusters <= most:
            if options.limits == basic.FREE:
                task = Task(objective, options.seed % 2**64, passes=options.passes, effort=options.effort)
                [rival] = job.together([improve(job, rival, task, options)])
            best, scores[scores.index(max(scores))] = rival, rival.score(objective)
    alone = objective.cost(counts.together, [[], []])
    return Solved(best, [alone - score for score in scores], counts, bound)


def check_complete(partition: np.ndarray, lo: int) -> None:
    if (gaps := partition == MISSING).any():
        raise InputError(
            f"the partition has no label for item {lo + int(gaps.argmax()) + 1}. Give -1 for an item alone."
        )


def _given(shelf: Shelf, block: Block, labels: Block) -> np.ndarray:
    codes, labels.loaded = labels.codes(shelf)[:, 0], None
    check_complete(codes, block.lo)
    return codes


def cost(job: Job, objective: Objective, partition: Blocks) -> tuple[Fraction, int]:
    """The cost of a given partition, and its number of clusters."""
    steps = [adopt(job, objective, _given, partition.__getitem__), census(job, objective, False, 0)]
    state, (counts, _) = job.together(steps)
    return objective.cost(counts.together, state.within), state.clusters
