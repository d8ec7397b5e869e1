"""What to trust in a consensus: figures per item, per cluster and per input, all from contingency tables."""

from typing import Any, NamedTuple

import numpy as np

from ..core.information import bits_within
from ..core.objective import fixed
from ..core.rand import adjusted_rand
from ..core.rows import clusters_of_inputs, subset
from ..kernels.between import LARGEST, between, nearest
from ..kernels.codes import BOTH, MISSING, Rows
from ..kernels.crosstab import Contingency, by_cluster, crosstab, pairs_within, relate_within
from ..kernels.hashing import places_below, reach_of
from ..kernels.information import bits
from ..kernels.keys import neighbour_keys
from .agreement import item_agreement, packed, share
from .exemplars import candidates, exemplars
from .kinship import families, kinship, sample_rows
from .monti import monti

OVERVIEW_CLUSTERS = 1000
SHOWN_CLUSTERS = 30
SHOWN_ITEMS = 260
CONFIDENCE_BINS = 20
CLUSTER = np.dtype([("size", "i8"), ("cohesion", "f8"), ("nearest", "i8"), ("nearest_agreement", "f8")])


class Census(NamedTuple):
    """Counts per input, and the number of items that no input labels."""

    together: list[int]  # pairs
    clusters: np.ndarray
    missing: np.ndarray
    noise: np.ndarray
    unlabelled: int
    bits: list[int]  # Σ f(label sizes), as the variation of information needs it


class Assessment(NamedTuple):
    confidence: Any
    clusters: np.ndarray
    overview: dict[str, Any]


