"""How many groups? Modularity proposes splits, strong evidence from necks overrules it, and the chosen come first."""

import logging
from typing import NamedTuple

import numpy as np

from ...core.rand import adjusted_rand
from .constants import (
    AGREED_NECK,
    APART,
    CHAIN,
    CONTRAST,
    EARLY,
    FEWEST_ITEMS,
    FEWEST_SUBGROUP,
    LEAST_GAIN,
    LOPSIDED,
    MOSTLY,
    NARROW,
    RESOLUTION,
    SUBGROUP_NECK,
    WIDE,
)
from .dendrogram import Dendrogram, sums_within
from .splits import LeafSums, Splits

log = logging.getLogger("dconsensus")


class Evidence(NamedTuple):
    """For each node."""

    whole: np.ndarray  # it is one group: a narrow neck sets it off, and none divides it
    made_of_groups: np.ndarray  # it consists of clusters that stand out, if only by wider necks
    plain: bool  # whether nearly all items are in such clusters


def evidence_of(splits: Splits) -> Evidence:
    outer = splits.outer_necks()
    size = splits.size
    stands_out = (splits.inner_necks >= CONTRAST * np.maximum(outer, APART)) & (size >= FEWEST_ITEMS) & (outer < np.inf)
    whole = stands_out & (outer <= NARROW)
    made_of_groups = np.zeros(len(size), bool)
    in_whole, in_standing = size * whole, size * stands_out  # of each node's items
    for node, a, b in splits.upwards():
        whole[node] &= in_whole[a] + in_whole[b] < (1 - MOSTLY) * size[node]
        made_of_groups[node] = in_standing[a] + in_standing[b] >= MOSTLY * size[node]
        if not whole[node]:
            in_whole[node] = in_whole[a] + in_whole[b]
        if made_of_groups[node] or not stands_out[node]:
            in_standing[node] = in_standing[a] + in_standing[b]
    return Evidence(whole, made_of_groups, bool(made_of_groups[splits.root]))


def _paying(splits: Splits) -> np.ndarray:
    """The splits that raise modularity, together with the best of those below them."""
    total = splits.degree[splits.root] or 1
    best = (splits.within - RESOLUTION * splits.degree**2 / total - LEAST_GAIN * total).tolist()
    pays = np.zeros(len(best), bool)
    for node, a, b in splits.upwards():
        pays[node] = best[a] + best[b] > best[node]
        best[node] = max(best[node], best[a] + best[b])
    return pays


class Choice(NamedTuple):
    """For each node, whether it is split."""

    best: np.ndarray
    finer: np.ndarray  # with the subgroups of those clusters that have some


def _is_chain(similarity: np.ndarray) -> bool:
    links = np.sort(similarity - np.diag(np.diag(similarity)), axis=1)
    return bool(links[:, -2:].sum() >= CHAIN * links.sum())


def _with_subgroups(splits: Splits, chosen: np.ndarray, pays: np.ndarray) -> Choice:
    """A narrow neck shows that its small side is a group, but the large side may be many that touch."""
    best, finer = chosen.copy(), chosen.copy()
    for cluster in (node for node in splits.clusters_after(chosen) if pays[node]):
        inside = splits.with_those_below(np.arange(len(chosen)) == cluster)
        proposed = inside & ~splits.with_those_below(inside & ~pays)
        size = splits.size[cluster]
        if (proposed & (splits.smaller_side >= LOPSIDED * size) & (splits.neck < SUBGROUP_NECK)).any():
            finer |= proposed
            if not _is_chain(splits.between(splits.clusters_after(proposed))):
                log.debug("tree: a group of %d items is cut into its %d subgroups", size, 1 + proposed.sum())
                best |= proposed
    return Choice(best, finer)


def _with_early_splits(splits: Splits, choice: Choice, whole: np.ndarray) -> Choice:
    """The first splits are made too, up to the effective number of clusters, unless they lie in a whole group.

    Else they would wait for all chosen ones, and a cut into fewer clusters would spend those on small groups.
    """
    share = splits.size[splits.clusters_after(choice.best) or [splits.root]] / splits.size[splits.root]
    effective = np.exp(-share @ np.log(share)).round(6)
    clusters_before = splits.root + 1 - np.arange(splits.root + 1)
    early = (clusters_before < EARLY * effective) & ~splits.with_those_below(whole & ~choice.best)
    return Choice(choice.best | early, choice.finer | early)


