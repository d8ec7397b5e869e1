"""The LP relaxation, solved by HiGHS with triangle constraints added as they are violated, and its rounding."""

import numpy as np

from ..assess.bound import Bound
from ..core.moves import local_search
from ..core.recombine import gains
from ..core.rows import permutation, score
from ..errors import JobError, need
from ..kernels.codes import FIRST, Rows
from ..kernels.hashing import derive
from ..options.search import SearchOptions
from .memory import Problem, Solution, best_of_reduced, run_seed


def _violated(joined: np.ndarray, most: int) -> np.ndarray:
    """Triples (v, u, w) with joined[v, u] + joined[v, w] − joined[u, w] > 1: the worst few for each u and w."""
    found = []
    excess = []
    for u in range(len(joined) - 1):
        over = joined[:, u, None] + joined[:, u + 1 :] - joined[u, u + 1 :] - 1
        # Whole values tie often; the jitter spreads the constraints over different v.
        jitter = np.random.default_rng(u).random(over.shape) * 1e-7
        v = np.argsort(-over - jitter, axis=0)[:3].ravel()
        w = np.arange(len(v)) % over.shape[1]
        found.append(np.stack([v, np.full_like(v, u), w + u + 1], axis=1))
        excess.append(over[v, w])
    worst = np.concatenate(excess)
    order = np.argsort(-worst, kind="stable")[:most]
    return np.concatenate(found)[order[worst[order] > 1e-6]]


def relax(rows: Rows) -> tuple[np.ndarray, float]:
    """How far each pair is joined in the LP's optimum, and a ceiling on the score."""
    highspy = need("highspy", "lp", "--method lp")
    m = len(rows.codes)
    equal = float((rows.mult * (rows.mult - 1) // 2) @ ((rows.codes >= FIRST) @ rows.weight)) * (rows.q - rows.p)
    upper = np.triu_indices(m, 1)
    gain = gains(rows, np.arange(m))[upper]
    variable = np.zeros((m, m), np.int32)
    variable[upper] = np.arange(len(gain))
    variable += variable.T
    scale = max(1.0, float(np.abs(gain).max(initial=0)) / 1e4)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(gain), np.zeros(len(gain)), np.ones(len(gain)))
    solver.changeColsCost(len(gain), np.arange(len(gain), dtype=np.int32), -gain / scale)
    values = (gain > 0).astype(float)
    duals = np.zeros(0)
    columns = np.zeros((0, 3), np.int32)
    while True:
        joined = np.eye(m)
        joined[upper] = joined[upper[::-1]] = values
        if m < 3 or not len(triples := _violated(joined, 100 * m)):
            break
        v, u, w = triples.T
        new = np.stack([variable[v, u], variable[v, w], variable[u, w]], axis=1)
        count = len(new)
        columns = np.concatenate([columns, new])
        starts = np.arange(0, 3 * count, 3, dtype=np.int32)
        signs = np.tile([1.0, 1.0, -1.0], count)
        solver.addRows(count, np.full(count, -np.inf), np.ones(count), 3 * count, starts, new.ravel(), signs)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise JobError(f"HiGHS stopped with {solver.getModelStatus().name}. Use --method auto.")
        solution = solver.getSolution()
        values = np.array(solution.col_value)
        duals = np.maximum(0, -scale * np.array(solution.row_dual))
    # Any non-negative multipliers give a ceiling, so this one does not rest on the solver's tolerances.
    left = gain - np.bincount(columns.ravel(), (duals[:, None] * [1, 1, -1]).ravel(), len(gain))
    return joined, equal + float(duals.sum() + np.maximum(left, 0).sum())


def round_by_pivots(joined: np.ndarray, seed: int) -> np.ndarray:
    """Ailon, Charikar and Newman's rounding: each item joins a random pivot with the LP's value as its chance."""
    rng = np.random.default_rng(seed)
    partition = np.full(len(joined), -1)
    for v in rng.permutation(len(joined)):
        if partition[v] < 0:
            partition[(partition < 0) & (rng.random(len(partition)) < joined[v])] = v
    return partition


def _rounded(rows: Rows, joined: np.ndarray, options: SearchOptions, run: int) -> np.ndarray:
    """The best of several roundings, with single moves to settle what the LP left fractional."""
    partitions = (round_by_pivots(joined, derive(options.seed, run, attempt)) for attempt in range(32))
    order = permutation(len(joined), run_seed(options, run))
    settled = (local_search(rows, partition, order, options.passes) for partition in partitions)
    return max(settled, key=lambda partition: score(rows, partition))


def in_memory(problem: Problem) -> Solution:
    options = problem.options
    reduced, reduction = problem.reduced
    options.check_rows(reduction.rows)
    joined, ceiling = reduced.one("lp", relax)
    partitions = reduced.spread("round", _rounded, [(joined, options, run) for run in range(options.runs or 1)])
    bound = Bound(problem.objective.bound(problem.together, ceiling), "lp", seconds=0.0)
    return best_of_reduced(problem, partitions)._replace(bound=bound)
