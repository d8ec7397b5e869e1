"""The objective: weights and threshold, and the exact cost from pair counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import floor, gcd, lcm
from operator import mul
from typing import Any

import numpy as np

from ..kernels.codes import AGREE, BOTH, Rows, densify

Number = int | float
SHARED_BITS, SIZE_BITS = 2, 3  # after AGREE and BOTH, the rows of the counts within clusters that VI needs
FIXED_POINT = 1 << 24  # sums of bits are whole multiples of one in this many, so that they add up in any order


def plain(value: Fraction) -> Number:
    """An int where the value is whole, else a float."""
    return int(value) if value.denominator == 1 else float(value)


def fixed(values: np.ndarray) -> list[int]:
    return [round(value * FIXED_POINT) for value in values.tolist()]


def pairs_of(counts: np.ndarray) -> int:
    """The sum of c·(c − 1)/2, exact at any size."""
    small = counts[counts < 1 << 20].astype(np.int64)
    return int((small * (small - 1) // 2).sum()) + sum(c * (c - 1) // 2 for c in counts[counts >= 1 << 20].tolist())


@dataclass(frozen=True)
class Objective:
    weights: tuple[Fraction, ...]
    threshold: Fraction
    loss: str = "binder"  # what a search minimises; the cost is always Binder's

    @classmethod
    def of(
        cls, inputs: int, weights: Sequence[Any] | None = None, threshold: float = 0.5, loss: str = "binder"
    ) -> "Objective":
        """Numbers count as the decimals that they print as, so that 0.1 + 0.2 ties with 0.3."""
        given = (Fraction(1),) * inputs if weights is None else tuple(Fraction(str(w)) for w in weights)
        return cls(given, Fraction(str(threshold)).limit_denominator(10**6), loss)

    @cached_property
    def _scaled(self) -> tuple[list[int], int]:
        scale = lcm(*(w.denominator for w in self.weights))
        return [w.numerator * (scale // w.denominator) for w in self.weights], scale

    @cached_property
    def integer_weights(self) -> np.ndarray:
        """The weights in lowest whole terms, for the kernels. They are rounded if their sum passes 2^28."""
        scaled = self._scaled[0]
        if self.has_exact_weights:
            common = gcd(*scaled)
            return np.array([w // common for w in scaled], np.int64)
        total = sum(scaled)
        return np.array([-(-(w << 28) // total) for w in scaled], np.int64)

    @property
    def has_exact_weights(self) -> bool:
        scaled = self._scaled[0]
        return sum(scaled) // gcd(*scaled) <= 1 << 28

    @cached_property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.integer_weights)

    def sampled(self, size: int | None, seed: int) -> "Objective":
        """The objective on `size` inputs drawn without replacement; the others get weight 0."""
        if size is None or size >= len(self.active):
            return self
        drawn = set(np.random.default_rng(seed).choice(self.active, size, replace=False).tolist())
        return replace(self, weights=tuple(w if j in drawn else Fraction(0) for j, w in enumerate(self.weights)))

    def bind(self, codes: np.ndarray, start: np.ndarray) -> Rows:
        """Dense codes with this objective."""
        ones = np.ones(len(codes), np.int64)
        return Rows(codes, start, self.integer_weights, ones, self.threshold.numerator, self.threshold.denominator)

    def rows(self, codes: np.ndarray) -> Rows:
        return self.bind(*densify(codes)[:2])

    def weighted(self, per_input: Any) -> Fraction:
        scaled, scale = self._scaled
        return Fraction(sum(map(mul, scaled, map(int, per_input))), scale)

    def score(self, within: Any) -> Fraction:
        """How much lower the loss is than with every item alone. For VI, `within` goes on as `bits_within` gives it."""
        if self.loss == "vi":
            return (2 * self.weighted(within[SHARED_BITS]) - self.weighted(within[SIZE_BITS])) / FIXED_POINT
        return self.saving(within)

    def full_score(self, within: Any) -> Fraction:
        """The score that these clusters would have if all inputs agreed on them."""
        unanimous = within.copy()
        unanimous[AGREE] = within[BOTH]
        unanimous[SHARED_BITS] = within[SIZE_BITS]
        return self.score(unanimous)

    def saving(self, within: Any) -> Fraction:
        """What joining these pairs saves in cost."""
        return 2 * (self.weighted(within[AGREE]) - self.threshold * self.weighted(within[BOTH]))

    def cost(self, together: Any, within: Any) -> Fraction:
        """`together` counts each input's joined pairs; `within` is as `pairs_within` gives it."""
        return 2 * (1 - self.threshold) * self.weighted(together) - self.saving(within)

    def information(self, label_bits: Any, within: Any) -> Fraction:
        """The weighted sum of the inputs' variations of information, times the number of items."""
        return self.weighted(label_bits) / FIXED_POINT - self.score(within)

    @property
    def unit(self) -> Fraction:
        """What one unit of the kernels' score is worth in cost."""
        scaled, scale = self._scaled
        least = min(Fraction(exact, whole) for exact, whole in set(zip(scaled, self.integer_weights.tolist())) if whole)
        return 2 * least / (scale * self.threshold.denominator)

    def bound(self, together: Any, ceiling: float) -> Fraction:
        """The lower bound on the cost that follows from a ceiling on the score, which is a whole number."""
        p, q = self.threshold.as_integer_ratio()
        alone = (q - p) * sum(int(w) * int(count) for w, count in zip(self.integer_weights, together))
        return self.unit * max(0, alone - floor(ceiling * (1 + 1e-11) + 1e-6))


def used(rows: Rows, weight: np.ndarray | None = None) -> Rows:
    """The rows without their inputs of weight 0."""
    weight = rows.weight if weight is None else weight
    keep = np.flatnonzero(weight)
    if len(keep) == len(weight):
        return rows if weight is rows.weight else rows._replace(weight=weight, pairs=None)
    start = np.concatenate([[0], np.cumsum(np.diff(rows.start)[keep])])
    return rows._replace(codes=rows.codes.take(keep, axis=1), start=start, weight=weight[keep], pairs=None)


def thinned(weight: np.ndarray, most: int) -> np.ndarray:
    """Weights that let about `most` inputs stand for over twice as many, each drawn by its weight.

    The draws are golden steps, which spread evenly and keep in step with no period in the order of the inputs.
    """
    if np.count_nonzero(weight) <= 2 * most:
        return weight
    steps = np.arange(most) * (5**0.5 - 1) / 2 % 1
    return np.bincount(np.cumsum(weight).searchsorted(steps * weight.sum(), "right"), minlength=len(weight))
