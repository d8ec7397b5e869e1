"""Making the inputs: each is a scikit-learn clusterer, fitted on its own sample of the rows and of the features.

All that is drawn follows from the seed and the features, and not from where the job runs.
"""

import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.features import is_sparse
from ..io.meaning.orientation import is_pairwise
from ..kernels.codes import FIRST, MISSING, NOISE, narrowest
from ..kernels.hashing import derive
from ..options import EnsembleOptions
from .preparation import Preparation, advice, learn
from .survey import MOST_CLUSTERS, Survey, default_counts, spread, survey

INPUTS = 20
SAMPLED_SHARE = 0.8  # of the rows by default, as in the classic resampling consensus,
SAMPLED_ROWS = 10_000  # but no more than this, or than
ROWS_A_CLUSTER = 100  # this many for each cluster
# Where the features have one peak, so many for each cluster. Runs on more would all cut at the same chance gaps.
ROWS_WITHOUT_GROUPS = 3
DRAWN_CELLS = 1 << 24  # samples that would hold more than this in all are drawn from common rows


class Member(NamedTuple):
    """One input, before it is fitted."""

    name: str
    clusterer: Any
    rows: int
    columns: np.ndarray | None
    seed: int

    def view(self, features: Any) -> Any:
        return features if self.columns is None else features[:, self.columns]


class Fitted(NamedTuple):
    """A clusterer that can predict, or else the labels of its sample."""

    member: Member
    labels: int  # how many it can give
    rows: np.ndarray | None = None
    sample_labels: np.ndarray | None = None
    digest: str = ""  # of its sample


def _cluster_counts(options: EnsembleOptions, inputs: int, items: int, seen: Survey) -> np.ndarray:
    seed = derive(options.seed, 0)
    if options.clusters:
        return spread(options.clusters[0], options.clusters[1], inputs, seed)
    return default_counts(items, seen, inputs, seed)


class Studied(NamedTuple):
    """What the drawn rows tell before any fit."""

    preparation: Preparation
    seen: Survey
    notices: list[str]


def study(drawn: Any, options: EnsembleOptions, names: list[str] | None) -> tuple[Studied, Any]:
    """Returns also the prepared rows. They are surveyed only if the runs are ours to choose."""
    if any(map(takes_distances, options.clusterers or ())):
        return Studied(Preparation(), Survey(), []), drawn
    with one_thread():
        notices = advice(drawn, options, names)
        if not is_sparse(drawn) and is_pairwise(drawn):
            notices.append(
                "the features are square and symmetric. If they are distances, give clusterers with "
                "metric='precomputed' in Python; as it is, each row counts as a point"
            )
        preparation, prepared = learn(drawn, options)
        is_ours = not (options.clusters or options.clusterers or options.sample_rows)
        seen = survey(prepared, derive(options.seed, 3)) if is_ours else Survey()
    if groups := seen.too_many:
        notices.append(
            f"about {groups:,} groups seem to lie apart, which is more than these inputs have clusters. To find them, "
            f"give --clusters {groups * 6 // 5}-{groups * 3 // 2}, and then run with --method auto"
        )
    return Studied(preparation, seen, notices), prepared


def _count_parameter(clusterer: Any) -> str | None:
    """Its name for the number of clusters; in a pipeline, that of the last step."""
    last = f"{clusterer.steps[-1][0]}__" if hasattr(clusterer, "steps") else ""
    return next((last + n for n in ("n_clusters", "n_components") if last + n in clusterer.get_params()), None)


def _last_step(clusterer: Any) -> Any:
    return clusterer[-1] if hasattr(clusterer, "steps") else clusterer


def takes_distances(clusterer: Any) -> bool:
    """Whether its input has a column for each item."""
    return any(
        clusterer.get_params().get(name) in ("precomputed", "precomputed_nearest_neighbors")
        for name in ("metric", "affinity", "kernel")
    )


def _sample_rows(options: EnsembleOptions, items: int, clusters: int) -> int:
    if options.sample_rows is None:
        wanted = min(math.ceil(SAMPLED_SHARE * items), max(SAMPLED_ROWS, ROWS_A_CLUSTER * clusters))
    else:
        wanted = math.ceil(options.sample_rows * items if options.sample_rows <= 1 else options.sample_rows)
    if clusters > min(wanted, items):
        raise InputError(
            f"a sample of {min(wanted, items):,} rows is too small for {clusters:,} clusters. "
            "Lower --clusters, or raise --sample-rows."
        )
    return min(wanted, items)


