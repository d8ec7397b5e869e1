"""The inputs' own counts, and the sampled lower bound that builds on them."""

import time
from typing import Any

import numpy as np

from ..kernels.codes import MISSING, NOISE
from ..kernels.hashing import derive
from ..methods import pair_sample
from ..methods.assess import Census
from ..methods.objective import Objective
from ..methods.solve import Bound
from . import counts
from .blocks import Block
from .job import Job, Steps, Sweep
from .pieces import Shelf
from .plan import Plan


def _count(shelf: Shelf, block: Block, plan: Plan) -> tuple[Any, np.ndarray, int]:
    codes = block.codes(shelf)
    share = counts.count_block(shelf, plan, codes, np.zeros(len(codes), np.int64), 1)
    if codes.min() > NOISE:
        return share, np.zeros((2, plan.inputs), np.int64), 0
    gaps = codes == MISSING
    return share, np.stack([gaps.sum(axis=0), (codes == NOISE).sum(axis=0)]), int(gaps.all(axis=1).sum())


def _add(before: Any, result: Any) -> tuple[Any, np.ndarray, int]:
    total, odd, unlabelled = before or (None, 0, 0)
    return counts.merge(total, result[0]), odd + result[1], unlabelled + result[2]


def _collect(shelf: Shelf, block: Block, want: pair_sample.DrawnLabels, seed: int) -> tuple[np.ndarray, np.ndarray]:
    codes = block.codes(shelf)
    label, row = pair_sample.collect(codes, want, derive(seed, 1, block.index))
    return label, codes[row]


def census(job: Job, objective: Objective, bound: bool, seed: int) -> Steps[tuple[Census, Bound | None]]:
    plan = job.plan
    total, (missing, noise), unlabelled = yield Sweep("count labels", _count, (plan,), fold=_add)
    draws = min(pair_sample.draws_for(plan.items, plan.inputs), plan.task_bytes // (64 * plan.inputs)) if bound else 0
    counted = counts.finish(job, total, counts.Asked(np.array([plan.items]), 0, draws, objective.whole, seed))
    found = Census(counted.together, counted.labels, missing, noise, unlabelled)
    if not bound:
        return found, None
    want = pair_sample.wanted(counted.draws)
    members = yield Sweep("sample pairs", _collect, (want, seed))
    began = time.perf_counter()
    label, codes = (np.concatenate(part) for part in zip(*members))
    ceiling = pair_sample.ceiling(want, label, codes, objective, found.together, derive(seed, 2, 0))
    return found, Bound(objective.bound(found.together, ceiling), "sampled pairs", time.perf_counter() - began)
