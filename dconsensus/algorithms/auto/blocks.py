"""`auto`: search a sample in memory, place the other items, and spend further rounds where the cost is."""

from functools import partial
from math import sqrt

import numpy as np

from ...blockwise.counts import HeavyTable
from ...blockwise.given import input_state
from ...blockwise.improve import Policy, improve, light_gain
from ...blockwise.job import Job, Run, Steps
from ...blockwise.limit import keep_limit
from ...blockwise.regroup import BlockSolver
from ...blockwise.sample import Solved, Start, start_from_sample
from ...blockwise.state import Moves, Pool, State, heavy_table
from ...core import windows
from ...core.breeding import Rules, recombine_window
from ...core.effort import Gain, worth_recombining
from ...core.host import Host
from ...core.inputs import input_scores
from ...core.objective import Objective, used
from ...core.partition import from_input
from ...core.reduction import reduce
from ...core.rows import FREE, score, with_pair_table
from ...engine.shuffle import END
from ...kernels.codes import Rows
from ...kernels.frozen import judge, relate
from ...kernels.hashing import derive
from ..blocks import Best, BlockProblem, best_of_block_runs
from ..local_search import split_heavy
from ..vote import GROWTH, vote_in_batches
from .extend import joined_weight
from .memory import auto as auto_in_memory
from .rivals import MARGIN, close_inputs

SAMPLE_ROWS = {"low": 20_000, "normal": 50_000, "high": 200_000}
USUAL_INPUTS = 32  # with more, the sample has as many fewer rows, down to a fifth
TELLING_SAMPLE = 10_000  # this many rows show all large clusters, so that one batch can place the others
HEAVY_STAKE = 1.5e-5  # a cluster is heavy if it has this share of the heavy clusters' pairs
# A round takes time in proportion to the items. Beyond this many it must gain as much more, up to a limit.
CHEAP_ITEMS = 200_000
MOST_DEMAND = 50
RIVALS = 3  # so many inputs are counted in full, if they come close on the sample


def _search(rows: Rows, order: np.ndarray, run: Run) -> np.ndarray:
    options = run.options
    reduced, reduction = reduce(rows, options.limits, run.effort.searched_rows)
    rules = Rules(options.passes, options.limits, run.seed)
    partitions = auto_in_memory(Host(reduced), reduction, options.effort, None, rules, [])
    return reduction.expand(max(partitions, key=partial(score, reduced)))


def _least_heavy(size: np.ndarray) -> int:
    return int(sqrt(HEAVY_STAKE * float(np.square(size, dtype=np.float64).sum())))


def _in_windows(
    rows: Rows, partition: np.ndarray, records: np.ndarray, seed: int, *, solve: windows.Solver
) -> np.ndarray:
    return windows.solve_in_windows(rows, partition, np.ascontiguousarray(records["key"]), solve, seed)


def policy_for(job: Job, run: Run, closed: bool = False) -> Policy:
    demand = min(max(1, job.plan.items / CHEAP_ITEMS * max(1, job.plan.inputs / USUAL_INPUTS)), MOST_DEMAND)
    effort = run.effort._replace(least_gain=run.effort.least_gain * demand)

    def solver(turn: int, last: Gain) -> BlockSolver:
        deep = worth_recombining(last, turn, effort)
        return partial(_in_windows, solve=partial(recombine_window, steps=effort.steps) if deep else windows.move_once)

    def promote(state: State) -> int:
        return max(job.plan.heavy_size, _least_heavy(state.heavy.size))

    return Policy(solver, lambda gain: gain.pays(effort), promote, closed=closed)


def _sample_gain(solved: Solved, table: HeavyTable, forced: bool) -> float:
    """What an item of the sample would gain, on average, by moving against the table of all items."""
    rows = table.rows(solved.sample.codes)
    partition = np.where(solved.partition < solved.heavy, solved.partition, -1)
    agree, both = relate(table.frozen, rows, partition)
    best = judge(table.frozen, rows, partition, forced=forced)[1]
    gain = float(np.mean(best - (float(rows.q) * agree - float(rows.p) * both)))
    return gain * float(table.objective.unit)


