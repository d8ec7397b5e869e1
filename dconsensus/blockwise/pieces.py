"""Pieces out of core, as `core.pieces` defines them. Those with a proven optimum go straight to the pool.

The labelled cells meet by label, which gives edges and the inputs' counts. Then the rows meet by component.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..assess import copies
from ..assess.figures import Census
from ..core import pieces
from ..core.objective import Objective, pairs_of
from ..core.partition import compact
from ..core.pieces import PATTERN, REST, LabelCounts
from ..engine.scratch import Call
from ..engine.shuffle import Layer, as_words, bucket_bits, by_key, emit_finely, emit_hashed, records_of, take
from ..engine.tasks import Step, concatenate, concatenate_fields
from ..engine.values import Chosen, Each, Outcome, Partitioned, Records, Shared
from ..kernels import exact
from ..kernels.codes import MISSING, NOISE
from ..kernels.links import Votes
from .blocks import Block
from .components import EDGES, Components, emit_edges
from .job import Job, Steps
from .plan import Plan
from .state import POOL, Moves, Pool, clusters_to_pool

PROBES = 4  # ranges of rows, evenly spread,
PROBED_CELLS = 1 << 15  # each with up to so many cells
CACHED_CELLS = 1 << 20  # a task with more waits longer for memory
COPIES = 5  # of the labelled cells, on their way through a task


def _probe(call: Call, block: Block, start: int, rows: int) -> list[np.ndarray]:
    return [block.codes[start - block.lo :][:rows].copy()]


def has_tiny_labels(job: Job, weight: np.ndarray) -> bool:
    """Judged from a few rows, so that other data pay next to nothing."""
    plan = job.plan
    job.open()
    starts = [plan.items * (2 * probe + 1) // (2 * PROBES) for probe in range(PROBES)]
    rows = max(1, min(PROBED_CELLS // plan.inputs, plan.items // PROBES))
    chosen = job.blocks.layout.apply(Chosen, [start // plan.block_rows for start in starts])
    step = Step("size labels", _probe, (Partitioned(chosen, PROBES, job.blocks.folders), Each(starts), rows))
    [probed] = job.engine.map([step], PROBES, lasting=False, quiet=True)
    return probed.apply(pieces.seem_tiny, plan.items, weight).fetch()


def _most_cells(plan: Plan) -> int:
    return min(plan.task_bytes // (COPIES * 8 * pieces.cell_words(plan.inputs)), plan.shuffle_records, CACHED_CELLS)


class _Gaps(NamedTuple):
    odd: np.ndarray  # per input, its missing cells and its noise cells
    unlabelled: int


def _count_gaps(call: Call, block: Block) -> _Gaps:
    inputs = block.codes.shape[1]
    row, column = np.divmod(np.flatnonzero(block.codes <= NOISE), inputs)
    is_missing = block.codes[row, column] == MISSING
    odd = np.stack([np.bincount(column[own], minlength=inputs) for own in (is_missing, ~is_missing)])
    return _Gaps(odd, int(np.count_nonzero(np.bincount(row[is_missing]) == inputs)))


def _add_gaps(parts: list[_Gaps]) -> _Gaps:
    return _Gaps(np.sum([part.odd for part in parts], axis=0), sum(part.unlabelled for part in parts))


def _list_cells(call: Call, block: Block, parent: np.ndarray | None, inputs: range, plan: Plan) -> list[Layer]:
    cells: list[Layer] = []
    owner = block.rows if parent is None else parent
    bits = bucket_bits(plan.items * len(inputs), _most_cells(plan))
    step = max(1, _most_cells(plan) // len(inputs))
    for lo in range(0, len(owner), step):
        own = pieces.labelled_cells(block.codes[lo : lo + step], owner[lo : lo + step], inputs)
        cells += emit_hashed(call, "cells", own, bits)
    return cells


class _Linked(NamedTuple):
    edges: list[Layer]
    counts: LabelCounts


def _link(call: Call, cells: np.ndarray | None, votes: Votes, plan: Plan) -> _Linked:
    words = np.empty((0, pieces.cell_words(plan.inputs)), np.uint64) if cells is None else as_words(cells)
    edges, counts = pieces.link(words, votes)
    return _Linked(emit_edges(call, *edges.T), counts)


def _add_counts(*parts: LabelCounts) -> LabelCounts:
    large, small, pairs = zip(*parts)
    return LabelCounts(np.concatenate(large), np.sum(small, axis=0), np.sum(pairs, axis=0))


def _add_linked(parts: list[_Linked]) -> _Linked:
    return _Linked(concatenate([part.edges for part in parts]), _add_counts(*(part.counts for part in parts)))


def _census(counts: LabelCounts, gaps: _Gaps) -> Census:
    inputs = len(counts.small)
    sizes = [counts.large[counts.large[:, 1] == j, 2] for j in range(inputs)]
    together = [int(pairs) + pairs_of(own) for pairs, own in zip(counts.pairs, sizes)]
    missing, noise = gaps.odd
    return Census(together, counts.small + list(map(len, sizes)), missing, noise, gaps.unlabelled, [0] * inputs)


class _Patterns(NamedTuple):
    distinct: np.ndarray
    items: np.ndarray


def _count_patterns(call: Call, block: Block, large: np.ndarray) -> _Patterns:
    _, patterns, which = pieces.patterns_of(block.codes, large)
    return _Patterns(patterns, np.bincount(which, minlength=len(patterns)))


def _add_patterns(parts: list[_Patterns]) -> _Patterns:
    """Too many patterns are all taken to pair, so some can stand for the others."""
    distinct, which = np.unique(np.concatenate([part.distinct for part in parts]).view(PATTERN), return_inverse=True)
    which = np.minimum(which, pieces.MOST_PATTERNS)
    items = np.bincount(which, np.concatenate([part.items for part in parts])).astype(np.int64)
    return _Patterns(distinct[: len(items)], items)


def _pairing(patterns: _Patterns, votes: Votes) -> tuple[np.ndarray, int]:
    """The patterns that cannot pair, and the number of items with any other."""
    may_pair = pieces.may_pair(patterns.distinct, votes)
    return patterns.distinct[~may_pair], int(patterns.items[may_pair].sum())


def _link_to_rest(call: Call, block: Block, large: np.ndarray, safe: np.ndarray) -> list[Layer]:
    rows, patterns, which = pieces.patterns_of(block.codes, large)
    rows = rows[~np.isin(patterns, safe)[which]]
    return emit_edges(call, rows + block.lo, np.full(len(rows), REST))


def _edges_to_rest(job: Job, large: Shared[np.ndarray], votes: Votes) -> Records | None:
    """None if most items have one."""
    count = large.apply(len).fetch()
    if not count or count > job.plan.task_bytes // 200:  # they are broadcast
        return None if count else Records()
    [patterns] = job.sweep([Step("check large labels", _count_patterns, (job.blocks, large), _add_patterns)])
    safe, others = patterns.apply(_pairing, votes).fetch()
    if not others or others > pieces.MOST_LEFT * job.plan.items:
        return None if others else Records()
    [linked] = job.sweep([Step("link large labels", _link_to_rest, (job.blocks, large, safe))])
    return linked.records(EDGES, linked)


def _oversized_roots(call: Call, root: np.ndarray) -> list[np.ndarray]:
    """Those of components that are too large, as this block alone shows. All their rows might not fit in a task."""
    root = np.sort(root)
    return [np.unique(root[exact.MOST_ITEMS :][root[exact.MOST_ITEMS :] == root[: -exact.MOST_ITEMS]])]


class _Sent(NamedTuple):
    rows: list[Layer]
    rest: list[Layer]


def _to_rest(call: Call, records: np.ndarray) -> list[Layer]:
    records["key"] = records["name"]
    return emit_finely(call, "rest", records)


def _send_rows(call: Call, block: Block, root: np.ndarray, hashes: np.ndarray | None, oversized: np.ndarray) -> _Sent:
    name = block.rows.view(np.uint64) if hashes is None else hashes[:, 0]
    records = records_of(key=root, row=block.rows, name=name, codes=block.codes)
    is_rest = (root == REST) | np.isin(root, oversized)
    if not is_rest.any():
        return _Sent(emit_finely(call, "rows", records), [])
    rest = _to_rest(call, take(records, np.flatnonzero(is_rest)))
    return _Sent(emit_finely(call, "rows", take(records, np.flatnonzero(~is_rest))), rest)


class _Proven(NamedTuple):
    pool: list[Layer]
    rest: list[Layer]
    pairs: np.ndarray
    clusters: int


def _solve(
    call: Call, records: np.ndarray | None, votes: Votes, moves: Moves, has_ids: bool, together: list[int]
) -> _Proven:
    if records is None:
        return _Proven([], [], np.zeros((2, len(votes.apart)), np.int64), 0)
    records = by_key(records)
    codes = np.ascontiguousarray(records["codes"])
    ties = pieces.tiebreak(records["name"] if has_ids else None, together)
    partition, pairs = exact.solve_components(codes, records["key"], ties, votes)
    is_solved = partition != exact.UNSOLVED
    rest = _to_rest(call, take(records, np.flatnonzero(~is_solved)))
    solved = np.flatnonzero(is_solved) if rest else slice(None)
    partition = compact(partition[solved])
    pool = clusters_to_pool(call, records["row"][solved], codes[solved], partition, moves)
    return _Proven(pool, rest, pairs, int(partition.max(initial=-1)) + 1)


def _add_proven(parts: list[_Proven]) -> _Proven:
    pool, rest, pairs, clusters = zip(*parts)
    return _Proven(concatenate(list(pool)), concatenate(list(rest)), np.sum(pairs, axis=0), sum(clusters))


def _sample_rows(call: Call, block: Block, items: int, by_label: bool) -> list[list[np.ndarray]]:
    return [copies.sample_rows(block.codes, block.lo, items, by_label)]


def distance_step(job: Job, by_label: bool) -> Step:
    """Its outcome is for `copies.distances`."""
    return Step("compare inputs", _sample_rows, (job.blocks, job.plan.items, by_label))


def _once(step: Callable[[], Step]) -> Steps[Outcome]:
    return (yield step())


def find_components(job: Job, votes: Votes, components: Components) -> Partitioned | None:
    """Sets `job.census`. Returns each item's root, or None if most items are in large labels after all."""
    engine, plan = job.engine, job.plan
    count_gaps = _once(lambda: Step("count gaps", _count_gaps, (job.blocks,), _add_gaps))
    _, gaps, samples = job.together([job.read_input(), count_gaps, _once(lambda: distance_step(job, by_label=True))])
    job.input_distances = samples.apply(copies.distances).fetch()
    counted = []
    for wave, inputs in enumerate(pieces.waves(plan.inputs), 1):
        [listed] = job.sweep(
            [Step("list labels", _list_cells, (job.blocks, components.parents, inputs, plan), round=wave)]
        )
        cells = engine.shuffle(listed.records("cells", listed), _most_cells(plan), any_ranges=True)
        if cells.count:
            linked = job.over(Step("link items", _link, (cells, votes, plan), _add_linked, wave), cells, plan.items)
            engine.discard(cells)
            components.add(linked.records(EDGES))
            counted.append(linked.field("counts"))
    counts = counted[0].apply(_add_counts, *counted[1:])
    job.census = counts.apply(_census, gaps).fetch()
    to_rest = _edges_to_rest(job, counts.field("large"), votes)
    if to_rest is None:
        engine.discard(components.parents, components.waiting)
        return None
    components.waiting += to_rest
    return components.roots()


