"""Which new samples are unlike any that was fitted: those farther from the fitted rows than held-out ones are."""

from typing import Any, NamedTuple

import numpy as np

from ..io.features import dense
from ..options.ensemble import EnsembleOptions
from .neighbours import nearest_distance
from .preparation import Preparation, learn

REFERENCE_ROWS = 2000  # are kept to measure against,
REFERENCE_CELLS = 1 << 21  # or fewer, if they would hold more than this,
FEWEST_ROWS = 20  # but not fewer than this. With fewer in all, no sample is rejected
FIRST_SEARCHES = 64, 256, 768  # of those rows
FOLDS = 5
HELD_OUT_ROWS = 500  # are enough for the quantile
QUANTILE, MARGIN = 0.99, 1.1
CHECKED_ROWS = 20_000  # of the fitted ones are sure not to be rejected:
SAME = 0.001  # a row within this share of the limit of one of them is that row
ROUNDING = 1e-3  # of the rows' spread: the least limit, for features whose rows all repeat


def _distances(reference: np.ndarray, preparation: Preparation, features: Any) -> np.ndarray:
    """To the nearest reference row, with what the principal components leave out."""
    prepared, left_out = preparation.apply_with_residual(features)
    return np.hypot(nearest_distance(reference, prepared), left_out)


class Novelty(NamedTuple):
    reference: np.ndarray  # prepared rows
    limit: np.ndarray  # one number
    outliers: np.ndarray  # prepared rows that are beyond it, but were fitted

    def rejects(self, prepared: Any, left_out: np.ndarray) -> np.ndarray:
        """Most rows are near one of the first few reference rows, and need no further search."""
        far = np.arange(len(left_out))
        for reference in np.split(self.reference, FIRST_SEARCHES):
            if len(far) and len(reference):
                far = far[np.hypot(nearest_distance(reference, prepared[far]), left_out[far]) > self.limit[0]]
        if len(far) and len(self.outliers):
            far = far[nearest_distance(self.outliers, prepared[far]) > SAME * self.limit[0]]
        return np.isin(np.arange(len(left_out)), far)


def learn_novelty(drawn: Any, preparation: Preparation, options: EnsembleOptions, seed: int) -> Novelty | None:
    """The limit comes from cross-validation, as the scales and components fit their own rows better than new ones."""
    if drawn.shape[0] < FEWEST_ROWS:
        return None
    order = np.random.default_rng(seed).permutation(drawn.shape[0])
    rows = drawn[order[: REFERENCE_ROWS * FOLDS // (FOLDS - 1)]]
    kept = min(REFERENCE_ROWS, max(FEWEST_ROWS, REFERENCE_CELLS // preparation.width(drawn.shape[1])))
    fold = np.arange(rows.shape[0]) % FOLDS
    distances: list[float] = []
    for held_out in range(FOLDS):
        others = rows[fold != held_out]
        own, prepared = learn(others, options, as_many_as_fit=True)
        distances += _distances(dense(prepared[:kept]), own, rows[fold == held_out]).tolist()
        if len(distances) >= HELD_OUT_ROWS:
            break
    reference = dense(preparation.apply(rows[:kept]))
    least = ROUNDING * np.sqrt(reference.var(axis=0, dtype=np.float64).sum())
    limit = max(MARGIN * np.quantile(distances, QUANTILE, method="higher"), least)
    checked = drawn[order[:CHECKED_ROWS]]
    far = np.flatnonzero(_distances(reference, preparation, checked) > limit)[:kept]
    outliers = dense(preparation.apply(checked[far])) if len(far) else reference[:0]
    return Novelty(reference, np.array([limit]), outliers)
