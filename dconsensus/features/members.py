"""Planning the inputs: each is a clusterer in scikit-learn's style, with its own sample of the rows and features.

All that is drawn follows from the seed and the features, and not from where the job runs.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.hashing import derive
from ..options import EnsembleOptions
from .survey import MOST_CLUSTERS, Survey, default_counts, spread

INPUTS = 20
SAMPLED_SHARE = 0.8  # of the rows by default, as in the classic resampling consensus,
SAMPLED_ROWS = 10_000  # but no more than this, or than
ROWS_A_CLUSTER = 100  # this many for each cluster
LINKED_ROWS = 3000  # for linkage, which compares all pairs
GRAPH_SHARE = 0.7  # graphs on more of the same rows would all have the same chance communities
NEIGHBOURS = 8, 14
RESOLUTIONS = 0.3, 4.0
# Where the features have one peak, so many for each cluster. Runs on more would all cut at the same chance gaps.
ROWS_WITHOUT_GROUPS = 3
DRAWN_CELLS = 1 << 24  # samples that would hold more than this in all are drawn from common rows
UNLABELLED = 0.01  # of the items; if small samples would leave more without any label, their labels are extended


class Member(NamedTuple):
    """One input, before it is fitted."""

    name: str
    clusterer: Any
    rows: int
    columns: np.ndarray | None
    seed: int
    clusters: int = 0  # if they are known
    on_distances: bool = False  # whether its features have a column for each item
    extends: bool = False  # whether other rows take the label of the nearest in its sample

    def view(self, features: Any) -> Any:
        return features if self.columns is None else features[:, self.columns]


def _count_parameter(clusterer: Any) -> str | None:
    """Its name for the number of clusters; in a pipeline, that of the last step."""
    last = f"{clusterer.steps[-1][0]}__" if hasattr(clusterer, "steps") else ""
    return next((last + n for n in ("n_clusters", "n_components") if last + n in clusterer.get_params()), None)


def last_step(clusterer: Any) -> Any:
    return clusterer[-1] if hasattr(clusterer, "steps") else clusterer


def takes_distances(clusterer: Any, is_square: bool) -> bool:
    """The first steps of a pipeline may compute the distances for a later one, so there the features' shape decides."""
    steps = [step for _, step in clusterer.steps] if hasattr(clusterer, "steps") else [clusterer]
    return any(
        getattr(step, name, None) in ("precomputed", "precomputed_nearest_neighbors")
        for step in (steps if is_square else steps[:1])
        for name in ("metric", "affinity", "kernel")
    )


def are_kept(options: EnsembleOptions) -> bool:
    """Whether the fits are plain arrays, and so can label new items."""
    from sklearn.cluster import KMeans, MiniBatchKMeans

    return all(type(own) in (KMeans, MiniBatchKMeans) for own in options.clusterers or ())


def _sample_rows(options: EnsembleOptions, items: int, clusters: int) -> int:
    if options.sample_rows is not None:
        wanted = math.ceil(options.sample_rows * items if options.sample_rows <= 1 else options.sample_rows)
    elif options.members == "graph":
        wanted = min(math.ceil(GRAPH_SHARE * items), SAMPLED_ROWS)
    elif options.members == "hierarchical":
        wanted = min(math.ceil(SAMPLED_SHARE * items), LINKED_ROWS)
    else:
        wanted = min(math.ceil(SAMPLED_SHARE * items), max(SAMPLED_ROWS, ROWS_A_CLUSTER * clusters))
    if clusters > min(wanted, items):
        raise InputError(
            f"a sample of {min(wanted, items):,} rows is too small for {clusters:,} clusters. "
            "Lower --clusters, or raise --sample-rows."
        )
    return min(wanted, items)


def _graph_clusterers(inputs: int, seed: int) -> Iterator[Any]:
    """One resolution from each equal part of their range, on a scale of logarithms."""
    from .clusterers import Leiden

    rng = np.random.default_rng(seed)
    low, high = RESOLUTIONS
    for part in (np.arange(inputs) + rng.random(inputs)) / inputs:
        yield Leiden(int(rng.integers(*NEIGHBOURS, endpoint=True)), round(float(low * (high / low) ** part), 2))


