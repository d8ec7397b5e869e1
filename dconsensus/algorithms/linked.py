"""`auto`, `pivot`, `vote` and `ls` with tables of pairs, or under constraints.

Each piece comes whole to one task, with its listed pairs. Items that must be together are in one piece.
"""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..assess.bound import Bound
from ..blockwise import pieces as in_blocks
from ..blockwise.blocks import Block
from ..blockwise.census import census
from ..blockwise.components import Components
from ..blockwise.job import Job
from ..blockwise.listed import Links
from ..blockwise.plan import Plan, row_bytes
from ..blockwise.state import POOL, Moves, Pool, State, clusters_to_pool, no_heavy
from ..core import graph as graphs
from ..core import pieces
from ..core.constraints import Constraints
from ..core.host import Host
from ..core.pair_inputs import PairObjective, PairSums, sum_listed
from ..core.partition import compact
from ..core.pieces import REST
from ..core.rows import cost_of, joined_pairs
from ..engine.scratch import Call
from ..engine.shuffle import Layer, emit_finely, records_of, take
from ..engine.tasks import Step, concatenate, concatenate_fields
from ..engine.values import Layout, Partitioned, Records
from ..errors import InputError
from ..kernels.codes import FIRST, MISSING
from ..kernels.components import unite
from ..kernels.crosstab import pairs_within
from ..kernels.exact import UNSOLVED
from ..kernels.graph import APART, Graph
from ..kernels.hashing import scramble
from ..kernels.keys import stable_order
from ..kernels.links import MOST_INPUTS
from ..options.search import SearchOptions
from .memory import Problem, run_seed, solve_in_memory

PAIR_BYTES = 320  # what a listed pair takes in a task
MOST_RECORDS = 1 << 20  # in a task; more only wait longer for memory
COMPARED_ALIKE = 128  # items of one source in one piece, when the broken constraints are counted


class _Gathered(NamedTuple):
    rows: list[Layer]
    pairs: list[Layer]


def _send(
    call: Call,
    block: Block,
    root: np.ndarray | None,
    hashes: np.ndarray | None,
    pairs: np.ndarray | None,
    source: np.ndarray | None,
) -> _Gathered:
    root = np.full(len(block.codes), REST) if root is None else root
    name = scramble(block.rows, 0) if hashes is None else hashes[:, 0]
    source = np.full(len(root), MISSING, np.uint64) if source is None else source
    rows = emit_finely(call, "rows", records_of(key=root, row=block.rows, name=name, source=source, codes=block.codes))
    if pairs is None:
        return _Gathered(rows, [])
    upper = pairs["key"].view(np.int64)
    others = {name: pairs[name] for name in ("lower", "score", "column")}
    return _Gathered(rows, emit_finely(call, "pairs", records_of(key=root[upper - block.lo], upper=upper, **others)))


