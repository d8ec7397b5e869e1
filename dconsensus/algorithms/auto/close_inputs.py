"""The inputs that might beat a solution. Scoring one in full takes a read of all, so many are screened first."""

from itertools import chain, islice

import numpy as np

from ...core.breeding import Found
from ...core.host import Host
from ...core.inputs import input_scores
from ...core.partition import compact, from_input
from ...core.rows import FEW_INPUTS, FREE, Limits, score
from ...kernels.codes import Rows
from ...kernels.pair_table import compare_rows, input_gains
from .extend import Draw, joined_weight

SCREENED_ROWS = 1500  # all pairs of so many rows rank the inputs, in less time than one input takes in full
MARGIN = 1.05  # an input is close if it costs at most so many times what the solution does,
CHANCE_PAIRS = 200  # or on a sample, if as many pairs could make up for the rest
CLOSEST = 8  # if all rows were screened, the ranking is exact but for rounding, and so many suffice
SHARES = 4  # tasks at most; each gets the rows, so more would cost more than they save


def _keeps(rows: Rows, j: int, limits: Limits) -> bool:
    return limits == FREE or limits[0] <= from_input(rows.codes[:, j]).max() + 1 <= limits[1]


def close_inputs(rows: Rows, partition: np.ndarray, limits: Limits = FREE) -> list[int]:
    """Those that keep the limits and may cost about as little as the partition, or less."""
    n, k = rows.codes.shape
    if k <= FEW_INPUTS:
        return [j for j in range(k) if _keeps(rows, j, limits)]
    seen = rows
    is_sampled = rows.pairs is None and n > SCREENED_ROWS
    if is_sampled:
        draw = Draw.of(rows, seed=0)
        seen = draw.first(rows, SCREENED_ROWS)
        partition = compact(partition[draw.order[:SCREENED_ROWS]])
    if seen.pairs is None:
        seen = seen._replace(pairs=compare_rows(seen))
    alone = (seen.q - seen.p) * joined_weight(seen)
    cost = float(alone - score(seen, np.arange(len(partition)))) - input_gains(seen)
    allowed = MARGIN * (alone - score(seen, partition)) + is_sampled * CHANCE_PAIRS * seen.q * float(seen.weight.sum())
    close = (
        j
        for j in np.argsort(cost, kind="stable")[: np.count_nonzero(cost <= allowed)].tolist()
        if _keeps(rows, j, limits)
    )
    return list(islice(close, None if is_sampled else CLOSEST))


def _best_inputs(rows: Rows, inputs: list[int], beyond: int) -> list[Found]:
    scores = input_scores(rows, inputs)
    best = max(scores)
    winners = (from_input(rows.codes[:, j]) for j, own in zip(inputs, scores) if own == best > beyond)
    return [Found(best, partition, 0) for partition in {own.tobytes(): own for own in winners}.values()]


def better_input(host: Host, winner: Found, limits: Limits) -> Found | None:
    """The best input, if it scores more than the winner."""
    close = host.one("screen inputs", close_inputs, winner.partition, limits)
    tasks = min(SHARES, -(-len(close) // CLOSEST))
    shares = host.spread("score inputs", _best_inputs, [(close[i::tasks], winner.score) for i in range(tasks)])
    # Ties go by the partition itself, so that the order of the inputs does not matter.
    return max(chain(*shares), key=lambda own: (own.score, own.partition.tobytes()), default=None)