def _clusterers(options: EnsembleOptions, items: int, seen: Survey) -> Iterator[Any]:
    from sklearn.base import clone
    from sklearn.cluster import KMeans

    from .clusterers import AverageLinkage

    ours = (
        AverageLinkage(squared=options.metric != "euclidean") if options.members == "hierarchical" else KMeans(n_init=1)
    )
    given = options.clusterers or [ours]
    inputs = options.inputs or (len(given) if options.clusterers else INPUTS)
    seed = derive(options.seed, 0)
    if inputs < len(given):
        raise InputError(f"inputs={inputs} is fewer than the {len(given)} clusterers.")
    if options.members == "graph":
        yield from _graph_clusterers(inputs, seed)
        return
    if options.clusters:
        counts = spread(options.clusters[0], options.clusters[1], inputs, seed)
    else:
        counts = default_counts(items, seen, inputs, seed)
    for j, count in enumerate(counts.tolist()):
        clusterer = clone(given[j % len(given)])
        if (counted := _count_parameter(clusterer)) and (options.clusters or not options.clusterers):
            clusterer.set_params(**{counted: count})
        yield clusterer


def _member(options: EnsembleOptions, clusterer: Any, j: int, shape: tuple[int, int], seen: Survey) -> Member:
    items, features = shape
    seed = derive(options.seed, 1, j)
    parameters = clusterer.get_params()
    unseeded = [name for name, value in parameters.items() if name.endswith("random_state") and value is None]
    clusterer.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    clusters = parameters.get(_count_parameter(clusterer))
    clusters = int(clusters) if isinstance(clusters, int | np.integer) else 0
    # The rows are drawn before the survey, so the many groups that it may find cannot ask for more.
    rows = _sample_rows(options, items, clusters if seen.centres is None else min(clusters, MOST_CLUSTERS))
    if seen.one_peak:
        rows = min(rows, ROWS_WITHOUT_GROUPS * clusters)
    width = math.ceil(options.feature_share * features)
    columns = None
    if width < features:
        columns = np.sort(np.random.default_rng([seed, 0]).choice(features, width, replace=False))
    if seen.centres is not None and clusters == len(seen.centres):  # a random start often misses a small group
        clusterer.set_params(init=seen.centres if columns is None else seen.centres[:, columns])
    words = [type(last_step(clusterer)).__name__.lower(), *[f"k{clusters}"] * bool(clusters)]
    if options.members == "graph":
        words += [f"neighbours{clusterer.n_neighbors}", f"resolution{clusterer.resolution:g}"]
    name = "_".join([*words, f"rows{rows}", *[f"features{width}"] * (width < features), f"run{j}"])
    return Member(name, clusterer, rows, columns, seed, clusters, takes_distances(clusterer, items == features))


def _leave_many_unlabelled(members: list[Member], items: int, drawn: int) -> bool:
    """Samples of half the items or more are the classic resampling, whose gaps are meant."""
    in_no_sample = 1 - drawn / items * (1 - math.prod(1 - member.rows / drawn for member in members))
    return in_no_sample > UNLABELLED and all(2 * member.rows < items for member in members)


def members_of(options: EnsembleOptions, shape: tuple[int, int], seen: Survey, drawn: int) -> list[Member]:
    """For prepared features of this shape, of whose rows so many are drawn."""
    members = [_member(options, own, j, shape, seen) for j, own in enumerate(_clusterers(options, shape[0], seen))]
    if options.clusterers and not _leave_many_unlabelled(members, shape[0], drawn):
        return members
    return [own._replace(extends=not (hasattr(own.clusterer, "predict") or own.on_distances)) for own in members]


def drawn_rows(members: list[Member], items: int, cells_a_row: int, seed: int) -> np.ndarray:
    """The rows from which each member takes its sample."""
    sizes = [member.rows for member in members]
    count = min(items, max(min(sum(sizes), DRAWN_CELLS // cells_a_row), math.ceil(max(sizes) / SAMPLED_SHARE)))
    return np.sort(np.random.default_rng(derive(seed, 2)).choice(items, count, replace=False))


def common_rows(members: list[Member], drawn: int, seed: int) -> np.ndarray:
    """Among the drawn rows, those from which the members that extend their labels sample. Every row searches these."""
    most = max((member.rows for member in members if member.extends), default=0)
    return np.sort(np.random.default_rng(derive(seed, 5)).permutation(drawn)[: math.ceil(most / GRAPH_SHARE)])
