"""Light clusters: the in-memory method on each block of the pool, then new keys so that other neighbours meet."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.codes import FIRST, Rows, recode
from ..kernels.hashing import derive, scramble
from ..kernels.moves import judge
from ..kernels.tally import pairs_within, tally
from ..methods import basic, search
from ..methods.host import Host
from ..methods.objective import Objective, used
from ..methods.partition import compact, from_input
from .counts import Frozen, freeze
from .job import Job
from .pieces import END, Run, Shelf, ranges, records_of, take
from .state import Pool, State, no_pool

BLOCK_PASSES = 2  # later passes move few items, and the next round makes up for them


class Task(NamedTuple):
    """What to do with each block of the pool."""

    objective: Objective
    seed: int
    method: str = "measure"  # or vote, ls, recombine, search
    grouped: bool = False  # whether items keep to their groups
    again: bool = False  # whether items that voted and stayed alone vote once more
    passes: int | None = None
    effort: str = "normal"
    limits: basic.Limits = basic.FREE
    join: float = 0  # the share of items that may move to a heavy cluster
    promote: int = 1 << 62  # the size from which a cluster becomes heavy, while the table has room


class Joins(NamedTuple):
    """Rows that leave the pool. Clusters that have become heavy are numbered on from the heavy ones, with gaps."""

    runs: list[Run]  # by row
    number: np.ndarray
    size: np.ndarray
    group: np.ndarray


NO_JOINS = Joins([], *(np.empty(0, np.int64),) * 3)


def in_share(rows: np.ndarray, share: float, seed: int) -> np.ndarray:
    return np.ones(len(rows), bool) if share >= 1 else scramble(rows, seed) < np.uint64(share * END)


def _commonest(rows: Rows, codes: np.ndarray, part: np.ndarray, j: int) -> np.ndarray:
    """Each cluster's commonest label in input j, or 0."""
    column = rows._replace(codes=rows.codes[:, j : j + 1].copy(), start=rows.start[j : j + 2] - rows.start[j])
    counts = tally(column._replace(weight=np.ones(1, np.int64)), part)
    best = np.zeros(len(counts.size), np.int64)
    votes = (counts.count << 32 | counts.label) * (counts.label >= FIRST)
    np.maximum.at(best, np.repeat(np.arange(len(best)), np.diff(counts.first)), votes)
    value = np.zeros(column.start[1], np.uint64)
    value[column.codes[:, 0]] = codes[:, j]
    return value[best & 0xFFFFFFFF]


def route(labels: list[np.ndarray], identity: np.ndarray, seed: int) -> np.ndarray:
    """Keys that sort by two labels, so that equal ones meet, and then by identity, so that any crowd can be cut."""
    first, second, last = (scramble(values, seed) for values in (*labels, identity))
    return first >> np.uint64(38) << np.uint64(38) | second >> np.uint64(48) << np.uint64(22) | last >> np.uint64(42)


def route_inputs(objective: Objective, seed: int) -> list[int]:
    return np.resize(np.random.default_rng(seed).permutation(objective.active), 2).tolist()


def _solve(rows: Rows, records: np.ndarray, task: Task) -> np.ndarray:
    if task.method == "measure":
        return from_input(records["cluster"])
    part = np.maximum(np.subtract(recode(records["cluster"])[0], FIRST, dtype=np.int64), -1)
    order = np.argsort(scramble(records["row"], task.seed))
    rules = search.Rules(task.passes, task.limits, task.seed)
    if task.method == "vote":
        if task.again:
            part = np.where(np.bincount(part + 1)[part + 1] > 1, part, -1)
        return basic.vote(rows, order, task.limits, part)
    if task.method == "search":
        reduced, reduction = search.reduce(rows, task.limits)
        effort = search.effort_for(task.effort, reduction, None, task.limits)
        found = search.search(Host(reduced), effort, rules, [])
        return reduction.expand(max(found, key=lambda found: found.score).part)
    rules = rules._replace(passes=min(task.passes or BLOCK_PASSES, BLOCK_PASSES))
    if task.method == "recombine":
        parents = [basic.vote(rows, order, start=part), basic.vote(rows, order)]
        return search.breed(rows, parents, 0, search.EFFORTS[task.effort].steps, rules).part
    order = np.arange(len(part))  # the keys' order is random enough, and neighbours share the cache
    return basic.local_search(rows, part, order, rules.passes, group=np.ascontiguousarray(records["group"]))


