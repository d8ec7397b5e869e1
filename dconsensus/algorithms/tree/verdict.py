"""How far the clusters of a cut can be trusted: the separation of each, and one word for them all."""

from typing import Literal, NamedTuple

import numpy as np

from .dendrogram import Dendrogram
from .splits import FEWEST_ITEMS, LOPSIDED, NARROW, SOLID, WIDE, LeafSums, Splits, neck

Verdict = Literal["distinct", "overlapping", "continuum"]

DISTINCT = 1 - NARROW  # the separation from which a cluster is called so
NEARLY_SOLID = SOLID / 2  # a patch of a continuum has narrower necks inside, as its far ends are less alike
SOLID_CONTRAST = 2.5  # and they are hardly wider than those around it
NEARLY_ALL = 0.9  # of the items: if distinct clusters hold so many, that is the verdict


class Judgement(NamedTuple):
    """Of one cut, whose clusters are numbered from the left."""

    separation: np.ndarray
    patches: list[list[int]]  # clusters that only wide necks divide, and that are thus patches of one thing
    verdict: Verdict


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


def judge(tree: Dendrogram, sums: LeafSums, clusters: int) -> Judgement:
    if clusters == 1:
        return Judgement(np.zeros(1), [], "continuum")
    splits = Splits(tree, sums)
    nodes = splits.clusters_of_cut(clusters)
    size = splits.size[nodes]
    weighted = _widest_necks(tree, sums, splits.width[nodes])
    with np.errstate(invalid="ignore"):
        both = np.sqrt(weighted * _widest_plain_necks(tree, sums, clusters))
    separation = np.where(size >= FEWEST_ITEMS, np.nan_to_num(1 - both).clip(0, 1), 0)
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
    return Judgement(separation, patches, verdict)
