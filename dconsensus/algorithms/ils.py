"""ILS: Pivot, then single moves inside each Pivot cluster."""

import numpy as np

from ..blockwise.improve import Policy, improve
from ..blockwise.job import Job, Run, Steps
from ..blockwise.state import State
from ..core import moves as basic
from ..core.partition import compact
from ..kernels.codes import Rows
from .local_search import BLOCK_PASSES, still_pays
from .pivot import pivot


def _move_inside(rows: Rows, part: np.ndarray, records: np.ndarray, seed: int) -> np.ndarray:
    groups, order = compact(records["group"]), np.arange(len(part))
    return basic.inner_local_search(rows, groups, order, BLOCK_PASSES, within=part)


def ils(job: Job, run: Run) -> Steps[State]:
    state = yield from pivot(job, run)
    policy = Policy(lambda turn, gain: _move_inside, still_pays, lambda state: job.plan.heavy_size, confined=True)
    return (yield from improve(job, run, state, policy))
