"""The search of `auto`: independent starts, then generations of recombination, on the rows that matter."""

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

PARENTS = 8
# Starts vote at thresholds off the true one by these shares, so that they differ in what they merge and split.
_LEANS = (0, -0.16, 0.1, -0.08, 0.04, -0.24, 0.16, 0)


def effort_for(name: str, reduction: Reduction, runs: int | None, limits: Limits) -> Effort:
    """Tiny clusters hardly depend on each other, and huge inputs on the order: both need fewer starts."""
    effort = EFFORTS[name]
    if limits != FREE and name == "normal":  # a limit makes distant clusters compete, and local optima deeper
        effort = effort._replace(starts=24, children=4, generations=3, steps=3)
    fewer = 4 if reduction.scattered else 2 if reduction.rows > 100_000 else 1
    return effort._replace(starts=runs or max(2, effort.starts // fewer), children=max(1, effort.children // fewer))


def leaning_vote(rows: Rows, order: np.ndarray, run: int, limits: Limits = FREE) -> np.ndarray:
    lean = _LEANS[run % len(_LEANS)] * min(rows.p, rows.q - rows.p)
    return vote(rows._replace(p=round(100 * (rows.p + lean)), q=100 * rows.q), order, limits)


def _start(rows: Rows, run: int, weight: np.ndarray | None, rules: Rules) -> Found:
    order = permutation(len(rows.codes), derive(rules.seed, 0, run))
    seen = used(rows, weight)
    partition = leaning_vote(seen, order, run, rules.limits)
    # Later passes move few items, and recombination makes up for them.
    return found(
        rows,
        local_search(
            seen, partition, order, min(rules.passes or 2, 1 + (_LEANS[run % len(_LEANS)] != 0)), rules.limits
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
    return best
