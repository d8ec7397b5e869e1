"""Test matrices of any size, with their planted truth. Every chunk is a function of the seed and its rows."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from math import asin, pi, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.storage import groups
from ..io.storage.places import Place
from ..kernels.hashing import derive, scramble
from ..options import flag, whole
from .runner import Runner

CHUNK_CELLS = 1 << 22


@dataclass(frozen=True)
class Recipe:
    items: int
    inputs: int
    clusters: int = 50
    sizes: str = "equal"
    giants: int = 5
    giant_share: float = 0.2
    redraw: float = 0.1
    noise_share: float = 0.0
    missing_share: float = 0.0
    mean: float = 0.5
    correlation: float = 0.5
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("items", "inputs", "clusters", "giants", "seed"):
            whole(name, getattr(self, name), name != "seed")
        for name in ("giant_share", "redraw", "noise_share", "missing_share", "mean", "correlation"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{flag(name)} must be between 0 and 1, not {getattr(self, name)}.")
        if self.noise_share + self.missing_share > 1 or self.mean in (0, 1):
            raise InputError(
                "--noise-share and --missing-share must add up to at most 1, and --mean be neither 0 nor 1."
            )

    @property
    def labels(self) -> int:
        return 2 if self.sizes == "binary" else self.clusters + self.giants * (self.sizes == "mixed")

    @property
    def dtype(self) -> np.dtype:
        return np.min_scalar_type(-self.labels - 2)

    def chunk(self, lo: int, hi: int) -> tuple[np.ndarray, np.ndarray]:
        """Labels, with -1 for noise and -2 for missing, and the truth."""
        rng, shape = np.random.default_rng(derive(self.seed, lo)), (hi - lo, self.inputs)
        if self.sizes == "binary":
            cut, latent = NormalDist().inv_cdf(self.mean), _latent_correlation(self.mean, self.correlation)
            common = rng.standard_normal(hi - lo) * sqrt(latent)
            cells = (common[:, None] + sqrt(1 - latent) * rng.standard_normal(shape, np.float32) < cut).astype(
                self.dtype
            )
            truth = (common < cut).astype(np.int64)
        else:
            truth = self._truth(rng, hi - lo)
            # Each input has its own names for the clusters.
            names = (scramble(np.arange(self.inputs), derive(self.seed)) % np.uint64(self.labels)).astype(np.int64)
            cells = np.empty(shape, self.dtype)
            for j, shift in enumerate(names):
                moved = truth + shift
                cells[:, j] = np.where(moved >= self.labels, moved - self.labels, moved)
            redrawn = np.flatnonzero(rng.random(cells.size, np.float32) < self.redraw)
            cells.reshape(-1)[redrawn] = rng.integers(self.labels, size=len(redrawn))
        if self.noise_share or self.missing_share:
            lot = rng.random(shape, np.float32)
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
    cut, (lo, hi) = NormalDist().inv_cdf(mean), (0.0, 1.0)
    for _ in range(40):
        middle = (lo + hi) / 2
        angles = (np.arange(200) + 0.5) / 200 * asin(middle)  # Sheppard's integral for the covariance
        covariance = np.exp(-cut * cut / (1 + np.sin(angles))).mean() * asin(middle) / (2 * pi)
        lo, hi = (middle, hi) if covariance < correlation * mean * (1 - mean) else (lo, middle)
    return lo


def _write(recipe: Recipe, labels: Any, truth: Any, lo: int, hi: int) -> None:
    cells, planted = recipe.chunk(lo, hi)
    if labels.dtype.kind == "f":
        cells = np.where(cells == -2, np.nan, cells).astype(labels.dtype)
    labels[lo:hi], truth[lo:hi] = cells, planted


def truth_place(place: Place) -> Place:
    return Place.of((place.given or place.url).rstrip("/").removesuffix(".zarr") + ".truth.zarr", place.options)


def generate(runner_for: Callable[[list[Place]], Runner], recipe: Recipe, place: Place, force: bool) -> None:
    """Two plain Zarr arrays: the matrix at `place`, and the truth beside it. Missing labels are NaN."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    step = min(recipe.items, max(1, CHUNK_CELLS // recipe.inputs))
    floats = np.float32 if recipe.labels < 1 << 24 else np.float64
    outputs = [groups.Destination(where, "test matrix") for where in (place, truth_place(place))]
    for output in outputs:
        output.check(force)
    arrays = []
    try:
        for output, tail, dtype in zip(
            outputs, [(recipe.inputs,), ()], [floats if recipe.missing_share else None, None]
        ):
            output.begin()
            mark: Any = {groups.KEY: {"kind": output.kind, "version": groups.VERSION, "complete": False}}
            array = zarr.create_array(
                output.aside.zarr_store(),
                shape=(recipe.items, *tail),
                chunks=(step, *tail),
                dtype=dtype or recipe.dtype,
                fill_value=-3,
                compressors=[ZstdCodec(level=1), Crc32cCodec()],
                attributes=mark,
            )
            arrays.append(array)
        calls = [(recipe, *arrays, lo, min(lo + step, recipe.items)) for lo in range(0, recipe.items, step)]
        runner = runner_for([output.work / groups.MARKER for output in outputs])
        list(runner.run("generate", _write, calls, len(calls)))
        for output, array in zip(outputs, arrays):
            groups.complete(array, {"recipe": asdict(recipe)})
            output.publish()
    finally:
        for output in outputs:
            output.clear()
