"""Vote, LocalSearch and `auto` for the variation of information. Each noise item is alone in its input."""

import numpy as np

from ..algorithms.auto.search import Rules
from ..errors import InputError
from ..kernels.codes import Rows
from ..kernels.hashing import derive
from ..kernels.information import Arrangement, Lists, bits, judge
from ..kernels.tally import Tally, tally
from .effort import Effort
from .host import Host
from .moves import FREE, UNTIL_STILL, Limits, permutation, pivot, subset
from .objective import FIXED_POINT, fixed
from .partition import canonical, compact, from_input

MOST_ROWS = 30_000  # that are searched together; a move takes time in proportion to the clusters among them
JUDGED_CELLS = 1 << 19  # at a time
START_PASSES = 2  # later ones move few items, and recombination makes up for them
SHAKES = 8  # for each cluster, times the effort's steps,
FEWEST_SHAKES, MOST_SHAKES = 60, 80  # within these limits; more lower the loss by under 0.1%


def check_complete(missing: np.ndarray, weight: np.ndarray) -> None:
    if cells := int(missing[weight > 0].sum()):
        raise InputError(
            f"--loss vi needs a label in every cell, and {cells:,} are missing. "
            "Leave those inputs out with --columns, or use the default loss."
        )


def bits_within(rows: Rows, part: np.ndarray) -> np.ndarray:
    """Per input, in fixed point: Σ f(counts) in row 0, and Σ f(cluster sizes) in row 1."""
    counts, k = tally(rows, part), len(rows.weight)
    shared = np.bincount(np.repeat(np.arange(k), np.diff(rows.start))[counts.label], bits(counts.count), k)
    return np.array([fixed(shared), fixed(np.full(k, bits(counts.size).sum()))], object)


def score(rows: Rows, part: np.ndarray) -> float:
    shared, sizes = bits_within(rows, part).astype(np.float64) @ rows.weight / FIXED_POINT
    return float(2 * shared - sizes)


def _arranged(rows: Rows, node: np.ndarray, part: np.ndarray, limits: Limits) -> Arrangement:
    """`node` gives each row's node, and `part` each node's cluster or -1."""
    arrangement = Arrangement(tally(rows, node), rows.start, rows.weight, limits)
    arrangement.put(np.arange(len(part)), part)
    return arrangement


def local_search(
    rows: Rows, start: np.ndarray, order: np.ndarray, passes: int | None = None, limits: Limits = FREE
) -> np.ndarray:
    """Move single items while that helps. Those in -1, or beyond the limit on clusters, vote first."""
    part = canonical(start)
    items = _arranged(rows, np.arange(len(part)), np.where(part < limits[1], part, -1), limits)
    items.sweep(order[items.part[order] < 0])
    items.settle(order, UNTIL_STILL if passes is None else passes)
    return compact(items.part)


def vote(rows: Rows, order: np.ndarray, limits: Limits = FREE, start: np.ndarray | None = None) -> np.ndarray:
    return local_search(rows, np.full(len(order), -1) if start is None else start, order, 0, limits)


def frozen(counts: Tally, start: np.ndarray, weight: np.ndarray) -> Lists:
    """The table of these clusters, to `choose` from."""
    clusters, own = Arrangement(counts, start, weight, FREE), np.flatnonzero(counts.size)
    clusters.put(own, own)
    return clusters.lists


