"""ILS, the inner local search: Pivot, then single moves inside each Pivot cluster."""

import numpy as np

from ..blockwise.improve import Policy, improve
from ..blockwise.job import Job, Run, Steps
from ..blockwise.state import State
from ..core import moves as single_moves
from ..core.partition import compact, rows_by_cluster
from ..core.rows import relabelled
from ..kernels.codes import Rows
from ..options.search import SearchOptions
from .blocks import Best, BlockProblem, best_of_block_runs
from .local_search import BLOCK_PASSES, still_pays
from .memory import Problem, Solution, best_of_runs
from .pivot import pivot

INNER_ROWS = 2048  # ILS takes clusters together until they have about this many rows


def inner_local_search(
    rows: Rows, start: np.ndarray, order: np.ndarray, passes: int | None = None, within: np.ndarray | None = None
) -> np.ndarray:
    """LocalSearch inside each cluster of `start`. It begins at those clusters, or at the finer ones of `within`."""
    within = start if within is None else within
    size = np.bincount(start)
    batch_of = np.where(size > 1, np.cumsum(size * (size > 1)) // INNER_ROWS, -1)
    partition = start.copy()
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    unused = len(size)
    for batch in rows_by_cluster(batch_of[start]):
        inner = single_moves.local_search(
            relabelled(rows, batch), within[batch], np.argsort(place[batch]), passes, group=start[batch]
        )
        partition[batch] = inner + unused
        unused += int(inner.max()) + 1
    return partition


def _move_inside(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    groups = compact(records["group"])
    order = np.arange(len(partition))
    return inner_local_search(rows, groups, order, BLOCK_PASSES, within=partition)


def ils(job: Job, run: Run) -> Steps[State]:
    state = yield from pivot(job, run)
    policy = Policy(lambda turn, gain: _move_inside, still_pays, lambda state: job.plan.heavy_size, confined=True)
    return (yield from improve(job, run, state, policy))


def _one_run(rows: Rows, order: np.ndarray, options: SearchOptions) -> np.ndarray:
    return inner_local_search(rows, single_moves.pivot(rows, order), order, options.passes)


def in_memory(problem: Problem) -> Solution:
    return best_of_runs(problem, _one_run)


def over_blocks(problem: BlockProblem) -> Best:
    return best_of_block_runs(problem, ils)
