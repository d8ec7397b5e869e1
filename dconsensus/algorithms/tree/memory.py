"""The tree of a matrix in memory."""

import numpy as np

from ...core.objective import Objective
from ...core.rows import cost_of
from ...kernels.codes import Rows
from ...kernels.crosstab import sizes_and_firsts
from ...kernels.hashing import places_below, reach_of, scramble
from ...options.search import SearchOptions
from ..memory import Problem, Solution
from .grow import Filled, filled, grow, place, sample_seed, sample_size, without_small_clusters


def _solve(rows: Rows, objective: Objective, options: SearchOptions) -> tuple[Filled, np.ndarray]:
    """Returns also each item's leaf."""
    items, inputs = rows.codes.shape
    seed = sample_seed(options)
    sample = places_below(np.arange(items), seed, reach_of(items, sample_size(inputs)))
    tree = grow(rows.codes[sample[np.argsort(scramble(sample, seed))]], objective, options)
    leaf, strays = place(tree.leaves, rows.codes)
    if options.min_size:
        tree = without_small_clusters(tree, np.bincount(leaf), options)
        leaf, strays = place(tree.leaves, rows.codes)
    done = filled(tree, *sizes_and_firsts(leaf, tree.dendrogram.leaves), strays)
    return done, done.number[leaf]


def in_memory(problem: Problem) -> Solution:
    tree, leaf = problem.host.one("grow the tree", _solve, problem.objective, problem.options)
    partition = tree.hierarchy.cut(tree.clusters)[leaf]
    cost = problem.host.one("cost", cost_of, problem.objective, problem.together, partition)
    return Solution(partition, cost, [cost], tree=tree, leaf=leaf)
