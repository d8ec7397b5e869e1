"""Bringing a partition down to the most clusters that are allowed, or up to their least size."""

import numpy as np

from ..core.profiles import Profiles
from ..engine.scratch import Call
from ..engine.shuffle import END
from ..engine.tasks import Step
from ..errors import InputError
from .blocks import Block
from .counts import as_profiles
from .improve import Policy, improve
from .job import Job, Run, Steps
from .plan import Plan
from .regroup import NEVER, leave_as_is, regroup
from .sample import place_items
from .state import Moves, Pool, Settled, State, add_settled, heavy_of, replaced, settle, state_from
from .table_pass import table_pass


def keep_limit(job: Job, run: Run, state: State, policy: Policy | None = None) -> Steps[State]:
    """Keep the largest clusters, and let all other items choose among them. With a policy, rounds of moves follow."""
    most = run.options.limits[1]
    if state.clusters <= most:
        return state
    if most * job.plan.inputs > job.plan.table_entries:
        raise InputError(f"--max-clusters {most} binds here, and a table of that many clusters needs more --memory.")
    moves = Moves(run.objective, run.seed_for("limit"), share=0, forced=True)
    pool, joins = regroup(job, state, leave_as_is, moves, promote=1, room=most)
    job.engine.discard(pool.records)
    largest = yield from table_pass(job, state, moves, Pool.empty(job.plan.inputs), joins, most=most)
    state = yield from place_items(job, run, replaced(job, state, largest), moves, (0, END))
    return state if policy is None else (yield from improve(job, run, state, policy._replace(closed=True)))


def _join_closest(call: Call, block: Block, assignment: np.ndarray | None, large: Profiles, plan: Plan) -> Settled:
    partition = heavy_of(assignment, len(block.codes))
    partition[partition < 0] = np.maximum(large.closest(block.codes[partition < 0]), 0)
    return settle(call, block, plan, partition, len(large.counts.size), [])


def keep_least_size(job: Job, run: Run, state: State) -> Steps[State]:
    """The items of smaller clusters join the remaining one that agrees most with them. The largest always remains."""
    least = run.options.min_size or 1
    plan = job.plan
    moves = Moves(run.objective, run.seed_for("size"), share=0)
    if least == 1:
        return state
    for promote, room in ((least, NEVER), (1, 1)):
        pool, joins = regroup(job, state, leave_as_is, moves, promote=promote, room=room)
        job.engine.discard(pool.records)
        if large := np.count_nonzero(np.concatenate([state.heavy.size, joins.promoted.size]) >= least):
            break
    if large * plan.inputs > plan.table_entries:
        raise InputError(f"--min-size {least} leaves {large:,} clusters, and a table of that many needs more --memory.")
    kept = yield from table_pass(job, state, moves, Pool.empty(plan.inputs), joins, most=max(1, int(large)))
    state = replaced(job, state, kept)
    profiles = state.heavy.entries.apply(as_profiles, state.heavy.size, run.objective)
    settled = yield Step("place items", _join_closest, (job.blocks, state.assignment, profiles, plan), add_settled)
    return replaced(job, state, state_from(job, settled, state.heavy.group, state.pool))
