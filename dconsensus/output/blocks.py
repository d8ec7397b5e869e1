"""From a state to the output: labels, and the figures for items and clusters, with no array of length n."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.blocks import Best
from ..assess import exemplars
from ..assess import figures as assess
from ..assess.agreement import share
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
from ..blockwise.contingency import Cross, add_crossed
from ..blockwise.counts import HeavyContingency, as_contingency
from ..blockwise.job import Job
from ..blockwise.plan import Plan
from ..blockwise.ranking import rank_clusters
from ..blockwise.state import Moves, heavy_of, heavy_table
from ..blockwise.succession import ITEMS, NEW, emit_labels
from ..core.objective import Objective
from ..core.profiles import Profiles
from ..engine.scratch import Call, Piece
from ..engine.shuffle import Layer, records_of
from ..engine.tasks import Step, concatenate
from ..engine.values import Partitioned, Records, Shared
from ..io.ids import hashes_at
from ..io.storage.results import CLUSTER_CHUNK, OutputGroup
from ..kernels.crosstab import by_cluster, confidences
from ..kernels.frozen import relate
from .columns import Items, as_records, item_columns
from .writers import Writer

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
    extremes: np.ndarray  # candidates for exemplars


class _Shown(NamedTuple):
    """What turns a block's places in a state into columns."""

    label: np.ndarray  # of each heavy cluster
    cuts: Cuts
    plan: Plan


def _labels(lo: int, partition: np.ndarray, light: np.ndarray | None, label: np.ndarray) -> np.ndarray:
    labels = np.append(label, -1).astype(np.int32 if light is None else np.int64).take(partition)
    if light is not None:
        labels[light["key"].view(np.int64) - lo] = light["label"]
    if labels.min() < 0:
        raise AssertionError("an item is in no cluster")
    return labels


def _emit_ids(
    call: Call, hashes: np.ndarray | None, assignment: np.ndarray | None, light: np.ndarray | None, shown: _Shown
) -> list[Layer]:
    lo, hi = shown.plan.bounds(call.index)
    labels = _labels(lo, heavy_of(assignment, hi - lo), light, shown.label)
    return emit_labels(call, hashes_at(None, lo, hi) if hashes is None else hashes, labels, NEW)


def _cross(
    call: Call, other: Block, assignment: np.ndarray | None, light: np.ndarray | None, shown: _Shown, cross: Cross
) -> list[np.ndarray]:
    return cross(_labels(other.lo, heavy_of(assignment, len(other.codes)), light, shown.label), other.codes)


def _write(
    call: Call,
    block: Block,
    assignment: np.ndarray | None,
    light: np.ndarray | None,
    leaf: np.ndarray | None,
    table: HeavyContingency | None,
    profiles: Profiles | None,
    stable: np.ndarray | None,
    shown: _Shown,
    writer: Writer | None,
) -> _Written:
    """Without a writer the columns are kept."""
    label, cuts, plan = shown
    partition = heavy_of(assignment, len(block.codes))
    sums = (
        relate(table.frozen, table.rows(block.codes), partition) if table else np.zeros((2, len(partition)), np.int64)
    )
    labels = _labels(block.lo, partition, light, label)
    confidence = confidences(sums)
    if light is not None:
        confidence[light["key"].view(np.int64) - block.lo] = light["confidence"]
    columns = item_columns(labels, confidence, None if leaf is None else cuts.number[leaf], cuts.levels, stable)
    if writer:
        writer.write(Items(block.lo, columns, memberships_in(profiles, block.codes, labels)))
    drawn = assess.sampled_rows(block.rows, plan.items, plan.inputs)
    return _Written(
        cohesion=np.frompyfunc(int, 1, 1)(by_cluster(partition, sums, len(label))),
        confidences=assess.confidence_counts(confidence),
        sample=[(drawn + block.lo, block.codes[drawn], labels[drawn])] if len(drawn) else [],
        labels=[call.keep(LABELS, as_records(columns)) if writer is None else None],
        extremes=exemplars.candidates(labels, confidence, block.lo, SHOWN_CLUSTERS),
    )


