"""The figures of the light clusters and their items, block by block of the pool."""

from typing import NamedTuple

import numpy as np

from ..assess import figures as assess
from ..assess.agreement import share
from ..assess.figures import SHOWN_CLUSTERS
from ..core.objective import Objective
from ..core.partition import from_input
from ..core.profiles import Profiles
from ..engine.scratch import Call
from ..engine.shuffle import Layer, emit_finely, records_of, take
from ..engine.tasks import concatenate
from ..kernels.between import NEAREST_WORK, nearest, nearest_nearby
from ..kernels.codes import MISSING, NOISE, densify, known_labels
from ..kernels.crosstab import Contingency, by_cluster, confidences, crosstab, relate_within
from .counts import as_contingency, as_profiles, crosstab_entries, entries_of, recode_entries, tally_in
from .plan import Plan
from .ranking import light_labels

ROW_WORK = 40  # the least steps for each row in the search for nearest clusters: enough where lists are short
NEIGHBOUR_SHARE = 256  # of a large table, a light cluster meets the labels that one in this many of a cluster has


class Labelled(NamedTuple):
    """The heavy clusters, with their labels."""

    entries: np.ndarray
    size: np.ndarray
    label: np.ndarray


class Assessed(NamedTuple):
    items: list[Layer]  # labels and confidence, by row
    clusters: list[Layer]  # figures, by label
    shown: list[np.ndarray]  # entries of those among the largest clusters, by label
    kept: list[tuple[np.ndarray, np.ndarray, np.ndarray]]  # entries, sizes and labels of those that there is room for
    nearest: np.ndarray  # for each heavy cluster, the label of the nearest found so far,
    agreement: np.ndarray  # and its agreement
    single: int = 0  # as `linked_by_one` counts them


def add_assessed(parts: list[Assessed]) -> Assessed:
    items, clusters, shown, kept, near, agreement, single = map(list, zip(*parts))
    best = np.argmax(agreement, axis=0), np.arange(len(near[0]))
    lists = map(concatenate, (items, clusters, shown, kept))
    return Assessed._make([*lists, np.array(near)[best], np.array(agreement)[best], sum(single)])


def assess_heavy(heavy: Labelled, plan: Plan, objective: Objective, light: Assessed | None) -> Assessed:
    """Add what the heavy clusters' own table says."""
    counts, start, _ = as_contingency(heavy.entries, heavy.size, plan)
    near, agreement = nearest(counts, start, objective.integer_weights)
    shown = heavy.entries[heavy.label[heavy.entries["cluster"]] < SHOWN_CLUSTERS]
    shown["cluster"] = heavy.label[shown["cluster"]]
    own = Assessed(
        [], [], [shown], [(heavy.entries, heavy.size, heavy.label)], np.append(heavy.label, -1)[near], agreement
    )
    return own if light is None else add_assessed([own, light])


def common_entries(heavy: Labelled, plan: Plan) -> Labelled:
    entries = heavy.entries
    if len(entries) <= plan.table_entries // 16:
        return heavy
    return heavy._replace(entries=entries[entries["count"] * NEIGHBOUR_SHARE >= heavy.size[entries["cluster"]]])


def _with_heavy(light: Contingency, heavy: Labelled, start: np.ndarray, values: np.ndarray) -> Contingency:
    """One contingency table of both, the heavy clusters first, on the labels that this block has."""
    code, _ = recode_entries(heavy.entries, len(start) - 1, known_labels(start, values))
    known = np.flatnonzero(code != NOISE)
    first = tally_in(take(heavy.entries, known), heavy.size, start, code[known])
    joined = (np.concatenate(pair) for pair in zip(first[1:], light[1:]))
    return Contingency(np.concatenate([first.first[:-1], light.first + first.first[-1]]), *joined)


