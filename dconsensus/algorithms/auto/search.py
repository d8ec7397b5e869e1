"""The search of `auto`: independent starts, then generations of recombination, on the rows that matter."""

import logging

import numpy as np

from ...core.breeding import Found, Rules, breed, found
from ...core.effort import EFFORTS, Effort
from ...core.host import Host
from ...core.moves import local_search, vote
from ...core.objective import used
from ...core.reduction import Reduction
from ...core.rows import FREE, Limits, permutation
from ...kernels.codes import Rows
from ...kernels.hashing import derive

log = logging.getLogger("dconsensus")

PARENTS = 8  # of a recombination; each one more cuts the items into finer atoms, which take longer to search
# Starts vote at thresholds off the true one by these shares, so that they differ in what they merge and split. The
# first is the plain vote. The others alternate, so that any few starts have both coarser and finer partitions. They
# reach further down than up, since single moves can split a loose cluster but cannot merge two.
THRESHOLD_SHIFTS = (0, -0.16, 0.1, -0.08, 0.04, -0.24, 0.16, 0)
MANY_ROWS = 100_000  # on more, starts differ little in cost, as their chance choices average out


def effort_for(name: str, reduction: Reduction, runs: int | None, limits: Limits) -> Effort:
    """Tiny clusters hardly depend on each other, and huge inputs on the order: both need fewer starts."""
    effort = EFFORTS[name]
    if limits != FREE and name == "normal":  # a limit makes distant clusters compete, and local optima deeper
        effort = effort._replace(starts=24, children=4, generations=3, steps=3)
    fewer = 4 if reduction.scattered else 2 if reduction.rows > MANY_ROWS else 1
    return effort._replace(starts=runs or max(2, effort.starts // fewer), children=max(1, effort.children // fewer))


def shifted_vote(rows: Rows, order: np.ndarray, run: int, limits: Limits = FREE) -> np.ndarray:
    shift = THRESHOLD_SHIFTS[run % len(THRESHOLD_SHIFTS)] * min(rows.p, rows.q - rows.p)
    return vote(rows._replace(p=round(100 * (rows.p + shift)), q=100 * rows.q), order, limits)


def _start(rows: Rows, run: int, weight: np.ndarray | None, rules: Rules) -> Found:
    order = permutation(len(rows.codes), derive(rules.seed, 0, run))
    seen = used(rows, weight)
    partition = shifted_vote(seen, order, run, rules.limits)
    # Later passes move few items, and recombination makes up for them.
    return found(
        rows,
        local_search(
            seen,
            partition,
            order,
            min(rules.passes or 2, 1 + (THRESHOLD_SHIFTS[run % len(THRESHOLD_SHIFTS)] != 0)),
            rules.limits,
        ),
        run,
    )


def search(host: Host, effort: Effort, rules: Rules, weights: list[np.ndarray]) -> list[Found]:
    """The best descendant of each start. `weights` is what each start sees, or empty if all see every input."""
    calls: list[tuple] = [(run, weights[run] if weights else None, rules) for run in range(effort.starts)]
    best = host.spread("start", _start, calls)
    starts = list(best)
    elite = list[Found]()
    for generation in range(effort.generations):
        rng = np.random.default_rng(derive(rules.seed, 1, generation))
        ranked = sorted(best, key=lambda one: -one.score)
        calls = []
        for child in range(effort.children):
            lead = ranked[child % len(ranked)]
            mates = [elite[i] for i in rng.permutation(len(elite))[: PARENTS // 2]]
            mates += [starts[i] for i in rng.permutation(len(starts))]
            parents = [lead.partition, *(mate.partition for mate in mates if mate is not lead)][:PARENTS]
            calls.append(
                (parents, lead.run, effort.steps, rules._replace(seed=derive(rules.seed, 2, generation, child)))
            )
        elite = host.spread("recombine", breed, calls)
        for child_found in elite:
            best[child_found.run] = max(child_found, best[child_found.run], key=lambda one: one.score)
    log.debug(
        "auto: %d starts and %d recombinations; recombining improved the best start by %.2g%% of its saving",
        effort.starts,
        effort.generations * effort.children,
        100 * (max(own.score for own in best) / max(1, *(own.score for own in starts)) - 1),
    )
    return best
