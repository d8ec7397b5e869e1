"""Proven ceilings on the score, hence lower bounds on the cost: from pairs, and from conflicting triples."""

import time
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..core.host import Host
from ..core.objective import Objective
from ..core.recombine import gains
from ..core.reduction import Reduced
from ..kernels.codes import Rows
from ..kernels.hashing import derive
from ..kernels.pairs import is_plain, pack_triples, positive_gains
from ..options.search import SearchOptions
from .pair_sample import sampled_ceiling

EXACT_ROWS = 9_000  # beyond this many distinct rows, all pairs take over a fifth of the search's time
EXACT_ROWS_WEIGHTED = 1_000  # with weights or missing labels, which rule out vector compares
TRIPLE_ROWS = 25_000  # the most distinct rows for which `--effort high` packs triples
LINE_ROWS = 1_500


def is_cheap(rows: Rows) -> bool:
    return rows.pairs is not None or len(rows.codes) <= (
        EXACT_ROWS // rows.codes.itemsize if is_plain(rows) else EXACT_ROWS_WEIGHTED
    )


def pair_ceiling(host: Host) -> float:
    """No partition does better than to join every pair with a gain, and no other."""
    return sum(host.spread("bound", positive_gains, [(0,), (1,)]))


def _lines(rows: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Sets of about LINE_ROWS rows: (rows, the cell of each, the number of sets that share a cell).

    Rows are dealt to the q² points of an affine plane. Two points lie on exactly one line, so a pair of rows from
    different cells is in exactly one set, and a pair from one cell is in q + 1.
    """
    if rows <= LINE_ROWS:
        yield np.arange(rows), np.arange(rows), 1
        return
    q = next(q for q in range(max(2, -(-rows // LINE_ROWS)), rows) if all(q % d for d in range(2, q)))
    cell = np.random.default_rng(seed).permutation(rows) % (q * q)
    x, y = np.divmod(cell, q)
    for line in [x, *((y + slope * x) % q for slope in range(q))]:
        for offset in range(q):
            yield np.flatnonzero(line == offset), cell[line == offset], q + 1


def _pack(rows: Rows, keep: np.ndarray, cell: np.ndarray, sharers: int, partition: np.ndarray, seed: int) -> float:
    gain = gains(rows, np.arange(len(keep)), keep)
    gain[cell[:, None] == cell] /= sharers
    return pack_triples(gain, partition, seed)


def triple_saving(host: Host, partition: np.ndarray, seed: int) -> float:
    """How far conflicting triples lower the pair ceiling. A good partition shows which triples to use."""
    calls = [(keep, cell, sharers, partition[keep], seed) for keep, cell, sharers in _lines(len(partition), seed)]
    return sum(host.spread("conflicting triples", _pack, calls))


class Bound(NamedTuple):
    value: Fraction
    kind: str  # pairs, sampled pairs, triples, lp or pieces
    seconds: float
    proven: int | None = None  # the items in pieces whose optimum is known, if pieces were sought


def lower_bound(
    host: Host,
    reduced: Reduced,
    objective: Objective,
    together: list[int],
    partition: np.ndarray,
    options: SearchOptions,
) -> Bound:
    """The best that the effort affords. `partition` is a good partition, and `together` as `joined_pairs` gives it."""
    began = time.perf_counter()
    seed = derive(options.seed, 0, 2)
    distinct, reduction = reduced
    if options.effort == "high" and reduction.rows <= TRIPLE_ROWS:
        guide = np.empty(reduction.rows, np.int64)
        guide[reduction.row[reduction.row >= 0]] = partition[reduction.row >= 0]
        kind = "triples"
        ceiling = pair_ceiling(distinct) - triple_saving(distinct, guide, seed)
    elif distinct.one("bound", is_cheap):
        kind = "pairs"
        ceiling = pair_ceiling(distinct)
    else:
        kind = "sampled pairs"
        ceiling = host.one("bound", sampled_ceiling, objective, together, seed)
    return Bound(objective.bound(together, ceiling), kind, time.perf_counter() - began)
