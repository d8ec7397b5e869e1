"""What is done to the features before they are clustered. It is learnt from a sample, and kept as plain arrays.

Nothing is centred: distances do not change by it, and sparse features stay sparse.
"""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.features import is_sparse
from ..options.ensemble import EnsembleOptions

DROWNING = 20  # a feature whose spread is so many times the usual one decides the clusters by itself
COUNTED_FEATURES = 20  # raw counts are at least so many features of whole numbers,
SKEW = 20  # of which the largest is so many times the mean


class Preparation(NamedTuple):
    total: np.ndarray | None = None  # one number: that to which each item's counts are brought, before their logarithm
    spread: np.ndarray | None = None  # by which each feature is divided
    components: np.ndarray | None = None  # components × features

    def apply(self, features: Any) -> Any:
        if self.total is not None:
            features = _log_counts(features, float(self.total[0]))
        if self.spread is not None:
            features = _scaled(features, 1 / self.spread[None])
        return features if self.components is None else np.asarray(features @ self.components.T.astype(features.dtype))


def _scaled(features: Any, factor: np.ndarray) -> Any:
    factor = factor.astype(features.dtype)
    return features.multiply(factor).tocsr() if is_sparse(features) else features * factor


def _totals(features: Any) -> np.ndarray:
    return np.asarray(features.sum(axis=1, dtype=np.float64)).ravel()


def _log_counts(features: Any, total: float) -> Any:
    if features.min() < 0:
        raise InputError(f"--log-counts is for counts, but the features hold {features.min():g}.")
    totals = _totals(features)
    scaled = _scaled(features, total / np.where(totals > 0, totals, 1)[:, None])
    return scaled.log1p() if is_sparse(scaled) else np.log1p(scaled)


def _spreads(features: Any) -> np.ndarray:
    """0 for a feature that does not vary."""
    from sklearn.preprocessing import StandardScaler

    scaler = StandardScaler(with_mean=False).fit(features)
    return np.where(np.isclose(scaler.scale_**2, scaler.var_, atol=0), scaler.scale_, 0)


def learn(sample: Any, options: EnsembleOptions) -> tuple[Preparation, Any]:
    """Returns also the prepared sample."""
    from sklearn.decomposition import PCA

    preparation = Preparation()
    if options.log_counts:
        preparation = Preparation(total=np.array([np.median(_totals(sample)) or 1.0]))
        sample = preparation.apply(sample)
    if options.scale:
        spread = _spreads(sample)
        preparation = preparation._replace(spread=np.where(spread > 0, spread, 1))
        sample = Preparation(spread=preparation.spread).apply(sample)
    if options.pca:
        if options.pca > (most := min(sample.shape) - is_sparse(sample)):
            raise InputError(f"--pca {options.pca} is more than the {most:,} components that these features have.")
        components = PCA(options.pca, random_state=options.seed % 2**32).fit(sample).components_
        preparation = preparation._replace(components=components)
        sample = Preparation(components=components).apply(sample)
    return preparation, sample


def _are_raw_counts(sample: Any) -> bool:
    values = sample.data if is_sparse(sample) else sample
    if sample.shape[1] < COUNTED_FEATURES or not values.size or values.min() < 0 or (values != np.floor(values)).any():
        return False
    return bool(values.max() > max(SKEW, SKEW * sample.mean()))


def advice(sample: Any, options: EnsembleOptions, names: list[str] | None) -> list[str]:
    """Notices about features that would mislead k-means as they are."""
    if options.log_counts or options.scale:
        return []
    if _are_raw_counts(sample):
        return [
            "the features look like raw counts, of which the largest decide the clusters. "
            "Give --log-counts, and perhaps --pca 50"
        ]
    spread = _spreads(sample)
    varying = np.sort(spread[spread > 0])
    times = varying[-1] / varying[(len(varying) - 1) // 2] if len(varying) > 1 else 1
    if times < DROWNING:
        return []
    widest = int(spread.argmax())
    return [
        f"the feature {names[widest] if names else widest!r} spreads {times:,.0f} times as far as the usual one, "
        "and so drowns the others. If their units differ, give --scale"
    ]
