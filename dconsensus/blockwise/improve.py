"""Rounds of single moves, among the light clusters and then among the heavy. ILS, LocalSearch and `auto` share them."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.effort import Gain
from ..core.objective import Objective
from .job import Job, Run, Steps
from .regroup import BlockSolver, regroup
from .state import Moves, Pool, State, replaced
from .table_pass import merges, table_pass

log = logging.getLogger("dconsensus")

LEAST_SHARE = 0.1  # of the items that may move at once; when even these undo each other, it is the end


class Policy(NamedTuple):
    """What a method does in its rounds."""

    solver: Callable[[int, Gain], BlockSolver]  # for the light clusters, given the round and what the last one gained
    pays: Callable[[Gain], bool]  # whether another round is due
    promote: Callable[[State], int]  # the size from which a light cluster becomes heavy
    confined: bool = False  # whether items keep to their groups
    closed: bool = False  # whether all clusters are heavy, and none may be added


def light_gain(objective: Objective, before: Pool, after: Pool) -> Gain:
    score = objective.score(after.within)
    most = objective.full_score(after.within)
    return Gain(
        light=score - objective.score(before.within), light_score=score, light_agreement=float(score / (most or 1))
    )


def improve(job: Job, run: Run, state: State, policy: Policy, gain: Gain = Gain()) -> Steps[State]:  # noqa: B008
    """Go on while rounds pay. One that does not lower the exact cost is taken back."""
    objective = run.objective
    options = run.options
    share = 1.0
    heavy_moving = True
    for turn in range(options.passes or run.effort.rounds):
        moves = Moves(objective, run.seed_for("round", turn), share, policy.confined, policy.closed, turn=turn)
        solve = policy.solver(turn, gain)
        promote = policy.promote(state)
        pool, joins = regroup(job, state, solve, moves, join=heavy_moving, promote=promote)
        may_merge = heavy_moving and share == 1 and not policy.confined and not options.clusters
        into = merges(job, state, objective) if may_merge else None
        new = state._replace(pool=pool)
        if joins.records.count or (heavy_moving and state.heavy.size.any()):
            moves = moves if into is None else moves._replace(share=0)  # the table does not yet know of the merges
            new = yield from table_pass(job, state, moves, pool, joins, into=into)
        total = new.score(objective) - state.score(objective)
        if total < 0 or new.clusters < options.limits[0]:  # simultaneous moves can undo each other
            job.engine.discard(*new.data, keep=state.data)
            log.debug("round %d is taken back, as its moves undid each other; half as many items move next", turn + 1)
            share /= 2
            if share < LEAST_SHARE:
                break
            continue
        gain = light_gain(objective, state.pool, pool)._replace(total=total, cost=job.loss(objective, new.within))
        unvoted = new.pool.records.count - pool.records.count
        heavy_gain = Gain(total=total - max(gain.light, 0), cost=gain.cost)
        heavy_moving = into is not None or len(joins.promoted.size) > 0 or policy.pays(heavy_gain)
        state = replaced(job, state, new)
        log.debug("round %d lowered the loss by %.2g%%", turn + 1, 100 * total / (gain.cost + total or 1))
        # Items that have just left their clusters may well belong together.
        if not (heavy_moving or policy.pays(gain) or (turn == 0 and unvoted > np.sqrt(job.plan.items))):
            break
    return state
