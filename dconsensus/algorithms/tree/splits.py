"""The evidence for each split of a tree, from the similarity summed between its leaves.

The *width* of a node is the similarity across the widest split inside it. The *neck* of a split is the similarity
across it, divided by the geometric mean of its two sides' widths. A cut through one blob is about as wide as the cuts
beside it, so its neck is near 1 or above. A boundary between two groups is far narrower.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .constants import APART, FEWEST_ITEMS, LEAK, LOPSIDED, RARE, REMOTE, SOLID, WIDE
from .dendrogram import Dendrogram


class LeafSums(NamedTuple):
    """Between every two leaves, over all pairs of their items."""

    similarity: np.ndarray  # with each label at its own weight
    agreement: np.ndarray  # with all labels alike
    size: np.ndarray  # of each leaf
    loose: np.ndarray  # of its items, those that have next to nothing in common with any group

    def only(self, leaves: np.ndarray) -> "LeafSums":
        pairs = np.ix_(leaves, leaves)
        return LeafSums(self.similarity[pairs], self.agreement[pairs], self.size[leaves], self.loose[leaves])


def neck(across: np.ndarray, width_a: np.ndarray, width_b: np.ndarray) -> np.ndarray:
    """Infinite beside items that have no label, as they are evidence of nothing."""
    mean_width = np.sqrt(width_a * width_b)
    return np.divide(across, mean_width, out=np.full(mean_width.shape, np.inf), where=mean_width > 0)


class Splits:
    """Arrays over the nodes of a tree, numbered as SciPy does: the leaves, then the splits the root last."""

    def __init__(self, tree: Dendrogram, sums: LeafSums) -> None:
        self.leaves = tree.leaves
        self._order = tree.order
        self._sums = sums
        self.root = 2 * tree.leaves - 2
        self.children = tree.linkage()[:, :2].astype(np.int64)
        self.size = self.added_up(sums.size)
        self.degree = self.added_up(sums.similarity.sum(axis=1))
        self.across = np.bincount(tree.partings().ravel(), sums.similarity.ravel())[tree.leaves : 1 : -1] / 2
        self.within = self.added_up(np.diag(sums.similarity), 2 * self.across)
        self.width = self._widths()
        self.neck = np.concatenate([np.full(tree.leaves, SOLID), neck(self.across, *self.width[self.children.T])])

    def upwards(self) -> Iterator[tuple[int, int, int]]:
        """Each split with its two sides, and after all splits below it."""
        return ((node, a, b) for node, (a, b) in enumerate(self.children.tolist(), self.leaves))

    def downwards(self) -> Iterator[tuple[int, int, int]]:
        return reversed(list(self.upwards()))

    def added_up(self, of_leaves: np.ndarray, of_splits: np.ndarray | None = None) -> np.ndarray:
        total = of_leaves.tolist() + ([0] * (self.leaves - 1) if of_splits is None else of_splits.tolist())
        for node, a, b in self.upwards():
            total[node] += total[a] + total[b]
        return np.array(total, np.float64)

    def with_those_above(self, marked: np.ndarray) -> np.ndarray:
        return self.added_up(marked[: self.leaves].astype(int), marked[self.leaves :]) > 0

    def with_those_below(self, marked: np.ndarray) -> np.ndarray:
        below = marked.tolist()
        for node, a, b in self.downwards():
            below[a] |= below[node]
            below[b] |= below[node]
        return np.array(below)

    def leaves_of(self, node: int) -> np.ndarray:
        return self._order[self._first[node] : self._first[node] + self._count[node]]

    def between(self, nodes: list[int]) -> np.ndarray:
        """The similarity summed between each two of these."""
        member = np.array([np.isin(np.arange(self.leaves), self.leaves_of(node)) for node in nodes], np.float64)
        return member @ self._sums.similarity @ member.T

    def clusters_after(self, is_split: np.ndarray) -> list[int]:
        """The nodes that those splits leave; none if there is no split."""
        return [side for node, *sides in self.upwards() if is_split[node] for side in sides if not is_split[side]]

    def clusters_of_cut(self, clusters: int) -> np.ndarray:
        """Which nodes they are, from the left."""
        made = self.children[self.leaves - clusters :].ravel() if clusters > 1 else np.array([self.root])
        nodes = made[made <= self.root - clusters + 1]
        return nodes[np.argsort(self._first[nodes])]

    @cached_property
    def _count(self) -> np.ndarray:
        """Of each node's leaves."""
        return self.added_up(np.ones(self.leaves)).astype(np.int64)

    @cached_property
    def _first(self) -> np.ndarray:
        """The place of each node's first leaf, from the left."""
        first = np.argsort(self._order).tolist()
        for _, left, _ in self.upwards():
            first.append(first[left])
        return np.array(first)

    @cached_property
    def smaller_side(self) -> np.ndarray:
        """The items on it; 0 for a leaf."""
        return np.concatenate([np.zeros(self.leaves), self.size[self.children].min(axis=1)])

    @property
    def lopsided(self) -> np.ndarray:
        return self.smaller_side < LOPSIDED * self.size

    def _widths(self) -> np.ndarray:
        """Each split is scaled to an even one: a clique that the tree peels item by item would else look thin."""
        evenness = (self.size[self.leaves :] / 2) ** 2 / self.size[self.children].prod(axis=1)
        width = np.concatenate([self.within[: self.leaves] / 4, self.across * evenness]).tolist()
        for node, a, b in self.upwards():
            width[node] = max(width[node], width[a], width[b])
        return np.array(width)

    def outer_necks(self) -> np.ndarray:
        """Of the split that sets each node off from others of some size. The root has none."""
        outer = np.full(self.root + 1, np.inf)
        lopsided = self.lopsided
        holds_a_group = self.with_those_above(self.isolated)
        for node, a, b in self.downwards():
            outer[a] = outer[b] = self.neck[node]
            if lopsided[node]:
                small, large = (a, b) if self.size[a] < self.size[b] else (b, a)
                outer[large] = outer[node] if holds_a_group[small] else np.inf
        return outer

    @cached_property
    def inner_necks(self) -> np.ndarray:
        """Of each node's first split into two parts of some size."""
        inner = self.neck.copy()
        uneven = self.smaller_side < 2 * LOPSIDED * self.size
        for node, a, b in self.upwards():
            if uneven[node]:
                inner[node] = inner[a if self.size[a] > self.size[b] else b]
        return inner

    @cached_property
    def isolated(self) -> np.ndarray:
        """Which nodes are one group that has next to nothing in common with any other item."""
        closed = self.degree - self.within <= LEAK * self.within
        set_off = np.zeros(self.root + 1, bool)
        set_off[self.children[self.neck[self.leaves :] < APART]] = True
        is_one_group = (self.inner_necks >= WIDE) & (self.size >= FEWEST_ITEMS)
        apart = closed & set_off
        for node in np.flatnonzero(is_one_group & ~apart & (self.size <= RARE * self.size[self.root])):
            apart[node] = self._is_remote(int(node))
        return apart & is_one_group

    def _is_remote(self, node: int) -> bool:
        own = self.leaves_of(node)
        size = self._sums.size
        agreement = self._sums.agreement[own].sum(axis=0)
        within = agreement[own].sum() / self.size[node]
        return bool(np.delete(agreement / size, own).max() <= REMOTE * within)

    def isolated_sizes(self) -> np.ndarray:
        """For each leaf, the size of the smallest isolated group that holds it; infinite if none does."""
        least = np.where(self.isolated, self.size, np.inf)
        for node, a, b in self.downwards():
            least[a], least[b] = min(least[a], least[node]), min(least[b], least[node])
        return least[: self.leaves]
