"""From a state to the output: labels, and the figures for items and clusters, with no array of length n."""

from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.blocks import Best
from ..assess import figures as assess
from ..assess.figures import CLUSTER, OVERVIEW_CLUSTERS, SHOWN_CLUSTERS
from ..blockwise.assess_light import (
    Assessed,
    Labelled,
    add_assessed,
    assess_block,
    assess_heavy,
    common_entries,
    kept_profiles,
)
from ..blockwise.blocks import Block
from ..blockwise.counts import HeavyTable, as_tally
from ..blockwise.job import Job
from ..blockwise.plan import Plan
from ..blockwise.ranking import rank_clusters
from ..blockwise.state import Moves, heavy_of, heavy_table
from ..core.objective import Objective
from ..core.profiles import Profiles
from ..engine.scratch import Call, Piece
from ..engine.shuffle import records_of
from ..engine.tasks import Step, concatenate
from ..engine.values import Partitioned, Records, Shared
from ..io.storage.results import CLUSTER_CHUNK, OutputGroup
from ..kernels.frozen import relate
from ..kernels.tally import by_cluster, confidences
from .columns import Items, as_records, item_columns
from .write import write_items

GATHERED_CLUSTERS = 4 * CLUSTER_CHUNK  # without a Zarr output, the figures of this many clusters come back
LABELS = "labels"


class Cuts(NamedTuple):
    """Of a tree: the number that each leaf has in the output, and by that number its cluster at each level."""

    number: np.ndarray = np.empty(0, np.uint16)
    levels: Mapping[int, np.ndarray] = {}


class _Written(NamedTuple):
    cohesion: np.ndarray  # A and A + D within each heavy cluster, in Python integers, which add up exactly
    confidences: np.ndarray
    sample: list[tuple[np.ndarray, np.ndarray, np.ndarray]]  # rows, codes and labels
    labels: list[Piece | None]


def _write(
    call: Call,
    block: Block,
    home: np.ndarray | None,
    light: np.ndarray | None,
    table: HeavyTable | None,
    label: np.ndarray,
    leaf: np.ndarray | None,
    cuts: Cuts,
    profiles: Profiles | None,
    plan: Plan,
    output: OutputGroup | None,
    keep: bool,
) -> _Written:
    partition = heavy_of(home, len(block.codes))
    sums = (
        relate(table.frozen, table.rows(block.codes), partition) if table else np.zeros((2, len(partition)), np.int64)
    )
    labels = np.append(label, -1).astype(output.arrays["labels"].dtype if output else np.int64).take(partition)
    confidence = confidences(sums)
    if light is not None:
        rows = light["key"].astype(np.int64) - block.lo
        labels[rows] = light["label"]
        confidence[rows] = light["confidence"]
    if labels.min() < 0:
        raise AssertionError("an item is in no cluster")
    columns = item_columns(labels, confidence, None if leaf is None else cuts.number[leaf], cuts.levels)
    if output is not None:
        write_items(output, Items(block.lo, columns, memberships_in(profiles, block.codes, labels)))
    drawn = assess.sampled_rows(block.rows, plan.items, plan.inputs)
    return _Written(
        cohesion=np.frompyfunc(int, 1, 1)(by_cluster(partition, sums, len(label))),
        confidences=assess.confidence_counts(confidence),
        sample=[(drawn + block.lo, block.codes[drawn], labels[drawn])] if len(drawn) else [],
        labels=[call.keep(LABELS, as_records(columns)) if keep else None],
    )


def _memberships(profiles: Profiles, codes: np.ndarray, labels: np.ndarray, rows: slice, clusters: range) -> np.ndarray:
    return profiles.memberships(codes[rows], labels[rows], clusters)


def memberships_in(
    profiles: Profiles | None, codes: np.ndarray, labels: np.ndarray
) -> Callable[[slice, range], np.ndarray] | None:
    """As `Items` holds them, for a block with these codes and labels."""
    return None if profiles is None else partial(_memberships, profiles, codes, labels)


def _add_written(parts: list[_Written]) -> _Written:
    cohesion, histograms, sample, labels = map(list, zip(*parts))
    return _Written(np.sum(cohesion, axis=0), np.sum(histograms, axis=0), concatenate(sample), concatenate(labels))


