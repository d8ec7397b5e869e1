"""Light clusters: an in-memory method on each block of the pool, then new keys so that other neighbours meet."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..assess.figures import count_within
from ..core.objective import used
from ..core.partition import compact, with_lone_items
from ..core.rows import subset
from ..engine.scratch import Call
from ..engine.shuffle import Layer, by_key, emit, records_of, take
from ..engine.tasks import Step, concatenate
from ..engine.values import Records
from ..kernels.codes import FIRST, Rows, recode
from ..kernels.hashing import derive
from .counts import HeavyContingency
from .job import Job
from .state import POOL, Moves, Pool, State, heavy_table, in_share, pool_keys

JOINING = "joining"
NEVER = 1 << 62

# Given a block's rows, their clusters (-1 for an item that is yet to vote), their records in the order of their keys,
# and a seed, it returns better clusters.
BlockSolver = Callable[[Rows, np.ndarray, np.ndarray, int], np.ndarray]


class Promotion(NamedTuple):
    """Which light clusters become heavy."""

    size: int = NEVER  # those of this size do, while there is room
    room: int = 0  # in each block
    max_light_size: int = NEVER  # and those beyond this size in any case

    def choose(self, size: np.ndarray) -> np.ndarray:
        count = max(min(self.room, np.count_nonzero(size >= self.size)), np.count_nonzero(size > self.max_light_size))
        return np.argsort(-size, kind="stable")[:count] if count else np.empty(0, np.int64)


class Promoted(NamedTuple):
    """Clusters that have become heavy. They are numbered on from the heavy ones, with gaps."""

    number: np.ndarray
    size: np.ndarray
    group: np.ndarray


class Joins(NamedTuple):
    """Rows that have left the pool for a heavy cluster. A table pass takes them in."""

    records: Records  # by row
    promoted: Promoted


NO_JOINS = Joins(Records(), Promoted(*(np.empty(0, np.int64),) * 3))


class _Regrouped(NamedTuple):
    pool: list[Layer]
    joining: list[Layer]
    within: np.ndarray
    clusters: int
    promoted: Promoted


def leave_as_is(rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    return with_lone_items(partition)


def _better_heavy(
    table: HeavyContingency, rows: Rows, partition: np.ndarray, records: np.ndarray, moves: Moves
) -> np.ndarray:
    """For each row a heavy cluster in which it gains more than in its own, or -1."""
    nowhere = np.full(len(partition), -1)
    codes = np.ascontiguousarray(records["codes"])
    best, gain = table.choose(codes, group=records["group"] * moves.confined)
    drawn = np.isin(partition, partition[best >= 0])  # only these clusters' items need their own gains
    better = gain[drawn] > table.own_gains(used(subset(rows, drawn)), compact(partition[drawn]))
    nowhere[drawn] = np.where(better & in_share(records["row"][drawn], moves), best[drawn], -1)
    return nowhere


def _regroup(
    call: Call,
    records: np.ndarray | None,
    solve: BlockSolver,
    moves: Moves,
    table: HeavyContingency | None,
    promotion: Promotion,
    heavies: int,
) -> _Regrouped:
    if records is None:
        return _Regrouped([], [], Pool.empty(len(moves.objective.weights)).within, 0, NO_JOINS.promoted)
    records = by_key(records)
    codes = np.ascontiguousarray(records["codes"])
    rows = moves.objective.rows(codes)
    partition = np.maximum(np.subtract(recode(records["cluster"])[0], FIRST, dtype=np.int64), -1)
    partition = compact(solve(used(rows), partition, records, derive(moves.seed, call.index)))
    group = np.empty(partition.max() + 1, np.int64)
    group[partition] = records["group"]

    heavy = np.full(len(partition), -1) if table is None else _better_heavy(table, rows, partition, records, moves)
    size = np.bincount(partition[heavy < 0], minlength=len(group))
    rising = promotion.choose(size)
    number = np.full(len(group), -1)
    number[rising] = heavies + (call.index << 32) + np.arange(len(rising))
    heavy = np.where(heavy < 0, number[partition], heavy)
    joining = emit(call, JOINING, records_of(key=records["row"][heavy >= 0], cluster=heavy[heavy >= 0]))

    promoted = Promoted(number[rising], size[rising], group[rising])
    stay = np.flatnonzero(heavy < 0)
    partition = np.where(heavy < 0, partition, -1)
    first = np.full(len(group), NEVER)
    np.minimum.at(first, partition[stay], records["row"][stay])
    records["key"] = pool_keys(codes, partition, first, group, moves)[partition]
    records["cluster"] = (first + FIRST)[partition]
    return _Regrouped(
        pool=emit(call, POOL, records if len(stay) == len(partition) else take(records, stay)),
        joining=joining,
        within=count_within(rows, partition, moves.objective.loss),
        clusters=int(np.count_nonzero(size)) - len(rising),
        promoted=promoted,
    )


def _add(parts: list[_Regrouped]) -> _Regrouped:
    pools, joinings, within, clusters, promoted = map(list, zip(*parts))
    joined = Promoted(*map(np.concatenate, zip(*promoted)))
    return _Regrouped(concatenate(pools), concatenate(joinings), np.sum(within, axis=0), sum(clusters), joined)


def _figures(done: _Regrouped) -> tuple[np.ndarray, int, Promoted]:
    return done.within, done.clusters, done.promoted


def regroup(
    job: Job,
    state: State,
    solve: BlockSolver,
    moves: Moves,
    *,
    join: bool = False,
    promote: int = NEVER,
    room: int | None = None,
) -> tuple[Pool, Joins]:
    """The pool after one round, and the rows that leave it. The old pool is left as it is.

    Args:
        join: Whether items may move to a heavy cluster.
        promote: The size from which a cluster becomes heavy, while the table has room.
        room: How many clusters each block may promote, if not its share of that room.
    """
    plan = job.plan
    heavy = state.heavy
    records = state.pool.records
    if not records.count:
        return Pool.empty(plan.inputs), NO_JOINS
    blocks = job.engine.shuffle(records, plan.memory_rows)
    room = max(0, plan.heavy_clusters - len(heavy.size)) // blocks.count if room is None else room
    promotion = Promotion() if promote == NEVER else Promotion(promote, room, plan.max_light_size)
    args = (blocks, solve, moves, heavy_table(job, heavy, moves) if join else None, promotion, len(heavy.size))
    done = job.over(Step("regroup", _regroup, args, _add, moves.turn + 1), blocks, items=records.count)
    job.engine.discard(blocks, keep=[records])
    within, clusters, promoted = done.apply(_figures).fetch()
    return Pool(done.records(POOL), within, clusters), Joins(done.records(JOINING), promoted)


def recount(job: Job, state: State, moves: Moves) -> State:
    """Bring each light cluster's rows together, count them, and give them keys by their labels."""
    pool, _ = regroup(job, state, leave_as_is, moves)
    job.engine.discard(state.pool.records)
    return state._replace(pool=pool)
