"""The consensus tree: weighted average linkage over leaves, all from a bounded sample of the items.

It refines the locally weighted evidence accumulation of Huang, Wang and Lai (2018), and never looks at all pairs.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...assess.kinship import kinship_of_weighted, sample_rows
from ...core.objective import Objective, thinned
from ...core.profiles import Profiles
from ...core.rows import clusters_of_inputs, subset
from ...errors import InputError
from ...kernels.between import between
from ...kernels.codes import AGREE, Rows, renumber
from ...kernels.crosstab import Contingency, crosstab, pairs_within, relate_within
from ...kernels.hashing import derive
from ...kernels.pace import tell
from ...options import SearchOptions
from . import cuts
from .constants import (
    CLOSE,
    DEGREE_POWER,
    DISTINCT,
    FEWEST_FINER,
    FEWEST_ITEMS,
    FEWEST_ROWS,
    LEAVES,
    LINKED_ROWS,
    LISTED,
    MOST_LEAVES,
    MOST_ROWS,
    NO_FIT,
    RESAMPLES,
    RIVALS,
    SAMPLE_CELLS,
    SEEN_INPUTS,
)
from .dendrogram import Dendrogram, Hierarchy
from .leaves import find_leaves, label_weights
from .regrow import linked, regrown
from .splits import LeafSums, Splits
from .verdict import assess_cut, two_readings

log = logging.getLogger("dconsensus")


class Tree(NamedTuple):
    leaves: Profiles  # their order never changes, since an item that ties joins the first
    dendrogram: Dendrogram
    sums: LeafSums
    clusters: int
    account: dict[str, Any]  # for the summary

    def only(self, leaves: np.ndarray) -> "Tree":
        return self._replace(
            leaves=self.leaves.only(leaves), dendrogram=self.dendrogram.only(leaves), sums=self.sums.only(leaves)
        )


def place(leaves: Profiles, codes: np.ndarray) -> tuple[np.ndarray, int]:
    """Each item's leaf, and how many items share no label with any. Those join the first, which is a large one."""
    leaf = leaves.closest(codes)
    return np.maximum(leaf, 0), int(np.count_nonzero(leaf < 0))


