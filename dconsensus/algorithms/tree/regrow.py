"""Refining a tree from the top, as average linkage makes its last joins on the strength of its first.

It also leaves outliers to the very end, where each would use up a cluster.
"""

import heapq
from typing import NamedTuple

import numpy as np

from .constants import REFINED, TWIG
from .dendrogram import Dendrogram
from .splits import LeafSums


class _Branch(NamedTuple):
    """Leaves that are together so far, with the split that is proposed for them."""

    similarity: float  # across that split; the least similar is made first
    number: int  # decides ties
    tree: Dendrogram  # its order holds the numbers that the leaves have in the whole tree
    right: np.ndarray  # in that order, whether each leaf is on the right side


def linked(sums: LeafSums, leaves: np.ndarray) -> Dendrogram:
    """Average linkage of some leaves. A height is minus the mean similarity."""
    size = sums.size[leaves]
    tree = Dendrogram.by_average_linkage(sums.similarity[np.ix_(leaves, leaves)], np.outer(size, size))
    return tree._replace(order=leaves[tree.order])


def _first_real_split(tree: Dendrogram, size: np.ndarray, apart: np.ndarray, twig: float) -> tuple[int, int, int]:
    """Where its left side begins, where its right side begins, and where that ends. Outside them are twigs."""
    items = np.concatenate([[0], np.cumsum(size)])
    lo, hi = 0, tree.leaves
    while hi - lo > 1:
        middle = lo + 1 + int(tree.height[lo : hi - 1].argmax())
        small, large = sorted([(lo, middle), (middle, hi)], key=lambda side: items[side[1]] - items[side[0]])
        on_small = items[small[1]] - items[small[0]]
        if on_small >= twig or 2 * size[slice(*small)] @ (apart[slice(*small)] < twig) > on_small:
            return lo, middle, hi
        lo, hi = large
    return 0, 1 + int(tree.height.argmax()), tree.leaves


def _improved(similarity: np.ndarray, size: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Move one leaf at a time to the other side, while that lowers the mean similarity across the split."""
    side = np.where(right, 1.0, -1.0)
    pull = similarity @ side  # towards the right
    own = np.diag(similarity)
    total = size.sum()
    across = similarity[right][:, ~right].sum()
    on_right = size[right].sum()
    for _ in range(len(size)):
        new_across = across + side * pull - own
        new_on_right = on_right - side * size
        pairs = new_on_right * (total - new_on_right)
        mean = np.divide(new_across, pairs, out=np.full(len(size), np.inf), where=pairs > 0)
        leaf = int(mean.argmin())
        if not 0 <= mean[leaf] < across / (on_right * (total - on_right)) * (1 - 1e-9):
            break
        across = new_across[leaf]
        on_right = new_on_right[leaf]
        side[leaf] = -side[leaf]
        pull += 2 * side[leaf] * similarity[leaf]
    return side > 0


def _proposed(sums: LeafSums, leaves: np.ndarray, apart: np.ndarray, twig: float, number: int) -> _Branch:
    tree = linked(sums, leaves)
    if tree.leaves == 1:
        return _Branch(np.inf, number, tree, np.zeros(1, bool))
    size = sums.size[tree.order]
    similarity = sums.similarity[np.ix_(tree.order, tree.order)]
    lo, middle, hi = _first_real_split(tree, size, apart[tree.order], twig)
    to_left, to_right = (
        similarity[side].sum(axis=0) / size[side].sum() for side in (slice(lo, middle), slice(middle, hi))
    )
    right = to_right > to_left  # each twig's leaves follow the side that they are more similar to
    right[lo:middle] = False
    right[middle:hi] = True
    return _Branch(-tree.height[middle - 1], number, tree, _improved(similarity, size, right))


def regrown(sums: LeafSums, apart: np.ndarray) -> Dendrogram:
    """`apart` is as `Splits.isolated_sizes` gives it. Heights say only in what order the splits come."""
    items = sums.size.sum()
    waiting = [_proposed(sums, np.arange(len(apart)), apart, TWIG * items / 2, number=0)]
    branches = [waiting[0]]  # from left to right
    gaps: list[int] = []  # between them, the number of clusters at which each opens
    for clusters in range(2, min(REFINED + 1, len(apart)) + 1):
        branch = heapq.heappop(waiting)
        sides = [
            _proposed(sums, branch.tree.order[on_side], apart, TWIG * items / (clusters + 1), 2 * clusters + i)
            for i, on_side in enumerate([~branch.right, branch.right])
        ]
        place = [other.number for other in branches].index(branch.number)
        branches[place : place + 1] = sides
        gaps.insert(place, clusters)
        for side in sides:
            heapq.heappush(waiting, side)
    heights = [np.append(branch.tree.height, 1 / gap) for branch, gap in zip(branches, [*gaps, 1])]
    return Dendrogram(np.concatenate([branch.tree.order for branch in branches]), np.concatenate(heights)[:-1])