def census(rows: Rows, partition: np.ndarray, loss: str) -> tuple[Census, np.ndarray]:
    """The inputs' own counts, and their pair counts within the clusters of `partition`."""
    n = len(partition)
    heads = rows.start[:-1]
    totals = crosstab(rows, np.zeros(n, np.int64))
    count = np.zeros(rows.start[-1], np.int64)
    count[totals.label] = totals.count
    missing = count[heads + MISSING]
    noise = n - np.add.reduceat(count, heads)
    count[heads + MISSING] = 0
    together = np.add.reduceat(count * (count - 1) // 2, heads)
    clusters = np.add.reduceat(np.sign(count), heads)
    unlabelled = int((rows.codes == MISSING).all(axis=1).sum()) if missing.all() else 0
    counts = Census(together.tolist(), clusters, missing, noise, unlabelled, fixed(np.add.reduceat(bits(count), heads)))
    return counts, count_within(rows, partition, loss)


def count_within(rows: Rows, partition: np.ndarray, loss: str) -> np.ndarray:
    """Per input, in whole numbers: two rows from `pairs_within`, and two from `bits_within` if the loss needs them."""
    more = bits_within(rows, partition) if loss == "vi" else np.zeros((2, len(rows.weight)), object)
    return np.concatenate([pairs_within(rows, partition).astype(object), more])


def compare_inputs(items: int, counts: Census, within: Any) -> dict[str, list[Any]]:
    """Each input against the consensus, on the items that it has labels for."""
    distance: list[int] = []
    ari: list[float | None] = []
    for theirs, missing, shared, ours in zip(counts.together, counts.missing.tolist(), *within[:2].tolist()):
        distance.append(theirs + ours - 2 * shared)
        pairs = (items - missing) * (items - missing - 1) // 2
        ari.append(adjusted_rand(shared, ours, theirs, pairs) if pairs else None)
    return {
        "clusters": counts.clusters.tolist(),
        "missing": counts.missing.tolist(),
        "noise": counts.noise.tolist(),
        "distance": distance,
        "ari": ari,
    }


def confidence_counts(confidence: np.ndarray) -> np.ndarray:
    bins = np.fmin(confidence * CONFIDENCE_BINS, CONFIDENCE_BINS + 1).astype(np.uint8)  # NaN falls beyond 1
    counts = np.bincount(bins, minlength=CONFIDENCE_BINS + 1)
    counts[CONFIDENCE_BINS - 1] += counts[CONFIDENCE_BINS]
    return counts[:CONFIDENCE_BINS]


def linked_by_one(sums: np.ndarray, size: np.ndarray, weight: np.ndarray) -> int:
    """The items for whose pairs with the rest of their cluster, which has this size, a single input has labels."""
    return int(np.count_nonzero((size > 1) & (sums[BOTH] <= weight.max() * (size - 1))))


def size_counts(size: np.ndarray) -> np.ndarray:
    """How many clusters have 1, 2 to 3, 4 to 7, … items."""
    return np.bincount(np.frexp(size)[1] - 1, minlength=40)


def sampled_rows(rows: np.ndarray, items: int, inputs: int) -> np.ndarray:
    """Which of these rows the inputs are compared on."""
    return places_below(rows, 0, reach_of(items, sample_rows(inputs)))


def shown_rows(rows: np.ndarray, items: int) -> np.ndarray:
    """Which of those the item heat map draws: about SHOWN_ITEMS in all."""
    return places_below(rows, 0, reach_of(items, SHOWN_ITEMS))


def _among_inputs(sample: Rows) -> dict[str, Any]:
    found = kinship(sample)
    order, kin = families(found)
    shown = found.references[order]
    return {
        "input_order": shown.tolist(),
        "input_agreement": packed(found.ari[order][:, shown].clip(0, 1)),
        "families": kin,
        "unrelated": np.flatnonzero(found.unrelated).tolist(),
    }


class ComparedItems(NamedTuple):
    """The items on which the inputs are compared."""

    rows: Rows
    partition: np.ndarray
    row: np.ndarray  # of each, in the input


def _shown_items(sample: ComparedItems, items: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of the sample the heat map draws, by cluster and the most typical first; and their agreement."""
    shown = shown_rows(sample.row, items)
    agreement = item_agreement(subset(sample.rows, shown))
    partition = sample.partition[shown]
    order = np.lexsort((-np.nansum(agreement * (partition == partition[:, None]), axis=1).round(9), partition))
    return shown[order], agreement[np.ix_(order, order)]


def overview(
    largest: np.ndarray,
    top: tuple[Contingency, np.ndarray],
    sample: ComparedItems,
    histograms: tuple[np.ndarray, np.ndarray],
    single: int,
    extremes: np.ndarray,
    input_clusters: np.ndarray,
    items: int,
) -> dict[str, Any]:
    """All that the report draws, in a size that does not grow with the data.

    `top` is the contingency table of the largest clusters with its label starts. The `histograms` are of sizes and of
    confidences, `single` is from `linked_by_one`, and `extremes` are candidates for exemplars.
    """
    sizes, confidences = histograms
    agreement = share(*between(*top, sample.rows.weight))
    np.fill_diagonal(agreement, largest["cohesion"][: len(agreement)])
    order, among_items = _shown_items(sample, items)
    return {
        "clusters": {
            name: [None if value != value else round(value, 6) for value in largest[name][:OVERVIEW_CLUSTERS].tolist()]
            for name in CLUSTER.names or ()
        },
        "size_counts": np.trim_zeros(sizes, "b").tolist(),
        "confidence_counts": confidences.tolist(),
        "linked_by_one": single,
        "cluster_agreement": packed(agreement),
        "item_agreement": packed(among_items),
        "item_clusters": sample.partition[order].tolist(),
        "item_rows": sample.row[order].tolist(),
        "exemplars": exemplars(extremes, largest["cohesion"][:SHOWN_CLUSTERS]),
        "monti": monti(sample.rows, input_clusters),
        **_among_inputs(sample.rows),
    }


def _nearest(rows: Rows, partition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    clusters = np.arange(partition.max() + 1)
    keys = neighbour_keys(rows.codes, partition, clusters, np.flatnonzero(rows.weight), seed=0)
    order = np.concatenate([clusters[:LARGEST], LARGEST + np.argsort(keys[LARGEST:], kind="stable")])
    place = np.argsort(order)
    near, agreement = nearest(crosstab(rows, place[partition]), rows.start, rows.weight)
    return np.append(order, -1)[near][place], agreement[place]


def assess(rows: Rows, partition: np.ndarray) -> Assessment:
    """For canonical labels."""
    size = np.bincount(partition)
    sums = relate_within(rows, partition)
    confidence = share(*sums)
    clusters = np.empty(len(size), CLUSTER)
    clusters["size"], clusters["cohesion"] = size, share(*by_cluster(partition, sums, len(clusters)))
    clusters["nearest"], clusters["nearest_agreement"] = _nearest(rows, partition)
    top = crosstab(rows, np.where(partition < SHOWN_CLUSTERS, partition, -1)), rows.start
    drawn = sampled_rows(np.arange(len(partition)), *rows.codes.shape)
    histograms = size_counts(size), confidence_counts(confidence)
    found = overview(
        largest=clusters,
        top=top,
        sample=ComparedItems(subset(rows, drawn), partition[drawn], drawn),
        histograms=histograms,
        single=linked_by_one(sums, size[partition], rows.weight),
        extremes=candidates(partition, confidence, 0, SHOWN_CLUSTERS),
        input_clusters=clusters_of_inputs(rows),
        items=len(partition),
    )
    return Assessment(confidence, clusters, found)
