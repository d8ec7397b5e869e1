"""Every method on a matrix in memory, as tasks on a host."""

import time
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..assess import bound, pair_sample
from ..core import information as vi
from ..core import moves as basic
from ..core.effort import EFFORTS
from ..core.host import Host
from ..core.objective import Objective, used
from ..core.partition import canonical, from_input
from ..core.profiles import with_least_size
from ..kernels.codes import MISSING, Rows
from ..kernels.hashing import derive
from ..kernels.tally import pairs_within
from ..options import Search
from . import lp
from .auto.memory import auto
from .auto.search import Reduction, Rules, reduce
from .tree import grow as tree
from .tree.grow import Filled

BATCHES = 16  # runs fan out as at most this many tasks, and only the best of each sends its labels back
NO_LIMITS: dict[str, Any] = dict.fromkeys(("clusters", "max_clusters", "min_size"))


class Bound(NamedTuple):
    value: Fraction
    kind: str  # pairs, sampled pairs, triples or lp
    seconds: float


class Solution(NamedTuple):
    part: np.ndarray
    cost: Fraction
    run_costs: list[Fraction]
    bound: Bound | None = None
    tree: Filled | None = None
    leaf: np.ndarray | None = None  # of each item, in the tree


def run_seed(options: Search, run: int) -> int:
    return derive(options.seed, run)


def run_objective(objective: Objective, options: Search, run: int) -> Objective:
    """What one run sees: all inputs, or its own sample of them."""
    return objective.sampled(options.sample, derive(options.seed, run, 1))


def joined_pairs(rows: Rows) -> list[int]:
    """How many pairs each input puts together."""
    return pairs_within(rows, np.zeros(len(rows.codes), np.int64))[0].tolist()


def cost_of(rows: Rows, objective: Objective, together: list[int], part: np.ndarray) -> Fraction:
    return objective.cost(together, pairs_within(rows, part))


def _one_run(rows: Rows, options: Search, seed: int) -> np.ndarray:
    order = basic.permutation(len(rows.codes), seed)
    if options.method == "vote":
        return basic.vote(rows, order, options.limits)
    part = basic.pivot(rows, order)
    if options.method == "ils":
        return basic.inner_local_search(rows, part, order, options.passes)
    if options.method == "ls":
        return basic.local_search(rows, part, order, options.passes, options.limits)
    return part


def _batch(
    rows: Rows, objective: Objective, together: list[int], options: Search, runs: list[int], picks: list[int]
) -> tuple[list[Fraction], np.ndarray]:
    """The cost of each of these runs, and the first best partition. `picks` is each run's best input, if needed."""
    costs: list[Fraction] = []
    for run in runs:
        parts = [from_input(rows.codes[:, picks[run]])] if picks else []
        if options.method != "pick":
            seen = used(rows, run_objective(objective, options, run).whole)
            parts.insert(0, with_least_size(rows, _one_run(seen, options, run_seed(options, run)), options.min_size))
        cost, part = min(((cost_of(rows, objective, together, part), part) for part in parts), key=lambda x: x[0])
        if not costs or cost < min(costs):
            best = part
        costs.append(cost)
    return costs, best


def _paper(host: Host, objective: Objective, together: list[int], options: Search) -> tuple[np.ndarray, list[Fraction]]:
    runs, picks = options.runs or 1, []
    if options.method in ("pick", "best-of"):
        offered = [run_objective(objective, options, run).active.tolist() for run in range(runs)]
        inputs = sorted(set().union(*offered))
        shares = [inputs[i::BATCHES] for i in range(min(BATCHES, len(inputs)))]
        scores = host.spread("score inputs", basic.input_scores, [(share,) for share in shares])
        score = {j: value for share, values in zip(shares, scores) for j, value in zip(share, values)}
        picks = [max(inputs, key=score.__getitem__) for inputs in offered]
    batches = np.array_split(np.arange(runs), min(runs, BATCHES))
    done = host.spread(options.method, _batch, [(objective, together, options, b.tolist(), picks) for b in batches])
    return min(done, key=lambda batch: min(batch[0]))[1], [cost for costs, _ in done for cost in costs]


def _auto(host: Host, reduction: Reduction, objective: Objective, options: Search) -> list[np.ndarray]:
    starts = range(options.runs or EFFORTS["high"].starts)
    weights = [run_objective(objective, options, run).whole[objective.active] for run in starts if options.sample]
    rules = Rules(options.passes, options.limits, options.seed)
    return auto(host, reduction, options.effort, options.runs, rules, weights)