def chosen_splits(splits: Splits, evidence: Evidence) -> Choice:
    is_split = np.arange(splits.root + 1) >= splits.leaves
    frees_a_group = np.concatenate([np.zeros(splits.leaves, bool), splits.isolated[splits.children].any(axis=1)])
    by_necks = splits.with_those_above(frees_a_group) | (evidence.made_of_groups & evidence.plain)
    by_modularity = _paying(splits)
    wanted = by_necks | (by_modularity & ~evidence.whole)
    chosen = ~splits.with_those_below(~wanted) & is_split
    log.debug(
        "tree: modularity alone would make %d clusters, and the necks make it %d. %d clusters have a narrow neck "
        "around them and none inside; %s items are in clusters that stand out",
        1 + np.count_nonzero(~splits.with_those_below(~by_modularity)),
        1 + np.count_nonzero(chosen),
        np.count_nonzero(evidence.whole),
        "most" if evidence.plain else "too few",
    )
    return _with_early_splits(splits, _with_subgroups(splits, chosen, by_modularity), evidence.whole)


def with_finer_inputs(choice: Choice, splits: Splits, of_finer_inputs: Splits) -> Choice:
    """Where most inputs keep a group whole, its subgroups show only in the necks of the inputs that divide it."""
    narrow = (of_finer_inputs.neck < AGREED_NECK) & ~splits.lopsided & (splits.smaller_side >= FEWEST_SUBGROUP)
    finer = ~splits.with_those_below(~(choice.finer | narrow))
    return choice._replace(finer=finer)


def _rare_groups(splits: Splits, chosen: np.ndarray) -> list[tuple[int, int]]:
    """The chosen splits that cut off few items by a very narrow neck, each with that side."""
    found = []
    inside = np.zeros(splits.root + 1, bool)
    cuts_off = chosen & splits.lopsided & (splits.neck < APART)
    for node, a, b in splits.downwards():
        inside[[a, b]] = inside[node]
        if cuts_off[node] and not inside[node]:
            side = a if splits.size[a] < splits.size[b] else b
            found.append((node, side))
            inside[side] = True
    return found


def with_chosen_first(tree: Dendrogram, sums: LeafSums, splits: Splits, choice: Choice) -> Dendrogram:
    """The tree in which the best splits make a cut, and so do the finer ones. Otherwise they keep their order.

    Linkage parts a rare group first of all. Here it stays with its nearest leaf until the large groups have parted at
    their narrow necks, so that a cut into fewer clusters does not spend one on it.
    """
    leaves, chosen = tree.leaves, choice.best
    partings = tree.partings()
    rare = _rare_groups(splits, chosen)
    node_at = np.concatenate([[0, 0], np.arange(splits.root, leaves - 1, -1), [0]])  # by the clusters that it makes
    delay = 2.0 * (leaves + 1) * (2 - chosen.astype(int) - choice.finer)
    turn = partings + delay[node_at][partings]  # at which two leaves part
    if rare:
        nodes = np.arange(splits.root + 1)
        members = [splits.leaves_of(side) for _, side in rare]
        common = np.setdiff1d(np.arange(leaves), np.concatenate(members))
        narrow = chosen & (splits.neck < WIDE) & ~splits.with_those_below(np.isin(nodes, [side for _, side in rare]))
        narrow[[node for node, _ in rare]] = False
        after = (splits.root + 2 - nodes[narrow]).max(initial=0)
        for (node, _), own in zip(rare, members):
            host = common[(sums.similarity[np.ix_(own, common)].sum(axis=0) / sums.size[common]).argmax()]
            inside = turn[np.ix_(own, own)]
            outside = np.minimum(turn[host], after + (splits.root + 2 - node) / (leaves + 1))
            turn[own] = outside
            turn[:, own] = outside[:, None]
            turn[np.ix_(own, own)] = np.where(inside <= leaves, after + inside / (leaves + 1), inside)
    return Dendrogram.by_average_linkage(turn, np.ones_like(turn))


def modularity(tree: Dendrogram, similarity: np.ndarray) -> np.ndarray:
    """Of each cut, from one cluster on. One cluster scores 0."""
    degree = similarity.sum(axis=1)
    total = degree.sum() or 1
    score = sums_within(tree.partings(), similarity - RESOLUTION * np.outer(degree, degree) / total) / total
    return (score - score[0]) / RESOLUTION


def stability(tree: Dendrogram, others: list[Dendrogram], size: np.ndarray) -> np.ndarray:
    """Of each cut, its mean adjusted Rand index to the same cut of the other trees."""
    pairs = np.outer(size, size) - np.diag(size)
    partings = tree.partings()
    ours = sums_within(partings, pairs)
    indices = []
    for other in others:
        other_partings = other.partings()
        shared = sums_within(np.minimum(other_partings, partings), pairs)
        indices.append(adjusted_rand(shared, ours, sums_within(other_partings, pairs), ours[0]))
    return np.mean(indices, axis=0)
