"""Listed pairs and constraints, from the chunks of their tables to the blocks of their items."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..core.constraints import Constraints, Verdicts, constraints_of
from ..core.pair_inputs import SCORE_UNIT, PairSums, sum_listed
from ..engine.scratch import Call, Piece
from ..engine.shuffle import Layer, emit_finely, records_of, take
from ..engine.tasks import Step, concatenate_fields
from ..engine.values import Each, Partitioned, Records, Shared
from ..join.numbering import UNKNOWN, IdChunk, Numbered, id_at, item_rows
from ..kernels.codes import FIRST, MISSING
from ..kernels.keys import stable_order
from .components import EDGES, emit_edges
from .job import Job
from .plan import Plan


class Remark(NamedTuple):
    """So many rows of a table are not used."""

    table: int
    rows: int
    unknown_id: str | None  # an example; None if the rows pair an item with itself


class _PairsPlaced(NamedTuple):
    pairs: list[Layer]
    sources: list[Layer]
    verdicts: list[tuple[str, np.ndarray, np.ndarray]]  # a role, rows and values
    remarks: list[Remark]


def _place(
    call: Call,
    numbers: np.ndarray | None,
    values: np.ndarray,
    text: Any,
    chunk: IdChunk,
    first_rows: np.ndarray,
    roles: list[str],
    columns: dict[int, int],
) -> _PairsPlaced:
    rows, role = item_rows(numbers, chunk, first_rows), roles[chunk.table]
    placed = _PairsPlaced([], [], [], [])
    if (is_unknown := (rows == UNKNOWN).any(axis=1)).any():
        example = id_at(text, chunk, *np.argwhere(rows == UNKNOWN)[0].tolist())
        placed.remarks.append(Remark(chunk.table, int(is_unknown.sum()), example))
        rows, values = rows[~is_unknown], values[~is_unknown]
    if role == "one_per":
        placed.sources.extend(emit_finely(call, "sources", records_of(key=rows[:, 0], source=values)))
    elif role == "pairs":
        left, right = rows.T
        if (is_loop := left == right).any():
            placed.remarks.append(Remark(chunk.table, int(is_loop.sum()), None))
            left, right, values = left[~is_loop], right[~is_loop], values[~is_loop]
        column = np.full(len(left), columns[chunk.table], np.int32)
        pairs = records_of(
            key=np.maximum(left, right), lower=np.minimum(left, right), score=values.astype(np.int32), column=column
        )
        placed.pairs.extend(emit_finely(call, "pairs", pairs))
    else:
        placed.verdicts.append((role, rows, values))
    return placed


def _verdicts(given: list[tuple[str, np.ndarray, np.ndarray]]) -> Verdicts:
    def rows_of(role: str, ends: int) -> np.ndarray:
        return np.concatenate([np.empty((0, ends), np.int64), *(rows for own, rows, _ in given if own == role)])

    classes = np.concatenate([np.empty(0, np.uint64), *(values for role, _, values in given if role == "known")])
    return Verdicts(rows_of("together", 2), rows_of("apart", 2), rows_of("known", 1)[:, 0], classes)


class _Collected(NamedTuple):
    pairs: list[Piece | None]
    sources: list[Piece | None]
    edges: list[Layer]
    listed: list[PairSums]
    repeats: list[np.ndarray]  # by input
    overlap: list[np.ndarray]  # input × input: the pairs that both would join
    constrained: list[np.ndarray]  # the sources of the constraints' rows
    two_sources: list[int]  # rows


def _distinct(pairs: np.ndarray, lo: int, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """In order, with each input's highest score for a pair; and the columns of the others."""
    order = stable_order((pairs["column"].astype(np.int64) << 32 | SCORE_UNIT - pairs["score"]).view(np.uint64))
    pair = (pairs["key"] - np.uint64(lo)) * np.uint64(plan.items) + pairs["lower"].view(np.uint64)
    order = order[stable_order(pair[order])]
    is_new = np.append(True, (np.diff(pair[order]) != 0) | (np.diff(pairs["column"][order]) != 0))
    return take(pairs, order[is_new]), pairs["column"][order[~is_new]]


