"""A tree over leaves, held as their order and the height between each two neighbours. A cut is the highest gaps."""

from typing import NamedTuple

import numpy as np

from ...kernels.linkage import link


class Dendrogram(NamedTuple):
    order: np.ndarray  # the leaves from left to right
    height: np.ndarray

    @classmethod
    def by_average_linkage(cls, similarity: np.ndarray, pairs: np.ndarray) -> "Dendrogram":
        """From the similarity summed between leaves and its number of terms. A height is minus their ratio.

        Both matrices are used up.
        """
        order, mean = link(similarity, pairs)
        return cls(order, -mean)

    @property
    def leaves(self) -> int:
        return len(self.order)

    def parting(self) -> np.ndarray:
        """For each two neighbours, the least number of clusters at which they are apart."""
        return np.argsort(np.argsort(-self.height, kind="stable")) + 2

    def cut(self, clusters: int) -> np.ndarray:
        """Each leaf's cluster, numbered from the left."""
        partition = np.empty(self.leaves, np.int64)
        partition[self.order] = np.concatenate([[0], np.cumsum(self.parting() <= clusters)])
        return partition

    def partings(self) -> np.ndarray:
        """As `parting`, for every two leaves. A leaf parts from itself beyond the last cut."""
        m = self.leaves
        gaps = np.concatenate([[0], self.parting()]).astype(np.int16)
        upper = np.minimum.accumulate(np.where(np.tri(m, dtype=bool), np.int16(m + 1), gaps), axis=1)
        place = np.argsort(self.order)
        return np.minimum(upper, upper.T)[place][:, place]

    def only(self, leaves: np.ndarray) -> "Dendrogram":
        """The tree of these leaves, numbered in this order."""
        number = np.full(self.leaves, -1)
        number[leaves] = np.arange(len(leaves))
        places = np.flatnonzero(number[self.order] >= 0)
        height = np.maximum.reduceat(self.height[: places[-1]], places[:-1]) if len(places) > 1 else np.empty(0)
        return Dendrogram(number[self.order[places]], height)

    def linkage(self) -> np.ndarray:
        """As SciPy's `linkage` gives it."""
        node, other_end = self.order.tolist(), list(range(self.leaves))  # both hold at the ends of each subtree
        merges = np.empty((self.leaves - 1, 4))
        for number, gap in enumerate(np.argsort(-self.parting()).tolist()):
            left, right = other_end[gap], other_end[gap + 1]
            merges[number] = node[left], node[right], self.height[gap], right - left + 1
            node[left] = node[right] = self.leaves + number
            other_end[left] = right
            other_end[right] = left
        return merges


def sums_within(partings: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At each number of clusters from 1 on, the sum of a matrix over the pairs of leaves that are together."""
    return np.cumsum(np.bincount(partings.ravel(), values.ravel(), len(values) + 2)[::-1])[::-1][2:]


class Hierarchy(NamedTuple):
    """A tree with the items of its leaves counted. Leaves and all cuts are numbered as results are."""

    dendrogram: Dendrogram
    size: np.ndarray
    first: np.ndarray  # row

    def cut(self, clusters: int) -> np.ndarray:
        """Each leaf's cluster: largest first, ties by first row."""
        partition = self.dendrogram.cut(clusters)
        first = np.full(clusters, self.first.max())
        np.minimum.at(first, partition, self.first)
        return np.argsort(np.lexsort((first, -np.bincount(partition, self.size))))[partition]

    def record(self) -> dict[str, list]:
        arrays = {**self.dendrogram._asdict(), "size": self.size, "first": self.first}
        return {name: array.tolist() for name, array in arrays.items()}

    @classmethod
    def from_record(cls, record: dict[str, list]) -> "Hierarchy":
        order, height, size, first = (np.array(record[name]) for name in ("order", "height", "size", "first"))
        return cls(Dendrogram(order, height), size, first)
