"""Heavy clusters: every block moves its rows against the broadcast count table, and counts them anew."""

from typing import NamedTuple

import numpy as np

from ..kernels.between import between
from ..kernels.codes import FIRST
from ..kernels.hashing import derive, scramble
from ..kernels.moves import judge
from ..methods.objective import Objective
from .blocks import Block
from .counts import Frozen, as_tally, freeze
from .job import Job, Steps, Sweep
from .pieces import Piece, Shelf, Span, span
from .plan import Plan
from .regroup import Joins, in_share, route, route_inputs
from .state import UNVOTED, Heavy, Pool, Settled, State, add_settled, heavy_of, settle, state_of, to_pool

MERGED = 1024  # merges are sought among this many of the largest clusters


class Pass(NamedTuple):
    objective: Objective
    seed: int
    move: float = 0  # the share of heavy rows that may move
    batch: tuple[int, int] = (0, 0)  # unplaced rows with a place in this range of the permutation are placed
    forced: bool = False  # whether no row may leave for the pool
    grouped: bool = False


def merges(job: Job, heavy: Heavy, objective: Objective) -> np.ndarray:
    """For each heavy cluster the one that it should become part of. Disjoint pairs that gain are merged."""
    into, size = np.arange(len(heavy.size)), heavy.size[:MERGED]
    counts, start, _ = as_tally(heavy.entries[heavy.entries["cluster"] < MERGED], size, job.plan)
    agree, both = between(counts, start, objective.whole)
    gain = np.triu(agree - float(objective.threshold) * both, 1)
    pairs, taken = np.argwhere(gain > 1e-12 * both), set[int]()
    for a, b in pairs[np.argsort(-gain[tuple(pairs.T)], kind="stable")].tolist():
        if not {a, b} & taken:
            into[b] = a
            taken |= {a, b}
    return into


def _move(
    shelf: Shelf,
    block: Block,
    plan: Plan,
    rules: Pass,
    frozen: Frozen | None,
    numbers: np.ndarray,
    rename: np.ndarray,
    home: Piece | None,
    joining: Span,
) -> Settled:
    own = heavy_of(shelf, block, home)
    active = (own >= 0) & in_share(block.rows, rules.move, rules.seed) if rules.move else np.zeros(len(own), bool)
    if rules.batch[1]:
        place = scramble(block.rows, rules.seed)
        active |= (own < 0) & (place >= np.uint64(rules.batch[0])) & (place <= np.uint64(rules.batch[1] - 1))
    part, group = own.copy(), np.zeros(len(own), np.int64)
    if frozen is not None and active.any():
        group = frozen.table.group[own] if rules.grouped else group
        mine = slice(None) if active.all() else np.flatnonzero(active)
        part[mine] = judge(frozen.table, frozen.rows(block.codes(shelf)[mine]), own[mine], group[mine], rules.forced)[0]
    moved, exiles, runs = int(np.count_nonzero(part != own)), np.flatnonzero(active & (part < 0)), []
    if len(exiles):
        labels = [block.codes(shelf)[exiles, j] for j in route_inputs(rules.objective, derive(rules.seed, 1))]
        key = route([group[exiles], labels[0]] if rules.grouped else labels, exiles + block.lo, derive(rules.seed, 1))
        runs = to_pool(shelf, block, exiles, np.full(len(exiles), UNVOTED), group[exiles], key)
    if (joined := shelf.gather(joining)) is not None:
        part[joined["key"].astype(np.int64) - block.lo] = numbers.searchsorted(joined["cluster"])
        moved += len(joined)
    return settle(shelf, block, plan, rename[part], int(rename.max()) + 1, runs, moved)


def table_pass(
    job: Job,
    state: State,
    rules: Pass,
    pool: Pool,
    joins: Joins,
    into: np.ndarray | None = None,
    most: int | None = None,
) -> Steps[tuple[State, int]]:
    """The state after one pass, and how many rows moved.

    `pool` and `joins` come from regrouping this state's pool, and `into` from `merges`. With `most`, only that many
    of the largest clusters are kept, and the rows of the others are left unplaced.
    """
    heavy = state.heavy
    numbers = np.concatenate([np.arange(len(heavy.size)), joins.number])
    into = np.concatenate(
        [np.arange(len(heavy.size)) if into is None else into, np.arange(len(heavy.size), len(numbers))]
    )
    size = np.bincount(into, np.concatenate([heavy.size, joins.size]), len(numbers))
    kept = np.argsort(-size, kind="stable")[: np.count_nonzero(size)][:most]
    rank = np.full(len(numbers), -1)
    rank[kept] = np.arange(len(kept))
    judging = heavy.size.any() and (rules.move or rules.batch[1])
    frozen = freeze(heavy.entries, heavy.size, heavy.group, job.plan, rules.objective) if judging else None
    settled = yield Sweep(
        "place items" if rules.batch[1] else "table pass",
        _move,
        (job.plan, rules, frozen, numbers, np.append(rank[into], -1)),
        lambda index: (state.home[index], span(joins.runs, *job.blocks.bounds(index))),
        add_settled,
    )
    job.discard(joins.runs)
    return state_of(job, settled, np.concatenate([heavy.group, joins.group])[kept], pool), settled.moved


def _release(
    shelf: Shelf, block: Block, plan: Plan, name: np.ndarray, rename: np.ndarray, home: Piece | None
) -> Settled:
    own = heavy_of(shelf, block, home)
    part = rename[own]
    rows = np.flatnonzero((own >= 0) & (part < 0))
    cluster = name[own[rows]]
    runs = to_pool(shelf, block, rows, cluster, 0 * cluster, scramble(cluster, 0)) if len(rows) else []
    return settle(shelf, block, plan, part, int(rename.max()) + 1, runs, 0)


def release(job: Job, state: State, kept: np.ndarray) -> Steps[State]:
    """Send the heavy clusters that are not `kept` to the pool, whole. The pool's counts are then out of date."""
    rename = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    shared = (job.plan, state.heavy.first + FIRST, rename)
    settled = yield Sweep("release clusters", _release, shared, lambda index: (state.home[index],), add_settled)
    return state_of(job, settled, state.heavy.group[kept], state.pool)
