"""Vote, LocalSearch and `auto` for the variation of information, on rows in memory."""

from collections.abc import Callable

import numpy as np

from ...core.breeding import Rules
from ...core.effort import EFFORTS, Effort
from ...core.host import Host
from ...core.information import START_PASSES, bits_within, choose, frozen, merges
from ...core.moves import pivot
from ...core.objective import FIXED_POINT, thinned, used
from ...core.partition import canonical, compact, firsts, from_input
from ...core.rows import FREE, Limits, permutation
from ...kernels.codes import Rows
from ...kernels.crosstab import crosstab
from ...kernels.hashing import derive
from ...kernels.information import DOUBTFUL, Arrangement
from ...options.search import SearchOptions

MORE_INPUTS = 4  # the second sample of the inputs is so many times the first
DISSOLVED = 12  # clusters are tried so, the smallest first
SHAKES = 8  # for each cluster, times the effort's steps,
FEWEST_SHAKES, MOST_SHAKES = 60, 80  # within these limits; more lower the loss by under 0.1%


def score(rows: Rows, partition: np.ndarray) -> float:
    shared, sizes = bits_within(rows, partition).astype(np.float64) @ rows.weight / FIXED_POINT
    return float(2 * shared - sizes)


def _arranged(rows: Rows, node: np.ndarray, partition: np.ndarray, limits: Limits) -> Arrangement:
    """`node` gives each row's node, and `partition` each node's cluster or -1."""
    arrangement = Arrangement(crosstab(rows, node), rows.start, rows.weight, limits)
    arrangement.put(np.arange(len(partition)), partition)
    return arrangement


def local_search(
    rows: Rows, start: np.ndarray, order: np.ndarray, passes: int | None = None, limits: Limits = FREE
) -> np.ndarray:
    """Move single items while that helps. Those in -1, or beyond the limit on clusters, vote first."""
    partition = canonical(start)
    items = _arranged(rows, np.arange(len(partition)), np.where(partition < limits[1], partition, -1), limits)
    items.sweep(order[items.partition[order] < 0])
    items.settle(order, passes)
    return compact(items.partition)


def vote(rows: Rows, order: np.ndarray, limits: Limits = FREE, start: np.ndarray | None = None) -> np.ndarray:
    return local_search(rows, np.full(len(order), -1) if start is None else start, order, 0, limits)


def _shake(atoms: Arrangement, parents: np.ndarray, rng: np.random.Generator) -> None:
    """Take over a parent's cluster, merge two clusters or dissolve one. Keep that if single moves then make it pay."""
    before = atoms.score
    old = atoms.partition.copy()
    v = rng.integers(len(old))
    parent = parents[rng.integers(len(parents))]
    graft = np.flatnonzero(parent == parent[v])
    own = np.flatnonzero(old == old[v])
    kind = rng.integers(3)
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
    partition = from_input(rows.codes[:, j]) if run % 2 and rules.limits[0] == 1 else np.full(len(order), -1)
    partition = local_search(rows, partition, order, min(rules.passes or START_PASSES, START_PASSES), rules.limits)
    return compact(merges(crosstab(rows, partition), rows.start, rows.weight, rules.limits[0])[partition])


def _breed(rows: Rows, parents: list[np.ndarray], effort: Effort, rules: Rules) -> np.ndarray:
    """Improve the first parent by moving *atoms*, the sets of items that no parent parts, and then single items."""
    atom = parents[0]
    rng = np.random.default_rng(rules.seed)
    for parent in parents[1:]:
        atom = compact(atom * (parent.max() + 1) + parent)
    by_atom = np.stack(parents)[:, np.unique(atom, return_index=True)[1]]
    atoms = _arranged(rows, atom, by_atom[0], rules.limits)
    order = rng.permutation(by_atom.shape[1])
    atoms.settle(order, START_PASSES)
    for _ in range(min(max(int(SHAKES * effort.steps * atoms.clusters), FEWEST_SHAKES), MOST_SHAKES)):
        _shake(atoms, by_atom, rng)
    return local_search(rows, atoms.partition[atom], rng.permutation(len(atom)), rules.passes, rules.limits)


def _thinned(rows: Rows, most: int) -> tuple[Rows, bool]:
    weight = thinned(rows.weight, most)
    return used(rows, weight), weight is not rows.weight


