"""Slow, obvious versions of everything, on labels as users give them: -1 is noise and NaN is missing."""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from dconsensus.commands.recipe import Recipe
from dconsensus.core.objective import Objective, used
from dconsensus.io.meaning.marks import Marks
from dconsensus.options import ReadOptions
from dconsensus.registry import METHODS


def methods(supports):
    return [name for name, method in METHODS.items() if supports(method)]


class Case(NamedTuple):
    labels: np.ndarray
    weights: list
    threshold: float

    @property
    def options(self):
        return {"weights": self.weights, "threshold": self.threshold}

    @property
    def objective(self):
        return Objective.of(len(self.weights), self.weights, self.threshold)

    @property
    def rows(self):
        return used(self.objective.rows(Marks.of(ReadOptions()).encode(self.labels)))

    def pairs(self):
        """The n × n matrices of A and of D, in tenths."""
        a, b = self.labels[:, None], self.labels[None]
        tenths = np.rint(10 * np.array(self.weights)).astype(np.int64)
        same, off = (a == b) & (a != -1), 1 - np.eye(len(self.labels), dtype=np.int64)
        return off * (same @ tenths), off * ((~same & ~np.isnan(a) & ~np.isnan(b)) @ tenths)

    def gains(self):
        agree, differ = self.pairs()
        t = Fraction(str(self.threshold))
        return t.denominator * agree - t.numerator * (agree + differ)

    def cost(self, part):
        (agree, differ), t = self.pairs(), Fraction(str(self.threshold))
        joined = np.equal.outer(part, part)
        return float((t * int(differ[joined].sum()) + (1 - t) * int(agree[~joined].sum())) / 10)


def planted(n, k, clusters, redraw=0.2, seed=0, missing=0.0, noise=0.0):
    rng = np.random.default_rng(seed)
    labels = np.where(
        rng.random((n, k)) < redraw, rng.integers(clusters, size=(n, k)), rng.integers(clusters, size=(n, 1))
    )
    labels[rng.random((n, k)) < noise] = -1
    return np.where(rng.random((n, k)) < missing, np.nan, labels) if missing else labels


def mixed(n=1500, k=8, seed=0, **odd):
    """A few giants among many tiny clusters."""
    labels = planted(n, k, n // 5, 0.15, seed, **odd)
    labels[::3] = planted(n, k, 3, 0.15, seed + 1, **odd)[::3]
    return labels


def disputed(n, k=20, **more):
    """k-means runs on overlapping Gaussians, and the truth."""
    recipe = Recipe(n, k, sizes="disputed", **more)
    return recipe.chunk(0, n, [recipe.fit(j) for j in range(recipe.fitted_inputs)])


@st.composite
def cases(draw, most=40):
    n, k = draw(st.integers(1, most)), draw(st.sampled_from([1, 2, 3, 5, 8, 35]))
    clusters, seed = draw(st.sampled_from([1, 2, 4, max(1, n // 3), n])), draw(st.integers(0, 999))
    shares = st.sampled_from([0, 0, 0.1, 0.5])
    labels = planted(n, k, clusters, draw(st.sampled_from([0, 0.2, 0.6])), seed, draw(shares), draw(shares)).astype(
        float
    )
    if draw(st.booleans()):
        labels[:, 0] = 0  # one label for all gives the longest lists
    weights = draw(
        st.just([1] * k) | st.lists(st.sampled_from([0, 0.1, 0.3, 1, 2, 7]), min_size=k, max_size=k).filter(any)
    )
    return Case(labels, weights, draw(st.sampled_from([0.5, 0.5, 0.2, 0.75])))


def same(a, b):
    return np.array_equal(np.equal.outer(a, a), np.equal.outer(b, b))


def pivot(case, order):
    accepts = (case.pairs()[0] > 0) & (case.gains() >= 0)
    pivots, part = [], np.empty(len(order), int)
    for v in order:
        part[v] = next((p for p in pivots if accepts[v, p]), v)
        if part[v] == v:
            pivots.append(v)
    return part


def vote(case, order):
    gains, part = case.gains(), np.full(len(order), -1)
    for v in order:
        pulls = [gains[v, part == c].sum() for c in range(part.max() + 1)]
        part[v] = np.argmax(pulls) if max(pulls, default=0) > 0 else part.max() + 1
    return part


def best_move(case, part, group=None):
    """The most that moving one item can gain."""
    _, part = np.unique(part, return_inverse=True)
    gains = case.gains() * (1 if group is None else np.equal.outer(group, group))
    pulls = gains @ np.eye(part.max() + 2, dtype=np.int64)[part]
    return (pulls.max(axis=1) - pulls[np.arange(len(part)), part]).max()


def partitions(n):
    parts = [[0]]
    for _ in range(n - 1):
        parts = [[*part, c] for part in parts for c in range(max(part) + 2)]
    return np.array(parts)


def optimum(case, allowed=lambda clusters: clusters > 0):
    parts, gains = partitions(len(case.labels)), case.gains()
    parts = parts[allowed(parts.max(axis=1) + 1)]
    scores = sum(gains[u, v] * (parts[:, u] == parts[:, v]) for u, v in combinations(range(len(gains)), 2))
    return case.cost(parts[np.argmax(scores)])


def agreement(case, a, b):
    agree, differ = (matrix[np.ix_(a, b)].sum() for matrix in case.pairs())
    return agree / (agree + differ) if agree + differ else np.nan
