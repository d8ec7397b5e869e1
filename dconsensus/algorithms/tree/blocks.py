"""The tree: one task grows it from a sample, and every item then joins the leaf that it is most similar to."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...blockwise.blocks import Block
from ...blockwise.job import Job, Run, Steps
from ...blockwise.plan import Plan
from ...blockwise.sample import Sample, draw_sample
from ...blockwise.state import ASSIGNMENT, Counted, Pool, State, add_counted, count_heavy, heavy_from, keep_assignment
from ...core.profiles import Profiles
from ...engine.scratch import Call, Piece
from ...engine.tasks import Step, concatenate
from ...engine.values import Partitioned, Shared
from ...kernels.crosstab import sizes_and_firsts
from ...kernels.hashing import scramble
from ..blocks import Best, BlockProblem
from . import grow
from .grow import Filled, Tree

LEAF = "leaf"
SAMPLE_CELL_BYTES = 32  # what a cell of the sample takes while the tree grows


class Leaves(NamedTuple):
    """What a tree has beside its state."""

    tree: Shared[Filled]
    of_items: Partitioned  # per block, each row's leaf as it was numbered before it was filled


class _Placed(NamedTuple):
    assignment: list[Piece | None]
    heavy: Counted
    leaf: list[Piece | None]
    size: np.ndarray  # of the leaves
    first: np.ndarray
    strays: int


def _grow(call: Call, sample: Sample, run: Run) -> list[Tree]:
    order = np.argsort(scramble(sample.row, grow.sample_seed(run.options)))
    return [grow.grow(sample.codes[order], run.objective, run.options)]


def _size_leaves(call: Call, block: Block, leaves: Profiles) -> np.ndarray:
    return np.bincount(grow.place(leaves, block.codes)[0], minlength=len(leaves.counts.size))


def _add_sizes(parts: list[np.ndarray]) -> np.ndarray:
    return np.sum(parts, axis=0)


def _cluster_of_leaves(tree: Tree) -> np.ndarray:
    return tree.dendrogram.cut(tree.clusters)


def _place(call: Call, block: Block, leaves: Profiles, cluster: np.ndarray, plan: Plan) -> _Placed:
    leaf, strays = grow.place(leaves, block.codes)
    partition = cluster[leaf]
    clusters = int(cluster.max()) + 1
    size, first = sizes_and_firsts(leaf, len(cluster))
    return _Placed(
        assignment=keep_assignment(call, partition, clusters),
        heavy=count_heavy(call, plan, block.codes, partition, clusters, block.lo),
        leaf=[call.keep(LEAF, leaf.astype(np.uint16))],
        size=size,
        first=np.where(size, first + block.lo, plan.items),
        strays=strays,
    )


def _add(parts: list[_Placed]) -> _Placed:
    assignments, heavies, leaves, sizes, firsts, strays = map(list, zip(*parts))
    return _Placed(
        concatenate(assignments),
        add_counted(heavies),
        concatenate(leaves),
        _add_sizes(sizes),
        np.min(firsts, 0),
        sum(strays),
    )


def _filled(tree: Tree, placed: _Placed) -> Filled:
    return grow.filled(tree, placed.size, placed.first, placed.strays)


def _tree(job: Job, run: Run) -> Steps[tuple[State, Leaves]]:
    plan = job.plan
    options = run.options
    size = min(grow.sample_size(plan.inputs), 2 * plan.task_bytes // (SAMPLE_CELL_BYTES * plan.inputs))
    sample = yield from draw_sample(job, grow.sample_seed(options), size)
    tree = job.engine.map([Step("grow the tree", _grow, (sample, run))], 1)[0].apply(itemgetter(0))
    if options.min_size:
        sizes = yield Step("size leaves", _size_leaves, (job.blocks, tree.field("leaves")), _add_sizes)
        tree = tree.apply(grow.without_small_clusters, sizes, options)
    placed = yield Step(
        "place items", _place, (job.blocks, tree.field("leaves"), tree.apply(_cluster_of_leaves), job.plan), _add
    )
    heavy = heavy_from(job, placed, np.zeros(tree.field("clusters").fetch(), np.int64), plan.table_entries)
    return State(placed.arrays(ASSIGNMENT), heavy, Pool.empty(plan.inputs)), Leaves(
        tree.apply(_filled, placed), placed.arrays(LEAF)
    )


def over_blocks(problem: BlockProblem) -> Best:
    [(state, leaves)] = problem.together([_tree(problem.job, problem.runs[0])])
    return Best(state, [problem.cost(state)], leaves)
