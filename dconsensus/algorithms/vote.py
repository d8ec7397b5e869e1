"""Vote: in random order, each item joins the cluster that it gains most from, or starts one.

Over blocks, the first items vote one by one, in memory. The others come in batches that grow, and vote at once: for
the heavy clusters as they stood before the batch and, failing those, among the light clusters of their block of the
pool.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..blockwise.job import Job, Run, Steps
from ..blockwise.limit import keep_limit
from ..blockwise.regroup import BlockSolver, regroup
from ..blockwise.sample import LEAST_SEEN, Start, place_items, start_from_sample
from ..blockwise.state import Moves, State, replaced
from ..blockwise.table_pass import table_pass
from ..core import moves as single_moves
from ..core.objective import used
from ..engine.shuffle import END
from ..kernels.codes import Rows
from ..kernels.hashing import scramble
from ..options.search import SearchOptions
from .blocks import Best, BlockProblem, best_of_block_runs
from .memory import Problem, Solution, best_of_runs

GROWTH = 3  # each batch brings the items placed to this many times as many
REVOTES = 2


def _vote_sample(rows: Rows, order: np.ndarray, run: Run) -> np.ndarray:
    return single_moves.vote(used(rows), order, run.options.limits)


def any_size(size: np.ndarray) -> int:
    return 1


def _vote_block(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    return single_moves.vote(rows, np.argsort(scramble(records["row"], seed)), start=partition)


def _vote_again(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    return _vote_block(rows, np.where(np.bincount(partition + 1)[partition + 1] > 1, partition, -1), records, seed)


def _vote_in_pool(job: Job, state: State, solve: BlockSolver, moves: Moves, promote: int) -> Steps[State]:
    pool, joins = regroup(job, state, solve, moves, promote=promote)
    new = state._replace(pool=pool)
    if joins.records.count:
        new = yield from table_pass(job, state, moves._replace(share=0), pool, joins)
    return replaced(job, state, new)


def vote_in_batches(
    job: Job, run: Run, start: Start, growth: int, solve: BlockSolver, least_heavy: Callable[[np.ndarray], int]
) -> Steps[State]:
    """Place all items that are not in the sample."""
    state = start.state
    edges = [start.reach, min(END, start.reach * growth)]
    while edges[-1] < END:
        edges.append(min(END, edges[-1] * growth))
    keys = [
        Moves(run.objective, run.seed_for("batch", i), forced=start.closed, turn=i - len(edges))
        for i in range(len(edges))
    ]
    for i, batch in enumerate(pairwise(edges)):
        state = yield from place_items(job, run, state, keys[i], batch, None if i else start.solved)
        promote = max(LEAST_SEEN, job.plan.heavy_size * batch[1] // END, least_heavy(state.heavy.size))
        # The pool's new keys are those under which the next batch will arrive.
        state = yield from _vote_in_pool(job, state, solve, keys[i + 1], promote)
    return state


def vote(job: Job, run: Run) -> Steps[tuple[State, bool]]:
    """Returns the state, and whether it is closed: it has all the clusters that are allowed, and all are heavy."""
    start = yield from start_from_sample(job, run, job.plan.memory_rows, _vote_sample, any_size)
    state = yield from vote_in_batches(job, run, start, GROWTH, _vote_block, any_size)
    # An item whose key took it to another block than its cluster's could not vote for that cluster.
    for turn in range(REVOTES if state.pool.records.count > job.plan.memory_rows else 0):
        moves = Moves(run.objective, run.seed_for("vote again", turn), turn=turn)
        state = yield from _vote_in_pool(job, state, _vote_again, moves, job.plan.heavy_size)
    return state, start.closed


def _vote_within_limit(job: Job, run: Run) -> Steps[State]:
    state, _ = yield from vote(job, run)
    return (yield from keep_limit(job, run, state))


def _one_run(rows: Rows, order: np.ndarray, options: SearchOptions) -> np.ndarray:
    return single_moves.vote(rows, order, options.limits)


def in_memory(problem: Problem) -> Solution:
    return best_of_runs(problem, _one_run)


def over_blocks(problem: BlockProblem) -> Best:
    return best_of_block_runs(problem, _vote_within_limit)
