"""The methods out of core, put together from Pivot rounds, table passes and regrouping."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.hashing import derive
from ..methods import basic
from ..methods.objective import Objective, used
from ..methods.partition import from_input
from ..methods.solve import joined_pairs
from ..options import Search
from .blocks import Block
from .job import Job, Steps, Sweep
from .pieces import END, Piece, Shelf
from .pivot_rounds import pivot_rounds
from .regroup import NO_JOINS, Task, regroup
from .state import Labelling, State, add_settled, empty, no_pool, sample_labels, split_block, state_of
from .table_pass import Pass, merges, release, table_pass

ROUNDS = {"low": 4, "normal": 12, "high": 30}
HEAVY_GAIN = Fraction(1, 100_000)  # rounds go on while they raise the score by this share,
LIGHT_GAIN = Fraction(1, 2_000)  # or that of the light clusters by this
VOTE_GROWTH = 3
REVOTES = 2


def stored(shelf: Shelf, block: Block, labels: Piece) -> np.ndarray:
    return shelf.load(labels)


def column(shelf: Shelf, block: Block, j: int) -> np.ndarray:
    return block.codes(shelf)[:, j]


def adopt(
    job: Job, objective: Objective, labelling: Labelling, argument: Callable[[int], Any], grouped: bool = False
) -> Steps[State]:
    """Any labelling as a state. A sample of the labels tells the heavy clusters."""
    plan, each = job.plan, lambda index: (argument(index),)
    rate = min(1.0, 256 / plan.pool_rows)
    kept = labelling is stored
    drawn = yield Sweep("size clusters", sample_labels, (labelling, rate), each, reads=not kept, slight=kept)
    labels, seen = np.unique(np.concatenate(drawn), return_counts=True)
    chosen = min(plan.heavy_clusters, np.count_nonzero(seen >= max(2, rate * plan.heavy_size)))
    heavy = labels[np.argsort(-seen, kind="stable")[: max(chosen, np.count_nonzero(seen > rate * plan.pool_rows / 4))]]
    settled = yield Sweep("count clusters", split_block, (labelling, plan, heavy, grouped), each, add_settled)
    state = state_of(job, settled, heavy.astype(np.int64) * grouped, no_pool(job))
    pool, _ = regroup(job, state, Task(objective, 0, grouped=grouped))
    job.discard(state.pool.runs)
    return state._replace(pool=pool)


def _replace(job: Job, old: State, new: State) -> State:
    job.discard(old.pieces, new.pieces)
    return new


def improve(
    job: Job, state: State, task: Task, options: Search, closed: bool = False, released: bool = False
) -> Steps[State]:
    """Rounds of regrouping and a table pass, until they stop paying. In a `closed` state all clusters stay heavy."""
    objective, share, auto = task.objective, 1.0, options.method == "auto"
    for turn in range(options.passes or ROUNDS[options.effort]):
        seed = derive(task.seed, 3, turn)
        deep = turn < 2 if released else auto and turn == 1 and options.effort != "low"
        deep |= auto and turn > 0 and options.effort == "high"
        step = task._replace(seed=seed, method="recombine" if deep else "ls", join=share, promote=job.plan.heavy_size)
        pool, joins = regroup(job, state, step)
        into = merges(job, state.heavy, objective) if share == 1 and not task.grouped and not options.clusters else None
        merging = into is not None and bool((into != np.arange(len(into))).any())
        if state.heavy.size.any() or joins.runs:
            rules = Pass(objective, seed, 0 if merging else share, forced=closed, grouped=task.grouped)
            new, moved = yield from table_pass(job, state, rules, pool, joins, into)
        else:
            new, moved = state._replace(pool=pool), 0
        gain = new.score(objective) - state.score(objective)
        if gain < 0 or new.clusters < options.limits[0]:  # simultaneous moves can undo each other
            job.discard(new.pieces, state.pieces)
            share /= 2
            if share < 0.1:
                break
            continue
        light = objective.score(pool.within - state.pool.within)
        paying = gain > HEAVY_GAIN * abs(new.score(objective)) or light > LIGHT_GAIN * abs(objective.score(pool.within))
        state = _replace(job, state, new)
        if not (paying or merging or (moved and turn == 0 and state.pool.rows > job.plan.pool_rows)):
            break
    return state


def split(job: Job, state: State, task: Task, options: Search) -> Steps[State]:
    """Single moves cannot split a heavy cluster. Those that fit in a block get a turn in the pool, where they can."""
    kept = state.heavy.size > job.plan.pool_rows // 3
    pairs = state.heavy.size.astype(float) ** 2
    if state.heavy.size[~kept].sum() <= state.pool.rows // 1000 and pairs[~kept].sum() <= HEAVY_GAIN * pairs.sum():
        return state  # too little is at stake to go through the whole pool again
    released = yield from release(job, state, kept)
    task = task._replace(seed=derive(task.seed, 4))
    pool, _ = regroup(job, released, task)
    job.discard([*state.home, *released.pool.runs])
    return (yield from improve(job, released._replace(pool=pool), task, options, released=True))


def _place(job: Job, state: State, task: Task, batch: tuple[int, int], closed: bool, joins: Any) -> Steps[State]:
    rules = Pass(task.objective, task.seed, 0, batch, closed)
    new, _ = yield from table_pass(job, state, rules, state.pool, joins)
    return _replace(job, state, new)


def _vote_pool(job: Job, state: State, task: Task, whole: bool = False, room: int | None = None) -> Steps[State]:
    pool, joins = regroup(job, state, task, whole, room)
    new = state._replace(pool=pool)
    if joins.runs:
        new, _ = yield from table_pass(job, state, Pass(task.objective, task.seed), pool, joins)
    return _replace(job, state, new)


def _rivals(shelf: Shelf, records: np.ndarray, index: int, objective: Objective) -> list[int]:
    """The inputs that, on this sample, come so close to a quick consensus that they must be counted in full."""
    rows = used(objective.rows(np.ascontiguousarray(records["codes"])))
    alone = (rows.q - rows.p) * sum(w * pairs for w, pairs in zip(rows.weight.tolist(), joined_pairs(rows)))
    ours = alone - basic.score(rows, basic.vote(rows, basic.permutation(len(records), 0)))
    costs = [alone - score for score in basic.input_scores(rows, range(len(rows.weight)))]
    close = [j for j in np.argsort(costs, kind="stable").tolist() if costs[j] <= 1.05 * ours]
    distinct = {from_input(rows.codes[:, j]).tobytes(): j for j in reversed(close[:32])}
    return objective.active[sorted(distinct.values(), key=costs.__getitem__)[:3]].tolist()


def grow(job: Job, task: Task, options: Search) -> Steps[tuple[State, bool, list[int]]]:
    """Solve the first items of the permutation in memory, then place the others in batches against the table.

    Returns the state, whether it is closed, and for `auto` the inputs that might beat it.
    """
    plan, (least, most), auto = job.plan, options.limits, options.method == "auto"
    sample = (
        min(plan.pool_rows, 50_000 * (4 if options.effort == "high" else 1) + 2 * least) if auto else plan.pool_rows
    )
    reach = min(END, int(END * max(16, 0.9 * sample) / plan.items))
    state = yield from _place(job, empty(job), task, (0, reach), False, NO_JOINS)
    if state.pool.rows < least > 1:
        raise InputError(f"--clusters {least} needs blocks of more rows than that. Raise --memory or --block-rows.")
    rivals = job.over("rank inputs", _rivals, state.pool.runs, [(0, END)], (task.objective,))[0] if auto else []
    first = task._replace(method="search" if auto else "vote", limits=options.limits, promote=4)
    closed, room = False, None
    if options.limits != basic.FREE:
        pool, _ = regroup(job, state, first._replace(promote=1 << 62), whole=True)
        state, first = _replace(job, state, state._replace(pool=pool)), task._replace(promote=4)
        if closed := pool.clusters >= most:
            first, room = first._replace(promote=1), most
    state = yield from _vote_pool(job, state, first, True, room)
    while reach < END:
        # With few clusters the sample has seen them all, and one batch will do.
        growth = END if auto and sample >= 10_000 else VOTE_GROWTH
        batch, reach = (reach, min(END, reach * growth)), min(END, reach * growth)
        state = yield from _place(job, state, task, batch, closed, NO_JOINS)
        if not auto or reach < END:
            promote = max(4, plan.heavy_size * reach // END)
            voting = task._replace(method="vote", promote=promote)
            state = yield from _vote_pool(job, state, voting)
    if options.method == "vote" and state.pool.rows > plan.pool_rows:
        # An item whose key took it to another block than its cluster's could not vote for that cluster.
        for turn in range(REVOTES):
            voting = task._replace(method="vote", again=True, seed=derive(task.seed, 5, turn), promote=plan.heavy_size)
            state = yield from _vote_pool(job, state, voting)
    return state, closed, rivals or []


def _close(job: Job, state: State, task: Task, most: int) -> Steps[State]:
    """Keep the `most` largest clusters, and let all other items choose among them."""
    if most * job.plan.inputs > job.plan.table_entries:
        raise InputError(f"--max-clusters {most} binds here, and a table of that many clusters needs more --memory.")
    pool, joins = regroup(job, state, task._replace(promote=1), room=most)
    job.discard(pool.runs)
    new, _ = yield from table_pass(job, state, Pass(task.objective, task.seed), no_pool(job), joins, most=most)
    return (yield from _place(job, _replace(job, state, new), task, (0, END), True, NO_JOINS))


def one_run(job: Job, objective: Objective, options: Search, seed: int) -> Steps[tuple[State, list[int]]]:
    """One run of any method but pick and lp; best-of runs as Pivot. Also returns the inputs that might beat it."""
    method, most = options.method, options.limits[1]
    task = Task(objective, seed, grouped=method == "ils", passes=options.passes, effort=options.effort)
    closed, rivals = False, list[int]()
    if method in ("auto", "vote") or options.limits != basic.FREE:
        state, closed, rivals = yield from grow(job, task, options)
    else:
        labels = yield from pivot_rounds(job, objective, seed)
        state = yield from adopt(job, objective, stored, labels.__getitem__, task.grouped)
        job.discard(labels)
    if improving := method in ("auto", "ls", "ils"):
        state = yield from improve(job, state, task, options, closed)
        if not (closed or task.grouped or options.passes or options.effort == "low"):
            state = yield from split(job, state, task, options)
    if state.clusters > most:
        state = yield from _close(job, state, task, most)
        if improving:
            state = yield from improve(job, state, task, options, True)
    return state, rivals