def members_of(options: EnsembleOptions, items: int, features: int, seen: Survey) -> list[Member]:
    from sklearn.base import clone
    from sklearn.cluster import KMeans

    given = options.clusterers or [KMeans(n_init=1)]
    inputs = options.inputs or (len(given) if options.clusterers else INPUTS)
    members = []
    if inputs < len(given):
        raise InputError(f"inputs={inputs} is fewer than the {len(given)} clusterers.")
    for j, count in enumerate(_cluster_counts(options, inputs, items, seen).tolist()):
        clusterer = clone(given[j % len(given)])
        seed = derive(options.seed, 1, j)
        parameters = clusterer.get_params()
        counted = _count_parameter(clusterer)
        unseeded = [name for name, value in parameters.items() if name.endswith("random_state") and value is None]
        clusterer.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        if counted and (options.clusters or not options.clusterers):
            clusterer.set_params(**{counted: count})
        clusters = clusterer.get_params()[counted] if counted else None
        clusters = int(clusters) if isinstance(clusters, int | np.integer) else 0
        # The rows are drawn before the survey, so the many groups that it may find cannot ask for more.
        rows = _sample_rows(options, items, clusters if seen.centres is None else min(clusters, MOST_CLUSTERS))
        if seen.one_peak:
            rows = min(rows, ROWS_WITHOUT_GROUPS * clusters)
        width = math.ceil(options.feature_share * features)
        columns = (
            np.sort(np.random.default_rng([seed, 0]).choice(features, width, replace=False))
            if width < features
            else None
        )
        if seen.centres is not None and clusters == len(seen.centres):  # a random start often misses a small group
            clusterer.set_params(init=seen.centres if columns is None else seen.centres[:, columns])
        words = [type(_last_step(clusterer)).__name__.lower(), *[f"k{clusters}"] * bool(clusters), f"rows{rows}"]
        name = "_".join([*words, *[f"features{width}"] * (width < features), f"run{j}"])
        members.append(Member(name, clusterer, rows, columns, seed))
    return members


def drawn_rows(members: list[Member], items: int, cells_a_row: int, seed: int) -> np.ndarray:
    """The rows from which each member takes its sample."""
    sizes = [member.rows for member in members]
    count = min(items, max(min(sum(sizes), DRAWN_CELLS // cells_a_row), math.ceil(max(sizes) / SAMPLED_SHARE)))
    return np.sort(np.random.default_rng(derive(seed, 2)).choice(items, count, replace=False))


@contextmanager
def one_thread() -> Iterator[None]:
    """Dask supplies the threads. And k-means sums in another order on each number of them."""
    from sklearn import config_context
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), config_context(assume_finite=True):  # the features were checked as they were read
        yield


@contextmanager
def _blamed(member: Member) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:500]}"
        raise InputError(f"the run {member.name} failed ({cause}). Nothing was written.") from None


def fit(member: Member, rows: np.ndarray, features: Any) -> Fitted:
    """`features` are those of the drawn `rows`."""
    from sklearn.base import clone

    own = np.sort(np.random.default_rng([member.seed, 1]).choice(len(rows), member.rows, replace=False))
    clusterer = clone(member.clusterer)
    sample = features[own][:, rows[own]] if takes_distances(clusterer) else member.view(features[own])
    with one_thread(), _blamed(member):
        labels = np.asarray(clusterer.fit_predict(sample)).astype(np.int64, casting="same_kind")
    totals = np.asarray(sample.sum(axis=1), np.float32)
    digest = hashlib.sha256(member.name.encode() + labels.tobytes() + totals.tobytes()).hexdigest()
    if not hasattr(clusterer, "predict") or takes_distances(clusterer):
        return Fitted(member, max(0, int(labels.max()) + 1), rows[own], labels, digest)
    last = _last_step(clusterer)  # it may have clusters that none of its sample is in
    known = [len(getattr(last, name, ())) for name in ("cluster_centers_", "means_")]
    top = int(max(labels.max(), np.max(getattr(last, "subcluster_labels_", 0))))
    return Fitted(member._replace(clusterer=clusterer), max(top + 1, *known), digest=digest)


def label(fitted: list[Fitted], preparation: Preparation, features: Any, lo: int) -> np.ndarray:
    """The codes, items × inputs, of a block whose first row is `lo`."""
    items = features.shape[0]
    codes = np.full((len(fitted), items), MISSING, narrowest(max(f.labels for f in fitted) + FIRST - 1))
    with one_thread():
        features = preparation.apply(features)
        if (centres := getattr(fitted[0].member.clusterer, "cluster_centers_", None)) is not None:
            features = features.astype(centres.dtype, copy=False)  # new items may come in another precision
        for own, (member, count, rows, sample_labels, _) in zip(codes, fitted):
            if rows is None or sample_labels is None:
                with _blamed(member):
                    where = slice(None)
                    labels = member.clusterer.predict(member.view(features))
                    if labels.max() >= count:
                        raise ValueError(f"it predicts label {labels.max()}, but was fitted with {count}")
            else:
                inside = slice(*rows.searchsorted([lo, lo + items]))
                where = rows[inside] - lo
                labels = sample_labels[inside]
            own[where] = np.maximum(labels + FIRST, NOISE)
    return np.ascontiguousarray(codes.T)
