"""Scores and choices under the variation of information. Each noise item is alone in its input."""

import numpy as np

from ..errors import InputError
from ..kernels.codes import MISSING, Rows
from ..kernels.crosstab import Contingency, crosstab
from ..kernels.information import Arrangement, ContingencyLists, best_clusters_by_vi, bits
from .objective import fixed
from .rows import FREE, subset

MOST_ROWS = 30_000  # that are searched together; a move takes time in proportion to the clusters among them
CELLS_AT_ONCE = 1 << 19  # at a time
START_PASSES = 2  # later ones move few items, and recombination makes up for them


def check_complete(missing: np.ndarray, weight: np.ndarray) -> None:
    if cells := int(missing[weight > 0].sum()):
        raise InputError(
            f"--loss vi needs a label in every cell, and {cells:,} are missing. "
            "Leave those inputs out with --columns, or use the default loss."
        )


def check_rows_complete(rows: Rows) -> None:
    check_complete((rows.codes == MISSING).sum(axis=0), rows.weight)


def bits_within(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """Per input, in fixed point: Σ f(counts) in row 0, and Σ f(cluster sizes) in row 1."""
    counts = crosstab(rows, partition)
    k = len(rows.weight)
    shared = np.bincount(np.repeat(np.arange(k), np.diff(rows.start))[counts.label], bits(counts.count), k)
    return np.array([fixed(shared), fixed(np.full(k, bits(counts.size).sum()))], object)


def frozen(counts: Contingency, start: np.ndarray, weight: np.ndarray) -> ContingencyLists:
    """The table of these clusters, to `choose` from."""
    clusters = Arrangement(counts, start, weight, FREE)
    own = np.flatnonzero(counts.size)
    clusters.put(own, own)
    return clusters.lists


def choose(table: ContingencyLists, rows: Rows, own: np.ndarray | None, forced: bool) -> tuple[np.ndarray, ...]:
    """As the kernel's `best_clusters_by_vi`, for items."""
    n = len(rows.codes)
    step = max(1, CELLS_AT_ONCE // len(rows.weight))
    own = np.full(n, -1) if own is None else own
    found = []
    for lo in range(0, max(n, 1), step):
        some = subset(rows, slice(lo, lo + step))
        found.append(
            best_clusters_by_vi(table, crosstab(some, np.arange(len(some.codes))), own[lo : lo + step], forced)
        )
    return tuple(map(np.concatenate, zip(*found)))


def own_gains(rows: Rows, partition: np.ndarray) -> np.ndarray:
    return choose(frozen(crosstab(rows, partition), rows.start, rows.weight), rows, partition, forced=False)[2]


def merges(counts: Contingency, start: np.ndarray, weight: np.ndarray, least: int = 1) -> np.ndarray:
    """For each cluster, the first of those with which it is best merged."""
    clusters = Arrangement(counts, start, weight, (least, FREE[1]))
    own = np.flatnonzero(counts.size)
    clusters.put(own, own)
    clusters.settle(own[::-1].copy(), START_PASSES)
    into = np.arange(len(counts.size))
    _, first, merged = np.unique(clusters.partition[own], return_index=True, return_inverse=True)
    into[own] = own[first][merged]
    return into
