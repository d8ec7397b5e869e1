"""The search of `auto`: independent starts, then generations of recombination, on the rows that matter."""

import numpy as np

from ...core.breeding import Found, Rules, breed, found
from ...core.effort import EFFORTS, Effort
from ...core.host import Host
from ...core.inputs import input_scores
from ...core.moves import local_search, vote
from ...core.objective import used
from ...core.partition import from_input
from ...core.recombine import SINGLE, gains
from ...core.reduction import Reduction
from ...core.rows import FREE, Limits, permutation
from ...kernels.codes import FIRST, Rows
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


def _start(rows: Rows, run: int, weight: np.ndarray | None, rules: Rules) -> Found:
    order = permutation(len(rows.codes), derive(rules.seed, 0, run))
    seen = used(rows, weight)
    lean = _LEANS[run % len(_LEANS)] * min(rows.p, rows.q - rows.p)
    partition = vote(seen._replace(p=round(100 * (rows.p + lean)), q=100 * rows.q), order, rules.limits)
    # Later passes move few items, and recombination makes up for them.
    return found(rows, local_search(seen, partition, order, min(rules.passes or 2, 1 + (lean != 0)), rules.limits), run)


def _contenders(rows: Rows, inputs: list[int]) -> list[int]:
    """The inputs that score best but for rounding. With few rows and many inputs, going by pairs is quickest."""
    gain = gains(rows, np.arange(len(rows.codes)))
    codes = rows.codes[:, inputs]
    scores = np.zeros(len(inputs))
    for v, row in enumerate(codes):
        scores += np.einsum("u,uj->j", gain[v, :v], codes[:v] == row) * (row >= FIRST)
    return np.array(inputs)[scores >= scores.max() - 1e-9 * np.abs(gain).sum()].tolist()


def _best_inputs(rows: Rows, inputs: range, limits: Limits) -> list[Found]:
    """The best of these inputs that keep the limits, without repeats."""
    if limits != FREE:
        allowed = [j for j in inputs if limits[0] <= from_input(rows.codes[:, j]).max() + 1 <= limits[1]]
    else:
        allowed = list(inputs)
    if len(rows.codes) <= SINGLE and len(allowed) > 32:
        allowed = _contenders(rows, allowed)
    scores = input_scores(rows, allowed)
    best = max(scores, default=0)
    partitions = (from_input(rows.codes[:, j]) for j, value in zip(allowed, scores) if value == best)
    return [
        Found(best, partition, 0) for partition in {partition.tobytes(): partition for partition in partitions}.values()
    ]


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


def best_rival(host: Host, reduction: Reduction, limits: Limits, beyond: int) -> Found | None:
    """The best input, if it scores more than `beyond`."""
    tasks = min(1 if reduction.rows <= SINGLE else 4, reduction.inputs)
    shares = [(range(i, reduction.inputs, tasks), limits) for i in range(tasks)]
    rivals = [rival for share in host.spread("score inputs", _best_inputs, shares) for rival in share]
    # Ties go by the partition itself, so that the order of the inputs does not matter.
    better = (rival for rival in rivals if rival.score > beyond)
    return max(better, key=lambda rival: (rival.score, rival.partition.tobytes()), default=None)
