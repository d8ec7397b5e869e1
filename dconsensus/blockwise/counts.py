"""Contingency tables summed over blocks: by a tree of dense arrays where codes are few, else by a shuffle."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..assess import pair_sample
from ..core import information
from ..core.objective import Objective, fixed, pairs_of
from ..core.profiles import Profiles
from ..core.rows import own_gains
from ..engine.scratch import Call
from ..engine.shuffle import Layer, emit, records_of, take
from ..engine.tasks import Step, concatenate
from ..engine.values import Outcome, Shared
from ..kernels.codes import FIRST, MISSING, NOISE, Rows, densify, recode, translate, transposed
from ..kernels.crosstab import Contingency, crosstab, dense_tally
from ..kernels.frozen import FrozenContingency, best_clusters, freeze_table
from ..kernels.hashing import derive
from ..kernels.information import ContingencyLists, bits
from .job import Job
from .plan import Plan

COUNTS = "layers"
SHORT = "short"
_SHORT_CODES = 1 << 32
_SHIFT = np.uint64(44)  # a key is the input, then the label's low bits
RARE = 1 << 16  # of a shuffled table, entries under one in this many of their cluster are not broadcast


NO_ENTRIES = np.empty(0, [("key", "u8"), ("value", "u8"), ("cluster", "i4"), ("count", "i8")])


def entries_of(counts: Contingency, start: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A contingency table as records that mean the same in every block. `values` is as `densify` gives it."""
    keys = np.repeat(np.arange(len(start) - 1, dtype=np.uint64), np.diff(start)) << _SHIFT
    keys |= values & ((np.uint64(1) << _SHIFT) - np.uint64(1))
    cluster = np.repeat(np.arange(len(counts.size), dtype=np.int32), np.diff(counts.first))
    return records_of(key=keys[counts.label], value=values[counts.label], cluster=cluster, count=counts.count)


def crosstab_entries(codes: np.ndarray, partition: np.ndarray, clusters: int) -> np.ndarray:
    if 5 * np.count_nonzero(partition < 0) > len(partition):  # renumbering labels is most of the work
        codes = codes[partition >= 0]
        partition = partition[partition >= 0]
    dense, start, values = densify(codes)
    return entries_of(crosstab(Objective.of(codes.shape[1]).bind(dense, start), partition, clusters), start, values)


def inputs_of(entries: np.ndarray) -> np.ndarray:
    return (entries["key"] >> _SHIFT).astype(np.int64)


class Counts(NamedTuple):
    """The table of some blocks. No label is in two of its parts."""

    dense: np.ndarray  # cluster × input × code
    layers: list[Layer]  # entries, to be summed by a shuffle
    short: list[Layer]  # likewise for a single cluster, with only their keys and counts


def count_block(call: Call, plan: Plan, codes: np.ndarray, partition: np.ndarray, clusters: int, top: int) -> Counts:
    """Before the input's largest code is known, a block may have to count its small codes apart from the others."""
    kind = np.int32 if plan.items < 2**31 else np.int64
    fitting = plan.dense_entries // max(1, clusters * plan.inputs)
    if top < fitting:
        return Counts(dense_tally(codes, partition, clusters, top).astype(kind, copy=False), [], [])
    dense = np.zeros((clusters, plan.inputs, 0 if plan.top else fitting), kind)
    layers = list[Layer]()
    for lo in range(0, len(partition), plan.memory_rows):
        entries = crosstab_entries(codes[lo : lo + plan.memory_rows], partition[lo : lo + plan.memory_rows], clusters)
        small = entries["value"] < dense.shape[2]
        if small.any():
            own = take(entries, np.flatnonzero(small))
            dense[own["cluster"], inputs_of(own), own["value"]] += own["count"]
            entries = take(entries, np.flatnonzero(~small))
        layers += emit(call, COUNTS, entries)
    return Counts(dense, layers, [])


def count_labels(call: Call, plan: Plan, codes: np.ndarray, top: int) -> Counts:
    """As `count_block` for one cluster. Millions of labels make its shuffle as large as the input, so it is lean."""
    partition = np.zeros(len(codes), np.int64)
    fitting = plan.dense_entries // plan.inputs
    if top < fitting:
        return count_block(call, plan, codes, partition, 1, top)
    least = FIRST if plan.top else max(FIRST, fitting)
    keys = []
    counts = []
    short = (codes >= least) & (codes < _SHORT_CODES)
    for j, column in enumerate(transposed(codes * short, np.dtype(np.uint32))):
        values, count = np.unique(column, return_counts=True)
        keys.append(values[values > 0] | np.uint64(j) << _SHIFT)
        counts.append(count[values > 0].astype(np.uint32))
    layers = emit(call, SHORT, records_of(key=np.concatenate(keys), count=np.concatenate(counts)))
    others = count_block(
        call, plan, np.where(short, NOISE, codes), partition, 1, least - 1 if top < _SHORT_CODES else top
    )
    return others._replace(short=layers)


