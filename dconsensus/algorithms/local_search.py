"""LocalSearch: Pivot, then single moves until none helps."""

from fractions import Fraction
from functools import partial

import numpy as np

from ..blockwise.improve import Policy, improve
from ..blockwise.job import Job, Run, Steps
from ..blockwise.limit import keep_limit
from ..blockwise.regroup import recount
from ..blockwise.state import Moves, State
from ..blockwise.table_pass import release
from ..core import moves as single_moves
from ..core.breeding import recombine_window
from ..core.effort import Gain
from ..core.rows import FREE
from ..kernels.codes import Rows
from ..options.search import SearchOptions
from .blocks import Best, BlockProblem, best_of_block_runs
from .memory import Problem, Solution, best_of_runs
from .pivot import pivot
from .vote import vote

BLOCK_PASSES = 2  # later passes move few items, and the next round makes up for them
LEAST_GAIN = Fraction(1, 200_000)  # rounds go on while they lower the cost by this share,
LEAST_LIGHT_GAIN = Fraction(1, 2_000)  # or raise the score of the light clusters by this
RELEASED_ROUNDS = 2  # in which released clusters are recombined


def still_pays(gain: Gain) -> bool:
    return gain.total > LEAST_GAIN * gain.cost or gain.light > LEAST_LIGHT_GAIN * abs(float(gain.light_score))


def _move_block(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    """The keys' order is random enough, and neighbours share the cache."""
    return single_moves.local_search(rows, partition, np.arange(len(partition)), BLOCK_PASSES)


def _recombine_block(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int, *, steps: float) -> np.ndarray:
    return recombine_window(rows, partition, seed, steps=steps)


def split_heavy(job: Job, run: Run, state: State, policy: Policy) -> Steps[State]:
    """Moves against the table cannot split a heavy cluster. Those that fit a block get a turn in the pool."""
    size = state.heavy.size
    kept = size > job.plan.memory_rows // 3
    pairs = size.astype(float) ** 2
    slight = 1000 * size[~kept].sum() <= state.pool.records.count and pairs[~kept].sum() <= LEAST_GAIN * pairs.sum()
    if slight or policy.closed or run.options.passes or run.options.effort == "low":
        return state
    run = run._replace(seed=run.seed_for("split"))
    state = recount(job, (yield from release(job, state, kept)), Moves(run.objective, run.seed))
    recombine = partial(_recombine_block, steps=run.effort.steps)
    usual = policy.solver
    policy = policy._replace(solver=lambda turn, gain: recombine if turn < RELEASED_ROUNDS else usual(turn, gain))
    return (yield from improve(job, run, state, policy))


def local_search(job: Job, run: Run) -> Steps[State]:
    policy = Policy(lambda turn, gain: _move_block, still_pays, lambda state: job.plan.heavy_size)
    if run.options.limits == FREE:
        state = yield from pivot(job, run)
    else:  # Pivot cannot keep a limit on clusters
        state, closed = yield from vote(job, run)
        policy = policy._replace(closed=closed)
    state = yield from improve(job, run, state, policy)
    state = yield from split_heavy(job, run, state, policy)
    return (yield from keep_limit(job, run, state, policy))


def _one_run(rows: Rows, order: np.ndarray, options: SearchOptions) -> np.ndarray:
    start = single_moves.pivot(rows, order)
    return single_moves.local_search(rows, start, order, options.passes, options.limits)


def in_memory(problem: Problem) -> Solution:
    return best_of_runs(problem, _one_run)


def over_blocks(problem: BlockProblem) -> Best:
    return best_of_block_runs(problem, local_search)
