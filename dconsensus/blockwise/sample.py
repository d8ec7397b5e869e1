"""Starting from a sample: draw the first items of the permutation, solve them in memory, and place the others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.partition import canonical, firsts
from ..engine.scratch import Call
from ..engine.tasks import Step
from ..engine.values import Outcome, Shared
from ..errors import InputError
from ..kernels.codes import FIRST, Rows, narrowest
from ..kernels.hashing import places_below, reach_of, scramble
from .blocks import Block
from .counts import HeavyContingency, crosstab_entries
from .job import Job, Run, Steps
from .plan import Plan
from .regroup import Promotion
from .state import (
    Heavy,
    Moves,
    Pool,
    Settled,
    State,
    add_settled,
    heavy_of,
    heavy_table,
    pool_keys,
    send_to_pool,
    settle,
    state_from,
    to_pool,
)

LEAST_SEEN = 4  # a cluster with fewer items in the sample stays light


class Sample(NamedTuple):
    """Of some items, all whose place in the permutation is below `reach`, in the order of their rows."""

    row: np.ndarray
    codes: np.ndarray
    reach: int


def sample_of(rows: np.ndarray, codes: np.ndarray, seed: int, reach: int) -> Sample:
    early = places_below(rows, seed, reach)
    return Sample(rows[early], codes[early], reach)


def join_samples(parts: list[Sample], seed: int) -> Sample:
    row = np.concatenate([part.row for part in parts])
    codes = np.concatenate([part.codes for part in parts])
    return sample_of(row, codes, seed, min(part.reach for part in parts))


def _draw(call: Call, block: Block, seed: int, reach: int) -> Sample:
    return sample_of(block.rows, block.codes, seed, reach)


def _join(parts: list[Sample]) -> Sample:
    return Sample(
        np.concatenate([part.row for part in parts]), np.concatenate([part.codes for part in parts]), parts[0].reach
    )


def draw_sample(job: Job, seed: int, size: float) -> Steps[Outcome[Sample]]:
    return (yield Step("draw a sample", _draw, (job.blocks, seed, reach_of(job.plan.items, size)), _join))


class Solved(NamedTuple):
    """A sample with its clusters, largest first. The first `heavy` of them are heavy."""

    sample: Sample
    partition: np.ndarray
    heavy: int


# Given the sample's rows, their order in the permutation and the run, it returns their clusters.
SampleSolver = Callable[[Rows, np.ndarray, Run], np.ndarray]


def _solve(
    call: Call, sample: Sample, solve: SampleSolver, least_heavy: Callable[[np.ndarray], int], run: Run, plan: Plan
) -> Solved:
    least, most = run.options.limits
    if len(sample.row) < least > 1:
        raise InputError(f"--clusters {least} needs blocks of more rows than that. Raise --memory or --block-rows.")
    sample = sample._replace(codes=sample.codes.astype(narrowest(plan.top)))
    if not len(sample.row):
        return Solved(sample, np.empty(0, np.int64), 0)
    partition = canonical(solve(run.objective.rows(sample.codes), np.argsort(scramble(sample.row, run.seed)), run))
    size = np.bincount(partition)
    promotion = Promotion(max(LEAST_SEEN, least_heavy(size)), plan.heavy_clusters, plan.max_light_size)
    return Solved(sample, partition, len(size) if len(size) >= most else len(promotion.choose(size)))


def _entries(solved: Solved) -> np.ndarray:
    return crosstab_entries(
        solved.sample.codes, np.where(solved.partition < solved.heavy, solved.partition, -1), solved.heavy
    )


def _sizes(solved: Solved) -> tuple[np.ndarray, int]:
    return np.bincount(solved.partition)[: solved.heavy], solved.sample.reach


def _only(parts: list[Solved]) -> Solved:
    return parts[0]


class Start(NamedTuple):
    """A solved sample, whose rows the first batch will put in their places."""

    solved: Shared[Solved]
    state: State
    reach: int
    closed: bool  # whether it has all the clusters that are allowed


def start_from_sample(
    job: Job, run: Run, size: int, solve: SampleSolver, least_heavy: Callable[[np.ndarray], int]
) -> Steps[Start]:
    """`least_heavy` gives, for the sizes of all clusters, that from which one is worth a place in the table."""
    sample = yield from draw_sample(job, run.seed, max(16, 0.9 * size))  # seldom more than `size`
    [solved] = job.engine.map([Step("solve the sample", _solve, (sample, solve, least_heavy, run, job.plan), _only)], 1)
    heavy_size, reach = solved.apply(_sizes).fetch()
    pool = Pool.empty(job.plan.inputs)
    nothing = np.zeros_like(heavy_size)
    state = State(None, Heavy(solved.apply(_entries), heavy_size, nothing, nothing, pool.within), pool)
    return Start(solved, state, reach, closed=len(heavy_size) >= run.options.limits[1])


def _put_sample(call: Call, block: Block, solved: Solved, partition: np.ndarray, moves: Moves) -> list:
    """The sample's rows in this block take their heavy clusters, or go to the pool in their light ones."""
    sample = solved.sample
    mine = slice(*solved.sample.row.searchsorted([block.lo, block.hi]))
    row = sample.row[mine]
    cluster = solved.partition[mine]
    light = cluster >= solved.heavy
    partition[row[~light] - block.lo] = cluster[~light]
    if not light.any():
        return []
    first = sample.row[firsts(solved.partition)]
    key = pool_keys(sample.codes, solved.partition, first, 0 * first, moves)
    cluster = cluster[light]
    return to_pool(
        call,
        key=key[cluster],
        row=row[light],
        cluster=first[cluster] + FIRST,
        group=0 * cluster,
        codes=sample.codes[mine][light],
    )


def _place(
    call: Call,
    block: Block,
    assignment: np.ndarray | None,
    solved: Solved | None,
    table: HeavyContingency | None,
    moves: Moves,
    batch: tuple[int, int, int],
    clusters: int,
    plan: Plan,
) -> Settled:
    partition = heavy_of(assignment, len(block.codes))
    seed, lo, hi = batch
    place = scramble(block.rows, seed)
    due = (
        (partition < 0) & (place >= np.uint64(lo)) & (place <= np.uint64(hi - 1))
        if lo < hi
        else np.zeros(len(partition), bool)
    )
    if table is not None:
        # Judging a few rows too many is quicker than copying nearly all.
        mine = slice(None) if 10 * np.count_nonzero(due) > 9 * len(due) else np.flatnonzero(due)
        best, _ = table.choose(block.codes[mine], forced=moves.forced)
        partition[mine] = np.where(due[mine], best, partition[mine])
    unplaced = np.flatnonzero(due & (partition < 0))
    pool = send_to_pool(call, block, unplaced, np.zeros_like(unplaced), moves)
    if solved is not None:
        pool += _put_sample(call, block, solved, partition, moves)
    return settle(call, block, plan, partition, clusters, pool)


def place_items(
    job: Job, run: Run, state: State, moves: Moves, batch: tuple[int, int], solved: Shared[Solved] | None = None
) -> Steps[State]:
    """Each unplaced item of this range of the permutation joins its best heavy cluster, or else goes to the pool."""
    heavy = state.heavy
    args = (
        job.blocks,
        state.assignment,
        solved,
        heavy_table(job, heavy, moves),
        moves,
        (run.seed, *batch),
        len(heavy.size),
        job.plan,
    )
    settled = yield Step("place items", _place, args, add_settled)
    job.engine.discard(state.assignment)
    return state_from(job, settled, heavy.group, state.pool)