def add_counts(parts: list[Counts]) -> Counts:
    total = np.zeros_like(max((part.dense for part in parts), key=np.size))
    for part in parts:
        if part.dense.size:
            total[:, :, : part.dense.shape[2]] += part.dense
    return Counts(total, concatenate([part.layers for part in parts]), concatenate([part.short for part in parts]))


NO_COUNTS = Counts(np.zeros((0, 0, 0), np.int32), [], [])


class TableRequest(NamedTuple):
    """What is wanted of a table beside its pair counts."""

    size: np.ndarray  # of the clusters
    entries: int = 0
    draws: int = 0  # for the sampled bound
    weight: np.ndarray = np.empty(0, np.int64)
    seed: int = 0


class Summed(NamedTuple):
    entries: np.ndarray  # all of "missing", and the others as far as the request has room
    together: list[int]  # per input, the pairs that share an entry
    labels: np.ndarray  # per input, the number of entries
    draws: np.ndarray
    bits: list[int]  # per input, Σ f(counts) in fixed point


def _summarise(entries: np.ndarray, inputs: int, request: TableRequest, seed: int) -> Summed:
    """For distinct entries sorted by input."""
    column = inputs_of(entries)
    count = np.ascontiguousarray(entries["count"])
    named = entries["value"] >= FIRST
    edges = np.searchsorted(column[named], np.arange(inputs + 1))
    together = [pairs_of(part) for part in np.split(count[named], edges[1:-1])]
    shared = fixed(np.bincount(column[named], bits(count[named]), inputs))
    draws = np.empty(0, pair_sample.DRAW)
    if request.draws:
        draws = pair_sample.draw(column, entries["value"], count, request.weight, request.draws, seed)
    return Summed(entries if request.entries else entries[~named], together, np.diff(edges), draws, shared)


def _summarise_dense(dense: np.ndarray, inputs: int, request: TableRequest) -> Summed:
    by_input = np.moveaxis(dense, 0, 2)
    column, value, cluster = (index.astype(np.uint64) for index in np.nonzero(by_input))
    count = by_input[by_input > 0].astype(np.int64)
    entries = records_of(key=column << _SHIFT | value, value=value, cluster=cluster.astype(np.int32), count=count)
    return _summarise(entries, inputs, request, request.seed)


def _commonest(entries: np.ndarray, request: TableRequest) -> np.ndarray:
    """The entries of "missing", and as many others as there is room for, by their share of their cluster."""
    share = np.where(entries["value"] == MISSING, np.inf, entries["count"] / request.size[entries["cluster"]])
    keep = np.flatnonzero(share * RARE >= 1)
    room = request.entries + np.count_nonzero(np.isinf(share))
    if len(keep) > room:
        keep = np.sort(keep[np.argsort(-share[keep], kind="stable")[:room]])
    return take(entries, keep)


def _sum_short(call: Call, records: np.ndarray | None, inputs: int, request: TableRequest) -> Summed:
    if records is None:
        return _summarise_dense(NO_COUNTS.dense, inputs, request)
    key = np.ascontiguousarray(records["key"]).view(np.int64)
    least = int(key.min())
    if int(key.max()) - least < 2 * len(key):
        count = np.bincount(key - least, records["count"])
        key = np.flatnonzero(count)
        key, count = key + least, count[key]
    else:
        key, which = np.unique(key, return_inverse=True)
        count = np.bincount(which, records["count"])
    value = key.view(np.uint64) % np.uint64(_SHORT_CODES)
    cluster = np.zeros(len(key), np.int32)
    entries = records_of(key=key, value=value, cluster=cluster, count=count.astype(np.int64))
    return _summarise(entries, inputs, request, derive(request.seed, call.index, 1))


def _sum_range(call: Call, records: np.ndarray | None, inputs: int, request: TableRequest) -> Summed:
    if records is None:
        return _summarise_dense(NO_COUNTS.dense, inputs, request)
    key, value, cluster = (np.ascontiguousarray(records[name]) for name in ("key", "value", "cluster"))
    minor = ([cluster] if len(request.size) > 1 else []) + ([value] if value.max() >> _SHIFT else [])
    order = np.lexsort([*minor, key])
    new = np.zeros(len(order), bool)
    new[0] = True
    for column in (key, *minor):
        column = column[order]
        new[1:] |= column[1:] != column[:-1]
    first = np.flatnonzero(new)
    entries = take(records, order[first])
    entries["count"] = np.add.reduceat(records["count"][order], first)
    summed = _summarise(entries, inputs, request, derive(request.seed, call.index))
    return summed._replace(entries=_commonest(summed.entries, request))


def _add_summed(parts: list[Summed], request: TableRequest) -> Summed:
    return Summed(
        entries=_commonest(np.concatenate([part.entries for part in parts]), request),
        together=[sum(pairs) for pairs in zip(*(part.together for part in parts))],
        labels=np.sum([part.labels for part in parts], axis=0),
        draws=pair_sample.earliest([part.draws for part in parts], request.draws),
        bits=[sum(shared) for shared in zip(*(part.bits for part in parts))],
    )


def _add_two(one: Summed, other: Summed, request: TableRequest) -> Summed:
    return _add_summed([one, other], request)