def _doubtful(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """The items that would lose least by a move."""
    table = frozen(crosstab(rows, partition), rows.start, rows.weight)
    _, elsewhere, stay = choose(table, rows, partition, forced=False)
    return np.argsort(stay - elsewhere, kind="stable")[: int(DOUBTFUL * len(partition)) + 1]


def _dissolved(rows: Rows, partition: np.ndarray, rules: Rules) -> np.ndarray:
    """Hand each small cluster to its neighbours, or else to one of them. Keep that if single moves make it pay."""
    partition = canonical(partition)
    order = permutation(len(partition), rules.seed)
    items = _arranged(rows, np.arange(len(partition)), partition, rules.limits)
    items.settle(order, rules.passes)
    for cluster in range(partition.max(), -1, -1)[:DISSOLVED]:
        own = order[items.partition[order] == cluster]
        if items.clusters <= rules.limits[0] or not len(own):
            continue
        before = items.score
        old = items.partition.copy()
        doubtful = items.doubtful(order)
        items.put(own, -1)
        items.sweep(own, may_open=False)
        near = np.union1d(own, doubtful[np.isin(old[doubtful], items.partition[own])])
        heir = np.bincount(items.partition[own]).argmax()
        items.settle(near, START_PASSES)
        if items.score <= before:
            items.put(near, np.where(old[near] == cluster, heir, old[near]))
            items.settle(near, START_PASSES)
        if items.score <= before:
            items.put(near, old[near])
    items.settle(order, rules.passes)
    return compact(items.partition)


def _finish(rows: Rows, partition: np.ndarray, doubtful: np.ndarray, rules: Rules) -> np.ndarray:
    """Move the doubtful items singly, and the others of each cluster as one."""
    node = partition.copy()
    node[doubtful] = len(node) + np.arange(len(doubtful))
    node = compact(node)
    nodes = _arranged(rows, node, partition[firsts(node)], rules.limits)
    nodes.settle(permutation(len(nodes.partition), rules.seed), rules.passes)
    return compact(nodes.partition[node])


def auto(host: Host, effort: Effort, rules: Rules) -> np.ndarray:
    """Of very many inputs a sample is searched, a larger one improves its best solution, and all finish that."""
    sample, is_thinned = host.derive("thin the inputs", _thinned, effort.searched_inputs)
    partitions = _search(sample, effort, rules)
    if not is_thinned:
        return partitions[0]
    sample, is_thinned = host.derive("thin the inputs", _thinned, MORE_INPUTS * effort.searched_inputs)
    best = sample.one("dissolve", _dissolved, sample.one("rank", _ranked, partitions, rules.limits)[0], rules)
    return host.one("finish", _finish, best, sample.one("finish", _doubtful, best), rules) if is_thinned else best


def _search(host: Host, effort: Effort, rules: Rules) -> list[np.ndarray]:
    """Independent starts, then generations of recombination; best first. One cluster of all items always competes."""
    starts = max(2, effort.starts // 2)  # each takes several times as long as under Binder's loss
    partitions = host.spread("start", _start, [(run, rules) for run in range(starts)])
    for generation in range(effort.generations):
        partitions = host.one("rank", _ranked, partitions, rules.limits)[: starts + 1]
        seeds = [rules._replace(seed=derive(rules.seed, 2, generation, child)) for child in range(effort.children)]
        calls = [([partitions[i % len(partitions)], *partitions[:8]], effort, child) for i, child in enumerate(seeds)]
        partitions += host.spread("recombine", _breed, calls)
    return host.one("rank", _ranked, partitions, rules.limits)


def _ranked(rows: Rows, partitions: list[np.ndarray], limits: Limits) -> list[np.ndarray]:
    whole = [np.zeros(len(rows.codes), np.int64)] * (limits[0] == 1)
    return sorted(
        {partition.tobytes(): partition for partition in partitions + whole}.values(),
        key=lambda partition: -score(rows, partition),
    )


def _vote(rows: Rows, rules: Rules) -> np.ndarray:
    return vote(rows, permutation(len(rows.codes), rules.seed), rules.limits)


def _search_from_pivot(rows: Rows, rules: Rules) -> np.ndarray:
    order = permutation(len(rows.codes), rules.seed)
    start = pivot(rows, order) if rules.limits == FREE else np.full(len(order), -1)
    return local_search(rows, start, order, rules.passes, rules.limits)


SEARCHES: dict[str, Callable[[Host, Effort, Rules], np.ndarray]] = {
    "auto": auto,
    "vote": lambda host, effort, rules: host.one("vote", _vote, rules),
    "ls": lambda host, effort, rules: host.one("ls", _search_from_pivot, rules),
}


def one_run(host: Host, options: SearchOptions, seed: int) -> np.ndarray:
    return SEARCHES[options.method](host, EFFORTS[options.effort], Rules(options.passes, options.limits, seed))