def choose(table: Lists, rows: Rows, own: np.ndarray | None, forced: bool) -> tuple[np.ndarray, ...]:
    """As the kernel's `judge`, for items."""
    n, step = len(rows.codes), max(1, JUDGED_CELLS // len(rows.weight))
    own, judged = np.full(n, -1) if own is None else own, []
    for lo in range(0, max(n, 1), step):
        some = subset(rows, slice(lo, lo + step))
        judged.append(judge(table, tally(some, np.arange(len(some.codes))), own[lo : lo + step], forced))
    return tuple(map(np.concatenate, zip(*judged)))


def own_gains(rows: Rows, part: np.ndarray) -> np.ndarray:
    return choose(frozen(tally(rows, part), rows.start, rows.weight), rows, part, forced=False)[2]


def merges(counts: Tally, start: np.ndarray, weight: np.ndarray, least: int = 1) -> np.ndarray:
    """For each cluster, the first of those with which it is best merged."""
    clusters, own = Arrangement(counts, start, weight, (least, FREE[1])), np.flatnonzero(counts.size)
    clusters.put(own, own)
    clusters.settle(own[::-1].copy(), START_PASSES)
    into = np.arange(len(counts.size))
    _, first, merged = np.unique(clusters.part[own], return_index=True, return_inverse=True)
    into[own] = own[first][merged]
    return into


def _shake(atoms: Arrangement, parents: np.ndarray, rng: np.random.Generator) -> None:
    """Take over a parent's cluster, merge two clusters or dissolve one. Keep that if single moves then make it pay."""
    before, old = atoms.score, atoms.part.copy()
    v, parent = rng.integers(len(old)), parents[rng.integers(len(parents))]
    graft, own, kind = np.flatnonzero(parent == parent[v]), np.flatnonzero(old == old[v]), rng.integers(3)
    other = old[rng.choice(graft)] if (old[graft] != old[v]).any() else old[rng.integers(len(old))]
    near = rng.permutation(np.flatnonzero(np.isin(old, [other, *old[graft]])))
    if kind == 0:
        atoms.put(graft, atoms.unused() if atoms.clusters < atoms.limits[1] else old[v])
    elif kind == 1:
        atoms.put(own, other)
    else:
        atoms.put(own, -1)
        atoms.sweep(rng.permutation(own))
    atoms.settle(near, START_PASSES)
    if atoms.score < before or not atoms.limits[0] <= atoms.clusters <= atoms.limits[1]:
        atoms.put(near, old[near])


def _start(rows: Rows, run: int, rules: Rules) -> np.ndarray:
    """Every other start is from an input. VI has coarse optima that no vote reaches."""
    order = permutation(len(rows.codes), derive(rules.seed, 0, run))
    j = np.random.default_rng(derive(rules.seed, 1, run)).integers(len(rows.weight))
    part = from_input(rows.codes[:, j]) if run % 2 and rules.limits[0] == 1 else np.full(len(order), -1)
    part = local_search(rows, part, order, min(rules.passes or START_PASSES, START_PASSES), rules.limits)
    return compact(merges(tally(rows, part), rows.start, rows.weight, rules.limits[0])[part])


def _breed(rows: Rows, parents: list[np.ndarray], effort: Effort, rules: Rules) -> np.ndarray:
    """Improve the first parent by moving *atoms*, the sets of items that no parent parts, and then single items."""
    atom, rng = parents[0], np.random.default_rng(rules.seed)
    for parent in parents[1:]:
        atom = compact(atom * (parent.max() + 1) + parent)
    by_atom = np.stack(parents)[:, np.unique(atom, return_index=True)[1]]
    atoms, order = _arranged(rows, atom, by_atom[0], rules.limits), rng.permutation(by_atom.shape[1])
    atoms.settle(order, START_PASSES)
    for _ in range(min(max(int(SHAKES * effort.steps * atoms.clusters), FEWEST_SHAKES), MOST_SHAKES)):
        _shake(atoms, by_atom, rng)
    return local_search(rows, atoms.part[atom], rng.permutation(len(atom)), rules.passes, rules.limits)


def auto(host: Host, effort: Effort, rules: Rules) -> np.ndarray:
    """Independent starts, then generations of recombination. One cluster of all items always competes."""
    starts = max(2, effort.starts // 2)  # each takes several times as long as under Binder's loss
    parts = host.spread("start", _start, [(run, rules) for run in range(starts)])
    for generation in range(effort.generations):
        parts = host.one("rank", _ranked, parts, rules.limits)[: starts + 1]
        seeds = [rules._replace(seed=derive(rules.seed, 2, generation, child)) for child in range(effort.children)]
        calls = [([parts[i % len(parts)], *parts[:8]], effort, child) for i, child in enumerate(seeds)]
        parts += host.spread("recombine", _breed, calls)
    return host.one("rank", _ranked, parts, rules.limits)[0]


def _ranked(rows: Rows, parts: list[np.ndarray], limits: Limits) -> list[np.ndarray]:
    whole = [np.zeros(len(rows.codes), np.int64)] * (limits[0] == 1)
    return sorted({part.tobytes(): part for part in parts + whole}.values(), key=lambda part: -score(rows, part))


def one_run(rows: Rows, method: str, rules: Rules) -> np.ndarray:
    """`vote`, or `ls` from Pivot's clusters."""
    order = permutation(len(rows.codes), rules.seed)
    if method == "vote":
        return vote(rows, order, rules.limits)
    start = pivot(rows, order) if rules.limits == FREE else np.full(len(order), -1)
    return local_search(rows, start, order, rules.passes, rules.limits)
