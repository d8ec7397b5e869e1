"""ILS: Pivot, then single moves inside each Pivot cluster."""

import numpy as np

from ..kernels.codes import Rows
from ..methods import basic
from ..methods.partition import compact
from .improve import Policy, improve
from .job import Job, Run, Steps
from .local_search import BLOCK_PASSES, still_pays
from .pivot import pivot
from .state import State


def _move_inside(rows: Rows, part: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    groups, order = compact(records["group"]), np.arange(len(part))
    return basic.inner_local_search(rows, groups, order, BLOCK_PASSES, within=part)


def ils(job: Job, run: Run) -> Steps[State]:
    state = yield from pivot(job, run)
    policy = Policy(lambda turn, gain: _move_inside, still_pays, lambda state: job.plan.heavy_size, confined=True)
    return (yield from improve(job, run, state, policy))
