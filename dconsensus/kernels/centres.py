"""The nearest centre of each point, for several sets of centres. Test matrices are made with it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .jit import kernel

POINTS = 256  # at a time, side by side in vectors
STEP = 8  # dimensions that share each load and store of the sums


@partial(kernel, fastmath={"contract"})
def _nearest(points: np.ndarray, centres: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """`points` is dimension × POINTS. The nearest centre c has the highest x·c − c·c/2."""
    closeness, highest = work[0], work[1]
    highest[:] = -np.inf
    for c in range(len(centres)):
        square = np.float32(0)
        for value in centres[c]:
            square += value * value
        closeness[:] = square * np.float32(-0.5)
        for lo in range(0, len(points), STEP):
            for v in range(POINTS):
                total = closeness[v]
                for d in range(STEP):
                    total += points[np.uint64(lo + d), v] * centres[c, np.uint64(lo + d)]
                closeness[v] = total
        for v in range(POINTS):
            out[v] = np.int32(c) if closeness[v] > highest[v] else out[v]
            highest[v] = max(highest[v], closeness[v])


@kernel
def _for_all(points: np.ndarray, centres: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    for batch in range(len(points)):
        _nearest(points[batch], centres, work, out[batch])


def nearest_centres(points: np.ndarray, centres: Sequence[np.ndarray]) -> np.ndarray:
    """Points × sets of centres."""
    n, dimensions = points.shape
    padded = np.pad(points.astype(np.float32, copy=False), ((0, -n % POINTS), (0, -dimensions % STEP)))
    batches = np.ascontiguousarray(padded.reshape(-1, POINTS, padded.shape[1]).transpose(0, 2, 1))
    out = np.zeros((len(centres), len(batches), POINTS), np.int32)
    work = np.empty((2, POINTS), np.float32)
    for own, nearest in zip(centres, out):
        _for_all(batches, np.pad(own.astype(np.float32), ((0, 0), (0, -dimensions % STEP))), work, nearest)
    return out.reshape(len(centres), -1)[:, :n].T