def _heavy_figures(heavy: Labelled, assessed: Assessed, written: _Written) -> np.ndarray:
    cohesion = assess.share(*written.cohesion.astype(np.float64))
    return records_of(
        key=heavy.label,
        size=heavy.size,
        cohesion=cohesion,
        nearest=assessed.nearest,
        nearest_agreement=assessed.agreement,
    )


def _write_clusters(
    call: Call, light: np.ndarray | None, heavy: np.ndarray, clusters: int, output: OutputGroup | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    lo = call.index * CLUSTER_CHUNK
    figures = np.empty(min(CLUSTER_CHUNK, clusters - lo), CLUSTER)
    own = heavy[(heavy["key"] >= lo) & (heavy["key"] < lo + len(figures))]
    for records in [own] if light is None else [own, light]:
        for name in CLUSTER.names or ():
            figures[name][records["key"].astype(np.int64) - lo] = records[name]
    if output is not None:
        output.write(lo, {f"clusters/{name}": figures[name] for name in CLUSTER.names or ()})
    returned = (OVERVIEW_CLUSTERS if output else GATHERED_CLUSTERS) - lo
    return [(figures[: max(0, returned)].copy(), assess.size_counts(figures["size"]))]


def _overview(
    chunks: list[tuple[np.ndarray, np.ndarray]], assessed: Assessed, written: _Written, plan: Plan, objective: Objective
) -> tuple[np.ndarray, dict[str, Any]]:
    clusters = np.concatenate([part for part, _ in chunks])
    sizes = np.sum([counts for _, counts in chunks], axis=0)
    top = as_tally(np.concatenate(assessed.shown), np.ascontiguousarray(clusters["size"][:SHOWN_CLUSTERS]), plan)[:2]
    rows, codes, labels = (np.concatenate(part) for part in zip(*written.sample))
    shown = assess.shown_rows(rows, plan.items)
    return clusters, assess.overview(clusters, top, objective.rows(codes), labels, shown, sizes, written.confidences)


class Finished(NamedTuple):
    clusters: np.ndarray  # the figures of the largest
    overview: dict[str, Any]
    labels: Partitioned  # each block's columns as records, if they were to be kept
    profiles: Shared[tuple[Profiles, np.ndarray]]  # of the largest clusters, with their labels; for memberships, of all


def finish(
    job: Job, best: Best, objective: Objective, cuts: Cuts, memberships: bool, output: OutputGroup | None, keep: bool
) -> Finished:
    """The workers write to `output`, or `keep` the labels for the driver."""
    engine = job.engine
    plan = job.plan
    state = best.state
    records = best.state.pool.records
    room = records.count * plan.inputs if memberships else plan.table_entries
    # Assessing a row takes twice the memory of solving it.
    pool = engine.batches(records, max(plan.pool_rows // 2, min(plan.pool_rows, 10_000))) if records.count else None
    ranking = rank_clusters(job, state.heavy, pool)
    heavy = state.heavy.entries.apply(Labelled, state.heavy.size, ranking.heavy)
    light = None
    items = Records()
    figures = Records()
    if pool:
        args = (pool, ranking.ranks, ranking.counts, heavy.apply(common_entries, plan), objective, records.count, room)
        light = job.over(Step("label light clusters", assess_block, args, add_assessed), pool, items=records.count)
        items = light.records("items")
        figures = light.records("clusters")
    assessed = heavy.apply(assess_heavy, plan, objective, light)
    profiles = assessed.apply(kept_profiles, objective)
    members = profiles.apply(itemgetter(0)) if memberships else None
    leaf = best.leaves and best.leaves.of_items

    chunks = -(-state.clusters // CLUSTER_CHUNK)
    by_row = engine.shuffle_to(items, plan.block_rows, plan.blocks, plan.shuffle_records)
    by_label = engine.shuffle_to(figures, CLUSTER_CHUNK, chunks, plan.shuffle_records)
    table = heavy_table(job, state.heavy, Moves(objective, seed=0))
    step = Step(
        "write labels",
        _write,
        (job.blocks, state.home, by_row, table, ranking.heavy, leaf, cuts, members, plan, output, keep),
        _add_written,
    )
    [written] = job.sweep([step], lasting=False)
    step = Step(
        "write clusters",
        _write_clusters,
        (by_label, heavy.apply(_heavy_figures, assessed, written), state.clusters, output),
    )
    [done] = engine.map([step], chunks, lasting=False, quiet=True)
    return Finished(
        *done.apply(_overview, assessed, written, plan, objective).fetch(), written.arrays(LABELS), profiles
    )
