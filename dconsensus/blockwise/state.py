"""A partition out of core.

*Heavy* clusters are few and large: their items stay in the input's blocks, with one small number each, and their
contingency table is broadcast. *Light* clusters are many and small: their rows are copied to the *pool*, where each
cluster has one key, so that any range of keys is a block of whole clusters.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..core.objective import Objective
from ..engine.scratch import Call, Piece
from ..engine.shuffle import Layer, emit, records_of
from ..engine.tasks import concatenate
from ..engine.values import Outcome, Partitioned, Records, Shared
from ..kernels.codes import FIRST, narrowest
from ..kernels.crosstab import sizes_and_firsts
from ..kernels.hashing import scramble
from ..kernels.keys import neighbour_keys
from . import counts
from .blocks import Block
from .counts import Counts, HeavyContingency
from .job import Job
from .plan import Plan

ASSIGNMENT = "assignment"
POOL = "pool"
UNVOTED = 0  # the cluster of a pool row that is yet to vote; until then it is alone
GROUP_BITS = 26  # of a key, where items keep to their groups


class Heavy(NamedTuple):
    entries: Shared[np.ndarray]  # of their contingency table
    size: np.ndarray
    first: np.ndarray  # row
    group: np.ndarray  # the Pivot cluster that each came from, which ILS keeps to
    within: np.ndarray  # as `count_within` gives it


class Pool(NamedTuple):
    records: Records
    within: np.ndarray
    clusters: int
    has_met: bool = (
        True  # whether each run of records came from one range of keys, and so holds clusters that are alike
    )

    @classmethod
    def empty(cls, inputs: int) -> "Pool":
        return cls(Records(), np.zeros((4, inputs), object), 0)

    def beside(self, other: "Pool") -> "Pool":
        """With the clusters of other rows."""
        return Pool(
            self.records + other.records, self.within + other.within, self.clusters + other.clusters, has_met=False
        )

    def with_rows(self, more: Records) -> "Pool":
        """New rows count as alone, until the pool is regrouped."""
        return Pool(self.records + more, self.within, self.clusters + more.count)


class State(NamedTuple):
    assignment: (
        Partitioned | None
    )  # per block, 1 + each row's heavy cluster; 0 for a row in the pool, or not yet placed
    heavy: Heavy
    pool: Pool

    @property
    def within(self) -> np.ndarray:
        return self.heavy.within + self.pool.within

    @property
    def clusters(self) -> int:
        return int(np.count_nonzero(self.heavy.size)) + self.pool.clusters

    @property
    def data(self) -> tuple[Partitioned | None, Records]:
        return self.assignment, self.pool.records

    def score(self, objective: Objective) -> Fraction:
        return objective.score(self.within)


def no_heavy(job: Job) -> Heavy:
    nothing = np.empty(0, np.int64)
    entries = job.engine.broadcast(counts.NO_ENTRIES)
    return Heavy(entries, nothing, nothing, nothing, Pool.empty(job.plan.inputs).within)


def replaced(job: Job, old: State, new: State) -> State:
    job.engine.discard(*old.data, keep=new.data)
    return new


class Moves(NamedTuple):
    """How items choose their clusters in one stage."""

    objective: Objective
    seed: int
    share: float = 1  # of the items, which may move
    confined: bool = False  # whether each keeps to its group
    forced: bool = False  # whether each must take a heavy cluster
    turn: int = -1  # of the pool's keys; the rounds of `improve` count on from 0


def heavy_table(job: Job, heavy: Heavy, moves: Moves) -> Shared[HeavyContingency] | None:
    if not heavy.size.any():
        return None
    return heavy.entries.apply(counts.freeze, heavy.size, heavy.group * moves.confined, job.plan, moves.objective)


def in_share(rows: np.ndarray, moves: Moves) -> np.ndarray:
    return np.ones(len(rows), bool) if moves.share >= 1 else scramble(rows, moves.seed) < np.uint64(moves.share * 2**64)


def heavy_of(assignment: np.ndarray | None, rows: int) -> np.ndarray:
    """Each row's heavy cluster, or -1."""
    return np.full(rows, -1) if assignment is None else np.subtract(assignment, 1, dtype=np.int64)


def keep_assignment(call: Call, partition: np.ndarray, clusters: int) -> list[Piece | None]:
    return [
        call.keep(ASSIGNMENT, np.add(partition, 1, dtype=narrowest(clusters), casting="unsafe")) if clusters else None
    ]


