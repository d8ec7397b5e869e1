"""How far the clusters of a cut can be trusted: the separation of each, and one word for them all."""

from typing import Literal, NamedTuple

import numpy as np

from .constants import (
    DISTINCT,
    FEWEST_ITEMS,
    HEAP,
    LOPSIDED,
    NARROW,
    NEARLY_ALL,
    NEARLY_SOLID,
    SOLID_CONTRAST,
    SUBGROUP_NECK,
    WIDE,
)
from .dendrogram import Dendrogram
from .splits import LeafSums, Splits, neck

Verdict = Literal["distinct", "overlapping", "continuum"]


class CutAssessment(NamedTuple):
    """Of one cut, whose clusters are numbered from the left."""

    separation: np.ndarray
    patches: list[list[int]]  # clusters that only wide necks divide, and that are thus patches of one thing
    verdict: Verdict
    has_heaps: bool = False


def _between_clusters(matrix: np.ndarray, tree: Dendrogram, clusters: int) -> np.ndarray:
    firsts = np.flatnonzero(np.diff(tree.cut(clusters)[tree.order], prepend=-1))
    in_order = matrix[np.ix_(tree.order, tree.order)]
    return np.add.reduceat(np.add.reduceat(in_order, firsts, axis=0), firsts, axis=1)


def _widest_necks(tree: Dendrogram, sums: LeafSums, width: np.ndarray) -> np.ndarray:
    """Of each cluster to any other."""
    necks = neck(_between_clusters(sums.similarity, tree, len(width)), width[:, None], width[None])
    necks[:, width == 0] = 0
    np.fill_diagonal(necks, np.where(width > 0, 0, np.inf))
    return necks.max(axis=1)


def _widest_plain_necks(tree: Dendrogram, sums: LeafSums, clusters: int) -> np.ndarray:
    """The same by plain agreement, against the cluster's own width alone. A fragment of a larger group shows here."""
    agreement = _between_clusters(sums.agreement, tree, clusters)
    width = np.diag(agreement) / 4
    np.fill_diagonal(agreement, 0)
    return neck(agreement.max(axis=1), width, width)


def _patches(splits: Splits, nodes: np.ndarray, standing_alone: np.ndarray) -> list[list[int]]:
    """`nodes` are the clusters of the cut."""
    piece = {int(node): [] if standing_alone[cluster] else [cluster] for cluster, node in enumerate(nodes)}
    found = []
    for node, a, b in splits.upwards():
        if a not in piece:  # it lies inside a cluster
            continue
        large_parts = splits.smaller_side[node] >= LOPSIDED * splits.size[splits.root]
        if splits.neck[node] < WIDE and large_parts:
            found += [piece[a], piece[b]]
            piece[node] = []
        else:
            piece[node] = piece[a] + piece[b]
    return [own for own in [*found, piece[splits.root]] if len(own) > 1]


def assess_cut(tree: Dendrogram, sums: LeafSums, clusters: int) -> CutAssessment:
    if clusters == 1:
        return CutAssessment(np.zeros(1), [], "continuum")
    splits = Splits(tree, sums)
    nodes = splits.clusters_of_cut(clusters)
    size = splits.size[nodes]
    weighted = _widest_necks(tree, sums, splits.width[nodes])
    with np.errstate(invalid="ignore"):
        both = np.sqrt(weighted * _widest_plain_necks(tree, sums, clusters))
    is_heap = (splits.added_up(sums.loose)[nodes] > HEAP * size) & (size >= FEWEST_ITEMS)
    separation = np.where((size >= FEWEST_ITEMS) & ~is_heap, np.nan_to_num(1 - both).clip(0, 1), 0)
    # Inputs that err at random widen every neck around a group, but none as far as those inside it.
    solid = (nodes >= splits.leaves) & (
        splits.inner_necks[nodes] >= np.maximum(SOLID_CONTRAST * weighted, NEARLY_SOLID)
    )
    solid &= size[solid].sum() >= size.sum() / 2  # one or two may be so by chance
    standing_alone = (weighted <= NARROW) | (separation >= DISTINCT) | solid | splits.isolated[nodes]
    patches = _patches(splits, nodes, standing_alone)
    verdict: Verdict = "overlapping"
    if size[separation >= DISTINCT].sum() >= NEARLY_ALL * size.sum():
        verdict = "distinct"
    elif any(size[own].sum() >= (1 - LOPSIDED) * size.sum() for own in patches):
        verdict = "continuum"
    return CutAssessment(separation, patches, verdict, bool(size[is_heap].sum() > (1 - NEARLY_ALL) * size.sum()))


class Readings(NamedTuple):
    """Two cuts that the evidence supports."""

    groups: int
    subgroups: int  # in all
    in_largest: int  # of the groups


def _readings(tree: Dendrogram, sums: LeafSums, groups: int, subgroups: int) -> Readings:
    group = tree.cut(groups)
    return Readings(groups, subgroups, len(set(tree.cut(subgroups)[group == np.bincount(group, sums.size).argmax()])))


def two_readings(tree: Dendrogram, sums: LeafSums, best: int, finer: int, verdict: Verdict) -> Readings | None:
    """The best cut with a finer one, or with the distinct groups of which its clusters are parts."""
    splits = Splits(tree, sums)
    necks, is_even = splits.neck[::-1], ~splits.lopsided[::-1]
    groups = 1 + int(np.argmax(necks > NARROW))
    later = slice(groups - 1, best - 1)
    has_boundaries = (is_even[later] & (necks[later] < SUBGROUP_NECK)).any()
    if verdict == "overlapping" and has_boundaries and assess_cut(tree, sums, groups).verdict == "distinct":
        return _readings(tree, sums, groups, best)
    return _readings(tree, sums, best, finer) if finer > best and verdict != "continuum" else None