def _rounded(rows: Rows, joined: np.ndarray, options: Search, run: int) -> np.ndarray:
    """The best of several roundings, with single moves to settle what the LP left fractional."""
    parts = (lp.round_by_pivots(joined, derive(options.seed, run, attempt)) for attempt in range(32))
    order = basic.permutation(len(joined), run_seed(options, run))
    settled = (basic.local_search(rows, part, order, options.passes) for part in parts)
    return max(settled, key=lambda part: basic.score(rows, part))


def _cheapest(
    rows: Rows,
    objective: Objective,
    together: list[int],
    reduction: Reduction,
    parts: list[np.ndarray],
    least: int | None,
) -> tuple[np.ndarray, list[Fraction]]:
    """The best of the runs on reduced rows, and the cost of each."""

    def whole(part: np.ndarray) -> np.ndarray:
        return with_least_size(rows, reduction.expand(part), least)

    distinct = {part.tobytes(): part for part in parts}  # runs often end alike
    cost = {key: cost_of(rows, objective, together, whole(part)) for key, part in distinct.items()}
    return whole(distinct[min(cost, key=cost.__getitem__)]), [cost[part.tobytes()] for part in parts]


def _tree(host: Host, objective: Objective, together: list[int], options: Search) -> Solution:
    whole, leaf = host.one("grow the tree", tree.solve, objective, options)
    part = whole.hierarchy.cut(whole.clusters)[leaf]
    cost = host.one("cost", cost_of, objective, together, part)
    return Solution(part, cost, [cost], tree=whole, leaf=leaf)


def _seen(rows: Rows, objective: Objective) -> tuple[Rows, None]:
    vi.check_complete((rows.codes == MISSING).sum(axis=0), rows.weight)
    return used(rows, objective.whole), None


def _least_information(host: Host, objective: Objective, together: list[int], options: Search) -> Solution:
    parts = []
    for run in range(options.runs or 1):
        seen, _ = host.derive("choose inputs", _seen, run_objective(objective, options, run))
        rules = Rules(options.passes, options.limits, run_seed(options, run))
        if options.method == "auto":
            part = vi.auto(seen, EFFORTS[options.effort], rules)
        else:
            part = seen.one(options.method, vi.one_run, options.method, rules)
        parts.append(canonical(host.one("least size", with_least_size, part, options.min_size)))
    best = int(np.argmax(host.spread("score", vi.score, [(part,) for part in parts])))
    costs = host.spread("cost", cost_of, [(objective, together, part) for part in parts])
    return Solution(parts[best], costs[best], costs)


def solve(host: Host, objective: Objective, options: Search) -> Solution:
    together = host.one("count labels", joined_pairs)
    if options.method == "tree" or options.loss == "vi":
        solution = (_tree if options.method == "tree" else _least_information)(host, objective, together, options)
        if not options.bound:
            return solution
        plain = replace(options, method="pivot", loss="binder", runs=1, levels=None, **NO_LIMITS)
        return solution._replace(bound=solve(host, replace(objective, loss="binder"), plain).bound)
    if options.method in ("auto", "lp") or options.bound:
        searched_rows = EFFORTS[options.effort].searched_rows
        reduced, reduction = host.derive("distinct rows", reduce, options.limits, searched_rows)
    if options.method == "lp":
        lp.check_size(reduction.rows)
        joined, ceiling = reduced.one("lp", lp.relax)
        parts = reduced.spread("round", _rounded, [(joined, options, run) for run in range(options.runs or 1)])
    elif options.method == "auto":
        parts = _auto(reduced, reduction, objective, options)
    if options.method in ("auto", "lp"):
        part, costs = host.one("cost", _cheapest, objective, together, reduction, parts, options.min_size)
    else:
        part, costs = _paper(host, objective, together, options)
    if not options.bound:
        return Solution(canonical(part), min(costs), costs)

    began, seed = time.perf_counter(), derive(options.seed, 0, 2)
    if options.method == "lp":
        kind = "lp"
    elif options.effort == "high" and reduction.rows <= bound.TRIPLE_ROWS:
        guide = np.empty(reduction.rows, np.int64)
        guide[reduction.row[reduction.row >= 0]] = part[reduction.row >= 0]
        kind, ceiling = "triples", bound.pair_ceiling(reduced) - bound.triple_saving(reduced, guide, seed)
    elif reduced.one("bound", bound.is_cheap):
        kind, ceiling = "pairs", bound.pair_ceiling(reduced)
    else:
        kind, ceiling = "sampled pairs", host.one("bound", pair_sample.sampled_ceiling, objective, together, seed)
    return Solution(
        canonical(part), min(costs), costs, Bound(objective.bound(together, ceiling), kind, time.perf_counter() - began)
    )
