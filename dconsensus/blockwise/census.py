"""The inputs' own counts, and the sampled lower bound that builds on them. Both share the reads of a method."""

import time
from typing import NamedTuple

import numpy as np

from ..assess import pair_sample
from ..assess.bound import Bound
from ..assess.figures import Census
from ..assess.pair_sample import DrawnLabels
from ..core import information
from ..core.objective import Objective
from ..engine.scratch import Call
from ..engine.tasks import Step
from ..kernels.codes import FIRST, MISSING, NOISE
from ..kernels.hashing import derive
from .blocks import Block
from .counts import Counts, Summed, TableRequest, add_counts, count_labels, sum_counts
from .job import Job, Steps
from .plan import Plan, row_bytes


class _Totals(NamedTuple):
    counts: Counts
    odd: np.ndarray  # per input, its missing cells and its noise cells
    unlabelled: int


def _count(call: Call, block: Block, plan: Plan) -> _Totals:
    codes = block.codes
    counts = count_labels(call, plan, codes, block.top)
    counted = counts.dense[:, :, FIRST:].sum(dtype=np.int64)
    if counted == codes.size or codes.min() > NOISE:
        return _Totals(counts, np.zeros((2, plan.inputs), np.int64), 0)
    gaps = codes == MISSING
    return _Totals(counts, np.stack([gaps.sum(axis=0), (codes == NOISE).sum(axis=0)]), int(gaps.all(axis=1).sum()))


def _add(parts: list[_Totals]) -> _Totals:
    counts, odd, unlabelled = zip(*parts)
    return _Totals(add_counts(list(counts)), np.sum(odd, axis=0), sum(unlabelled))


def _census_of(summed: Summed, totals: _Totals) -> Census:
    missing, noise = totals.odd
    return Census(summed.together, summed.labels, missing, noise, totals.unlabelled, summed.bits)


def _collect(call: Call, block: Block, drawn: DrawnLabels, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    label, row = pair_sample.collect(block.codes, drawn, derive(seed, call.index))
    return [(label, block.codes[row])]


def _bound(
    members: list[tuple[np.ndarray, np.ndarray]],
    drawn: DrawnLabels,
    objective: Objective,
    together: list[int],
    seed: int,
) -> Bound:
    began = time.perf_counter()
    label, codes = (np.concatenate(part) for part in zip(*members))
    ceiling = pair_sample.ceiling(drawn, label, codes, objective, together, seed)
    return Bound(objective.bound(together, ceiling), "sampled pairs", time.perf_counter() - began)


def census(job: Job, objective: Objective, bound: bool, seed: int) -> Steps[Bound | None]:
    """Sets `job.census` after its first read."""
    plan = job.plan
    draw_seed, collect_seed, pair_seed = (derive(seed, i) for i in range(3))
    totals = yield Step("count labels", _count, (job.blocks, plan), _add)
    draws = (
        min(pair_sample.draws_for(plan.items, plan.inputs), plan.task_bytes // row_bytes(plan.inputs)) if bound else 0
    )
    request = TableRequest(np.array([plan.items]), draws=draws, weight=objective.integer_weights, seed=draw_seed)
    summed = sum_counts(job, totals, totals.field("counts"), request)
    job.census = summed.apply(_census_of, totals).fetch()
    if objective.loss == "vi":
        information.check_complete(job.census.missing, objective.integer_weights)
    if not bound:
        return None
    drawn = summed.field("draws").apply(pair_sample.wanted)
    members = yield Step("sample pairs", _collect, (job.blocks, drawn, collect_seed))
    return members.apply(_bound, drawn, objective, job.census.together, pair_seed).fetch()
