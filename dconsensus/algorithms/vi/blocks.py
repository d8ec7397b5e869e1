"""The variation of information: solve a sample, let the other items vote in batches, and move items while it pays."""

import numpy as np

from ...blockwise.improve import Policy, improve
from ...blockwise.job import Job, Run, Steps
from ...blockwise.limit import keep_limit
from ...blockwise.sample import start_from_sample
from ...blockwise.state import State
from ...core.host import Host
from ...core.objective import used
from ...kernels.codes import Rows
from ...kernels.hashing import scramble
from ..blocks import Best, BlockProblem, best_of_block_runs
from ..local_search import BLOCK_PASSES, still_pays
from ..vote import GROWTH, any_size, vote_in_batches
from . import search


def _solve_sample(rows: Rows, order: np.ndarray, run: Run) -> np.ndarray:
    return search.one_run(Host(used(rows)), run.options, run.seed)


def _vote_block(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    return search.vote(rows, np.argsort(scramble(records["row"], seed)), start=partition)


def _move_block(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    return search.local_search(rows, partition, np.arange(len(partition)), BLOCK_PASSES)


def _one_run(job: Job, run: Run) -> Steps[State]:
    start = yield from start_from_sample(job, run, job.plan.memory_rows, _solve_sample, any_size)
    state = yield from vote_in_batches(job, run, start, GROWTH, _vote_block, any_size)
    if run.options.method == "vote":
        return (yield from keep_limit(job, run, state))
    policy = Policy(lambda turn, gain: _move_block, still_pays, lambda state: job.plan.heavy_size, closed=start.closed)
    state = yield from improve(job, run, state, policy)
    return (yield from keep_limit(job, run, state, policy))


def over_blocks(problem: BlockProblem) -> Best:
    return best_of_block_runs(problem, _one_run)
