"""`auto`: search a sample in memory, place the other items, and spend further rounds where the cost is."""

import logging
from functools import partial
from math import sqrt

import numpy as np

from ...blockwise.counts import HeavyContingency
from ...blockwise.given import input_state
from ...blockwise.improve import Policy, improve, light_gain
from ...blockwise.job import Job, Run, Steps
from ...blockwise.limit import keep_limit
from ...blockwise.regroup import BlockSolver
from ...blockwise.sample import Solved, Start, start_from_sample
from ...blockwise.state import Moves, Pool, State, heavy_table
from ...core import windows
from ...core.breeding import Rules, recombine_window
from ...core.effort import Gain, should_recombine
from ...core.host import Host
from ...core.inputs import input_scores
from ...core.objective import Objective, used
from ...core.partition import from_input
from ...core.reduction import reduce
from ...core.rows import FREE, score, with_pair_table
from ...engine.shuffle import END
from ...kernels.codes import Rows
from ...kernels.frozen import best_clusters, relate
from ...kernels.hashing import derive
from ..blocks import Best, BlockProblem, best_of_block_runs
from ..local_search import split_heavy
from ..vote import GROWTH, vote_in_batches
from .close_inputs import MARGIN, close_inputs
from .extend import joined_weight
from .memory import auto as auto_in_memory

log = logging.getLogger("dconsensus")

SAMPLE_ROWS = {"low": 20_000, "normal": 50_000, "high": 200_000}  # about as many as one task solves in seconds
USUAL_INPUTS = 32  # with more, the sample has as many fewer rows, down to a fifth, so that it takes no longer
LARGE_SAMPLE = 10_000  # this many rows show all large clusters, so that one batch can place the others
# A cluster is heavy if it has this share of all clusters' pairs. What it can change in the cost goes with its pairs,
# so a lighter one matters less than the least gain for which another round is made.
HEAVY_PAIR_SHARE = 1.5e-5
# A round takes time in proportion to the items. Beyond this many it must gain as much more,
CHEAP_ITEMS = 200_000
MOST_DEMAND = 50  # but a round that lowers the cost by a thousandth, which is so many times the least gain, always pays
COUNTED_INPUTS = 3  # are costed in full, if they come close on the sample; each takes a share of a read


def _search(rows: Rows, order: np.ndarray, run: Run) -> np.ndarray:
    options = run.options
    reduced, reduction = reduce(rows, options.limits, run.effort.searched_rows)
    rules = Rules(options.passes, options.limits, run.seed)
    partitions = auto_in_memory(Host(reduced), reduction, options.effort, None, rules, [])
    return reduction.expand(max(partitions, key=partial(score, reduced)))


def _least_heavy(size: np.ndarray) -> int:
    return int(sqrt(HEAVY_PAIR_SHARE * float(np.square(size, dtype=np.float64).sum())))


def _in_windows(
    rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int, *, solve: windows.Solver
) -> np.ndarray:
    return windows.solve_in_windows(rows, partition, np.ascontiguousarray(records["key"]), solve, seed)


def policy_for(job: Job, run: Run, closed: bool = False) -> Policy:
    demand = min(max(1, job.plan.items / CHEAP_ITEMS * max(1, job.plan.inputs / USUAL_INPUTS)), MOST_DEMAND)
    effort = run.effort._replace(least_gain=run.effort.least_gain * demand)

    def solver(turn: int, last: Gain) -> BlockSolver:
        deep = should_recombine(last, turn, effort)
        return partial(_in_windows, solve=partial(recombine_window, steps=effort.steps) if deep else windows.move_once)

    def promote(state: State) -> int:
        return max(job.plan.heavy_size, _least_heavy(state.heavy.size))

    return Policy(solver, lambda gain: gain.pays(effort), promote, closed=closed)


def _sample_gain(solved: Solved, table: HeavyContingency, forced: bool) -> float:
    """What an item of the sample would gain, on average, by moving against the table of all items."""
    rows = table.rows(solved.sample.codes)
    partition = np.where(solved.partition < solved.heavy, solved.partition, -1)
    agree, both = relate(table.frozen, rows, partition)
    best = best_clusters(table.frozen, rows, partition, forced=forced)[1]
    gain = float(np.mean(best - (float(rows.q) * agree - float(rows.p) * both)))
    return gain * float(table.objective.unit)


