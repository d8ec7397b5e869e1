"""What is done to the features before they are clustered. It is learnt from a sample, and kept as plain arrays.

Features are centred only where a metric needs it: distances do not change by it, and sparse features stay sparse.
"""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.features import dense, is_sparse
from ..options.ensemble import EnsembleOptions

DROWNING = 20  # a feature whose spread is so many times the usual one decides the clusters by itself
COUNTED_FEATURES = 20  # raw counts are at least so many features of whole numbers,
SKEW = 20  # of which the largest is so many times the mean


class Preparation(NamedTuple):
    """Its steps, in their order."""

    total: np.ndarray | None = None  # one number: that to which each item's counts are brought, before their logarithm
    kept: np.ndarray | None = None  # features
    spread: np.ndarray | None = None  # by which each feature is divided
    offset: np.ndarray | None = None  # which is taken from each
    unit_rows: np.ndarray | None = None  # one flag: rows get length 1, and for True first mean 0
    components: np.ndarray | None = None  # components × features
    mean: np.ndarray | None = None  # of the rows whose components those are

    @property
    def makes_dense(self) -> bool:
        return self.offset is not None or (self.unit_rows is not None and bool(self.unit_rows[0]))

    def width(self, features: int) -> int:
        """Of prepared rows."""
        return next((len(own) for own in (self.components, self.kept) if own is not None), features)

    def apply(self, features: Any) -> Any:
        if self.total is not None:
            features = _log_counts(features, float(self.total[0]))
        if self.kept is not None:
            features = features[:, self.kept]
        if self.spread is not None:
            features = _scaled(features, 1 / self.spread[None])
        if self.offset is not None:
            features = dense(features) - self.offset.astype(features.dtype)
        if self.unit_rows is not None:
            features = _unit_rows(features, centred=bool(self.unit_rows[0]))
        return features if self.components is None else np.asarray(features @ self.components.T.astype(features.dtype))

    def apply_with_residual(self, features: Any) -> tuple[Any, np.ndarray]:
        """Also each row's distance from the plane of the principal components."""
        from sklearn.metrics.pairwise import euclidean_distances

        whole = self._replace(components=None).apply(features)
        if self.components is None or self.mean is None:
            return whole, np.zeros(features.shape[0])
        prepared = Preparation(components=self.components).apply(whole)
        inside = np.square(prepared - self.components @ self.mean, dtype=np.float64).sum(axis=1)
        outside = euclidean_distances(whole, self.mean[None].astype(whole.dtype), squared=True)[:, 0] - inside
        return prepared, np.sqrt(np.maximum(outside, 0))


def _unit_rows(features: Any, centred: bool) -> Any:
    """The squared distance of two such rows is twice one minus their cosine, or their correlation."""
    from sklearn.preprocessing import normalize

    if centred:
        features = dense(features)
        features = features - features.mean(axis=1, keepdims=True)
    return normalize(features)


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


def _kept_features(sample: Any, top: int | None) -> np.ndarray | None:
    """The most variable. Of sparse features, any that the sample has: fits are dense, and most may be empty."""
    if top and top < sample.shape[1]:
        return np.sort(np.argsort(-_spreads(sample), kind="stable")[:top])
    used = np.unique(sample.indices) if is_sparse(sample) else ()
    return np.asarray(used) if 0 < 2 * len(used) < sample.shape[1] else None


def _principal(sample: Any, components: int, seed: int) -> dict[str, np.ndarray]:
    from sklearn.decomposition import PCA

    found = PCA(components, random_state=seed % 2**32).fit(sample)
    return {"components": found.components_, "mean": np.ravel(found.mean_)}


def learn(sample: Any, options: EnsembleOptions, as_many_as_fit: bool = False) -> tuple[Preparation, Any]:
    """Returns also the prepared sample. With `as_many_as_fit`, too many components are no error."""
    steps: dict[str, Any] = {}

    def add(**step: Any) -> Any:
        steps.update(step)
        return Preparation(**step).apply(sample)

    if options.log_counts:
        sample = add(total=np.array([np.median(_totals(sample)) or 1.0]))
    sample = add(kept=_kept_features(sample, options.top_features))
    if options.scale:
        sample = add(spread=np.where((spread := _spreads(sample)) > 0, spread, 1))
    if options.scale and options.metric != "euclidean":
        sample = add(offset=np.asarray(sample.mean(axis=0)).ravel())
    if options.metric != "euclidean":
        sample = add(unit_rows=np.array([options.metric == "correlation"]))
    most = min(sample.shape) - is_sparse(sample)
    if options.pca and options.pca > most and not as_many_as_fit:
        raise InputError(f"--pca {options.pca} is more than the {most:,} components that these features have.")
    if options.pca and most:
        sample = add(**_principal(sample, min(options.pca, most), options.seed))
    return Preparation(**steps), sample


def described(options: EnsembleOptions) -> list[str]:
    """The steps in words."""
    steps = [
        options.log_counts and "counts brought to one total, and their logarithms taken",
        options.top_features and f"the {options.top_features:,} most variable features kept",
        options.scale and "each feature standardised",
        options.metric != "euclidean" and f"rows normalised for the {options.metric} distance",
        options.pca and f"{options.pca} principal components kept",
    ]
    return [step for step in steps if isinstance(step, str)]


def _are_raw_counts(sample: Any) -> bool:
    values = sample.data if is_sparse(sample) else sample
    if sample.shape[1] < COUNTED_FEATURES or not values.size or values.min() < 0 or (values != np.floor(values)).any():
        return False
    return bool(values.max() > max(SKEW, SKEW * sample.mean()))


def advice(sample: Any, options: EnsembleOptions, names: list[str] | None) -> list[str]:
    """Notices about features that would mislead as they are."""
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
