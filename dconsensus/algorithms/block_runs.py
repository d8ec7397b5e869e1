"""A whole search out of core: its runs, which share every read, and the choice among them."""

from fractions import Fraction
from typing import NamedTuple

from ..blockwise.census import census
from ..blockwise.given import input_state
from ..blockwise.improve import improve
from ..blockwise.job import Job, Run, Steps
from ..blockwise.limit import keep_least_size, keep_limit
from ..blockwise.plan import SHARED_RUNS
from ..blockwise.state import State
from ..core import moves as basic
from ..core.objective import Objective
from ..kernels.hashing import derive
from ..options import Search
from .auto.blocks import auto, policy_for
from .ils import ils
from .local_search import local_search
from .pick import pick
from .pivot import pivot
from .runs import Bound, run_objective, run_seed
from .tree.blocks import Leaves, consensus_tree
from .vi import least_information
from .vote import vote


class Best(NamedTuple):
    state: State
    run_costs: list[Fraction]
    bound: Bound | None
    leaves: Leaves | None = None


def concurrent_runs(options: Search, inputs: int) -> int:
    return min(SHARED_RUNS, inputs if options.method in ("pick", "best-of") else options.runs or 1)


def _search(job: Job, run: Run) -> Steps[tuple[State, list[int]]]:
    method = run.options.method
    if run.options.loss == "vi":
        return (yield from least_information(job, run)), []
    if method == "auto":
        return (yield from auto(job, run))
    if method == "vote":
        state, _ = yield from vote(job, run)
        return (yield from keep_limit(job, run, state)), []
    return (yield from {"pivot": pivot, "best-of": pivot, "ils": ils, "ls": local_search}[method](job, run)), []


def _one_run(job: Job, run: Run) -> Steps[tuple[State, list[int]]]:
    """The run's state, and the inputs that might beat it."""
    state, rivals = yield from _search(job, run)
    return (yield from keep_least_size(job, run, state)), [] if run.options.min_size else rivals


def _beaten(job: Job, run: Run, best: State, rivals: list[int]) -> State:
    """The best state, or an input that is better still and then improved."""
    objective, (least, most) = run.objective, run.options.limits
    for rival in job.together([input_state(job, objective, j) for j in rivals]):
        if rival.score(objective) > best.score(objective) and least <= rival.clusters <= most:
            if run.options.limits == basic.FREE:
                [rival] = job.together([improve(job, run, rival, policy_for(job, run))])
            best = rival
    return best


def solve(job: Job, objective: Objective, options: Search) -> Best:
    runs = [Run(run_objective(objective, options, i), options, run_seed(options, i)) for i in range(options.runs or 1)]
    counting = census(job, objective, bool(options.bound), derive(options.seed, 0, 2))
    if options.method == "tree":
        _, (state, leaves), bound = job.together([job.read_input(), consensus_tree(job, runs[0]), counting])
        return Best(state, [job.cost(objective, state.within)], bound, leaves)
    best, bound, savings, rivals = None, None, list[Fraction](), set[int]()
    for at in range(0, len(runs), SHARED_RUNS):
        batch = runs[at : at + SHARED_RUNS] if options.method != "pick" else []
        algorithms = [_one_run(job, run) for run in batch]
        if at == 0:
            _, *results, bound = job.together([job.read_input(), *algorithms, counting])
        else:
            results = job.together(algorithms)
        for state, close in results:
            rivals.update(close)
            savings.append(objective.saving(state.within))
            if best is None or state.score(objective) > best.score(objective):
                best, state = state, best
            job.engine.discard(*state.data if state else ())
    if options.method in ("pick", "best-of"):
        picks = pick(job, objective, [run.objective.active.tolist() for run in runs])
        score, j = max(picks, key=lambda picked: picked[0])
        if best is None or score > max(savings):
            [best] = job.together([input_state(job, objective, j)])
        savings = [max([score, *savings[i : i + 1]]) for i, (score, _) in enumerate(picks)]
    assert best is not None
    best = _beaten(job, Run(objective, options, derive(options.seed)), best, sorted(rivals))
    if rivals:
        savings[savings.index(max(savings))] = best.score(objective)
    alone = job.cost(objective, [[], []])
    return Best(best, [alone - saving for saving in savings], bound)
