"""The most typical and the most doubtful items of each of the largest clusters, by their confidence."""

from typing import Any

import numpy as np

TYPICAL, DOUBTFUL = 3, 5  # items of a cluster
MARGIN = 0.005  # a smaller difference would not show in the report
FIRST_ROWS = 1 << 13  # these set the bars that later rows must pass, which spares sorting a block
ITEM = np.dtype([("row", "i8"), ("cluster", "i8"), ("confidence", "f4")])


def _lowest(items: np.ndarray, sign: int, count: int) -> np.ndarray:
    """Of each cluster, by the confidence with this sign, and then by row."""
    items = items[np.lexsort((items["row"], sign * items["confidence"], items["cluster"]))]
    return items[np.arange(len(items)) - items["cluster"].searchsorted(items["cluster"]) < count]


def extremes(items: np.ndarray) -> np.ndarray:
    """Those that can be exemplars. The extremes of several blocks together hold those of all their items."""
    both = np.concatenate([_lowest(items, -1, TYPICAL), _lowest(items, 1, DOUBTFUL)])
    return both[np.unique(both["row"], return_index=True)[1]]


def candidates(labels: np.ndarray, confidence: np.ndarray, lo: int, clusters: int) -> np.ndarray:
    """The extremes of a block whose first row is `lo`, in so many of the largest clusters and in the rest as one."""
    confidence = confidence.astype(np.float32, copy=False)
    labels = np.minimum(labels, clusters)

    def items_at(rows: np.ndarray) -> np.ndarray:
        rows = rows[~np.isnan(confidence[rows])]
        return np.asarray(np.rec.fromarrays([rows + lo, labels[rows], confidence[rows]], ITEM)).view(ITEM)

    first = items_at(np.arange(min(FIRST_ROWS, len(labels))))
    passes = np.zeros(len(labels), bool)
    for sign, count, beats in [(-1, TYPICAL, np.greater), (1, DOUBTFUL, np.less)]:
        best = _lowest(first, sign, count)
        bar = np.full(clusters + 1, sign * np.inf, np.float32)
        full = np.flatnonzero(np.bincount(best["cluster"]) == count)
        bar[full] = best["confidence"][best["cluster"].searchsorted(full, "right") - 1]
        passes |= beats(confidence, bar.take(labels))
    passes[:FIRST_ROWS] = False
    return extremes(np.concatenate([first, items_at(np.flatnonzero(passes))]))


def exemplars(items: np.ndarray, cohesion: np.ndarray) -> list[dict[str, Any]]:
    """For each cluster, rows with their confidence. A doubtful item is below its cluster's mean, a typical one not.

    Any smaller clusters come last as one, with only their least confident items.
    """
    found = []
    has_rest = bool((items["cluster"] == len(cohesion)).any())
    for cluster, mean in enumerate([*cohesion, *[1.0] * has_rest]):
        own = items[items["cluster"] == cluster]
        is_doubtful = own["confidence"] < mean - MARGIN
        typical = _lowest(own[~is_doubtful], -1, TYPICAL * (cluster < len(cohesion)))
        kinds = {"typical": typical, "doubtful": _lowest(own[is_doubtful], 1, DOUBTFUL)}
        found.append(
            {
                kind: [[row, round(confidence, 4)] for row, _, confidence in some.tolist()]
                for kind, some in kinds.items()
            }
        )
    return found