def _overlap(pairs: np.ndarray, inputs: int) -> np.ndarray:
    """The pairs are in order."""
    overlap = np.zeros(inputs * inputs, np.int64)
    column = pairs["column"].astype(np.int64)
    for step in range(inputs):
        some, later = pairs[: len(pairs) - step], pairs[step:]
        same = np.flatnonzero((some["key"] == later["key"]) & (some["lower"] == later["lower"]))
        if not len(same):
            break
        overlap += np.bincount(column[same] * inputs + column[same + step], minlength=inputs * inputs)
    return np.maximum(overlap.reshape(inputs, inputs), overlap.reshape(inputs, inputs).T)


def _collect(
    call: Call, pairs: np.ndarray | None, sources: np.ndarray | None, constraints: Constraints, least: int, plan: Plan
) -> _Collected:
    """A pair whose score is at `least` this may be worth joining."""
    lo, hi = plan.bounds(call.index)
    collected = _Collected([None], [None], [], [], [], [], [], [])
    own = slice(*constraints.rows.searchsorted([lo, hi]))
    upper, lower = constraints.rows[own], constraints.group[own]
    source = np.full(hi - lo, MISSING, np.uint64)
    if sources is not None:
        sources = sources[sources["source"] >= FIRST]
        rows = sources["key"].view(np.int64) - lo
        source[rows] = sources["source"]
        collected.two_sources.extend((rows[source[rows] != sources["source"]][:1] + lo).tolist())
        collected.sources[0] = call.keep("sources", source)
    collected.constrained.append(source[upper - lo])
    if pairs is not None:
        pairs, repeated = _distinct(pairs, lo, plan)
        collected.pairs[0] = call.keep("pairs", pairs)
        collected.listed.append(sum_listed(pairs["column"], pairs["score"], plan.inputs))
        collected.repeats.append(np.bincount(repeated, minlength=plan.inputs))
        likely = take(pairs, np.flatnonzero(pairs["score"] >= least))
        collected.overlap.append(_overlap(likely, plan.inputs))
        upper, lower = np.append(upper, likely["key"].view(np.int64)), np.append(lower, likely["lower"])
    collected.edges.extend(emit_edges(call, upper[upper != lower], lower[upper != lower]))
    return collected


class Links(NamedTuple):
    """What a job has beside its labels."""

    pairs: Partitioned  # for each block, those whose higher item is in it
    sources: Partitioned  # and its items' sources
    edges: Records  # between items that may belong together, or must
    constraints: Shared[Constraints]
    verdicts: Shared[Verdicts]
    constrained_sources: Shared[np.ndarray]
    listed: PairSums
    repeats: np.ndarray
    overlap: np.ndarray
    two_sources: list[int]
    remarks: list[Remark]


def _sums(collected: _Collected, inputs: int) -> tuple[PairSums, np.ndarray, np.ndarray, list[int]]:
    listed = sum_listed(np.empty(0, np.int64), np.empty(0, np.int64), inputs)
    for own in collected.listed:
        listed = listed.plus(own)
    repeats = sum(collected.repeats, np.zeros(inputs, np.int64))
    return listed, repeats, sum(collected.overlap, np.zeros((inputs, inputs), np.int64)), collected.two_sources[:1]


def gather_links(job: Job, numbered: Numbered, roles: list[str], columns: dict[int, int], threshold: Fraction) -> Links:
    """`roles` are those of the tables, and `columns` gives the input of each table of pairs."""
    engine, plan = job.engine, job.plan
    pairs = sources = Records()
    given: Shared[Any] = engine.broadcast([])
    remarks = []
    if numbered.chunks:
        own = (numbered.numbers, numbered.values, numbered.texts, Each(numbered.chunks))
        step = Step("place pairs", _place, (*own, numbered.first_rows, roles, columns), concatenate_fields)
        [placed] = engine.map([step], len(numbered.chunks), quiet=True)
        engine.discard(numbered.numbers, numbered.values)
        pairs, sources = placed.records("pairs"), placed.records("sources")
        given, remarks = placed.field("verdicts"), placed.field("remarks").fetch()
    verdicts = given.apply(_verdicts)
    constraints = verdicts.apply(constraints_of)
    parts = job.by_block(pairs), job.by_block(sources)
    args = (*parts, constraints, int(threshold * SCORE_UNIT), plan)
    [collected] = engine.map([Step("collect pairs", _collect, args, concatenate_fields)], plan.blocks, quiet=True)
    engine.discard(*parts)
    return Links(
        collected.arrays("pairs"),
        collected.arrays("sources"),
        collected.records(EDGES),
        constraints,
        verdicts,
        collected.field("constrained").apply(np.concatenate),
        *collected.apply(_sums, plan.inputs).fetch(),
        remarks,
    )
