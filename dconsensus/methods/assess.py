"""What to trust in a consensus: figures per item, per cluster and per input, all from count tables."""

import base64
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..kernels.between import LARGEST, between, nearest
from ..kernels.codes import MISSING, Rows
from ..kernels.hashing import scramble
from ..kernels.keys import neighbour_keys
from ..kernels.tally import Tally, by_cluster, pairs_within, relate_within, tally
from .basic import subset

OVERVIEW_CLUSTERS = 1000
SHOWN_CLUSTERS = 30
SHOWN_ITEMS = 200
CONFIDENCE_BINS = 20
CLUSTER = np.dtype([("size", "i8"), ("cohesion", "f8"), ("nearest", "i8"), ("nearest_agreement", "f8")])


class Census(NamedTuple):
    """Counts per input, and the number of items that no input labels."""

    together: list[int]  # pairs
    clusters: np.ndarray
    missing: np.ndarray
    noise: np.ndarray
    unlabelled: int


class Assessment(NamedTuple):
    confidence: Any
    clusters: np.ndarray
    overview: dict[str, Any]


def share(agree: np.ndarray, both: np.ndarray) -> np.ndarray:
    """A / (A + D), and NaN where no input has labels for any of the pairs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = agree / both
    shares[both <= 0] = np.nan
    return shares.clip(0, 1, out=shares)


def census(rows: Rows, part: np.ndarray) -> tuple[Census, np.ndarray]:
    """The inputs' own counts, and their pair counts within the clusters of `part`."""
    n, heads = len(part), rows.start[:-1]
    totals = tally(rows, np.zeros(n, np.int64))
    count = np.zeros(rows.start[-1], np.int64)
    count[totals.label] = totals.count
    missing = count[heads + MISSING]
    noise = n - np.add.reduceat(count, heads)
    count[heads + MISSING] = 0
    together, clusters = np.add.reduceat(count * (count - 1) // 2, heads), np.add.reduceat(np.sign(count), heads)
    unlabelled = int((rows.codes == MISSING).all(axis=1).sum()) if missing.all() else 0
    return Census(together.tolist(), clusters, missing, noise, unlabelled), pairs_within(rows, part)


def compare_inputs(items: int, counts: Census, within: Any) -> dict[str, list[Any]]:
    """Each input against the consensus, on the items that it has labels for."""
    distance: list[int] = []
    ari: list[float | None] = []
    for theirs, missing, shared, ours in zip(counts.together, counts.missing.tolist(), *within.tolist()):
        distance.append(theirs + ours - 2 * shared)
        pairs = (items - missing) * (items - missing - 1) // 2
        chance = Fraction(theirs * ours, max(pairs, 1))
        best = Fraction(theirs + ours, 2) - chance
        ari.append(None if not pairs else float((shared - chance) / best) if best else 1.0)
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


def size_counts(size: np.ndarray) -> np.ndarray:
    """How many clusters have 1, 2 to 3, 4 to 7, … items."""
    return np.bincount(np.frexp(size)[1] - 1, minlength=40)


def shown_rows(lo: int, hi: int, items: int) -> np.ndarray:
    """Those of the rows lo:hi that the item heat map draws from: a few more than SHOWN_ITEMS in all."""
    if items <= 1.3 * SHOWN_ITEMS:
        return np.arange(hi - lo)
    return np.flatnonzero(scramble(np.arange(lo, hi), 0) < np.uint64(int(1.3 * SHOWN_ITEMS / items * 2**64)))


def _packed(shares: np.ndarray) -> str:
    return base64.b64encode(np.where(np.isnan(shares), 255, shares * 250).round().astype(np.uint8).tobytes()).decode()


def unpacked(text: str) -> np.ndarray:
    """A square matrix of shares, from the overview."""
    values = np.frombuffer(base64.b64decode(text), np.uint8)
    side = int(np.sqrt(len(values)))
    return np.where(values == 255, np.nan, values / 250).reshape(side, side)


def overview(
    largest: np.ndarray,
    top: tuple[Tally, np.ndarray],
    sample: Rows,
    sample_part: np.ndarray,
    sizes: np.ndarray,
    confidences: np.ndarray,
) -> dict[str, Any]:
    """All that the report draws, in a size that does not grow with the data.

    `top` is the tally of the largest clusters with its label starts; the last two are histograms.
    """
    agreement = share(*between(*top, sample.weight))
    np.fill_diagonal(agreement, largest["cohesion"][: len(agreement)])
    order = np.argsort(sample_part, kind="stable")
    items = share(*between(tally(subset(sample, order), np.arange(len(order))), sample.start, sample.weight))
    return {
        "clusters": {
            name: [None if value != value else round(value, 6) for value in largest[name][:OVERVIEW_CLUSTERS].tolist()]
            for name in CLUSTER.names or ()
        },
        "size_counts": np.trim_zeros(sizes, "b").tolist(),
        "confidence_counts": confidences.tolist(),
        "cluster_agreement": _packed(agreement),
        "item_agreement": _packed(items),
        "item_clusters": sample_part[order].tolist(),
    }


def _nearest(rows: Rows, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    clusters = np.arange(part.max() + 1)
    keys = neighbour_keys(rows.codes, part, clusters, np.flatnonzero(rows.weight), seed=0)
    order = np.concatenate([clusters[:LARGEST], LARGEST + np.argsort(keys[LARGEST:], kind="stable")])
    place = np.argsort(order)
    near, agreement = nearest(tally(rows, place[part]), rows.start, rows.weight)
    return np.append(order, -1)[near][place], agreement[place]


def assess(rows: Rows, part: np.ndarray) -> Assessment:
    """For canonical labels."""
    size = np.bincount(part)
    sums = relate_within(rows, part)
    confidence = share(*sums)
    clusters = np.empty(len(size), CLUSTER)
    clusters["size"], clusters["cohesion"] = size, share(*by_cluster(part, sums, len(clusters)))
    clusters["nearest"], clusters["nearest_agreement"] = _nearest(rows, part)
    top = tally(rows, np.where(part < SHOWN_CLUSTERS, part, -1)), rows.start
    shown = shown_rows(0, len(part), len(part))
    histograms = size_counts(size), confidence_counts(confidence)
    return Assessment(confidence, clusters, overview(clusters, top, subset(rows, shown), part[shown], *histograms))
