"""Pivot: in random order, each item joins the earliest pivot that accepts it, or becomes one.

Over blocks it runs in rounds, with the result of sequential Pivot for any blocks and workers. One task runs Pivot on
the earliest unassigned items, and its pivots are broadcast. Every block then assigns its rows, and offers its earliest
unassigned ones for the next round. Only the first round reads the input: it keeps the rows that are left.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..blockwise.blocks import Block
from ..blockwise.job import Job, Run, Steps
from ..blockwise.plan import Plan
from ..blockwise.regroup import Promotion, recount
from ..blockwise.sample import Sample, draw_sample, join_samples, sample_of
from ..blockwise.state import (
    ASSIGNMENT,
    POOL,
    Counted,
    Heavy,
    Moves,
    Pool,
    State,
    add_counted,
    count_heavy,
    heavy_from,
    heavy_of,
    keep_assignment,
    to_pool,
)
from ..core import moves as single_moves
from ..core.partition import firsts
from ..engine.scratch import Call, Piece
from ..engine.shuffle import END, Layer, records_of
from ..engine.tasks import Step, concatenate
from ..engine.values import Shared
from ..kernels import pivot as kernel
from ..kernels.codes import FIRST, Rows, narrowest
from ..kernels.hashing import scramble
from ..options.search import SearchOptions
from .blocks import Best, BlockProblem, best_of_block_runs
from .memory import Problem, Solution, best_of_runs

REST = "rest"
FIRST_CANDIDATES = 4096
GROWTH = 16  # of the number of candidates from round to round, as far as the plan has room
SEEN_OF_A_BLOCK = 32  # a cluster that would fill a block of the pool has about this many among the candidates


class _NewPivots(NamedTuple):
    lookup: kernel.Pivots
    row: np.ndarray  # of the pivots, sorted,
    own: np.ndarray  # and which pivot each of those is
    heavy: np.ndarray  # per pivot, its place among this round's heavy clusters or -1; and a last -1
    reach: int  # all items before this place in the permutation are now assigned


class _Round(NamedTuple):
    """What the rounds before have left, and how many candidates this one is to find."""

    pivots: int
    heavy: int
    waiting: int
    candidates: int


class _Assigned(NamedTuple):
    assignment: list[Piece | None]
    heavy: Counted
    pool: list[Layer]
    rest: list[Piece | None]
    waiting: int
    candidates: Sample


def _choose_pivots(candidates: Sample, run: Run, plan: Plan, before: _Round) -> _NewPivots:
    objective = run.objective
    order = np.argsort(scramble(candidates.row, run.seed))
    rule = objective.integer_weights[objective.active], *objective.threshold.as_integer_ratio()
    codes = candidates.codes.take(objective.active, axis=1).astype(narrowest(plan.top))
    partition, leaders = kernel.pivot(codes[order], np.arange(len(order)), *rule)
    row = candidates.row[order[firsts(partition)]]
    seen = np.bincount(partition)
    share = len(order) / before.waiting
    promotion = Promotion(
        max(2, int(share * plan.heavy_size)),
        max(0, plan.heavy_clusters - before.heavy),
        max(1, int(share * plan.max_light_size)),
    )
    heavy = np.full(len(seen) + 1, -1)
    chosen = promotion.choose(seen)
    heavy[chosen] = np.arange(len(chosen))
    return _NewPivots(kernel.index_pivots(leaders, *rule), np.sort(row), np.argsort(row), heavy, candidates.reach)


def _numbers(pivots: _NewPivots) -> tuple[int, np.ndarray]:
    """How many pivots there are, and which of them lead the heavy clusters."""
    leading = np.flatnonzero(pivots.heavy >= 0)
    return len(pivots.row), leading[np.argsort(pivots.heavy[leading])]


def _assign(
    call: Call, rows: np.ndarray, codes: np.ndarray, pivots: _NewPivots, run: Run, plan: Plan, before: _Round
) -> tuple[np.ndarray, _Assigned]:
    """Each row's place among the new heavy clusters or -1, and the report without its `assignment`."""
    inputs = run.objective.active
    found = kernel.assign(pivots.lookup, codes if len(inputs) == plan.inputs else codes.take(inputs, axis=1))
    # The pivots' own rows go by number: one with much noise does not accept even itself.
    own = slice(*pivots.row.searchsorted(plan.bounds(call.index)))
    found[rows.searchsorted(pivots.row[own])] = pivots.own[own]
    partition = pivots.heavy[found]
    others = np.flatnonzero(partition < 0)
    light = others[found[others] >= 0]
    left = others[found[others] < 0]
    cluster = found[light] + before.pivots + FIRST
    share = min(1.0, (before.candidates * len(rows) / before.waiting + 1) / max(1, len(left)))
    reach = END if share == 1 else pivots.reach + int((END - pivots.reach) * share)
    return partition, _Assigned(
        assignment=[],
        heavy=count_heavy(call, plan, codes, partition, int(pivots.heavy.max()) + 1, rows),
        pool=to_pool(
            call, key=scramble(cluster, 0), row=rows[light], cluster=cluster, group=cluster, codes=codes[light]
        ),
        rest=[call.keep(REST, records_of(key=rows[left], codes=codes[left])) if len(left) else None],
        waiting=len(left),
        candidates=sample_of(rows[left], codes[left], run.seed, reach),
    )