def _largest_profiles(own: Profiles, label: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    largest = np.argsort(label) if room else np.arange(0)
    largest = largest[np.cumsum(np.diff(own.counts.first)[largest]) <= room]
    return entries_of(own.only(largest).counts, own.start, own.values), own.counts.size[largest], label[largest]


def _sharing_a_label(own: Profiles, chosen: np.ndarray) -> np.ndarray:
    counts = own.counts
    is_theirs = np.zeros(own.start[-1], bool)
    is_theirs[own.only(np.flatnonzero(chosen)).counts.label] = True
    is_theirs[own.start[:-1] + MISSING] = False
    return np.unique(counts.first.searchsorted(np.flatnonzero(is_theirs[counts.label]), "right") - 1)


def _nearest(
    own: Profiles, label: np.ndarray, heavy: Labelled, work: int, is_wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the heavy clusters and then the light ones, the label of the nearest and its agreement."""
    heavies = len(heavy.size)
    some = np.arange(len(label)) if heavies or is_wanted.all() else _sharing_a_label(own, is_wanted)
    counts = own.counts if len(some) == len(label) else own.only(some).counts
    found, shares = nearest_nearby(_with_heavy(counts, heavy, own.start, own.values), own.start, own.weight, work)
    place = np.concatenate([np.arange(heavies), heavies + some])
    near, agreement = np.full(heavies + len(label), -1), np.zeros(heavies + len(label))
    near[place], agreement[place] = np.concatenate([heavy.label, label[some], [-1]])[found], shares
    return near, agreement


def assess_block(
    call: Call,
    records: np.ndarray | None,
    ranks: np.ndarray,
    counts: list[int],
    heavy: Labelled,
    objective: Objective,
    pool_items: int,
    room: int,
    assessed: int,
) -> Assessed:
    """All blocks together keep up to `room` entries, of their largest clusters. So many are `assessed` in full."""
    heavies = len(heavy.size)
    if records is None:
        return Assessed([], [], [], [], np.full(heavies, -1), np.zeros(heavies))
    label = light_labels(ranks, counts)
    partition = from_input(records["cluster"])
    codes = np.ascontiguousarray(records["codes"])
    dense, start, values = densify(codes)
    rows = objective.bind(dense, start)
    own = Profiles(crosstab(rows, partition), start, values, rows.weight)
    sums = relate_within(rows, partition)
    has_pairs = "listed" in (records.dtype.names or ())
    sums = np.ascontiguousarray(sums + records["listed"].T) if has_pairs else sums
    kept = _largest_profiles(own, label, room * len(partition) // pool_items)
    work = max(NEAREST_WORK * len(partition) // pool_items, ROW_WORK * len(partition))
    near, agreement = _nearest(own, label, heavy, work, (label < assessed) & (not has_pairs))
    agreement[heavies:] = np.nan if has_pairs else agreement[heavies:]
    figures = records_of(
        key=label,
        size=own.counts.size,
        cohesion=share(*by_cluster(partition, sums, len(label))),
        nearest=near[heavies:],
        nearest_agreement=agreement[heavies:],
    )
    items = records_of(key=records["row"], label=label[partition], confidence=confidences(sums))
    large = np.flatnonzero(items["label"] < SHOWN_CLUSTERS)
    shown = [crosstab_entries(codes[large], items["label"][large], SHOWN_CLUSTERS)] if len(large) else []
    sent = emit_finely(call, "items", items), emit_finely(call, "clusters", figures)
    single = assess.linked_by_one(sums, own.counts.size[partition], rows.weight)
    return Assessed(*sent, shown, [kept], near[:heavies], agreement[:heavies], single)


def kept_profiles(assessed: Assessed, objective: Objective) -> tuple[Profiles, np.ndarray]:
    """Of the clusters whose entries were kept, largest first, and their labels."""
    entries, sizes, labels = zip(*assessed.kept)
    joined, size, label = map(np.concatenate, (entries, sizes, labels))
    joined["cluster"] += np.repeat(np.cumsum([0, *map(len, sizes[:-1])]), list(map(len, entries)))
    order = np.argsort(label)[: np.count_nonzero(size)]
    return as_profiles(joined, size, objective).only(order), label[order]
