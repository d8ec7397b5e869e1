"""Count tables summed over blocks: in a dense array where codes are few, else by a shuffle on the label."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.codes import FIRST, MISSING, Rows, densify, narrowest, recode, transposed
from ..kernels.hashing import derive
from ..kernels.table import Table, build
from ..kernels.tally import Tally, dense_tally, tally
from ..methods import pair_sample
from ..methods.objective import Objective, pairs_of
from .job import Job
from .pieces import Shelf, records_of, take
from .plan import Plan

_SHIFT = np.uint64(44)  # a key is the input, then the label's low bits
RARE = 1 << 16  # of a shuffled table, entries under this share of their cluster are not broadcast


def entries_of(counts: Tally, start: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A tally as records that mean the same in every block. `values` is as `densify` gives it."""
    keys = np.repeat(np.arange(len(start) - 1, dtype=np.uint64), np.diff(start)) << _SHIFT
    keys |= values & ((np.uint64(1) << _SHIFT) - np.uint64(1))
    cluster = np.repeat(np.arange(len(counts.size), dtype=np.int32), np.diff(counts.first))
    return records_of(key=keys[counts.label], value=values[counts.label], cluster=cluster, count=counts.count)


def _inputs(entries: np.ndarray) -> np.ndarray:
    return (entries["key"] >> _SHIFT).astype(np.int64)


def count_block(shelf: Shelf, plan: Plan, codes: np.ndarray, part: np.ndarray, clusters: int) -> Any:
    """One block's share of the table, for `merge`."""
    if plan.fits_dense(clusters):
        table = dense_tally(codes, part, clusters, plan.top)
        flat = table.reshape(-1)
        cell = slice(None) if 2 * np.count_nonzero(flat) > len(flat) else np.flatnonzero(flat).astype(np.int32)
        return table.shape, cell, flat[cell]
    if np.count_nonzero(part >= 0) < 0.8 * len(part):  # renumbering labels is most of the work
        codes, part = codes[part >= 0], part[part >= 0]
    dense, start, values = densify(codes)
    return shelf.emit(entries_of(tally(Objective.of(plan.inputs).bind(dense, start), part, clusters), start, values))


def merge(total: Any, share: Any) -> Any:
    if isinstance(share, list):
        return [*(total or []), *share]
    shape, cell, count = share
    total = np.zeros(shape, np.int64) if total is None else total
    total.reshape(-1)[cell] += count
    return total


class Counted(NamedTuple):
    entries: np.ndarray  # all of "missing", and the others as far as the plan has room
    together: list[int]  # per input, the pairs that share an entry
    labels: np.ndarray  # per input, the number of entries
    draws: np.ndarray


class Asked(NamedTuple):
    """What is wanted of a table beside its pair counts."""

    size: np.ndarray  # of the clusters
    entries: int = 0
    draws: int = 0
    weight: Any = None
    seed: int = 0


def _summarise(entries: np.ndarray, inputs: int, asked: Asked, room: int | None, index: int) -> Counted:
    """For distinct entries sorted by input."""
    column, count, named = _inputs(entries), np.ascontiguousarray(entries["count"]), entries["value"] >= FIRST
    edges = np.searchsorted(column[named], np.arange(inputs + 1))
    together = [pairs_of(part) for part in np.split(count[named], edges[1:-1])]
    draws = np.empty(0, pair_sample.DRAW)
    if asked.draws:
        draws = pair_sample.draw(column, entries["value"], count, asked.weight, asked.draws, derive(asked.seed, index))
    keep = np.flatnonzero(named) if asked.entries else np.empty(0, np.int64)
    if room is not None:
        share = count[keep] / asked.size[entries["cluster"][keep]]
        keep, share = keep[share * RARE >= 1], share[share * RARE >= 1]
        keep = keep[np.argsort(-share, kind="stable")[:room]] if len(keep) > room else keep
    return Counted(take(entries, np.union1d(keep, np.flatnonzero(~named))), together, np.diff(edges), draws)