def sample_size(inputs: int) -> int:
    return min(max(SAMPLE_CELLS // inputs, FEWEST_ROWS), MOST_ROWS)


def sample_seed(options: SearchOptions) -> int:
    return derive(options.seed, 0)


def _summed(counts: Contingency, start: np.ndarray, weight: np.ndarray, label_weight: np.ndarray | None) -> np.ndarray:
    """Between leaves. Pairs with missing labels are taken to be like the others of their two leaves."""
    agree, both = between(counts, start, weight, label_weight)
    return agree / np.maximum(both, 1) * np.outer(counts.size, counts.size)


def _similarity(counts: Contingency, leaves: Profiles, weight: np.ndarray) -> np.ndarray:
    similarity = _summed(counts, leaves.start, weight, leaves.label_weight)
    degree = similarity.sum(axis=1) / counts.size
    scale = np.maximum(degree, 1e-3 * np.median(degree) or 1) ** -DEGREE_POWER
    return similarity * np.outer(scale, scale)


def _resampled(counts: Contingency, leaves: Profiles, sums: LeafSums, rng: np.random.Generator) -> Dendrogram:
    """Average linkage for inputs that are drawn with replacement."""
    tell("resampling inputs", 0, 0)
    active = np.flatnonzero(leaves.weight)
    drawn = np.bincount(rng.choice(active, len(active)), minlength=len(leaves.weight))
    return linked(
        sums._replace(similarity=_similarity(counts, leaves, leaves.weight * drawn)), np.arange(len(sums.size))
    )


def _without_failed_inputs(rows: Rows) -> tuple[Rows, list[int], bool]:
    """Inputs that agree with no other get weight 0, unless all are such. Returns also those, and whether all are."""
    related, unrelated = kinship_of_weighted(subset(rows, slice(sample_rows(len(rows.weight)))))
    if not related.any():
        return rows, [], bool(unrelated.any())
    joins_any = pairs_within(rows, np.zeros(len(rows.codes), np.int64))[AGREE] > 0
    failed = unrelated | (~joins_any & (rows.weight > 0))
    return rows._replace(weight=rows.weight * ~failed), np.flatnonzero(failed).tolist(), False


def _check_cuts(options: SearchOptions, leaves: int) -> None:
    if options.finest_cut > leaves:
        raise InputError(
            f"the tree has {leaves:,} leaves, so it cannot be cut into {options.finest_cut:,} clusters. "
            "Ask for fewer, or use --method auto."
        )


def _filled_leaves(leaves: Profiles, codes: np.ndarray) -> tuple[Profiles, np.ndarray]:
    """Those that some item joins, and each item's."""
    while True:  # a smaller table may be searched more exactly, which can empty another leaf
        leaf = place(leaves, codes)[0]
        joined = np.flatnonzero(np.bincount(leaf))
        if len(joined) == len(leaves.counts.size):
            return leaves, leaf
        leaves, searched_alike = leaves.only(joined), leaves.only(joined).is_exact == leaves.is_exact
        if searched_alike:
            return leaves, np.searchsorted(joined, leaf)


def _with_heights(tree: Dendrogram, sums: LeafSums) -> Dendrogram:
    """A height is 1 where two clusters share no label, and 1/2 where they are as similar as two random items.

    A split that was put off lies just below the one before it.
    """
    splits = Splits(tree, sums)
    usual = sums.similarity.sum() / sums.size.sum() ** 2 or 1
    height = 1 / (1 + splits.across / splits.size[splits.children].prod(axis=1) / usual)
    from_the_root = np.minimum.accumulate(height[::-1]) * (1 - 1e-9 * np.arange(len(height)))
    return tree._replace(height=from_the_root[tree.parting() - 2])


class _CutTree(NamedTuple):
    tree: Dendrogram
    best: int  # number of clusters
    finer: int
    all_whole: bool  # whether each of the best clusters is a whole group on its own evidence


def _arranged(
    plain: Dendrogram, sums: LeafSums, structure: bool, finer_sums: Callable[[int], LeafSums | None]
) -> _CutTree:
    """`finer_sums` are those of the inputs that have more than so many clusters."""
    tree = regrown(sums, apart=Splits(plain, sums).isolated_sizes())
    splits = Splits(tree, sums)
    evidence = cuts.evidence_of(splits)
    choice = cuts.Choice(*(own & structure for own in cuts.chosen_splits(splits, evidence)))
    clusters = splits.clusters_after(choice.best)
    all_whole = bool(clusters) and bool(evidence.whole[clusters].all())
    if all_whole and (finer := finer_sums(len(clusters))):
        choice = cuts.with_finer_inputs(choice, splits, of_finer_inputs=Splits(tree, finer))
    tree = _with_heights(cuts.with_chosen_first(tree, sums, splits, choice), sums)
    return _CutTree(tree, 1 + int(choice.best.sum()), 1 + int(choice.finer.sum()), all_whole)


def _loose_items(rows: Rows, leaf: np.ndarray, agreement: np.ndarray) -> np.ndarray:
    """For each leaf, those that hardly agree with the rest of it; and all, if they are few and agree with no other."""
    agree, both = relate_within(rows, leaf)
    size = np.bincount(leaf)
    is_alone = (size < FEWEST_ITEMS) & (np.count_nonzero(agreement - np.diag(np.diag(agreement)), axis=1) == 0)
    return np.where(is_alone, size, np.bincount(leaf, agree < NO_FIT * both))


def _most_inputs_have(rows: Rows, clusters: int) -> bool:
    """Labels of an item or two do not count."""
    return bool(2 * rows.weight[clusters_of_inputs(rows, FEWEST_ITEMS) == clusters].sum() >= rows.weight.sum())


def _finer_sums(rows: Rows, counts: Contingency, leaves: Profiles, sums: LeafSums, clusters: int) -> LeafSums | None:
    """None if they are too few to agree, or so many that the usual sums show the same."""
    weight = rows.weight * (clusters_of_inputs(rows, FEWEST_ITEMS) > clusters)
    if np.count_nonzero(weight) < FEWEST_FINER or not _most_inputs_have(rows, clusters):
        return None
    return sums._replace(similarity=_similarity(counts, leaves, weight))


def _findings(arranged: _CutTree, sums: LeafSums, rows: Rows, has_room: bool) -> dict[str, Any]:
    """The verdict on the best cut, with what speaks against it."""
    tree, best, finer, all_whole = arranged
    assessed = assess_cut(tree, sums, best)
    is_incomplete = assessed.has_heaps or not has_room
    verdict = "overlapping" if is_incomplete and assessed.verdict == "distinct" else assessed.verdict
    readings = None if is_incomplete else two_readings(tree, sums, best, finer, verdict)
    doubts = {
        "leaves": not has_room,
        "heaps": assessed.has_heaps,
        "inputs": verdict == "distinct" and not _most_inputs_have(rows, best),
    }
    return {
        "verdict": verdict,
        "clear": verdict == "distinct" and all_whole and not readings and not any(doubts.values()),
        "readings": readings and readings._asdict(),
        "doubts": [name for name, holds in doubts.items() if holds],
    }


def _rivals(score: np.ndarray, best: int) -> list[int]:
    close = np.flatnonzero((score >= CLOSE * score[best - 1]) & (score > 0)) + 1
    close = close[close != best]
    return sorted(close[np.argsort(np.abs(close - best), kind="stable")][:RIVALS].tolist())


def grow(codes: np.ndarray, objective: Objective, options: SearchOptions) -> Tree:
    """The tree of a sample, whose rows come in random order."""
    _check_cuts(options, MOST_LEAVES)
    weight = thinned(objective.integer_weights, SEEN_INPUTS)
    seen = np.flatnonzero(weight)
    codes = codes.take(seen, axis=1)
    dense, start, values = renumber(codes)
    rows, ignored, shapeless = _without_failed_inputs(objective.bind(dense, start)._replace(weight=weight[seen]))
    least = min(max(LEAVES, 2 * options.finest_cut), MOST_LEAVES)
    leaves = find_leaves(rows, values, label_weights(rows), max(LINKED_ROWS[options.effort], least), least)
    has_room = len(leaves.counts.size) < MOST_LEAVES or least == MOST_LEAVES
    leaves, leaf = _filled_leaves(leaves, codes)
    counts = crosstab(rows, leaf)
    _check_cuts(options, len(counts.size))
    log.debug("tree: %d leaves from a sample of %d items", len(counts.size), len(codes))

    similarity = _similarity(counts, leaves, rows.weight)
    agreement = _summed(counts, start, rows.weight, label_weight=None)
    sums = LeafSums(similarity, agreement, counts.size.astype(np.float64), _loose_items(rows, leaf, agreement))
    plain = linked(sums, np.arange(len(counts.size)))
    arranged = _arranged(
        plain, sums, structure=not shapeless, finer_sums=partial(_finer_sums, rows, counts, leaves, sums)
    )
    dendrogram, found = arranged.tree, arranged.best
    findings = _findings(arranged, sums, rows, has_room)
    most = options.max_clusters or MOST_LEAVES
    best = min(found, most)
    clusters = options.clusters or best

    rng = np.random.default_rng(derive(options.seed, 1))
    others = [_resampled(counts, leaves, sums, rng) for _ in range(RESAMPLES)]
    score = cuts.modularity(dendrogram, similarity)
    listed = min(len(score), max(LISTED, 2 * best, 2 * clusters))
    necks = Splits(dendrogram, sums).neck[::-1][: listed - 1]
    account: dict[str, Any] = findings | {
        "best": best,
        "found": found,
        "rivals": []
        if (arranged.all_whole and findings["verdict"] == "distinct") or shapeless
        else _rivals(score[:most], best),
        "k": list(range(1, listed + 1)),
        "neck": [None, *(round(neck, 4) if neck < np.inf else None for neck in necks.tolist())],
        "score": score[:listed].round(4).tolist(),
        "stability": cuts.stability(plain, others, sums.size)[:listed].round(4).tolist(),
        "structure": not shapeless,
        "ignored": seen[ignored].tolist(),
    }
    log.debug("tree: %s; the necks of its splits are %s", findings["verdict"], account["neck"][1 : best + 3])
    return Tree(leaves.among(seen, len(weight)), dendrogram, sums, clusters, account)


def without_small_clusters(tree: Tree, size: np.ndarray, options: SearchOptions) -> Tree:
    """The tree without the leaves of clusters under `min_size`, given the number of items in each leaf.

    For an exact number of clusters it is cut lower, until that many are large enough.
    """
    best = None
    for clusters in range(tree.clusters, tree.dendrogram.leaves + 1 if options.clusters else tree.clusters + 1):
        partition = tree.dendrogram.cut(clusters)
        total = np.bincount(partition, size)
        large = total >= (options.min_size or 1)
        large[total.argmax()] |= best is None  # one cluster remains, whatever its size
        if best is None or large.sum() > best[0]:
            best = int(large.sum()), np.flatnonzero(large[partition])
        if best[0] == tree.clusters:
            break
    assert best is not None
    return tree.only(best[1])._replace(clusters=best[0])


class Filled(NamedTuple):
    """A tree once all items have their leaves. Its hierarchy numbers them anew: largest first, ties by first row."""

    hierarchy: Hierarchy
    leaves: Profiles
    number: np.ndarray  # in the hierarchy, of each of those
    clusters: int
    separation: np.ndarray  # of each cluster
    account: dict[str, Any]

    @property
    def cluster(self) -> np.ndarray:
        """Of each of the `leaves`."""
        return self.hierarchy.cut(self.clusters)[self.number]


def filled(tree: Tree, size: np.ndarray, first: np.ndarray, strays: int) -> Filled:
    largest = np.lexsort((first, -size))
    number = np.argsort(largest)
    hierarchy = Hierarchy(tree.dendrogram.only(largest), size[largest], first[largest])
    label = np.empty(tree.clusters, np.int64)  # of each cluster from the left
    label[tree.dendrogram.cut(tree.clusters)] = hierarchy.cut(tree.clusters)[number]
    assessed = assess_cut(tree.dendrogram, tree.sums, tree.clusters)
    separation = assessed.separation[np.argsort(label)].round(6)
    account = tree.account | {
        "separation": separation[:LISTED].tolist(),
        "distinct": np.flatnonzero(separation >= DISTINCT).tolist(),
        "patches": sorted(sorted(label[own].tolist()) for own in assessed.patches),
        "leaves": len(size),
        "strays": strays,
    }
    return Filled(hierarchy, tree.leaves, number, tree.clusters, separation, account)
