"""Bringing a partition down to the most clusters that are allowed."""

from ..engine.shuffle import END
from ..errors import InputError
from .improve import Policy, improve
from .job import Job, Run, Steps
from .regroup import leave_as_is, regroup
from .sample import place_items
from .state import Moves, Pool, State, replaced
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