def _reduce(shelf: Shelf, records: np.ndarray, index: int, inputs: int, asked: Asked) -> Counted:
    key, value, cluster = (np.ascontiguousarray(records[name]) for name in ("key", "value", "cluster"))
    minor = ([cluster] if len(asked.size) > 1 else []) + ([value] if value.max() >> _SHIFT else [])
    order = np.lexsort([*minor, key])
    new = np.zeros(len(order), bool)
    new[0] = True
    for column in (key, *minor):
        column = column[order]
        new[1:] |= column[1:] != column[:-1]
    first = np.flatnonzero(new)
    entries = take(records, order[first])
    entries["count"] = np.add.reduceat(records["count"][order], first)
    return _summarise(entries, inputs, asked, asked.entries, index)


def finish(job: Job, total: Any, asked: Asked) -> Counted:
    inputs = job.plan.inputs
    if isinstance(total, np.ndarray) or not total:
        by_input = np.moveaxis(total, 0, 2) if isinstance(total, np.ndarray) else np.zeros((0, 0, 0), np.int64)
        column, value, cluster = (index.astype(np.uint64) for index in np.nonzero(by_input))
        key, count = column << _SHIFT | value, by_input[by_input > 0]
        return _summarise(
            records_of(key=key, value=value, cluster=cluster.astype("i4"), count=count), inputs, asked, None, 0
        )

    def fold(before: Counted | None, part: Counted | None) -> Counted | None:
        if before is None or part is None:
            return before or part
        entries = np.concatenate([before.entries, part.entries])
        if len(entries) > asked.entries > 0:
            share = np.where(entries["value"] == MISSING, 2, entries["count"] / asked.size[entries["cluster"]])
            entries = take(entries, np.sort(np.argsort(-share, kind="stable")[: asked.entries + (share == 2).sum()]))
        together = [a + b for a, b in zip(before.together, part.together)]
        draws = pair_sample.earliest([before.draws, part.draws], asked.draws)
        return Counted(entries, together, before.labels + part.labels, draws)

    counted = job.over("sum counts", _reduce, total, job.plan.shuffle_records, (inputs, asked), fold=fold)
    job.discard(total)
    return counted


def within(counted: Counted, size: np.ndarray) -> np.ndarray:
    """As `pairs_within` gives it, in Python integers."""
    gaps = counted.entries[counted.entries["value"] == MISSING]
    both = [pairs_of(size)] * len(counted.together)
    for j in np.unique(_inputs(gaps)):
        labelled, mine = size.copy(), gaps[_inputs(gaps) == j]
        labelled[mine["cluster"]] -= mine["count"]
        both[j] = pairs_of(labelled)
    return np.array([counted.together, both], object)


def as_tally(entries: np.ndarray, size: np.ndarray, plan: Plan) -> tuple[Tally, np.ndarray, list[np.ndarray] | None]:
    """Entries as a tally, its label starts, and each input's labels unless the codes serve as they are."""
    column, known = _inputs(entries), None
    if plan.narrow:
        code, start = entries["value"].astype(np.int64), np.arange(plan.inputs + 1) * (plan.top + 1)
    else:
        code, known, order = np.empty(len(entries), np.int64), [], np.argsort(column, kind="stable")
        for mine in np.split(order, np.cumsum(np.bincount(column, minlength=plan.inputs))[:-1]):
            code[mine], names = recode(entries["value"][mine])
            known.append(names)
        start = np.cumsum([0, *(len(names) + FIRST for names in known)])
    order = np.argsort(entries["cluster"], kind="stable")
    first = np.concatenate([[0], np.cumsum(np.bincount(entries["cluster"], minlength=len(size)))])
    return Tally(first, (start[column] + code)[order].astype(np.uint32), entries["count"][order], size), start, known


class Frozen(NamedTuple):
    """The heavy clusters' table, as it is broadcast."""

    table: Table
    start: np.ndarray
    known: list[np.ndarray] | None
    objective: Objective

    def rows(self, codes: np.ndarray) -> Rows:
        """Items in the table's terms. A label that no heavy cluster has agrees with none, like noise."""
        if self.known is not None:
            columns = np.stack([recode(*pair)[0] for pair in zip(transposed(codes, codes.dtype), self.known)])
            codes = transposed(columns, narrowest(columns.max(initial=0)))
        return self.objective.bind(codes, self.start)


def freeze(entries: np.ndarray, size: np.ndarray, group: np.ndarray, plan: Plan, objective: Objective) -> Frozen:
    counts, start, known = as_tally(entries, size, plan)
    table = build(objective.bind(np.empty((0, plan.inputs), np.uint8), start), counts)
    table.group[: len(group)] = group
    return Frozen(table, start, known, objective)