def _first_round(call: Call, block: Block, pivots: _NewPivots, run: Run, plan: Plan, before: _Round) -> _Assigned:
    partition, assigned = _assign(call, block.rows, block.codes, pivots, run, plan, before)
    return assigned._replace(assignment=keep_assignment(call, partition, len(assigned.heavy.size)))


def _later_round(
    call: Call,
    rest: np.ndarray | None,
    assignment: np.ndarray | None,
    pivots: _NewPivots,
    run: Run,
    plan: Plan,
    before: _Round,
) -> _Assigned:
    if rest is None:
        rest = records_of(key=np.empty(0), codes=np.empty((0, plan.inputs), narrowest(plan.top)))
    rows = rest["key"].astype(np.int64)
    lo, hi = plan.bounds(call.index)
    partition, assigned = _assign(call, rows, np.ascontiguousarray(rest["codes"]), pivots, run, plan, before)
    if not len(assigned.heavy.size):
        return assigned
    whole = heavy_of(assignment, hi - lo)
    whole[rows[partition >= 0] - lo] = partition[partition >= 0] + before.heavy
    return assigned._replace(assignment=keep_assignment(call, whole, before.heavy + len(assigned.heavy.size)))


def _add(parts: list[_Assigned], seed: int) -> _Assigned:
    assignments, heavies, pools, rests, waiting, candidates = map(list, zip(*parts))
    return _Assigned(
        concatenate(assignments),
        add_counted(heavies),
        concatenate(pools),
        concatenate(rests),
        sum(waiting),
        join_samples(candidates, seed),
    )


def _append_entries(entries: np.ndarray, more: np.ndarray, clusters: int) -> np.ndarray:
    joined = np.concatenate([entries, more])
    joined["cluster"][len(entries) :] += clusters
    return joined


def _with_more(heavy: Heavy, more: Heavy) -> Heavy:
    size, first, group = (np.concatenate(pair) for pair in zip(heavy[1:4], more[1:4]))
    return Heavy(
        heavy.entries.apply(_append_entries, more.entries, len(heavy.size)),
        size,
        first,
        group,
        heavy.within + more.within,
    )


def _candidates(plan: Plan, wanted: int, waiting: int, code_bytes: int) -> int:
    return min(max(wanted, SEEN_OF_A_BLOCK * waiting // plan.memory_rows), plan.pivots(code_bytes))


def pivot(job: Job, run: Run) -> Steps[State]:
    wanted = FIRST_CANDIDATES
    waiting = job.plan.items
    count = 0
    candidates: Shared[Sample]
    candidates = yield from draw_sample(job, run.seed, _candidates(job.plan, wanted, waiting, job.cells.itemsize))
    plan = job.plan
    state = None
    rest = None
    add = partial(_add, seed=run.seed)
    while waiting:
        wanted *= GROWTH
        heavy = len(state.heavy.size) if state else 0
        before = _Round(count, heavy, waiting, _candidates(plan, wanted, waiting, narrowest(plan.top).itemsize))
        pivots = job.engine.run("choose pivots", _choose_pivots, candidates, run, plan, before)
        new, leading = pivots.apply(_numbers).fetch()
        group = leading + count + FIRST
        if state is None:
            done = yield Step("pivot round", _first_round, (job.blocks, pivots, run, plan, before), add)
            state = State(
                done.arrays(ASSIGNMENT), heavy_from(job, done, group, plan.table_entries), Pool.empty(plan.inputs)
            )
        else:
            assignment = state.assignment if len(leading) else None
            done = yield Step("pivot round", _later_round, (rest, assignment, pivots, run, plan, before), add)
            if len(leading):
                more = heavy_from(job, done, group, plan.table_entries * len(leading) // (heavy + len(leading)) + 1)
                state = State(done.arrays(ASSIGNMENT), _with_more(state.heavy, more), state.pool)
            job.engine.discard(rest, assignment)
        state = state._replace(pool=state.pool.with_rows(done.records(POOL)))
        rest = done.arrays(REST)
        candidates = done.field("candidates")
        waiting = done.field("waiting").fetch()
        count = count + new
    assert state is not None
    return recount(job, state, Moves(run.objective, run.seed_for("keys")))


def _one_run(rows: Rows, order: np.ndarray, options: SearchOptions) -> np.ndarray:
    return single_moves.pivot(rows, order)


def in_memory(problem: Problem) -> Solution:
    return best_of_runs(problem, _one_run)


def over_blocks(problem: BlockProblem) -> Best:
    return best_of_block_runs(problem, pivot)
