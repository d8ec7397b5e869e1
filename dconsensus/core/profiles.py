"""Clusters as count vectors, with which items can be compared anywhere: in another block, or in another year."""

from typing import NamedTuple

import numpy as np

from ..kernels import closest as kernel
from ..kernels.between import by_label
from ..kernels.codes import FIRST, Rows, known_labels, translate
from ..kernels.crosstab import Contingency, crosstab
from ..kernels.tiles import like_ones_together
from .partition import canonical

# In a larger table than this, an item does not look at labels that under one in RARE of a cluster has.
EXACT_ENTRIES = 1 << 18
RARE = 256


class Profiles(NamedTuple):
    counts: Contingency
    start: np.ndarray
    values: np.ndarray  # the code behind each label of the contingency table
    weight: np.ndarray  # of each input
    label_weight: np.ndarray | None = None  # of each label, if they differ

    def dense(self, codes: np.ndarray) -> np.ndarray:
        return translate(codes, known_labels(self.start, self.values))

    def _clusters(self, rare: int = 0) -> kernel.Clusters:
        lists = by_label(self.counts, self.start, self.weight, rare, self.label_weight)
        return kernel.Clusters(lists, self.counts.size.astype(np.float64), self.start)

    @property
    def is_exact(self) -> bool:
        return len(self.counts.label) <= EXACT_ENTRIES

    def closest(self, codes: np.ndarray) -> np.ndarray:
        """For each item the cluster with the highest mean agreement, or -1 if none agrees at all."""
        order = np.arange(len(self.counts.size))
        if 2 * len(codes) > len(order) ** 2:  # the time to link them is then small beside what it saves
            order = like_ones_together(self.counts, self.start, self.weight)
        return kernel.closest_clusters(self._clusters(0 if self.is_exact else RARE), self.dense(codes), order)

    def closest_and_fit(self, dense: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With that highest mean agreement, for items in the contingency table's own codes."""
        return kernel.closest(self._clusters(), dense)

    def memberships(self, codes: np.ndarray, own: np.ndarray, clusters: range) -> np.ndarray:
        """Each item's mean agreement with each of these clusters; in its `own`, with the rest of it."""
        some = self.only(np.array(clusters))
        return kernel.agreements(some._clusters(), self.dense(codes), own.astype(np.int64) - clusters.start)

    def only(self, clusters: np.ndarray) -> "Profiles":
        """These clusters, in this order."""
        first, label, count, size = self.counts
        lengths = np.diff(first)[clusters]
        ends = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(first[clusters] - ends[:-1], lengths) + np.arange(ends[-1])
        return self._replace(counts=Contingency(ends, label[entries], count[entries], size[clusters]))

    def largest(self, entries: int) -> "Profiles":
        """The first clusters, as many as have no more than so many entries."""
        return self.only(np.arange(max(1, int(self.counts.first.searchsorted(entries, "right")) - 1)))

    def among(self, inputs: np.ndarray, count: int) -> "Profiles":
        """For profiles of these `inputs` out of so many: the same, with no label and no weight for the others."""
        codes = np.full(count, FIRST)
        codes[inputs] = np.diff(self.start)
        start = np.concatenate([[0], np.cumsum(codes)])
        moved = np.arange(self.start[-1]) + np.repeat(start[inputs] - self.start[:-1], codes[inputs])
        values = (np.arange(start[-1]) - np.repeat(start[:-1], codes)).astype(np.uint64)
        values[moved] = self.values
        weight = np.zeros(count, np.int64)
        weight[inputs] = self.weight
        label_weight = np.ones(start[-1])
        label_weight[moved] = 1 if self.label_weight is None else self.label_weight
        counts = self.counts._replace(label=moved[self.counts.label].astype(np.uint32))
        return Profiles(counts, start, values, weight, label_weight)

    def in_codes(self, start: np.ndarray, values: np.ndarray) -> "Profiles":
        """For profiles of dense rows: in the codes behind those, as `densify` has given them."""
        return self._replace(values=values[np.repeat(start[:-1], np.diff(self.start)) + self.values.astype(np.int64)])


def profiles_of(rows: Rows, partition: np.ndarray) -> Profiles:
    """Of the clusters in `partition`, in the rows' own dense codes."""
    values = np.arange(rows.start[-1]) - np.repeat(rows.start[:-1], np.diff(rows.start))
    return Profiles(crosstab(rows, partition), rows.start, values.astype(np.uint64), rows.weight)


def with_least_size(rows: Rows, partition: np.ndarray, least: int | None) -> np.ndarray:
    """The items of smaller clusters join the remaining one that agrees most with them. The largest always remains."""
    if least is None:
        return partition
    partition = canonical(partition)
    small = partition >= max(1, np.count_nonzero(np.bincount(partition) >= least))
    partition[small] = -1
    partition[small] = np.maximum(profiles_of(rows, partition).closest(rows.codes[small]), 0)
    return partition


def merged(counts: Contingency, into: np.ndarray) -> Contingency:
    """The contingency table of larger clusters, given that of each of their parts."""
    width = int(counts.label.max(initial=0)) + 1
    cells, cell = np.unique(np.repeat(into, np.diff(counts.first)) * width + counts.label, return_inverse=True)
    size = np.bincount(into, counts.size).astype(np.int64)
    first = cells.searchsorted(np.arange(len(size) + 1) * width)
    return Contingency(first, (cells % width).astype(np.uint32), np.bincount(cell, counts.count).astype(np.int64), size)
