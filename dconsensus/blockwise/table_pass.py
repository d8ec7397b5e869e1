"""Heavy clusters: every block moves its rows against the broadcast contingency table, and counts them anew."""

import numpy as np

from ..core import information
from ..core.objective import Objective
from ..engine.scratch import Call
from ..engine.tasks import Step
from ..kernels.between import between
from ..kernels.codes import FIRST
from ..kernels.hashing import scramble
from .blocks import Block
from .counts import HeavyContingency, as_contingency
from .job import Job, Steps
from .plan import Plan
from .regroup import NO_JOINS, Joins
from .state import (
    Moves,
    Pool,
    Settled,
    State,
    add_settled,
    heavy_of,
    heavy_table,
    in_share,
    send_to_pool,
    settle,
    state_from,
    to_pool,
)

MERGED = 1024  # merges are sought among this many of the largest clusters


def _merges(entries: np.ndarray, size: np.ndarray, plan: Plan, objective: Objective) -> np.ndarray:
    counts, start, _ = as_contingency(entries[entries["cluster"] < MERGED], size[:MERGED], plan)
    if objective.loss == "vi":
        return np.concatenate(
            [information.merges(counts, start, objective.integer_weights), np.arange(len(counts.size), len(size))]
        )
    agree, both = between(counts, start, objective.integer_weights)
    gain = np.triu(agree - float(objective.threshold) * both, 1)
    into = np.arange(len(size))
    pairs = np.argwhere(gain > 1e-12 * both)
    taken = set[int]()
    for a, b in pairs[np.argsort(-gain[tuple(pairs.T)], kind="stable")].tolist():
        if not {a, b} & taken:
            into[b] = a
            taken |= {a, b}
    return into


def merges(job: Job, state: State, objective: Objective) -> np.ndarray | None:
    """For each heavy cluster the one that it should become part of, if any two gain by merging."""
    into = state.heavy.entries.apply(_merges, state.heavy.size, job.plan, objective).fetch()
    return None if np.array_equal(into, np.arange(len(into))) else into


def _move(
    call: Call,
    block: Block,
    assignment: np.ndarray | None,
    joining: np.ndarray | None,
    table: HeavyContingency | None,
    moves: Moves,
    numbers: np.ndarray,
    rename: np.ndarray,
    plan: Plan,
) -> Settled:
    own = heavy_of(assignment, len(block.codes))
    partition = own.copy()
    pooled = []
    moved = 0
    if table is not None:
        active = (own >= 0) & in_share(block.rows, moves)
        mine = slice(None) if active.all() else np.flatnonzero(active)
        group = table.frozen.table.group[own]
        partition[mine] = table.choose(block.codes[mine], own[mine], group[mine], forced=moves.forced)[0]
        leaving = np.flatnonzero(active & (partition < 0))
        pooled = send_to_pool(call, block, leaving, group[leaving], moves)
        moved = int(np.count_nonzero(partition != own))
    if joining is not None:
        partition[joining["key"].astype(np.int64) - block.lo] = numbers.searchsorted(joining["cluster"])
        moved += len(joining)
    return settle(call, block, plan, rename[partition], int(rename.max()) + 1, pooled, moved)


def table_pass(
    job: Job,
    state: State,
    moves: Moves,
    pool: Pool,
    joins: Joins = NO_JOINS,
    *,
    into: np.ndarray | None = None,
    most: int | None = None,
) -> Steps[State]:
    """The state after one pass. The old one is left as it is.

    `pool` and `joins` come from regrouping this state's pool, and `into` from `merges`. With `most`, only that many
    of the largest clusters are kept, and the rows of the others are left unplaced.
    """
    plan = job.plan
    heavy = state.heavy
    promoted = joins.promoted
    numbers = np.concatenate([np.arange(len(heavy.size)), promoted.number])
    target = np.arange(len(numbers))
    if into is not None:
        target[: len(into)] = into
    size = np.bincount(target, np.concatenate([heavy.size, promoted.size]), len(numbers))
    kept = np.argsort(-size, kind="stable")[: np.count_nonzero(size)][:most]
    rank = np.full(len(numbers), -1)
    rank[kept] = np.arange(len(kept))
    joining = job.by_block(joins.records)
    table = heavy_table(job, heavy, moves) if moves.share else None
    rename = np.append(rank[target], -1)
    args = (job.blocks, state.assignment, joining, table, moves, numbers, rename, plan)
    settled = yield Step("table pass", _move, args, add_settled, moves.turn + 1)
    job.engine.discard(joining)
    return state_from(job, settled, np.concatenate([heavy.group, promoted.group])[kept], pool)


def _release(
    call: Call, block: Block, assignment: np.ndarray | None, name: np.ndarray, rename: np.ndarray, plan: Plan
) -> Settled:
    own = heavy_of(assignment, len(block.codes))
    partition = rename[own]
    rows = np.flatnonzero((own >= 0) & (partition < 0))
    cluster = name[own[rows]]
    pool = to_pool(
        call, key=scramble(cluster, 0), row=rows + block.lo, cluster=cluster, group=0 * cluster, codes=block.codes[rows]
    )
    return settle(call, block, plan, partition, int(rename.max()) + 1, pool)


def release(job: Job, state: State, kept: np.ndarray) -> Steps[State]:
    """Send the heavy clusters that are not `kept` to the pool, whole. The pool must then be recounted."""
    rename = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    args = (job.blocks, state.assignment, state.heavy.first + FIRST, rename, job.plan)
    settled = yield Step("release clusters", _release, args, add_settled)
    job.engine.discard(state.assignment)
    return state_from(job, settled, state.heavy.group[kept], state.pool)