def pool_keys(
    codes: np.ndarray, partition: np.ndarray, first: np.ndarray, group: np.ndarray, moves: Moves
) -> np.ndarray:
    """A key for each cluster, given its first row and its group, under which it meets those like it."""
    keys = neighbour_keys(codes, partition, first, moves.objective.active, moves.seed, moves.turn)
    if not moves.confined:
        return keys
    rest = np.uint64(64 - GROUP_BITS)
    return (
        scramble(group, moves.seed) >> rest << rest
        | keys >> np.uint64(GROUP_BITS + 8) << np.uint64(8)
        | keys & np.uint64(255)
    )


def to_pool(
    call: Call,
    *,
    key: np.ndarray,
    row: np.ndarray,
    cluster: np.ndarray,
    group: np.ndarray,
    codes: np.ndarray,
    **more: np.ndarray,
) -> list[Layer]:
    """Rows with one `cluster` are together, and must have one key. Below FIRST a row is alone."""
    own = {"cluster": cluster.astype("u8"), "group": group.astype("i8"), "codes": codes}
    return emit(call, POOL, records_of(key=key, row=row, **own, **more))


def clusters_to_pool(
    call: Call, row: np.ndarray, codes: np.ndarray, partition: np.ndarray, moves: Moves, **more: np.ndarray
) -> list[Layer]:
    """Whole clusters, numbered from 0. A field `listed` has what listed pairs add to an item's A and A + D."""
    if not len(row):
        return []
    first = np.full(partition.max() + 1, row.max())
    np.minimum.at(first, partition, row)
    key = pool_keys(codes, partition, first, 0 * first, moves)[partition]
    return to_pool(call, key=key, row=row, cluster=(first + FIRST)[partition], group=0 * row, codes=codes, **more)


def send_to_pool(call: Call, block: Block, rows: np.ndarray, group: np.ndarray, moves: Moves) -> list[Layer]:
    """Send these rows of the block to the pool, to vote there."""
    if not len(rows):
        return []
    codes = block.codes.take(rows, axis=0)
    row = rows + block.lo
    key = pool_keys(codes, np.arange(len(rows)), row, group, moves)
    return to_pool(call, key=key, row=row, cluster=np.full(len(rows), UNVOTED), group=group, codes=codes)


class Counted(NamedTuple):
    """The heavy clusters within some rows."""

    counts: Counts
    size: np.ndarray
    first: np.ndarray


def count_heavy(
    call: Call, plan: Plan, codes: np.ndarray, partition: np.ndarray, clusters: int, rows: np.ndarray | int
) -> Counted:
    """`rows` are the rows' numbers, or the first of them if they follow each other."""
    size, first = sizes_and_firsts(partition, clusters)
    if not size.any():
        return Counted(counts.NO_COUNTS, size, np.full(clusters, plan.items))
    first = rows[first] if isinstance(rows, np.ndarray) else first + rows
    return Counted(
        counts.count_block(call, plan, codes, partition, clusters, plan.top), size, np.where(size, first, plan.items)
    )


def add_counted(parts: list[Counted]) -> Counted:
    tables, sizes, firsts = zip(*parts)
    return Counted(counts.add_counts(list(tables)), np.sum(sizes, axis=0), np.min(firsts, axis=0))


class Settled(NamedTuple):
    """What blocks report once their rows have their places."""

    assignment: list[Piece | None]
    heavy: Counted
    pool: list[Layer]
    moved: int = 0


def settle(
    call: Call, block: Block, plan: Plan, partition: np.ndarray, clusters: int, pool: list[Layer], moved: int = 0
) -> Settled:
    return Settled(
        keep_assignment(call, partition, clusters),
        count_heavy(call, plan, block.codes, partition, clusters, block.lo),
        pool,
        moved,
    )


def add_settled(parts: list[Settled]) -> Settled:
    assignments, heavies, pools, moved = map(list, zip(*parts))
    return Settled(concatenate(assignments), add_counted(heavies), concatenate(pools), sum(moved))


def _sizes(counted: Counted) -> tuple[np.ndarray, np.ndarray]:
    return counted.size, counted.first


def heavy_from(job: Job, outcome: Outcome, group: np.ndarray, entries: int) -> Heavy:
    """Finish the count of the clusters in the field `heavy` of an outcome, with up to so many entries."""
    counted = outcome.field("heavy")
    size, first = counted.apply(_sizes).fetch()
    summed = counts.sum_counts(job, outcome, counted.field("counts"), counts.TableRequest(size, entries))
    return Heavy(summed.field("entries"), size, first, group, summed.apply(counts.within, size).fetch())


def state_from(job: Job, settled: Outcome[Settled], group: np.ndarray, pool: Pool) -> State:
    heavy = heavy_from(job, settled, group, job.plan.table_entries)
    return State(settled.arrays(ASSIGNMENT), heavy, pool.with_rows(settled.records(POOL)))
