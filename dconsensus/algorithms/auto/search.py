"""The search of `auto`: independent starts, then generations of recombination, on the rows that matter."""

from typing import NamedTuple

import numpy as np

from ...core.effort import EFFORTS, Effort
from ...core.host import Host
from ...core.moves import FREE, Limits, friendless, input_scores, local_search, permutation, pivot, score, subset, vote
from ...core.objective import used
from ...core.partition import canonical, from_input
from ...core.recombine import SINGLE, gains, recombine
from ...core.windows import window_rows
from ...kernels.codes import FIRST, Rows, distinct
from ...kernels.hashing import derive

PARENTS = 8
# Starts vote at thresholds off the true one by these shares, so that they differ in what they merge and split.
_LEANS = (0, -0.16, 0.1, -0.08, 0.04, -0.24, 0.16, 0)


class Reduction(NamedTuple):
    """How the items map to the rows that are searched."""

    row: np.ndarray  # -1 for an item that is alone in an optimum
    rows: int
    inputs: int
    scattered: bool  # whether most clusters are tiny
    searchable: bool  # whether a search of all rows takes a bounded time for each

    def expand(self, part: np.ndarray) -> np.ndarray:
        return np.where(self.row < 0, len(self.row) + np.arange(len(self.row)), part[self.row])


def reduce(rows: Rows, limits: Limits, searched_rows: int = 1 << 62) -> tuple[Rows, Reduction]:
    """One row for each set of equal items, and none for items that must stay alone."""
    rows, row = used(rows), np.arange(len(rows.codes))
    if limits[0] == 1:  # an exact number of clusters may have to part equal items
        lead, row = distinct(rows.codes)
        rows = rows._replace(codes=rows.codes[lead], mult=np.bincount(row, rows.mult).astype(np.int64))
    n, k = rows.codes.shape
    searchable = n <= searched_rows or n <= window_rows(rows)
    if limits[0] > 1 or not searchable:
        return rows, Reduction(row, n, k, scattered=False, searchable=searchable)
    part = pivot(rows, np.arange(n))
    scattered = n > SINGLE and 4 * int(part.max()) > n
    if scattered and limits == FREE:
        keep = ~friendless(rows, part) | (rows.mult > 1)
        keep[0] = True
        rows, row = subset(rows, keep), np.where(keep, np.cumsum(keep) - 1, -1)[row]
    return rows, Reduction(row, len(rows.codes), k, scattered, searchable)


def effort_for(name: str, reduction: Reduction, runs: int | None, limits: Limits) -> Effort:
    """Tiny clusters hardly depend on each other, and huge inputs on the order: both need fewer starts."""
    effort = EFFORTS[name]
    if limits != FREE and name == "normal":  # a limit makes distant clusters compete, and local optima deeper
        effort = effort._replace(starts=24, children=4, generations=3, steps=3)
    fewer = 4 if reduction.scattered else 2 if reduction.rows > 100_000 else 1
    return effort._replace(starts=runs or max(2, effort.starts // fewer), children=max(1, effort.children // fewer))


class Found(NamedTuple):
    score: int
    part: np.ndarray
    run: int  # the start that it descends from


class Rules(NamedTuple):
    passes: int | None
    limits: Limits
    seed: int


def found(rows: Rows, part: np.ndarray, run: int) -> Found:
    part = canonical(part, rows.mult)
    return Found(score(rows, part), part, run)


def _start(rows: Rows, run: int, weight: np.ndarray | None, rules: Rules) -> Found:
    order = permutation(len(rows.codes), derive(rules.seed, 0, run))
    seen = used(rows, weight)
    lean = _LEANS[run % len(_LEANS)] * min(rows.p, rows.q - rows.p)
    part = vote(seen._replace(p=round(100 * (rows.p + lean)), q=100 * rows.q), order, rules.limits)
    # Later passes move few items, and recombination makes up for them.
    return found(rows, local_search(seen, part, order, min(rules.passes or 2, 1 + (lean != 0)), rules.limits), run)


def breed(rows: Rows, parents: list[np.ndarray], run: int, steps: float, rules: Rules) -> Found:
    """Improve the first of the parents with the help of the others, then move single items."""
    n = len(rows.codes)
    part = recombine(rows, parents, steps * 8 if n <= SINGLE else steps, rules.limits, rules.seed)
    return found(rows, local_search(rows, part, permutation(n, rules.seed), rules.passes, rules.limits), run)


def recombine_window(rows: Rows, part: np.ndarray, seed: int, *, steps: float) -> np.ndarray:
    """Improve the clusters of a window with the help of a fresh vote."""
    order = permutation(len(part), seed)
    parents = [vote(rows, order, start=part), vote(rows, order)]
    return breed(rows, parents, 0, steps, Rules(passes=2, limits=FREE, seed=seed)).part


def _contenders(rows: Rows, inputs: list[int]) -> list[int]:
    """The inputs that score best but for rounding. With few rows and many inputs, going by pairs is quickest."""
    gain, codes = gains(rows, np.arange(len(rows.codes))), rows.codes[:, inputs]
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
    parts = (from_input(rows.codes[:, j]) for j, value in zip(allowed, scores) if value == best)
    return [Found(best, part, 0) for part in {part.tobytes(): part for part in parts}.values()]


def search(host: Host, effort: Effort, rules: Rules, weights: list[np.ndarray]) -> list[Found]:
    """The best descendant of each start. `weights` is what each start sees, or empty if all see every input."""
    calls: list[tuple] = [(run, weights[run] if weights else None, rules) for run in range(effort.starts)]
    best = host.spread("start", _start, calls)
    starts, elite = list(best), list[Found]()
    for generation in range(effort.generations):
        rng = np.random.default_rng(derive(rules.seed, 1, generation))
        ranked = sorted(best, key=lambda one: -one.score)
        calls = []
        for child in range(effort.children):
            lead = ranked[child % len(ranked)]
            mates = [elite[i] for i in rng.permutation(len(elite))[: PARENTS // 2]]
            mates += [starts[i] for i in rng.permutation(len(starts))]
            parents = [lead.part, *(mate.part for mate in mates if mate is not lead)][:PARENTS]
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
    return max(better, key=lambda rival: (rival.score, rival.part.tobytes()), default=None)