def sum_counts(job: Job, outcome: Outcome, counts: Shared[Counts], request: TableRequest) -> Shared[Summed]:
    """Finish the table that the calls of `outcome` began with `count_block`."""
    summed = counts.field("dense").apply(_summarise_dense, job.plan.inputs, request)
    for kind, add_up in ((COUNTS, _sum_range), (SHORT, _sum_short)):
        entries = outcome.records(kind, counts.field(kind))
        if entries.count:
            ranges = job.engine.shuffle(entries, job.plan.shuffle_records)
            step = Step("sum counts", add_up, (ranges, job.plan.inputs, request), partial(_add_summed, request=request))
            summed = summed.apply(_add_two, job.over(step, ranges), request)
            job.engine.discard(ranges)
    return summed


def within(summed: Summed, size: np.ndarray) -> np.ndarray:
    """As `count_within` gives it."""
    gaps = summed.entries[summed.entries["value"] == MISSING]
    both = [pairs_of(size)] * len(summed.together)
    for j in np.unique(inputs_of(gaps)):
        labelled = size.copy()
        mine = gaps[inputs_of(gaps) == j]
        labelled[mine["cluster"]] -= mine["count"]
        both[j] = pairs_of(labelled)
    return np.array([summed.together, both, summed.bits, fixed(bits(size).sum(keepdims=True)) * len(both)], object)


def tally_in(entries: np.ndarray, size: np.ndarray, start: np.ndarray, code: np.ndarray) -> Contingency:
    """Entries as a contingency table, given each one's dense code."""
    order = np.argsort(entries["cluster"], kind="stable")
    first = np.concatenate([[0], np.cumsum(np.bincount(entries["cluster"], minlength=len(size)))])
    return Contingency(
        first, (start[inputs_of(entries)] + code)[order].astype(np.uint32), entries["count"][order], size
    )


def recode_entries(
    entries: np.ndarray, inputs: int, known: list[np.ndarray] | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each entry's dense code, and each input's labels. Labels outside `known` become noise."""
    column = inputs_of(entries)
    code = np.empty(len(entries), np.int64)
    names = []
    order = np.argsort(column, kind="stable")
    for j, mine in enumerate(np.split(order, np.cumsum(np.bincount(column, minlength=inputs))[:-1])):
        code[mine], own = recode(entries["value"][mine], known[j] if known else None)
        names.append(own)
    return code, names


def as_contingency(
    entries: np.ndarray, size: np.ndarray, plan: Plan
) -> tuple[Contingency, np.ndarray, list[np.ndarray] | None]:
    """Entries as a contingency table, its label starts, and each input's labels unless the codes serve as they are."""
    if plan.narrow:
        start = np.arange(plan.inputs + 1) * (plan.top + 1)
        return tally_in(entries, size, start, entries["value"].astype(np.int64)), start, None
    code, known = recode_entries(entries, plan.inputs)
    start = np.cumsum([0, *(len(names) + FIRST for names in known)])
    return tally_in(entries, size, start, code), start, known


class HeavyContingency(NamedTuple):
    """The heavy clusters' table, as it is broadcast."""

    frozen: FrozenContingency
    start: np.ndarray
    known: list[np.ndarray] | None
    objective: Objective
    by_information: ContingencyLists | None  # the same counts, for that loss

    def rows(self, codes: np.ndarray) -> Rows:
        """Items in the table's terms. A label that no heavy cluster has agrees with none, like noise."""
        return self.objective.bind(codes if self.known is None else translate(codes, self.known), self.start)

    def choose(
        self, codes: np.ndarray, own: np.ndarray | None = None, group: np.ndarray | None = None, *, forced: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each item's best cluster and its gain there, as `best_clusters` gives them."""
        if self.by_information is None:
            return best_clusters(self.frozen, self.rows(codes), own, group, forced=forced)
        best, elsewhere, stay = information.choose(self.by_information, self.rows(codes), own, forced)
        return best, np.maximum(elsewhere, stay)

    def own_gains(self, rows: Rows, partition: np.ndarray) -> np.ndarray:
        """What items of other clusters gain where they are, in the same unit."""
        return (own_gains if self.by_information is None else information.own_gains)(rows, partition)


def freeze(
    entries: np.ndarray, size: np.ndarray, group: np.ndarray, plan: Plan, objective: Objective
) -> HeavyContingency:
    counts, start, known = as_contingency(entries, size, plan)
    table = freeze_table(objective.bind(np.empty((0, plan.inputs), np.uint8), start), counts, plan.screen_cells)
    table.table.group[: len(group)] = group
    by_information = information.frozen(counts, start, objective.integer_weights) if objective.loss == "vi" else None
    return HeavyContingency(table, start, known, objective, by_information)


def as_profiles(entries: np.ndarray, size: np.ndarray, objective: Objective) -> Profiles:
    code, known = recode_entries(entries, len(objective.weights))
    start = np.cumsum([0, *(len(names) + FIRST for names in known)])
    values = np.concatenate([part for names in known for part in (np.arange(FIRST, dtype=np.uint64), names)])
    return Profiles(tally_in(entries, size, start, code), start, values, objective.integer_weights)
