"""`auto` in memory: search all rows where that is affordable, and else a sample, which is extended to the others."""

import logging

import numpy as np

from ...core.breeding import Found, Rules, breed, found
from ...core.effort import EFFORTS, Effort
from ...core.host import Host
from ...core.moves import local_search
from ...core.reduction import Reduction, reduce
from ...core.rows import FREE
from ...kernels.codes import AGREE, Rows, renumber
from ...kernels.crosstab import pairs_within
from ...kernels.hashing import derive
from ..memory import Problem, Solution, best_of_reduced, run_objective
from .close_inputs import better_input
from .extend import Draw, extend
from .search import effort_for, search

log = logging.getLogger("dconsensus")

OTHER_SOLUTIONS = 4  # of the sample, that a run borrows from; each must be extended to the next rows too
ROWS_A_CLUSTER = 7  # a sample with fewer for each cluster of a limit is too thin to be searched under it


def _sample(rows: Rows, size: int, rules: Rules) -> tuple[Rows, Reduction]:
    """The first rows drawn, reduced for the search."""
    return reduce(Draw.of(rows, rules.seed).first(rows, size), rules.limits)


def _anonymous(rows: Rows) -> Rows:
    """Windows go by the labels of some inputs. Here neither the labels' names nor the inputs' order is the user's."""
    pairs = pairs_within(rows, np.zeros(len(rows.codes), np.int64))[AGREE]
    order = np.lexsort((rows.weight, pairs))
    codes, start, _ = renumber(rows.codes.take(order, axis=1))
    return rows._replace(codes=codes, start=start, weight=rows.weight[order])


def _extended(rows: Rows, solved: list[np.ndarray], run: int, effort: Effort, rules: Rules) -> Found:
    draw = Draw.of(rows, rules.seed)
    rounds = rules.passes or effort.rounds
    order = draw.order
    least, most = rules.limits
    if most <= _few_clusters(effort):
        partition = np.full(len(order), -1)
        partition[order[: len(solved[0])]] = solved[0]
    else:
        partition = extend(_anonymous(rows), draw, solved, effort, rounds, derive(rules.seed, run))
    if partition.min() < 0 or not least <= partition.max() + 1 <= most:
        partition = local_search(rows, partition, order, rules.passes or 2 * effort.rounds, rules.limits)
    return found(rows, partition, run)


def _few_clusters(effort: Effort) -> int:
    """A limit up to this binds the sample's search too, and bounds the work for each item by itself."""
    return effort.sample_rows // ROWS_A_CLUSTER


def _search_by_sample(host: Host, effort: str, runs: int | None, rules: Rules, weights: list) -> list[Found]:
    size = EFFORTS[effort].sample_rows
    on_sample = rules if rules.limits[1] <= _few_clusters(EFFORTS[effort]) else rules._replace(limits=FREE)
    sample, reduction = host.derive("draw a sample", _sample, size, on_sample)
    starts = search(sample, effort_for(effort, reduction, runs, on_sample.limits), on_sample, weights)
    if runs is None:
        starts.sort(key=lambda start: -start.score)
    partitions = [reduction.expand(start.partition) for start in starts]
    calls = [
        (
            [
                partitions[run],
                *[partition for partition in partitions if partition is not partitions[run]][:OTHER_SOLUTIONS],
            ],
            run,
            EFFORTS[effort],
            rules,
        )
        for run in range(runs or EFFORTS[effort].generations)
    ]
    return host.spread("extend", _extended, calls)


def auto(
    host: Host, reduction: Reduction, effort: str, runs: int | None, rules: Rules, weights: list[np.ndarray]
) -> list[np.ndarray]:
    """The partition of each run. One is at least as good as every input. `weights` is each start's, if they differ."""
    if reduction.searchable:
        why = "their labels are small" if reduction.scattered else f"--effort {effort} affords that"
        log.debug("auto: all %d distinct rows that matter are searched, as %s", reduction.rows, why)
        best = search(host, effort_for(effort, reduction, runs, rules.limits), rules, weights)
    else:
        log.debug(
            "auto: %d distinct rows are more than --effort %s searches, so a sample of %d is, and is then extended",
            reduction.rows,
            effort,
            EFFORTS[effort].sample_rows,
        )
        best = _search_by_sample(host, effort, runs, rules, weights)
    winner = max(best, key=lambda run: run.score)
    better = better_input(host, winner, rules.limits)
    log.debug("auto: %s", "an input beats the search, and takes its place" if better else "no input beats the search")
    if better and reduction.searchable:
        steps = effort_for(effort, reduction, runs, rules.limits).steps
        better = host.one("recombine", breed, [better.partition, winner.partition], winner.run, steps, rules)
    best[winner.run] = better or winner
    return [run.partition for run in best]


def in_memory(problem: Problem) -> Solution:
    objective = problem.objective
    options = problem.options
    starts = range((options.runs or EFFORTS["high"].starts) if options.sample else 0)
    weights = [run_objective(objective, options, run).integer_weights[objective.active] for run in starts]
    rules = Rules(options.passes, options.limits, options.seed)
    return best_of_reduced(problem, auto(*problem.reduced, options.effort, options.runs, rules, weights))