def _promise(job: Job, run: Run, start: Start, state: State) -> Gain:
    """What a first round of moves may bring. It is told from the sample, which spares most jobs a read."""
    gain = light_gain(run.objective, Pool.empty(job.plan.inputs), state.pool)
    table = heavy_table(job, state.heavy, Moves(run.objective, run.seed))
    heavy = 0.0
    if table:
        heavy = start.solved.apply(_sample_gain, table, start.closed).fetch() * job.plan.items
    return gain._replace(total=heavy + float(gain.light_score) / 2, cost=job.cost(run.objective, state.within))


def _rivals(solved: Solved, objective: Objective) -> list[int]:
    """The inputs that come so close to the sample's solution that they might beat the run."""
    if not len(solved.partition):
        return objective.active[:RIVALS].tolist()
    rows = with_pair_table(used(objective.rows(solved.sample.codes)))
    alone = (rows.q - rows.p) * joined_weight(rows)
    allowed = MARGIN * (alone - score(rows, solved.partition))
    screened = close_inputs(rows, solved.partition)
    cost = {j: alone - own for j, own in zip(screened, input_scores(rows, screened))}
    close = [j for j in sorted(cost, key=cost.__getitem__) if cost[j] <= allowed]
    distinct = {from_input(rows.codes[:, j]).tobytes(): j for j in reversed(close[: 10 * RIVALS])}
    return objective.active[sorted(distinct.values(), key=cost.__getitem__)[:RIVALS]].tolist()


def _one_run(job: Job, run: Run, judged_by: Objective, rivals: set[int]) -> Steps[State]:
    """It adds the inputs that might beat it to `rivals`. That is `judged_by` all inputs, whichever the run sees."""
    options = run.options
    rows = SAMPLE_ROWS[options.effort]
    rows = max(rows * USUAL_INPUTS // max(job.plan.inputs, USUAL_INPUTS), TELLING_SAMPLE, rows // 5)
    size = min(job.plan.pool_rows, rows + 2 * options.limits[0])
    start = yield from start_from_sample(job, run, size, _search, _least_heavy)
    telling = size >= TELLING_SAMPLE
    newcomers = partial(_in_windows, solve=windows.vote_newcomers)
    state = yield from vote_in_batches(job, run, start, END if telling else GROWTH, newcomers, _least_heavy)
    policy = policy_for(job, run, start.closed)
    # Promotions renumber the heavy clusters, and show that the sample has missed some. So does a shrunk sample.
    foreseen = telling and job.plan.inputs <= USUAL_INPUTS and len(state.heavy.size) == len(start.state.heavy.size)
    if not foreseen or policy.pays(_promise(job, run, start, state)):
        state = yield from improve(job, run, state, policy)
    if not telling:
        state = yield from split_heavy(job, run, state, policy)
    state = yield from keep_limit(job, run, state, policy)
    if not options.min_size:
        rivals.update(start.solved.apply(_rivals, judged_by).fetch())
    return state


def _unbeaten(job: Job, run: Run, best: State, rivals: list[int]) -> State:
    """The best state, or an input that is better still and then improved."""
    objective = run.objective
    least, most = run.options.limits
    for rival in job.together([input_state(job, objective, j) for j in rivals]):
        if rival.score(objective) > best.score(objective) and least <= rival.clusters <= most:
            if run.options.limits == FREE:
                [rival] = job.together([improve(job, run, rival, policy_for(job, run))])
            best = rival
    return best


def over_blocks(problem: BlockProblem) -> Best:
    rivals: set[int] = set()
    state, costs, _ = best_of_block_runs(problem, partial(_one_run, judged_by=problem.objective, rivals=rivals))
    on_all_inputs = Run(problem.objective, problem.options, derive(problem.options.seed))
    state = _unbeaten(problem.job, on_all_inputs, state, sorted(rivals))
    costs[costs.index(min(costs))] = problem.cost(state)
    return Best(state, costs)
