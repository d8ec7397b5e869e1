"""`auto` where labels are tiny: prove the optimum of each small piece, and search only the rest.

The rest is a problem of its own. What it costs above its bound is all that the whole costs above its own.
"""

import logging
from fractions import Fraction

import numpy as np

from ...assess.bound import Bound
from ...blockwise import pieces as in_blocks
from ...blockwise.state import Pool, State, no_heavy
from ...blockwise.subset import LargeSubset, SmallSubset
from ...core import pieces
from ...core.partition import canonical
from ...core.rows import cost_of
from ...kernels.codes import Rows, renumber
from ...kernels.exact import UNSOLVED
from ..blocks import Best, BlockProblem
from ..memory import Problem, Solution, with_bound
from . import blocks, memory

log = logging.getLogger("dconsensus")


def _whole(cost: Fraction, proven: int, rest_costs: list[Fraction], rest: Bound | None) -> tuple[list[Fraction], Bound]:
    """The cost of each run and the bound, from those of the rest. `cost` is that of the best run."""
    settled = cost - min(rest_costs)
    bound = Bound(cost, "pieces", 0.0, proven)
    if rest:
        kind = rest.kind if rest.kind == "sampled pairs" else "pieces"
        bound = Bound(settled + rest.value, kind, rest.seconds, proven)
    return [settled + own for own in rest_costs], bound


def _nothing_left(runs: int | None) -> list[Fraction]:
    return [Fraction(0)] * (runs or 1)


def _rows_at(rows: Rows, kept: np.ndarray) -> tuple[Rows, None]:
    codes, start, _ = renumber(rows.codes[kept])
    return rows._replace(codes=codes, start=start, mult=rows.mult[kept], pairs=None), None


def _search(problem: Problem) -> Solution:
    return with_bound(problem, memory.in_memory(problem))


def in_memory(problem: Problem) -> Solution:
    host, objective, options = problem.host, problem.objective, problem.options
    if not (pieces.may_split(objective, options) and host.one("size labels", pieces.has_tiny_labels)):
        return memory.in_memory(problem)
    names = problem.id_hashes()
    partition = host.one("solve pieces", pieces.settle, names, problem.together)
    left = np.flatnonzero(partition == UNSOLVED)
    if len(left) > pieces.MOST_LEFT * len(partition):
        log.debug("auto: most labels are tiny, but %d items are in pieces too large to prove", len(left))
        return memory.in_memory(problem)
    log.debug("auto: most labels are tiny; their pieces are solved, and %d items are left to search", len(left))
    rest_costs, rest_bound = _nothing_left(options.runs), None
    if len(left):
        left = left if names is None else left[np.argsort(names[left])]
        rest = _search(Problem(host.derive("load the rest", _rows_at, left)[0], objective, options))
        partition[left] = len(partition) + rest.partition
        rest_costs, rest_bound = rest.run_costs, rest.bound
    partition = canonical(partition)
    cost = host.one("cost", cost_of, objective, problem.together, partition)
    return Solution(partition, cost, *_whole(cost, len(partition) - len(left), rest_costs, rest_bound))


def over_blocks(problem: BlockProblem) -> Best:
    job, objective, options = problem.job, problem.objective, problem.options
    may_have_pieces = pieces.may_split(objective, options) and in_blocks.has_tiny_labels(job, objective.integer_weights)
    settled = in_blocks.settle_pieces(job, objective) if may_have_pieces else None
    if settled is None:
        return blocks.over_blocks(problem)
    pool, left = settled
    log.debug("auto: most labels are tiny; their pieces are solved, and %d items are left to search", left.count)
    rest = State(None, no_heavy(job), Pool.empty(job.plan.inputs))
    rest_costs, rest_bound = _nothing_left(options.runs), None
    if left.count > job.plan.memory_rows:
        large = LargeSubset(job, left)
        best = blocks.over_blocks(own := BlockProblem(large.job, objective, options))
        rest, rest_costs, rest_bound = large.state_of(best.state), best.run_costs, own.bound
    elif left.count:
        small = SmallSubset(job, left, objective)
        solution = _search(Problem(small.host, objective, options))
        rest, rest_costs, rest_bound = small.state_of(solution.partition), solution.run_costs, solution.bound
    state = rest._replace(pool=rest.pool.beside(pool))
    run_costs, bound = _whole(problem.cost(state), job.plan.items - left.count, rest_costs, rest_bound)
    problem.bound = bound if options.bound else None
    return Best(state, run_costs)
