"""A partition out of core.

*Heavy* clusters are few and large: their items stay in the input's blocks, with one small number each, and their
count table is broadcast. *Light* clusters are many and small: their rows are copied to the *pool*, where each
cluster has one key, so that any range of keys is a block of whole clusters.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..kernels.codes import FIRST, narrow, recode
from ..kernels.hashing import scramble
from ..methods.objective import Objective
from . import counts
from .blocks import Block
from .job import Job
from .pieces import Piece, Run, Shelf, records_of
from .plan import Plan

UNVOTED = 0  # the cluster of a pool row that is yet to vote; until then it is alone


class Heavy(NamedTuple):
    entries: np.ndarray
    size: np.ndarray
    first: np.ndarray  # row
    group: np.ndarray  # for ILS, the Pivot cluster
    within: np.ndarray


class Pool(NamedTuple):
    runs: list[Run]
    within: np.ndarray
    clusters: int

    @property
    def rows(self) -> int:
        return sum(run.piece.hi for run in self.runs)


class State(NamedTuple):
    home: list[Piece | None]  # per block, 1 + each row's heavy cluster; 0 for a row in the pool, or not yet placed
    heavy: Heavy
    pool: Pool

    @property
    def within(self) -> np.ndarray:
        return self.heavy.within + self.pool.within

    @property
    def clusters(self) -> int:
        return int(np.count_nonzero(self.heavy.size)) + self.pool.clusters

    @property
    def pieces(self) -> list[Any]:
        return [*self.home, *self.pool.runs]

    def score(self, objective: Objective) -> Fraction:
        return objective.score(self.within)


def no_pool(job: Job) -> Pool:
    return Pool([], np.zeros((2, job.plan.inputs), object), 0)


def empty(job: Job) -> State:
    """No item is placed."""
    none = np.empty(0, np.int64)
    entries = counts.finish(job, None, counts.Asked(none)).entries
    return State([None] * len(job.blocks), Heavy(entries, none, none, none, no_pool(job).within), no_pool(job))


def heavy_of(shelf: Shelf, block: Block, home: Piece | None) -> np.ndarray:
    """Each row's heavy cluster, or -1."""
    return np.full(block.hi - block.lo, -1) if home is None else np.subtract(shelf.load(home), 1, dtype=np.int64)


def to_pool(
    shelf: Shelf, block: Block, rows: np.ndarray, cluster: np.ndarray, group: np.ndarray, key: np.ndarray
) -> Any:
    codes = block.codes(shelf)[rows]
    return shelf.emit(records_of(key=key, row=rows + block.lo, cluster=cluster.astype("u8"), group=group, codes=codes))


class Settled(NamedTuple):
    """What a block reports once its rows have their places; added up, what all blocks report."""

    home: list[Piece | None]
    table: Any
    size: np.ndarray
    first: np.ndarray
    runs: list[Run]
    moved: int


def settle(
    shelf: Shelf, block: Block, plan: Plan, part: np.ndarray, clusters: int, runs: list[Run], moved: int
) -> Settled:
    """Keep and count the block's heavy rows."""
    home = part + 1
    size, first = np.bincount(home, minlength=clusters + 1)[1:], np.full(clusters + 1, plan.items)
    if not size.any():
        return Settled([None], None, size, first[1:], runs, moved)
    np.minimum.at(first, home, block.rows)
    table = counts.count_block(shelf, plan, block.codes(shelf), part, clusters)
    return Settled([shelf.keep(narrow(home))], table, size, first[1:], runs, moved)


def add_settled(before: Settled | None, block: Settled) -> Settled:
    if before is None:
        before = Settled([], None, 0 * block.size, block.first, [], 0)
    table = before.table if block.table is None else counts.merge(before.table, block.table)
    first, moved = np.minimum(before.first, block.first), before.moved + block.moved
    return Settled(before.home + block.home, table, before.size + block.size, first, before.runs + block.runs, moved)


def state_of(job: Job, settled: Settled, group: np.ndarray, pool: Pool) -> State:
    """New pool rows count as alone."""
    counted = counts.finish(job, settled.table, counts.Asked(settled.size, job.plan.table_entries))
    heavy = Heavy(counted.entries, settled.size, settled.first, group, counts.within(counted, settled.size))
    added = sum(run.piece.hi for run in settled.runs)
    return State(settled.home, heavy, Pool(pool.runs + settled.runs, pool.within, pool.clusters + added))


# labelling(shelf, block, argument) gives each row a code: equal ones share a cluster, and below FIRST it is alone.
Labelling = Callable[[Shelf, Block, Any], np.ndarray]


def sample_labels(shelf: Shelf, block: Block, labelling: Labelling, rate: float, argument: Any) -> np.ndarray:
    labels, rng = labelling(shelf, block, argument), np.random.default_rng(block.index)
    drawn = labels if rate >= 1 else labels[rng.integers(len(labels), size=rng.poisson(rate * len(labels)))]
    return drawn[drawn >= FIRST]


def _among(labels: np.ndarray, heavy: np.ndarray) -> np.ndarray:
    return np.maximum(np.subtract(recode(labels, heavy)[0], FIRST, dtype=np.int64), -1)


def split_block(
    shelf: Shelf, block: Block, labelling: Labelling, plan: Plan, heavy: np.ndarray, grouped: bool, argument: Any
) -> Settled:
    labels = labelling(shelf, block, argument)
    part = _among(np.arange(256), heavy).take(labels) if labels.dtype == np.uint8 else _among(labels, heavy)
    light = np.flatnonzero(part < 0)
    cluster = labels[light].astype(np.uint64)
    key = np.where(cluster < FIRST, scramble(light + block.lo, 0), scramble(cluster, 0))
    runs = to_pool(shelf, block, light, cluster, cluster.astype(np.int64) * grouped, key) if len(light) else []
    return settle(shelf, block, plan, part, len(heavy), runs, 0)
