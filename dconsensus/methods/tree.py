"""The consensus tree: weighted average linkage over leaves, all from a bounded sample of the items.

It refines the locally weighted evidence accumulation of Huang, Wang and Lai (2018), and never looks at all pairs.
"""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.between import between
from ..kernels.codes import Rows, renumber
from ..kernels.hashing import derive, places_below, reach_of, scramble
from ..kernels.pace import tell
from ..kernels.tally import Tally, pairs_within, sizes_and_firsts, tally
from ..options import Search
from . import cuts
from .basic import subset
from .dendrogram import Dendrogram, Hierarchy
from .kinship import kinship_of_weighted, sample_rows
from .leaves import LEAVES, MOST_LEAVES, find_leaves, label_worth
from .objective import Objective
from .profiles import Profiles

# The sample holds some twenty items of a group of 1 in 10,000; with very many inputs, six.
SAMPLE_CELLS, FEWEST_ROWS, MOST_ROWS = 10**7, 60_000, 200_000
LINKED_ROWS = {"low": 1000, "normal": 2000, "high": 3000}
RESAMPLES = {"low": 8, "normal": 16, "high": 50}
DEGREE_POWER = 0.4  # similarity is divided by this power of each side's total, or outliers would join last


class Tree(NamedTuple):
    leaves: Profiles
    dendrogram: Dendrogram
    clusters: int
    account: dict[str, Any]  # for the summary

    def place(self, codes: np.ndarray) -> tuple[np.ndarray, int]:
        """Each item's leaf, and how many items share no label with any. Those join the first, which is the largest."""
        leaf = self.leaves.closest(codes)
        return np.maximum(leaf, 0), int(np.count_nonzero(leaf < 0))

    def only(self, leaves: np.ndarray) -> "Tree":
        return self._replace(leaves=self.leaves.only(leaves), dendrogram=self.dendrogram.only(leaves))


