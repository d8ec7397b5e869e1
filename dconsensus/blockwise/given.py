"""A partition that is given, as a state: one of the inputs, or the user's own. A sample tells the heavy clusters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.objective import Objective
from ..engine.scratch import Call
from ..engine.tasks import Step
from ..engine.values import Partitioned
from ..kernels.codes import FIRST, recode
from ..kernels.hashing import scramble
from .blocks import Block
from .job import Job, Steps
from .plan import Plan
from .regroup import Promotion, recount
from .state import Moves, Pool, Settled, State, add_settled, settle, state_from, to_pool

SEEN_OF_A_BLOCK = 256  # a cluster that would fill a block of the pool has about this many in the sample
Labels = Callable[[Block], np.ndarray]  # a code for each row: equal ones share a cluster, and below FIRST it is alone


def _rate(plan: Plan) -> float:
    return min(1.0, SEEN_OF_A_BLOCK / plan.memory_rows)


def _sample(call: Call, source: Block, labels_of: Labels, plan: Plan) -> list[np.ndarray]:
    labels = labels_of(source)
    rng = np.random.default_rng(call.index)
    drawn = (
        labels if _rate(plan) == 1 else labels[rng.integers(len(labels), size=rng.poisson(_rate(plan) * len(labels)))]
    )
    return [drawn[drawn >= FIRST]]


def _heavy_labels(drawn: list[np.ndarray], plan: Plan) -> np.ndarray:
    labels, seen = np.unique(np.concatenate(drawn), return_counts=True)
    promotion = Promotion(
        max(2, int(_rate(plan) * plan.heavy_size)), plan.heavy_clusters, int(_rate(plan) * plan.max_light_size)
    )
    return labels[promotion.choose(seen)]


def _split(call: Call, block: Block, source: Block, labels_of: Labels, heavy: np.ndarray, plan: Plan) -> Settled:
    labels = labels_of(source)
    partition = np.maximum(np.subtract(recode(labels, heavy)[0], FIRST, dtype=np.int64), -1)
    light = np.flatnonzero(partition < 0)
    cluster = labels[light].astype(np.uint64)
    row = light + block.lo
    key = np.where(cluster < FIRST, scramble(row, 0), scramble(cluster, 0))
    pool = to_pool(call, key=key, row=row, cluster=cluster, group=0 * row, codes=block.codes[light])
    return settle(call, block, plan, partition, len(heavy), pool)


def _adopt(job: Job, objective: Objective, source: Partitioned, labels_of: Labels) -> Steps[State]:
    drawn = yield Step("size clusters", _sample, (source, labels_of, job.plan))
    heavy = drawn.apply(_heavy_labels, job.plan)
    settled = yield Step("count clusters", _split, (job.blocks, source, labels_of, heavy, job.plan), add_settled)
    state = state_from(job, settled, np.zeros(heavy.apply(len).fetch(), np.int64), Pool.empty(job.plan.inputs))
    return recount(job, state, Moves(objective, seed=0))


def _column(block: Block, j: int) -> np.ndarray:
    return block.codes[:, j]


def input_state(job: Job, objective: Objective, j: int) -> Steps[State]:
    return _adopt(job, objective, job.blocks, partial(_column, j=j))


def partition_state(job: Job, objective: Objective, partition: Partitioned) -> Steps[State]:
    return _adopt(job, objective, partition, partial(_column, j=0))