def _expected_gain(job: Job, run: Run, start: Start, state: State) -> Gain:
    """What a first round of moves may bring. It is told from the sample, which spares most jobs a read."""
    gain = light_gain(run.objective, Pool.empty(job.plan.inputs), state.pool)
    table = heavy_table(job, state.heavy, Moves(run.objective, run.seed))
    heavy = 0.0
    if table:
        heavy = start.solved.apply(_sample_gain, table, start.closed).fetch() * job.plan.items
    return gain._replace(total=heavy + float(gain.light_score) / 2, cost=job.cost(run.objective, state.within))


def _inputs_to_count(solved: Solved, objective: Objective) -> list[int]:
    """The inputs that come so close to the sample's solution that they might beat the run."""
    if not len(solved.partition):
        return objective.active[:COUNTED_INPUTS].tolist()
    rows = with_pair_table(used(objective.rows(solved.sample.codes)))
    alone = (rows.q - rows.p) * joined_weight(rows)
    allowed = MARGIN * (alone - score(rows, solved.partition))
    screened = close_inputs(rows, solved.partition)
    cost = {j: alone - own for j, own in zip(screened, input_scores(rows, screened))}
    close = [j for j in sorted(cost, key=cost.__getitem__) if cost[j] <= allowed]
    distinct = {from_input(rows.codes[:, j]).tobytes(): j for j in reversed(close[: 10 * COUNTED_INPUTS])}
    return objective.active[sorted(distinct.values(), key=cost.__getitem__)[:COUNTED_INPUTS]].tolist()


def _one_run(job: Job, run: Run, all_inputs: Objective, close: set[int]) -> Steps[State]:
    """It adds the inputs that might beat it to `close`. That is `all_inputs` all inputs, whichever the run sees."""
    options = run.options
    rows = SAMPLE_ROWS[options.effort]
    rows = max(rows * USUAL_INPUTS // max(job.plan.inputs, USUAL_INPUTS), LARGE_SAMPLE, rows // 5)
    size = min(job.plan.memory_rows, rows + 2 * options.limits[0])
    start = yield from start_from_sample(job, run, size, _search, _least_heavy)
    is_large = size >= LARGE_SAMPLE
    newcomers = partial(_in_windows, solve=windows.vote_newcomers)
    state = yield from vote_in_batches(job, run, start, END if is_large else GROWTH, newcomers, _least_heavy)
    policy = policy_for(job, run, start.closed)
    # Promotions renumber the heavy clusters, and show that the sample has missed some. So does a shrunk sample.
    foreseen = is_large and job.plan.inputs <= USUAL_INPUTS and len(state.heavy.size) == len(start.state.heavy.size)
    moves_pay = not foreseen or policy.pays(_expected_gain(job, run, start, state))
    why = "the sample cannot tell what they would gain"
    if foreseen:
        why = f"the sample shows that they would gain {'enough' if moves_pay else 'too little for a read'}"
    log.debug(
        "auto: a sample of %d items was solved, and the others placed; %d clusters are heavy. "
        "Rounds of moves are %s, as %s",
        min(size, job.plan.items),
        len(state.heavy.size),
        "made" if moves_pay else "skipped",
        why,
    )
    if moves_pay:
        state = yield from improve(job, run, state, policy)
    if not is_large:
        state = yield from split_heavy(job, run, state, policy)
    state = yield from keep_limit(job, run, state, policy)
    if not options.min_size:
        close.update(start.solved.apply(_inputs_to_count, all_inputs).fetch())
    return state


def _unbeaten(job: Job, run: Run, best: State, close: list[int]) -> State:
    """The best state, or an input that is better still and then improved."""
    objective = run.objective
    least, most = run.options.limits
    for own in job.together([input_state(job, objective, j) for j in close]):
        if own.score(objective) > best.score(objective) and least <= own.clusters <= most:
            log.debug("auto: an input beats the search, and takes its place")
            if run.options.limits == FREE:
                [own] = job.together([improve(job, run, own, policy_for(job, run))])
            best = own
    return best


def over_blocks(problem: BlockProblem) -> Best:
    close: set[int] = set()
    state, costs, _ = best_of_block_runs(problem, partial(_one_run, all_inputs=problem.objective, close=close))
    on_all_inputs = Run(problem.objective, problem.options, derive(problem.options.seed))
    state = _unbeaten(problem.job, on_all_inputs, state, sorted(close))
    costs[costs.index(min(costs))] = problem.cost(state)
    return Best(state, costs)
