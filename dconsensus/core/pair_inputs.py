"""The objective with inputs of scored pairs.

A listed pair of probability p adds w·p to A and w·(1 − p) to D, and any other adds w·u to D. So such an input is a
column in which every item is alone, of weight w·u, with a correction for each listed pair.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..kernels.links import Votes
from .objective import Objective

SCORE_UNIT = 10**9  # scores count to nine decimals
LARGEST_GAIN = 1 << 38  # so that the sums of an exact search fit 64 bits
LEAST_UNLISTED = Fraction(1, 10**6)  # as the weight of a column, where there must be some


class PairSums(NamedTuple):
    """Sums by input over some listed pairs, in Python's integers."""

    pairs: np.ndarray
    scores: np.ndarray

    def plus(self, other: "PairSums") -> "PairSums":
        return PairSums(self.pairs + other.pairs, self.scores + other.scores)


def sum_listed(column: np.ndarray, score: np.ndarray, inputs: int) -> PairSums:
    scores = np.zeros(inputs, np.int64)
    np.add.at(scores, column, score.astype(np.int64))  # a cast inside would be ten times as slow
    return PairSums(np.bincount(column, minlength=inputs).astype(object), scores.astype(object))


class PairObjective(NamedTuple):
    objective: Objective  # with the weights of all inputs
    unlisted: dict[int, Fraction]  # u, by the column of each input of pairs

    @property
    def label_columns(self) -> np.ndarray:
        return np.array([j for j in range(len(self.objective.weights)) if j not in self.unlisted], np.int64)

    def _reweighted(self, factor: Any) -> Objective:
        weights = (
            w * factor(self.unlisted[j]) if j in self.unlisted else w for j, w in enumerate(self.objective.weights)
        )
        return replace(self.objective, weights=tuple(weights))

    @property
    def of_columns(self) -> Objective:
        """Without the corrections."""
        return self._reweighted(lambda u: max(u, LEAST_UNLISTED))

    @property
    def of_labels(self) -> Objective:
        """Of the `label_columns` alone."""
        return replace(self.objective, weights=tuple(self.objective.weights[j] for j in self.label_columns))

    @property
    def _scale(self) -> int:
        """The gain of a pair in an input of weight 1 is a whole number of these parts."""
        exact = SCORE_UNIT if self.unlisted else self.objective.threshold.denominator
        return max(2, min(exact, LARGEST_GAIN // int(self.objective.integer_weights.sum())))

    @property
    def has_exact_gains(self) -> bool:
        """To the nine decimals of the scores."""
        exact = SCORE_UNIT if self.unlisted else self.objective.threshold.denominator
        return self.objective.has_exact_weights and self._scale == exact

    @property
    def unit(self) -> Fraction:
        """What a gain of 1 is worth in cost."""
        return self.objective.unit * self.objective.threshold.denominator / self._scale

    @property
    def _threshold(self) -> int:
        return round(self.objective.threshold * self._scale)

    def _defaults(self) -> np.ndarray:
        """What each input adds to the gain of a pair that it does not list."""
        shares = [self.unlisted.get(j, 0) for j in range(len(self.objective.weights))]
        return -self.objective.integer_weights * np.array([round(self._threshold * u) for u in shares], np.int64)

    @property
    def default(self) -> int:
        return int(self._defaults().sum())

    @property
    def votes(self) -> Votes:
        weight = self.objective.integer_weights[self.label_columns]
        return Votes(weight * (self._scale - self._threshold), weight * -self._threshold)

    def corrections(self, column: np.ndarray, score: np.ndarray) -> np.ndarray:
        scaled = score if self._scale == SCORE_UNIT else score * self._scale // SCORE_UNIT
        return self.objective.integer_weights[column] * (scaled - self._threshold) - self._defaults()[column]

    def listed_sums(self, column: np.ndarray, score: np.ndarray) -> np.ndarray:
        """What listed pairs add to A and to A + D, in the whole weights of `of_columns`."""
        columns = self.of_columns
        whole = columns.integer_weights.astype(np.float64)
        full = whole / [float(max(self.unlisted.get(j, 1), LEAST_UNLISTED)) for j in range(len(whole))]
        return np.stack([full[column] * score / SCORE_UNIT, (full - whole)[column]])

    def distances(self, joined_pairs: int, listed: PairSums, joined: PairSums) -> dict[int, tuple[Fraction, Fraction]]:
        """For each input of pairs, its D over the joined pairs and its A over the split ones, at weight 1."""
        return {
            j: (
                u * (joined_pairs - joined.pairs[j]) + joined.pairs[j] - Fraction(joined.scores[j], SCORE_UNIT),
                Fraction(listed.scores[j] - joined.scores[j], SCORE_UNIT),
            )
            for j, u in self.unlisted.items()
        }

    def cost(self, together: list[int], within: np.ndarray, listed: PairSums, joined: PairSums) -> Fraction:
        """`together` and `within` are of all columns. Of the `listed` pairs, the `joined` ones share a cluster."""
        t = self.objective.threshold
        cost = self._reweighted(lambda u: 0).cost(together, within)
        joined_pairs = within[1][next(iter(self.unlisted))] if self.unlisted else 0
        for j, (apart, split) in self.distances(joined_pairs, listed, joined).items():
            cost += 2 * self.objective.weights[j] * (t * apart + (1 - t) * split)
        return cost
