"""How much work `auto` does. It is counted in starts and rounds, never in seconds, so that a seed repeats."""

from fractions import Fraction
from typing import NamedTuple


class Effort(NamedTuple):
    starts: int
    children: int  # recombinations in each generation
    generations: int
    steps: float  # attempts for each atom
    searched_rows: int  # the most rows that are searched whole, unless their lists by label are short
    sample_rows: int  # of more rows, so many are; extending them then takes as long as the most would have
    searched_inputs: int  # under VI, so many stand for more than twice as many until the last moves
    heavy_clusters: int  # the most that every item is compared with
    rounds: int  # the most rounds of moves on all items
    least_gain: float  # a round pays if it lowers the cost by this share


EFFORTS = {
    "low": Effort(
        starts=2, children=1, generations=1, steps=0.25, searched_inputs=64,
        searched_rows=4_500, sample_rows=3_000, heavy_clusters=128, rounds=4, least_gain=1e-3,
    ),
    "normal": Effort(
        starts=8, children=2, generations=1, steps=0.5, searched_inputs=128,
        searched_rows=9_000, sample_rows=7_000, heavy_clusters=512, rounds=12, least_gain=2e-5,
    ),
    "high": Effort(
        starts=32, children=8, generations=4, steps=3, searched_inputs=1024,
        searched_rows=32_000, sample_rows=24_000, heavy_clusters=960, rounds=30, least_gain=2e-6,
    ),
}  # fmt: skip

CLEAR = 0.4  # light clusters are clear if their items agree by this share of the way from the threshold to 1
LIGHT_GAIN = 0.01  # clear ones get rounds while those raise their own score by this share, whatever the cost says
AT_STAKE = 25  # light clusters are recombined if their score is this many times what a round must gain


class Gain(NamedTuple):
    """What one round has brought, in any one unit of cost."""

    total: float | Fraction = 0
    cost: float | Fraction = 0  # after the round
    light: float | Fraction = 0  # the part that moves among light clusters brought
    light_score: float | Fraction = 0
    light_agreement: float = 0  # within light clusters: 0 at the threshold, and 1 if all inputs agree

    def pays(self, effort: Effort) -> bool:
        return self.total > effort.least_gain * self.cost or self.gathers_small_groups

    @property
    def gathers_small_groups(self) -> bool:
        """Beside large clusters, small groups count for nothing in the cost. They still belong together."""
        return self.light_agreement >= CLEAR and self.light > LIGHT_GAIN * self.light_score


def should_recombine(last: Gain, turn: int, effort: Effort) -> bool:
    """Recombining light clusters takes several times as long as moving their items, so much must be at stake."""
    due = turn == 1 or effort.generations > 1
    return due and effort.starts > 2 and last.light_score > AT_STAKE * effort.least_gain * last.cost > 0
