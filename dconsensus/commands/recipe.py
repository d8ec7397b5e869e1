"""Test matrices of any size, with their truth. Every chunk is a function of the seed and its rows."""

from collections.abc import Sequence
from math import asin, pi, sqrt
from statistics import NormalDist

import numpy as np

from ..kernels.centres import nearest_centres
from ..kernels.hashing import derive, scramble
from ..options.recipe import RecipeOptions

FITTED_POINTS = 20  # for each of an input's centres, and at least for a hundred
LLOYD_STEPS = 10


class Recipe(RecipeOptions):
    @property
    def label_count(self) -> int:
        """The most that an input has."""
        return {"binary": 2, "disputed": self.labels, "mixed": self.clusters + self.giants}.get(
            self.sizes, self.clusters
        )

    @property
    def dtype(self) -> np.dtype:
        return np.min_scalar_type(-self.label_count - 2)

    @property
    def fitted_inputs(self) -> int:
        return self.inputs - self.random_inputs if self.sizes == "disputed" else 0

    def _points(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points of the Gaussians, with a last coordinate of 1, and the Gaussian of each."""
        means = np.random.default_rng(derive(self.seed, 0, 0)).standard_normal((self.clusters, self.dimensions))
        truth = rng.integers(self.clusters, size=count)
        points = np.ones((count, self.dimensions + 1), np.float32)
        points[:, :-1] = rng.standard_normal((count, self.dimensions), np.float32)
        points[:, :-1] += (means * self.separation / sqrt(2 * self.dimensions)).astype(np.float32)[truth]
        return points, truth

    def fit(self, j: int) -> np.ndarray:
        """The centres of input j, by Lloyd's steps on points of its own."""
        rng = np.random.default_rng(derive(self.seed, j, 1))
        count = int(rng.integers(min(self.clusters, self.labels), self.labels + 1))
        points, _ = self._points(rng, FITTED_POINTS * max(count, 100))
        centres = points[:count].copy()
        for _ in range(LLOYD_STEPS):
            sums = np.zeros_like(centres)
            np.add.at(sums, nearest_centres(points[:, :-1], [centres[:, :-1]])[:, 0], points)
            centres = np.where(sums[:, -1:] > 0, sums / np.maximum(sums[:, -1:], 1), centres)
        return centres[:, :-1]

    def _binary(self, rng: np.random.Generator, rows: int) -> tuple[np.ndarray, np.ndarray]:
        cut = NormalDist().inv_cdf(self.mean)
        latent = _latent_correlation(self.mean, self.correlation)
        common = rng.standard_normal(rows) * sqrt(latent)
        cells = common[:, None] + sqrt(1 - latent) * rng.standard_normal((rows, self.inputs), np.float32) < cut
        return cells.astype(self.dtype), (common < cut).astype(np.int64)

    def _planted(self, rng: np.random.Generator, rows: int) -> tuple[np.ndarray, np.ndarray]:
        truth = self._truth(rng, rows)
        count = self.label_count
        # Each input has its own names for the clusters.
        names = (scramble(np.arange(self.inputs), derive(self.seed)) % np.uint64(count)).astype(np.int64)
        cells = np.empty((rows, self.inputs), self.dtype)
        for j, shift in enumerate(names):
            moved = truth + shift
            cells[:, j] = np.where(moved >= count, moved - count, moved)
        return cells, truth

    def _disputed(
        self, rng: np.random.Generator, rows: int, centres: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        points, truth = self._points(rng, rows)
        cells = np.empty((rows, self.inputs), self.dtype)
        if centres:
            cells[:, : len(centres)] = nearest_centres(points[:, :-1], centres)
        return cells, truth

    def chunk(self, lo: int, hi: int, centres: Sequence[np.ndarray] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Labels, with -1 for noise and -2 for missing, and the truth. `centres` are those of the fitted inputs."""
        rng = np.random.default_rng(derive(self.seed, lo))
        rows = hi - lo
        if self.sizes == "binary":
            cells, truth = self._binary(rng, rows)
        else:
            cells, truth = self._disputed(rng, rows, centres) if self.sizes == "disputed" else self._planted(rng, rows)
            redrawn = np.flatnonzero(rng.random(cells.size, np.float32) < self.redraw)
            cells.reshape(-1)[redrawn] = rng.integers(self.label_count, size=len(redrawn))
        if self.random_inputs:
            cells[:, -self.random_inputs :] = rng.integers(self.label_count, size=(rows, self.random_inputs))
        if self.noise_share or self.missing_share:
            lot = rng.random(cells.shape, np.float32)
            cells[lot < self.noise_share + self.missing_share] = -1
            cells[lot < self.missing_share] = -2
        return cells, truth

    def _truth(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        if self.sizes == "power-law":  # the size of cluster c falls as 1/c
            return np.minimum(((self.clusters + 1) ** rng.random(rows)).astype(np.int64), self.clusters) - 1
        truth = rng.integers(self.clusters, size=rows)
        if self.sizes == "mixed":
            return np.where(
                rng.random(rows) < self.giant_share, rng.integers(self.giants, size=rows), truth + self.giants
            )
        return truth


def _latent_correlation(mean: float, correlation: float) -> float:
    """The correlation that two normal variables need for their cuts at `mean` to have this one."""
    cut = NormalDist().inv_cdf(mean)
    lo, hi = (0.0, 1.0)
    for _ in range(40):
        middle = (lo + hi) / 2
        angles = (np.arange(200) + 0.5) / 200 * asin(middle)  # Sheppard's integral for the covariance
        covariance = np.exp(-cut * cut / (1 + np.sin(angles))).mean() * asin(middle) / (2 * pi)
        lo, hi = (middle, hi) if covariance < correlation * mean * (1 - mean) else (lo, middle)
    return lo