class _TaskRows:
    """The items of one task, in an order of their own, and the listed pairs among them."""

    def __init__(self, records: np.ndarray, pairs: np.ndarray | None) -> None:
        order = stable_order(records["name"])
        self.records = take(records, order[stable_order(records["key"][order])])
        self.by_row = stable_order(self.records["row"].view(np.uint64))
        self.ends, self.score, self.column = np.empty((0, 2), np.int64), np.empty(0, np.int64), np.empty(0, np.int64)
        if pairs is not None:
            self.ends, inside = self.among(np.stack([pairs["upper"], pairs["lower"]], axis=1))
            self.score, self.column = (pairs[name][inside].astype(np.int64) for name in ("score", "column"))

    def index_of(self, rows: np.ndarray) -> np.ndarray:
        """Or -1."""
        known = self.records["row"][self.by_row]
        order = stable_order(np.ascontiguousarray(rows).view(np.uint64))  # searches in order stay in the cache
        at = np.empty(len(rows), np.int64)
        at[order] = np.minimum(known.searchsorted(rows[order]), len(known) - 1)
        return np.where(known[at] == rows, self.by_row[at], -1)

    def among(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of these pairs of rows that are in one component here, and which they are."""
        ends = self.index_of(pairs.ravel()).reshape(-1, 2)
        key = self.records["key"]
        inside = (ends >= 0).all(axis=1) & (key[ends[:, 0]] == key[ends[:, 1]])
        return ends[inside], inside


def _graph(rows: _TaskRows, constraints: Constraints, objective: PairObjective) -> Graph:
    """A pair that several inputs list has one correction."""
    records = rows.records
    order = stable_order((rows.ends[:, 0] * len(records) + rows.ends[:, 1]).view(np.uint64))
    ends = rows.ends[order]
    firsts = np.flatnonzero(np.diff(ends, axis=0, prepend=-1).any(axis=1))
    correction = np.add.reduceat(objective.corrections(rows.column, rows.score)[order], firsts) if len(ends) else firsts
    apart, _ = rows.among(constraints.apart)
    listed = np.concatenate([ends[firsts], apart]), np.append(correction, np.full(len(apart), APART))
    group = np.arange(len(records))
    members = rows.index_of(constraints.rows)
    ours = members >= 0
    lead = np.full(len(records), len(records))
    np.minimum.at(lead, leads := rows.index_of(constraints.group[ours]), members[ours])
    group[members[ours]] = lead[leads]
    has_class = np.full(len(records) + 1, MISSING, np.uint64)
    has_class[rows.index_of(constraints.lead_of_class)] = FIRST
    kinds = [kind for kind in (records["source"], has_class[:-1]) if kind.max() >= FIRST]
    exclusive = np.stack(kinds, axis=1) if kinds else np.empty((len(records), 0), np.uint64)
    codes = np.ascontiguousarray(records["codes"][:, objective.label_columns], np.uint64)
    first, other, corrections = graphs.adjacency(len(records), *listed)
    return Graph(codes, objective.votes, objective.default, first, other, corrections, group, exclusive)


def _overruled(rows: _TaskRows, graph: Graph, constraints: Constraints) -> np.ndarray:
    """Of together, apart, one-per and known, the pairs on which the inputs' majority says otherwise."""
    together, inside = rows.among(constraints.together)
    is_given = np.flatnonzero(inside) < constraints.given
    is_split = graphs.gains_of(graph, together) <= 0
    apart = graphs.gains_of(graph, rows.among(constraints.apart)[0]) > 0
    source, key = rows.records["source"], rows.records["key"]
    order = np.flatnonzero(source >= FIRST)
    order = order[stable_order(source[order])]
    at = np.arange(len(order))
    alike = 0
    for step in range(1, COMPARED_ALIKE):
        at = at[at + step < len(order)]
        at = at[(source[order[at]] == source[order[at + step]]) & (key[order[at]] == key[order[at + step]])]
        if not len(at):
            break
        alike += int((graphs.gains_of(graph, np.stack([order[at], order[at + step]], axis=1)) > 0).sum())
    return np.array([is_split[is_given].sum(), apart.sum(), alike, is_split[~is_given].sum()])


def _listed_pairs(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Each once, and their corrections."""
    own = np.repeat(np.arange(len(graph.codes)), np.diff(graph.first))
    once = (own > graph.other) & (graph.correction != APART)
    return np.stack([own[once], graph.other[once]], axis=1), graph.correction[once]


def _small_pieces(graph: Graph, component: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Several tables of pairs make fewer positive ones than each does, so their components are found anew."""
    if graph.codes.shape[1]:
        return graphs.solve_small(graph, component, names)
    ends, correction = _listed_pairs(graph)
    root = graph.group.copy()
    unite(root, 0, *ends[correction + graph.default > 0].T)
    order = stable_order(root.view(np.uint64))
    solved = graphs.solve_small(graphs.subgraph(graph, order), root[order], names[order])
    partition = np.empty(len(order), np.int64)
    partition[order] = np.where(solved == UNSOLVED, UNSOLVED, order[solved])
    return partition


class _Searched(NamedTuple):
    partition: np.ndarray
    slack: Fraction = Fraction(0)  # by how much the best partition could cost less
    is_sampled: bool = False


def _exact_sum(gains: np.ndarray) -> int:
    return (int((gains >> 24).sum()) << 24) + int((gains & (1 << 24) - 1).sum())


def _search(graph: Graph, names: np.ndarray, objective: PairObjective, options: SearchOptions, seed: int) -> _Searched:
    """Clusterings give the start, by the method's own search on them alone, unless that would not be the method."""
    search = graphs.GraphSearch(graph, names, options.passes)
    labels = objective.of_labels
    rows = labels.rows(graph.codes) if any(labels.weights) else None
    solution = None
    if rows and (options.method == "auto" or not objective.unlisted):
        solution = solve_in_memory(Problem(Host(rows), labels, replace(options, runs=None, seed=seed, weights=None)))
    elif rows and options.bound:
        solution = solve_in_memory(Problem(Host(rows), labels, SearchOptions("pivot", bound=True)))
    start = solution.partition if solution and (options.method == "auto" or not objective.unlisted) else None
    if options.method == "auto":
        partition = search.auto(start, seed, options.effort)
    elif options.method == "ls":
        partition = search.local_search(search.pivot(seed) if start is None else start, seed)
    else:
        partition = search.pivot(seed) if options.method == "pivot" else search.vote(seed, start)
    partition = compact(partition)

    # No partition does better than the labels' own bound, with every listed pair joined that adds to it.
    ends, correction = _listed_pairs(graph)
    size = np.bincount(partition)
    gained = _exact_sum(correction[partition[ends[:, 0]] == partition[ends[:, 1]]])
    gained += graph.default * int((size * (size - 1) // 2).sum())
    slack = objective.unit * (_exact_sum(np.maximum(correction + graph.default, 0)) - gained)
    if not (rows and solution and solution.bound):
        return _Searched(partition, slack)
    slack += cost_of(rows, labels, joined_pairs(rows), partition) - solution.bound.value
    return _Searched(partition, slack, solution.bound.kind == "sampled pairs")


class PiecesSolved(NamedTuple):
    pool: list[Layer]
    within: np.ndarray
    joined: PairSums
    clusters: int
    proven: int  # items
    slack: tuple[int, int]  # a fraction
    is_sampled: bool
    overruled: np.ndarray


def _solve(
    call: Call,
    records: np.ndarray | None,
    pairs: np.ndarray | None,
    constraints: Constraints,
    objective: PairObjective,
    options: SearchOptions,
    seed: int,
) -> list[PiecesSolved]:
    if records is None:
        return []
    rows = _TaskRows(records, pairs)
    records = rows.records
    names = np.ascontiguousarray(records["name"])
    graph = _graph(rows, constraints, objective)
    partition = np.full(len(records), UNSOLVED)
    if options.method == "auto" and objective.has_exact_gains:
        partition = _small_pieces(graph, records["key"], names)
    left = np.flatnonzero(partition == UNSOLVED)
    searched = _Searched(left)
    if len(left):
        searched = _search(graphs.subgraph(graph, left), names[left], objective, options, seed)
        partition[left] = len(records) + searched.partition
    partition = compact(partition)

    is_joined = partition[rows.ends[:, 0]] == partition[rows.ends[:, 1]]
    column, score = rows.column[is_joined], rows.score[is_joined]
    added = objective.listed_sums(column, score)
    listed = np.stack([np.bincount(rows.ends[is_joined].ravel(), own.repeat(2), len(records)) for own in added], axis=1)
    codes = np.ascontiguousarray(records["codes"])
    columns = objective.of_columns
    more = {"listed": listed} if objective.unlisted else {}
    solved = PiecesSolved(
        pool=clusters_to_pool(call, records["row"], codes, partition, Moves(columns, seed=0), **more),
        within=pairs_within(columns.rows(codes), partition).astype(object),
        joined=sum_listed(column, score, codes.shape[1]),
        clusters=int(partition.max()) + 1,
        proven=len(records) - len(left),
        slack=searched.slack.as_integer_ratio(),
        is_sampled=searched.is_sampled,
        overruled=_overruled(rows, graph, constraints),
    )
    return [solved]


def _add_solved(results: list[list[PiecesSolved]]) -> list[PiecesSolved]:
    def add(a: PiecesSolved, b: PiecesSolved) -> PiecesSolved:
        return PiecesSolved(
            pool=a.pool + b.pool,
            within=a.within + b.within,
            joined=a.joined.plus(b.joined),
            clusters=a.clusters + b.clusters,
            proven=a.proven + b.proven,
            slack=(Fraction(*a.slack) + Fraction(*b.slack)).as_integer_ratio(),
            is_sampled=a.is_sampled or b.is_sampled,
            overruled=a.overruled + b.overruled,
        )

    parts = concatenate(results)
    return [reduce(add, parts)] if parts else []


def _roots(job: Job, links: Links, objective: PairObjective, options: SearchOptions) -> Partitioned | None:
    """Sets `job.census`. None if the items do not fall into components, or if those would not hold Pivot's ties."""
    components = Components(job, links.edges)
    labels = replace(objective.objective, weights=objective.of_columns.weights)
    weight = objective.objective.integer_weights * np.isin(np.arange(job.plan.inputs), objective.label_columns)
    if not weight.any():
        job.together([job.read_input(), census(job, labels, bound=False, seed=0)])
        return components.roots()
    may_split = job.plan.inputs <= MOST_INPUTS and objective.objective.has_exact_weights and options.method != "pivot"
    if may_split and in_blocks.has_tiny_labels(job, weight):
        return in_blocks.find_components(job, pieces.votes_of(weight, *labels.threshold.as_integer_ratio()), components)
    job.together([job.read_input(), census(job, labels, bound=False, seed=0)])
    return None


def _largest_load(rows: Layout, pairs: Layout, count: int, plan: Plan) -> tuple[int, int, int]:
    """The bytes of the task that takes most, and about how many items and pairs it has."""
    sizes = [[sum(own.hi - own.lo for own in layout.pieces(i)) for layout in (rows, pairs)] for i in range(count)]
    return max((items * row_bytes(plan.inputs) + listed * PAIR_BYTES, items, listed) for items, listed in sizes)


def _whole_pieces(job: Job, links: Links, roots: Partitioned | None) -> tuple[Partitioned, Partitioned]:
    """For each task, the rows of some components and their listed pairs."""
    engine, plan = job.engine, job.plan
    args = (job.blocks, roots, job.id_hashes, links.pairs, links.sources)
    [sent] = job.sweep([Step("gather pieces", _send, args, concatenate_fields)])
    engine.discard(roots, links.pairs, links.sources)
    rows, pairs = sent.records("rows"), sent.records("pairs")
    most = min(plan.task_bytes // max(row_bytes(plan.inputs), PAIR_BYTES), MOST_RECORDS, 4 * plan.most_rows)
    parts = engine.shuffle_alike([rows, pairs], most)
    size, items, listed = parts[0].layout.apply(_largest_load, parts[1].layout, parts[0].count, plan).fetch()
    if size > max(plan.memory // 2, 2 * plan.task_bytes):
        raise InputError(
            f"about {items:,} items with {listed:,} listed pairs hang together, and with pairs or constraints such a "
            f"piece must fit in one task. That needs --memory {-(-2 * size // 10**9)}GB, or workers with half as much "
            "for each thread. A higher --threshold makes smaller pieces."
        )
    return parts[0], parts[1]


class LinkedBest(NamedTuple):
    state: State
    run_costs: list[Fraction]
    bound: Bound | None
    joined: PairSums
    overruled: list[int]


def _without_pool(solved: list[PiecesSolved]) -> PiecesSolved:
    return solved[0]._replace(pool=[])


def _pool_of(solved: list[PiecesSolved]) -> list[Layer]:
    return solved[0].pool


def solve_linked(job: Job, links: Links, objective: PairObjective, options: SearchOptions) -> LinkedBest:
    rows, pairs = _whole_pieces(job, links, _roots(job, links, objective, options))
    costs: list[Fraction] = []
    best = Records()
    for run in range(options.runs or 1):
        args = (rows, pairs, links.constraints, objective, options, run_seed(options, run))
        done = job.over(Step("solve pieces", _solve, args, _add_solved), rows, items=job.plan.items)
        solved = done.apply(_without_pool).fetch()
        costs.append(objective.cost(job.census.together, solved.within, links.listed, solved.joined))
        pool = done.records(POOL, done.apply(_pool_of))
        if costs[-1] < min(costs[:-1], default=costs[-1] + 1):
            best, pool, figures = pool, best, solved
        job.engine.discard(pool)
    job.engine.discard(rows, pairs)
    within = Pool.empty(job.plan.inputs).within
    within[:2] = figures.within
    kind = "sampled pairs" if figures.is_sampled else "pieces" if figures.proven else "pairs"
    lower = max(Fraction(0), min(costs) - Fraction(*figures.slack))
    bound = Bound(lower, kind, 0.0, figures.proven or None) if options.bound and objective.has_exact_gains else None
    state = State(None, no_heavy(job), Pool(best, within, figures.clusters, has_met=bool(objective.unlisted)))
    return LinkedBest(state, costs, bound, figures.joined, figures.overruled.tolist())
