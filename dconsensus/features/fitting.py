"""Fitting one input on its sample, and labelling a block of rows by all the fits."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.codes import FIRST, MISSING, NOISE, narrowest
from .members import Member, last_step
from .neighbours import Sampled
from .novelty import Novelty
from .preparation import Preparation
from .threads import one_thread

PREPARED_CELLS = 1 << 22  # at a time, as sparse features may become dense


class Fitted(NamedTuple):
    """A clusterer that can predict, or else the labels of its sample."""

    member: Member
    labels: int  # how many it can give
    rows: np.ndarray | None = None
    sample_labels: np.ndarray | None = None
    digest: str = ""  # of its sample


@contextmanager
def _blamed(member: Member) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:500]}"
        raise InputError(f"the run {member.name} failed ({cause}). Nothing was written.") from None


def fit(member: Member, rows: np.ndarray, common: np.ndarray, features: Any) -> Fitted:
    """`features` are those of the drawn `rows`, and `common` is from `common_rows`."""
    from sklearn.base import clone

    among = common if member.extends else len(rows)
    own = np.sort(np.random.default_rng([member.seed, 1]).choice(among, member.rows, replace=False))
    clusterer = clone(member.clusterer)
    sample = features[own][:, rows[own]] if member.on_distances else member.view(features[own])
    with one_thread(), _blamed(member):
        labels = np.asarray(clusterer.fit_predict(sample)).astype(np.int64, casting="same_kind")
    totals = np.asarray(sample.sum(axis=1), np.float32)
    digest = hashlib.sha256(member.name.encode() + labels.tobytes() + totals.tobytes()).hexdigest()
    has_noise = bool((labels < 0).any())  # which `predict` would not give
    if not hasattr(clusterer, "predict") or member.on_distances or has_noise:
        return Fitted(member, max(0, int(labels.max()) + 1), rows[own], labels, digest)
    last = last_step(clusterer)  # it may have clusters that none of its sample is in
    known = [getattr(last, name).shape[0] for name in ("cluster_centers_", "means_") if hasattr(last, name)]
    top = int(max(labels.max(), np.max(getattr(last, "subcluster_labels_", 0))))
    return Fitted(member._replace(clusterer=clusterer), max([top + 1, *known]), digest=digest)


def _as_codes(labels: np.ndarray) -> np.ndarray:
    return np.maximum(labels + FIRST, NOISE)


def _code_type(fitted: list[Fitted]) -> np.dtype:
    return narrowest(max(own.labels for own in fitted) + FIRST - 1)


def sampled_of(fitted: list[Fitted], rows: np.ndarray, points: Any) -> Sampled:
    """For the inputs that extend their labels, which sampled from these rows."""
    extending = [own for own in fitted if own.member.extends]
    codes = np.full((len(extending), len(rows)), MISSING, _code_type(fitted))
    for row, own in zip(codes, extending):
        assert own.rows is not None and own.sample_labels is not None
        row[rows.searchsorted(own.rows)] = _as_codes(own.sample_labels)
    return Sampled(points, codes)


def _predicted(own: Fitted, features: Any) -> np.ndarray:
    clusterer = own.member.clusterer
    if (centres := getattr(clusterer, "cluster_centers_", None)) is not None:
        features = features.astype(centres.dtype, copy=False)  # new items may come in another precision
    with _blamed(own.member):
        labels = clusterer.predict(own.member.view(features))
        if labels.max() >= own.labels:
            raise ValueError(f"it predicts label {labels.max()}, but was fitted with {own.labels}")
    return labels


class Model(NamedTuple):
    """All that labels rows."""

    preparation: Preparation
    fitted: list[Fitted]
    sampled: Sampled | None = None
    novelty: Novelty | None = None  # for new items: a row that it rejects is alone in every input

    def _label(self, features: Any, lo: int) -> np.ndarray:
        items = features.shape[0]
        codes = np.full((len(self.fitted), items), MISSING, _code_type(self.fitted))
        if self.novelty:
            prepared, left_out = self.preparation.apply_with_residual(features)
        else:
            prepared = self.preparation.apply(features)
        if self.sampled:
            codes[[own.member.extends for own in self.fitted]] = self.sampled.label(prepared)
        for row, own in zip(codes, self.fitted):
            if own.member.extends:
                continue
            if own.rows is None or own.sample_labels is None:
                row[:] = _as_codes(_predicted(own, prepared))
            else:
                inside = slice(*own.rows.searchsorted([lo, lo + items]))
                row[own.rows[inside] - lo] = _as_codes(own.sample_labels[inside])
        if self.novelty:
            codes[:, self.novelty.rejects(prepared, left_out)] = NOISE
        return codes.T

    def label(self, features: Any, lo: int) -> np.ndarray:
        """The codes, items × inputs, of a block whose first row is `lo`."""
        items, width = features.shape
        step = max(1, PREPARED_CELLS // width) if self.preparation.makes_dense else items
        with one_thread():
            parts = [self._label(features[at : at + step], lo + at) for at in range(0, items, step)]
        return np.ascontiguousarray(np.concatenate(parts))