def settle_pieces(job: Job, objective: Objective) -> tuple[Pool, Records] | None:
    """The clusters of the pieces that are proven optimal, and the rows of all others; None if that does not pay.

    The rows are records with the fields `row` and `codes`. Their keys are the hashes of their ids, or else their rows.
    """
    engine = job.engine
    votes = pieces.votes_of(objective.integer_weights, *objective.threshold.as_integer_ratio())
    roots = find_components(job, votes, Components(job))
    if roots is None:
        return None
    [oversized] = engine.map([Step("size pieces", _oversized_roots, (roots,))], job.plan.blocks, quiet=True)
    args: tuple = (job.blocks, roots, job.id_hashes, oversized.apply(np.concatenate))
    [sent] = job.sweep([Step("gather pieces", _send_rows, args, concatenate_fields)])
    engine.discard(roots)
    rows, rest = sent.records("rows"), sent.records("rest")
    if rest.count > pieces.MOST_LEFT * job.plan.items:
        engine.discard(rows, rest)
        return None
    pool = Pool.empty(job.plan.inputs)
    parts = engine.shuffle(rows, job.plan.memory_rows)
    args = (parts, votes, Moves(objective, seed=0), job.id_hashes is not None, job.census.together)
    proven = job.over(Step("solve pieces", _solve, args, _add_proven), parts, items=rows.count)
    engine.discard(parts)
    pool.within[:2] = proven.field("pairs").fetch().tolist()
    return Pool(proven.records(POOL), pool.within, proven.field("clusters").fetch()), rest + proven.records("rest")