def _memberships(profiles: Profiles, codes: np.ndarray, labels: np.ndarray, rows: slice, clusters: range) -> np.ndarray:
    return profiles.memberships(codes[rows], labels[rows], clusters)


def memberships_in(
    profiles: Profiles | None, codes: np.ndarray, labels: np.ndarray
) -> Callable[[slice, range], np.ndarray] | None:
    """As `Items` holds them, for a block with these codes and labels."""
    return None if profiles is None else partial(_memberships, profiles, codes, labels)


def _add_written(parts: list[_Written]) -> _Written:
    cohesion, histograms, sample, labels, extremes = map(list, zip(*parts))
    return _Written(
        np.sum(cohesion, axis=0),
        np.sum(histograms, axis=0),
        concatenate(sample),
        concatenate(labels),
        exemplars.extremes(np.concatenate(extremes)),
    )


def _heavy_figures(heavy: Labelled, assessed: Assessed, written: _Written) -> np.ndarray:
    cohesion = share(*written.cohesion.astype(np.float64))
    return records_of(
        key=heavy.label,
        size=heavy.size,
        cohesion=cohesion,
        nearest=assessed.nearest,
        nearest_agreement=assessed.agreement,
    )


def _write_clusters(
    call: Call, light: np.ndarray | None, heavy: np.ndarray, clusters: int, output: OutputGroup | None, most: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    lo = call.index * CLUSTER_CHUNK
    figures = np.empty(min(CLUSTER_CHUNK, clusters - lo), CLUSTER)
    own = heavy[(heavy["key"] >= lo) & (heavy["key"] < lo + len(figures))]
    for records in [own] if light is None else [own, light]:
        for name in CLUSTER.names or ():
            figures[name][records["key"].astype(np.int64) - lo] = records[name]
    if output is not None:
        output.write(lo, {f"clusters/{name}": figures[name] for name in CLUSTER.names or ()})
    return [(figures[: max(0, most - lo)].copy(), assess.size_counts(figures["size"]))]


def _overview(
    chunks: list[tuple[np.ndarray, np.ndarray]],
    assessed: Assessed,
    written: _Written,
    plan: Plan,
    objective: Objective,
    input_clusters: np.ndarray,
) -> tuple[np.ndarray, dict[str, Any]]:
    clusters = np.concatenate([part for part, _ in chunks])
    sizes = np.sum([counts for _, counts in chunks], axis=0)
    top = as_contingency(np.concatenate(assessed.shown), np.ascontiguousarray(clusters["size"][:SHOWN_CLUSTERS]), plan)[
        :2
    ]
    rows, codes, labels = (np.concatenate(part) for part in zip(*written.sample))
    return clusters, assess.overview(
        largest=clusters,
        top=top,
        sample=assess.ComparedItems(objective.rows(codes), labels, rows),
        histograms=(sizes, written.confidences),
        single=assessed.single,
        extremes=written.extremes,
        input_clusters=input_clusters,
        items=plan.items,
    )


class LabelledBlocks:
    """A state whose clusters are numbered and assessed. What `is_kept` also has the figures and counts of many."""

    def __init__(
        self, job: Job, best: Best, objective: Objective, cuts: Cuts, memberships: bool, is_kept: bool
    ) -> None:
        engine, plan, state = job.engine, job.plan, best.state
        self.job, self.best, self.objective, self.is_kept = job, best, objective, is_kept
        records = state.pool.records
        room = records.count * plan.inputs if memberships else plan.table_entries * is_kept
        # Assessing a row takes twice the memory of solving it.
        rows = max(plan.memory_rows // 2, min(plan.memory_rows, 10_000))
        pool = None
        if records.count:  # clusters that meet here can be each other's nearest
            pool = (
                engine.batches(records, rows) if state.pool.has_met else engine.shuffle(records, rows, any_ranges=True)
            )
        ranking = rank_clusters(job, state.heavy, pool)
        self.least_size = ranking.least_size
        self.shown = _Shown(ranking.heavy, cuts, plan)
        self.heavy = heavy = state.heavy.entries.apply(Labelled, state.heavy.size, ranking.heavy)
        light = None
        items = self.figures = Records()
        if pool:
            args = (
                pool,
                ranking.ranks,
                ranking.counts,
                heavy.apply(common_entries, plan),
                objective,
                records.count,
                room,
                state.clusters if is_kept else OVERVIEW_CLUSTERS,
            )
            light = job.over(Step("label light clusters", assess_block, args, add_assessed), pool, items=records.count)
            items, self.figures = light.records("items"), light.records("clusters")
        self.assessed = heavy.apply(assess_heavy, plan, objective, light)
        # Of the largest clusters, with their labels; for memberships, of all.
        self.profiles: Shared[tuple[Profiles, np.ndarray]] = self.assessed.apply(kept_profiles, objective)
        self.members = self.profiles.apply(itemgetter(0)) if memberships else None
        self.by_row = job.by_block(items)

    def id_records(self) -> Records:
        args = (self.job.id_hashes, self.best.state.assignment, self.by_row, self.shown)
        [sent] = self.job.sweep([Step("send labels", _emit_ids, args)])
        return sent.records(ITEMS, sent)

    def crossed(self, other: Partitioned, cross: Cross) -> list[np.ndarray]:
        step = Step(
            "cross-tabulate", _cross, (other, self.best.state.assignment, self.by_row, self.shown, cross), add_crossed
        )
        return self.job.sweep([step], lasting=False)[0].fetch()

    def _fetched(self, kept: Partitioned) -> Iterator[Items]:
        """For memberships the driver reads the input too. They would be many times its size."""
        job = self.job
        profiles = self.members.fetch() if self.members else None
        blocks: Any = job.engine.stream(job.blocks) if profiles else repeat(None)
        for index, (records, block) in enumerate(zip(job.engine.stream(kept), blocks)):
            shares = memberships_in(profiles, block and block.codes, records["labels"])
            yield Items(job.plan.bounds(index)[0], {name: records[name] for name in records.dtype.names}, shares)

    def write(self, writer: Writer, stable: np.ndarray | None) -> tuple[np.ndarray, dict[str, Any]]:
        """Returns the figures of the largest clusters, and the overview."""
        job, state, objective = self.job, self.best.state, self.objective
        engine = job.engine
        chunks = -(-state.clusters // CLUSTER_CHUNK)
        by_label = engine.shuffle_to(self.figures, CLUSTER_CHUNK, chunks, job.plan.shuffle_records)
        by_tasks = writer.suits_tasks(engine.backend.remote)
        own = (job.blocks, state.assignment, self.by_row, self.best.leaves and self.best.leaves.of_items)
        table = heavy_table(job, state.heavy, Moves(objective, seed=0))
        shared = (table, self.members, None if stable is None else engine.broadcast(stable), self.shown)
        step = Step("write labels", _write, (*own, *shared, writer if by_tasks else None), _add_written)
        [written] = job.sweep([step], lasting=False)
        for block in () if by_tasks else self._fetched(written.arrays(LABELS)):
            writer.write(block)
        figures = self.heavy.apply(_heavy_figures, self.assessed, written)
        most = GATHERED_CLUSTERS if self.is_kept and not writer.group else OVERVIEW_CLUSTERS
        step = Step("write clusters", _write_clusters, (by_label, figures, state.clusters, writer.group, most))
        [done] = engine.map([step], chunks, lasting=False, quiet=True)
        return done.apply(_overview, self.assessed, written, job.plan, objective, job.census.clusters).fetch()
