"""Some of a job's rows as a problem of their own, in memory or out of core, and its clusters as the job's again.

The rows are records with the fields `row` and `codes`, and come in the order of their keys.
"""

from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..core.host import Host
from ..core.objective import Objective
from ..engine.scratch import Call, Piece
from ..engine.shuffle import Layer, by_key, emit, records_of, take
from ..engine.tasks import Step, concatenate
from ..engine.values import Partitioned, Records, Stacked
from ..kernels.codes import FIRST, Rows, renumber
from ..kernels.crosstab import pairs_within
from .blocks import Block
from .job import Job
from .one_block import DaskHost
from .plan import Plan
from .state import ASSIGNMENT, POOL, Moves, Pool, State, clusters_to_pool, heavy_of, keep_assignment, no_heavy


def _load(call: Call, records: np.ndarray, objective: Objective) -> list[Rows]:
    return [objective.bind(*renumber(np.ascontiguousarray(by_key(records)["codes"]))[:2])]


def _to_pool(call: Call, records: np.ndarray, partition: np.ndarray, objective: Objective) -> list[Layer]:
    records = by_key(records)
    codes = np.ascontiguousarray(records["codes"])
    return clusters_to_pool(call, records["row"], codes, partition, Moves(objective, seed=0))


class SmallSubset:
    """Rows that fit in one task."""

    def __init__(self, job: Job, records: Records, objective: Objective) -> None:
        self.job = job
        self.objective = objective
        self.part = job.engine.shuffle(records, records.count)
        [loaded] = job.engine.map([Step("load the rest", _load, (self.part, objective))], 1, lasting=False, quiet=True)
        self.host: Host = DaskHost(job.engine, loaded.apply(itemgetter(0)))

    def state_of(self, partition: np.ndarray) -> State:
        step = Step("keep clusters", _to_pool, (self.part, partition, self.objective))
        [kept] = self.job.engine.map([step], 1, quiet=True)
        within = Pool.empty(self.job.plan.inputs).within
        within[:2] = self.host.one("cost", pairs_within, partition).tolist()
        return State(None, no_heavy(self.job), Pool(kept.records(POOL, kept), within, int(partition.max()) + 1))


def _stack(call: Call, records: np.ndarray | None) -> list[Piece]:
    return [] if records is None else [call.keep("stacked", by_key(records))]


class _SubsetBlocks(NamedTuple):
    records: Stacked
    plan: Plan

    def pieces(self, index: int) -> list[Piece]:
        return self.records.pieces(index)

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Block:
        return Block(*self.plan.bounds(index), np.concatenate([own["codes"] for own in arrays]), self.plan.top)


def _by_own_row(call: Call, pool: np.ndarray | None) -> list[Layer]:
    if pool is None:
        return []
    return emit(call, "placed", records_of(key=pool["row"], old_key=pool["key"], cluster=pool["cluster"]))


class _Restored(NamedTuple):
    pool: list[Layer]
    assignments: list[Layer]
    first: np.ndarray  # of each heavy cluster


def _restore(
    call: Call,
    rows: np.ndarray,
    assignment: np.ndarray | None,
    light: np.ndarray | None,
    heavies: int,
    own: Plan,
    items: int,
) -> _Restored:
    partition = heavy_of(assignment, len(rows))
    heavy = np.flatnonzero(partition >= 0)
    first = np.full(heavies, items)
    np.minimum.at(first, partition[heavy], rows["row"][heavy])
    assignments = emit(call, "assignments", records_of(key=rows["row"][heavy], cluster=partition[heavy]))
    if light is None:
        return _Restored([], assignments, first)
    rows = take(rows, light["key"].astype(np.int64) - own.bounds(call.index)[0])
    cluster = light["cluster"] + np.uint64(items) * (light["cluster"] >= FIRST)  # beyond those of the other rows
    pool = records_of(
        key=light["old_key"], row=rows["row"], cluster=cluster, group=0 * rows["row"], codes=rows["codes"]
    )
    return _Restored(emit(call, POOL, pool), assignments, first)


def _add_restored(parts: list[_Restored]) -> _Restored:
    pool, assignments, first = zip(*parts)
    return _Restored(concatenate(list(pool)), concatenate(list(assignments)), np.min(first, axis=0))


def _keep_homes(call: Call, assignments: np.ndarray | None, heavies: int, plan: Plan) -> list[Piece | None]:
    lo, hi = plan.bounds(call.index)
    partition = np.full(hi - lo, -1)
    if assignments is not None:
        partition[assignments["key"].astype(np.int64) - lo] = assignments["cluster"]
    return keep_assignment(call, partition, heavies)


class LargeSubset:
    """Rows that are the input of a `job` of their own."""

    def __init__(self, whole: Job, records: Records) -> None:
        self.whole = whole
        parts = whole.engine.shuffle(records, whole.plan.memory_rows)
        stacked = whole.over(Step("gather the rest", _stack, (parts,)), parts, items=records.count)
        whole.engine.discard(parts)
        plan = replace(whole.plan, items=records.count)
        self.rows = Partitioned(stacked.apply(Stacked, plan.block_rows), plan.blocks, stacked.folders("stacked"))
        self.job = whole.on_blocks(plan, replace(self.rows, layout=self.rows.layout.apply(_SubsetBlocks, plan)))

    def state_of(self, state: State) -> State:
        """In the rows of the whole job."""
        job, whole = self.job, self.whole
        heavies = len(state.heavy.size)
        placed = Records()
        if state.pool.records.count:
            pool = job.engine.batches(state.pool.records, job.plan.memory_rows)
            sent = job.over(Step("return the rest", _by_own_row, (pool,)), pool)
            placed = sent.records("placed", sent)
        args = (self.rows, state.assignment, job.by_block(placed), heavies, job.plan, whole.plan.items)
        [restored] = job.sweep([Step("return the rest", _restore, args, _add_restored)])
        assignments = whole.by_block(restored.records("assignments"))
        [kept] = whole.sweep([Step("return the rest", _keep_homes, (assignments, heavies, whole.plan))])
        job.engine.discard(self.rows, placed, assignments, *state.data)
        heavy = state.heavy._replace(first=restored.field("first").fetch())
        return State(kept.arrays(ASSIGNMENT, kept), heavy, state.pool._replace(records=restored.records(POOL)))