def sample_size(inputs: int) -> int:
    return min(max(SAMPLE_CELLS // inputs, FEWEST_ROWS), MOST_ROWS)


def sample_seed(options: Search) -> int:
    return derive(options.seed, 0)


def _sums(counts: Tally, leaves: Profiles, weight: np.ndarray) -> np.ndarray:
    """The similarity between leaves, as `between` gives it."""
    sums = between(counts, leaves.start, weight, leaves.worth)
    degree = (sums[0] / np.maximum(sums[1], 1)) @ counts.size
    scale = np.maximum(degree, 1e-3 * np.median(degree) or 1) ** -DEGREE_POWER
    sums[0] *= np.outer(scale, scale)
    return sums


def _resampled(counts: Tally, leaves: Profiles, rng: np.random.Generator) -> Dendrogram:
    """The tree of inputs that are drawn with replacement."""
    tell("resampling inputs", 0, 0)
    active = np.flatnonzero(leaves.weight)
    drawn = np.bincount(rng.choice(active, len(active)), minlength=len(leaves.weight))
    return Dendrogram.by_average_linkage(_sums(counts, leaves, leaves.weight * drawn))


def _without_failed_inputs(rows: Rows) -> tuple[Rows, list[int], bool]:
    """Inputs that agree with no other get weight 0, unless all are such. Returns also those, and whether all are."""
    related, unrelated = kinship_of_weighted(subset(rows, slice(sample_rows(len(rows.weight)))))
    if not related.any():
        return rows, [], bool(unrelated.any())
    joins_any = pairs_within(rows, np.zeros(len(rows.codes), np.int64))[0] > 0
    failed = unrelated | (~joins_any & (rows.weight > 0))
    return rows._replace(weight=rows.weight * ~failed), np.flatnonzero(failed).tolist(), False


def _check_cuts(options: Search, leaves: int) -> None:
    if options.finest_cut > leaves:
        raise InputError(
            f"the tree has {leaves:,} leaves, so it cannot be cut into {options.finest_cut:,} clusters. "
            "Ask for fewer, or use --method auto."
        )


def grow(codes: np.ndarray, objective: Objective, options: Search) -> Tree:
    """The tree of a sample, whose rows come in random order."""
    _check_cuts(options, MOST_LEAVES)
    dense, start, values = renumber(codes)
    rows, ignored, shapeless = _without_failed_inputs(objective.bind(dense, start))
    least = min(max(LEAVES, 2 * options.finest_cut), MOST_LEAVES)
    leaves = find_leaves(rows, values, label_worth(rows), max(LINKED_ROWS[options.effort], least), least)

    leaf = np.maximum(leaves.closest(codes), 0)
    size = np.bincount(leaf)
    largest = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    leaves, counts = leaves.only(largest), leaves._replace(counts=tally(rows, leaf)).only(largest).counts
    _check_cuts(options, len(largest))

    sums = _sums(counts, leaves, rows.weight)
    similarity = sums[0] / np.maximum(sums[1], 1) * np.outer(counts.size, counts.size)
    dendrogram = Dendrogram.by_average_linkage(sums)
    rng, most = np.random.default_rng(derive(options.seed, 1)), options.max_clusters or MOST_LEAVES
    others = [_resampled(counts, leaves, rng) for _ in range(RESAMPLES[options.effort])]
    score, stable = cuts.modularity(dendrogram, similarity), cuts.stability(dendrogram, others, counts.size)
    shapeless = shapeless or (score.max() < cuts.FAINT_SCORE and stable[score.argmax()] < cuts.FAINT_STABILITY)
    best = 1 if shapeless else cuts.choose(dendrogram, score, between(counts, start, rows.weight), counts.size, most)
    clusters = options.clusters or best
    account = cuts.cut_table(score, stable, best, clusters, most) | {"structure": not shapeless, "ignored": ignored}
    return Tree(leaves, dendrogram, clusters, account)


def without_small_clusters(tree: Tree, size: np.ndarray, options: Search) -> Tree:
    """The tree without the leaves of clusters under `min_size`, given the number of items in each leaf.

    For an exact number of clusters it is cut lower, until that many are large enough.
    """
    best = None
    for clusters in range(tree.clusters, tree.dendrogram.leaves + 1 if options.clusters else tree.clusters + 1):
        part = tree.dendrogram.cut(clusters)
        total = np.bincount(part, size)
        large = total >= min(options.min_size or 1, total.max() if best is None else np.inf)
        if best is None or large.sum() > best[0]:
            best = int(large.sum()), np.flatnonzero(large[part])
        if best[0] == tree.clusters:
            break
    assert best is not None
    return tree.only(best[1])._replace(clusters=best[0])


class Filled(NamedTuple):
    """A tree once all items have their leaves, which are numbered anew: largest first, ties by first row."""

    hierarchy: Hierarchy
    leaves: Profiles
    number: np.ndarray  # each leaf's new number
    clusters: int
    account: dict[str, Any]

    @property
    def cluster(self) -> np.ndarray:
        """Of each leaf."""
        return self.hierarchy.cut(self.clusters)


def filled(tree: Tree, size: np.ndarray, first: np.ndarray, strays: int) -> Filled:
    largest = np.lexsort((first, -size))
    hierarchy = Hierarchy(tree.dendrogram.only(largest), size[largest], first[largest])
    account = tree.account | {"leaves": len(size), "strays": strays}
    return Filled(hierarchy, tree.leaves.only(largest), np.argsort(largest), tree.clusters, account)


def solve(rows: Rows, objective: Objective, options: Search) -> tuple[Filled, np.ndarray]:
    """All the steps on rows in memory. Returns also each item's leaf."""
    (n, k), seed = rows.codes.shape, sample_seed(options)
    sample = places_below(np.arange(n), seed, reach_of(n, sample_size(k)))
    tree = grow(rows.codes[sample[np.argsort(scramble(sample, seed))]], objective, options)
    leaf, strays = tree.place(rows.codes)
    if options.min_size:
        tree = without_small_clusters(tree, np.bincount(leaf), options)
        leaf, strays = tree.place(rows.codes)
    whole = filled(tree, *sizes_and_firsts(leaf, tree.dendrogram.leaves), strays)
    return whole, whole.number[leaf]
