"""From a state to the output: canonical labels, and the figures for items and clusters, with no array of length n.

Clusters are ranked by a shuffle on (size, first row). The ranks return to the pool's blocks, which send each row's
label home and each cluster's figures to its chunk.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..io.storage.results import CLUSTER_CHUNK, ResultGroup
from ..kernels.between import nearest
from ..kernels.codes import densify, narrow
from ..kernels.moves import relate
from ..kernels.table import build
from ..kernels.tally import by_cluster, tally
from ..methods import assess
from ..methods.assess import CLUSTER, SHOWN_CLUSTERS
from ..methods.objective import Objective
from ..methods.partition import from_input
from .blocks import Block
from .counts import Frozen, as_tally, entries_of, freeze
from .job import Job, Sweep
from .pieces import Piece, Run, Shelf, Span, ranges, records_of, span
from .plan import Plan
from .state import Heavy, State, heavy_of

GATHERED_CLUSTERS = 4 * CLUSTER_CHUNK  # without a Zarr output, the figures of this many clusters come back
NEIGHBOUR_SHARE = 256  # a light cluster is compared with those labels of a heavy one that this share of it has
_LARGE = (1 << 24) - 1


def _rank_key(size: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Sorts clusters by their labels. Only heavy ones are _LARGE, and the driver sorts those itself."""
    key = (_LARGE - np.minimum(size, _LARGE)).astype(np.uint64) << np.uint64(40)
    return np.where(size < _LARGE, key | first.astype(np.uint64), np.uint64(0))


def _describe(shelf: Shelf, records: np.ndarray, index: int) -> list[Run]:
    part = from_input(records["cluster"])
    size = np.bincount(part)
    first = np.full(len(size), 1 << 62)
    np.minimum.at(first, part, records["row"])
    return shelf.emit(records_of(key=_rank_key(size, first), origin=(index << 32) + np.arange(len(size))))


def _rank(shelf: Shelf, records: np.ndarray, index: int, heavy: np.ndarray) -> tuple[list[Run], int, np.ndarray]:
    order = np.argsort(records["key"])
    keys = records["key"][order]
    rank = np.arange(len(keys)) + heavy.searchsorted(keys)
    ranks = records_of(key=records["origin"][order], rank=rank, range=np.full(len(keys), index))
    return shelf.emit(ranks), len(keys), keys.searchsorted(heavy)


class _Light(NamedTuple):
    rows: list[Run]
    clusters: list[Run]
    shown: list[np.ndarray]  # entries of those among the largest clusters, by label
    nearest: np.ndarray  # for each heavy cluster, the label of the nearest found so far,
    agreement: np.ndarray  # and its agreement


def _nearer(before: _Light | None, new: _Light | None) -> _Light | None:
    if before is None or new is None:
        return before or new
    better = new.agreement > before.agreement
    best = np.where(better, new.nearest, before.nearest), np.where(better, new.agreement, before.agreement)
    return _Light(before.rows + new.rows, before.clusters + new.clusters, before.shown + new.shown, *best)


def _neighbours(entries: np.ndarray, size: np.ndarray, label: np.ndarray, plan: Plan, objective: Objective) -> Any:
    counts, start, _ = as_tally(entries, size, plan)
    near, agreement = nearest(counts, start, objective.whole)
    return np.where(near < 0, -1, label[near]), agreement


def _shown(entries: np.ndarray, label: np.ndarray) -> np.ndarray:
    entries = entries[label[entries["cluster"]] < SHOWN_CLUSTERS]
    entries["cluster"] = label[entries["cluster"]]
    return entries


def _label(
    shelf: Shelf,
    records: np.ndarray,
    index: int,
    plan: Plan,
    objective: Objective,
    heavy: tuple[np.ndarray, np.ndarray, np.ndarray],
    offsets: np.ndarray,
    ranked: Span,
) -> _Light:
    ranks = shelf.gather(ranked)
    assert ranks is not None
    label = (ranks["rank"] + offsets[ranks["range"]])[np.argsort(ranks["key"])]
    part, (dense, start, values) = from_input(records["cluster"]), densify(np.ascontiguousarray(records["codes"]))
    rows = objective.bind(dense, start)
    counts = tally(rows, part)
    sums = relate(build(rows, counts), rows, part)
    entries, size = entries_of(counts, start, values), counts.size
    del counts
    shown, (heavy_entries, heavy_size, heavy_label) = _shown(entries, label), heavy
    entries["cluster"] += len(heavy_size)
    entries = np.concatenate([heavy_entries, entries])
    near, agreement = _neighbours(entries, np.r_[heavy_size, size], np.r_[heavy_label, label], plan, objective)
    cut = len(heavy_size)
    figures = records_of(
        key=label,
        size=size,
        cohesion=assess.share(*by_cluster(part, sums, len(size))),
        nearest=near[cut:],
        nearest_agreement=agreement[cut:],
    )
    home = records_of(key=records["row"], label=label[part], confidence=assess.share(*sums).astype(np.float32))
    return _Light(shelf.emit(home), shelf.emit(figures), [shown], near[:cut], agreement[:cut])


class _Written(NamedTuple):
    cohesion: np.ndarray
    confidences: np.ndarray
    shown: list[tuple[np.ndarray, np.ndarray]]
    block: Any = None