def _regroup(
    shelf: Shelf, records: np.ndarray, index: int, task: Task, frozen: Frozen | None, quota: int, crowd: int, base: int
) -> tuple[Pool, Joins]:
    records = take(records, np.argsort(records["key"], kind="stable"))
    codes, group = np.ascontiguousarray(records["codes"]), np.ascontiguousarray(records["group"])
    rows = task.objective.rows(codes)
    part = compact(_solve(used(rows), records, task))
    heavy = np.full(len(part), -1)
    if frozen is not None:
        best, gain = judge(frozen.table, frozen.rows(codes), heavy, group, False)
        drawn = np.isin(part, part[best >= 0])  # only these clusters' items need their own gains
        if drawn.any():
            better = gain[drawn] > basic.own_gains(used(basic.subset(rows, drawn)), compact(part[drawn]))
            heavy[drawn] = np.where(better & in_share(records["row"][drawn], task.join, task.seed), best[drawn], -1)
    size = np.bincount(part[heavy < 0], minlength=int(part.max()) + 1)
    largest = np.argsort(-size, kind="stable")
    rising = largest[: max(min(quota, np.count_nonzero(size >= task.promote)), np.count_nonzero(size > crowd))]
    number, of_group = np.full(len(size), -1), np.empty(len(size), np.int64)
    number[rising], of_group[part] = base + (index << 32) + np.arange(len(rising)), group
    heavy = np.where(heavy < 0, number[part], heavy)
    leaving = shelf.emit(records_of(key=records["row"][heavy >= 0], cluster=heavy[heavy >= 0]))
    joins = Joins(leaving, number[rising], size[rising], of_group[rising])

    part = compact(np.where(heavy < 0, part, -1))
    stay, first = np.flatnonzero(part >= 0), np.full(int(part.max()) + 1, END - 1, np.uint64)
    np.minimum.at(first, part[stay], records["row"][stay].astype(np.uint64))
    labels = [_commonest(rows, codes, part, j) for j in route_inputs(task.objective, derive(task.seed, 1))]
    if task.grouped:
        labels = [np.empty(len(first), np.int64), labels[0]]
        labels[0][part[stay]] = group[stay]
    key = route(labels, first, derive(task.seed, 1))[part[stay]]
    order = np.argsort(key, kind="stable")
    staying = take(records, stay[order])
    staying["key"], staying["cluster"] = key[order], first[part[stay[order]]] + np.uint64(FIRST)
    return Pool(shelf.emit(staying), pairs_within(rows, part), len(first)), joins


def regroup(job: Job, state: State, task: Task, whole: bool = False, room: int | None = None) -> tuple[Pool, Joins]:
    """`whole` takes the pool as one block. `room` is how many clusters each block may promote."""
    plan, heavy = job.plan, state.heavy
    cuts = [(0, END)] if whole and state.pool.runs else ranges(state.pool.runs, plan.pool_rows)
    if not cuts:
        return no_pool(job), NO_JOINS
    frozen = (
        freeze(heavy.entries, heavy.size, heavy.group, plan, task.objective) if task.join and heavy.size.any() else None
    )
    quota = max(0, plan.heavy_clusters - len(heavy.size)) // len(cuts) if room is None else room
    # Only a round that is followed by a table pass can promote.
    crowd = max(2, plan.pool_rows // 4) if task.promote < 1 << 62 and task.limits == basic.FREE else 1 << 62
    name = "count light clusters" if task.method == "measure" else "regroup"
    done: list[Any] = job.over(name, _regroup, state.pool.runs, cuts, (task, frozen, quota, crowd, len(heavy.size)))
    pools, joins = zip(*filter(None, done))
    within = sum((pool.within.astype(object) for pool in pools), no_pool(job).within)
    return (
        Pool([run for pool in pools for run in pool.runs], within, sum(pool.clusters for pool in pools)),
        Joins([run for part in joins for run in part.runs], *(np.concatenate(c) for c in list(zip(*joins))[1:])),
    )