def _write(
    shelf: Shelf,
    block: Block,
    frozen: Frozen,
    label: np.ndarray,
    items: int,
    output: ResultGroup | None,
    home: Piece | None,
    light: Span,
) -> _Written:
    part, codes = heavy_of(shelf, block, home), block.codes(shelf)
    sums = np.zeros((2, len(part)), np.int64) if home is None else relate(frozen.table, frozen.rows(codes), part)
    labels, confidence = np.append(label, -1)[part], assess.share(*sums).astype(np.float32)
    if (records := shelf.gather(light)) is not None:
        rows = records["key"].astype(np.int64) - block.lo
        labels[rows], confidence[rows] = records["label"], records["confidence"]
    if labels.min() < 0:
        raise AssertionError("an item is in no cluster")
    if output is not None:
        output.write(block.lo, labels, confidence)
    shown = assess.shown_rows(block.lo, block.hi, items)
    return _Written(
        by_cluster(part, sums, len(label)),
        assess.confidence_counts(confidence),
        [(codes[shown], labels[shown])],
        None if output else (block.lo, narrow(labels), confidence),
    )


def _write_clusters(
    shelf: Shelf, light: Span, label: np.ndarray, heavy: np.ndarray, output: ResultGroup | None
) -> tuple[np.ndarray, np.ndarray]:
    figures = np.empty(light.hi - light.lo, CLUSTER)
    figures[label - light.lo] = heavy
    if (records := shelf.gather(light)) is not None:
        for name in CLUSTER.names or ():
            figures[name][records["key"].astype(np.int64) - light.lo] = records[name]
    if output is not None:
        output.write_clusters(light.lo, figures)
    returned = (1000 if output else GATHERED_CLUSTERS) - light.lo
    return figures[: max(0, returned)].copy(), assess.size_counts(figures["size"])


def _heavy_labels(job: Job, heavy: Heavy, pool: list[Run], cuts: list[tuple[int, int]]) -> Any:
    """The heavy clusters' labels, the light ones' ranks within ranges of keys, and where those ranges start."""
    order = np.lexsort((heavy.first, -heavy.size))
    keys = _rank_key(heavy.size, heavy.first)[order][: np.count_nonzero(heavy.size)]
    described = [run for runs in job.over("size light clusters", _describe, pool, cuts, ()) for run in runs or []]
    done = job.over("rank clusters", _rank, described, job.plan.shuffle_records, (keys,))
    done = [result or ([], 0, np.zeros(len(keys), np.int64)) for result in done]
    label = np.full(len(order), 1 << 62)
    label[order[: len(keys)]] = np.arange(len(keys)) + sum(before for _, _, before in done)
    return label, [run for runs, _, _ in done for run in runs], np.cumsum([0, *(count for _, count, _ in done)])


def finish(
    job: Job, state: State, objective: Objective, output: ResultGroup | None, sink: Callable[..., None] | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """Write to `output` from the workers, or give `sink` each block in turn. Returns clusters and overview."""
    plan, heavy, pool = job.plan, state.heavy, state.pool.runs
    cuts = ranges(pool, max(1, plan.pool_rows // 2) if plan.pool_rows > 10_000 else plan.pool_rows)
    label, ranked, offsets = _heavy_labels(job, heavy, pool, cuts)
    common = heavy.entries
    if len(common) > plan.table_entries // 16:
        common = common[common["count"] * NEIGHBOUR_SHARE >= heavy.size[common["cluster"]]]
    shared = (plan, objective, (common, heavy.size, label), offsets)
    light = job.over(
        "label light clusters", _label, pool, cuts, shared, lambda i: (span(ranked, i << 32, i + 1 << 32),), _nearer
    )
    own = _neighbours(heavy.entries, heavy.size, label, plan, objective)
    light = _nearer(_Light([], [], [_shown(heavy.entries, label)], *own), light)
    assert light is not None

    def fold(before: _Written | None, new: _Written) -> _Written:
        if sink is not None:
            sink(*new.block)
        before = before or _Written(0 * new.cohesion, 0 * new.confidences, [])
        return _Written(before.cohesion + new.cohesion, before.confidences + new.confidences, before.shown + new.shown)

    def each(index: int) -> tuple[Piece | None, Span]:
        return state.home[index], span(light.rows, *job.blocks.bounds(index))

    frozen = freeze(heavy.entries, heavy.size, heavy.group, plan, objective)
    [written] = job.sweep(
        [Sweep("write labels", _write, (frozen, label, plan.items, output), each, fold)], lasting=False
    )
    figures = np.empty(len(label), CLUSTER)
    figures["size"], figures["cohesion"] = heavy.size, assess.share(*written.cohesion)
    figures["nearest"], figures["nearest_agreement"] = light.nearest, light.agreement

    def chunks() -> Any:
        for lo in range(0, state.clusters, CLUSTER_CHUNK):
            hi = min(lo + CLUSTER_CHUNK, state.clusters)
            mine = (label >= lo) & (label < hi)
            yield span(light.clusters, lo, hi), label[mine], figures[mine], output

    done = job.stage("write clusters", _write_clusters, chunks, -(-state.clusters // CLUSTER_CHUNK), lasting=False)
    clusters = np.concatenate([part for part, _ in done])
    top = as_tally(np.concatenate(light.shown), np.ascontiguousarray(clusters["size"][:SHOWN_CLUSTERS]), plan)[:2]
    codes, labels = (np.concatenate(part) for part in zip(*written.shown))
    sizes = np.sum([counts for _, counts in done], axis=0)
    return clusters, assess.overview(clusters, top, objective.rows(codes), labels, sizes, written.confidences)
