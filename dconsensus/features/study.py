"""What the drawn rows tell before any fit: how to prepare them, and which kind of inputs suits them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..io.features import is_sparse
from ..io.meaning.orientation import is_pairwise
from ..kernels.hashing import derive
from ..options import EnsembleOptions
from .members import are_kept
from .novelty import Novelty, learn_novelty
from .preparation import Preparation, advice, learn
from .survey import SURVEYED_ROWS, Survey, survey
from .threads import one_thread

GRAPH_FEATURES = 10  # with fewer, k-means follows shapes better than a graph does
GRAPH_ITEMS = 500  # fewer have too few neighbours in a small group
MOST_GRAPH_ITEMS = 2_000_000  # labelling by the nearest row takes over ten times as long as by the nearest centre
DISTINCT_SHARE = 0.5  # of the rows; among repeated ones a graph is arbitrary
WIDE, COMPONENTS = 100, 50  # a graph of more features is built on so many components, as is usual for single cells


class Studied(NamedTuple):
    options: EnsembleOptions  # with what was left to us
    preparation: Preparation
    seen: Survey
    novelty: Novelty | None
    notices: list[str]
    reason: str = ""  # for the kind of inputs, if we chose it


def _repeats_much(prepared: Any) -> bool:
    some = prepared[:: max(1, prepared.shape[0] // SURVEYED_ROWS)]
    projected = some @ np.random.default_rng(0).normal(size=some.shape[1])
    return len(np.unique(projected.round(9))) < DISTINCT_SHARE * some.shape[0]


def _against_a_graph(prepared: Any, items: int, seen: Survey) -> str | None:
    if prepared.shape[1] < GRAPH_FEATURES:
        return f"there are fewer than {GRAPH_FEATURES} features"
    if items < GRAPH_ITEMS:
        return f"there are fewer than {GRAPH_ITEMS} items"
    if seen.centres is not None or seen.too_many:
        return "the groups lie plainly apart"
    if _repeats_much(prepared):
        return "most rows are repeats"
    if items > MOST_GRAPH_ITEMS:
        return "that is far quicker for so many items; --members graph may find better groups"
    return None


def _survey_notices(seen: Survey) -> list[str]:
    groups = seen.too_many
    return [
        f"about {groups:,} groups seem to lie apart, which is more than these inputs have clusters. To find them, "
        f"give --clusters {groups * 6 // 5}-{groups * 3 // 2}, and then run with --method auto"
    ] * bool(groups)


def _feature_notices(drawn: Any, options: EnsembleOptions, names: list[str] | None) -> list[str]:
    return advice(drawn, options, names) + [
        "the features are square and symmetric. If they are distances, give clusterers with "
        "metric='precomputed' in Python; as it is, each row counts as a point"
    ] * (not is_sparse(drawn) and is_pairwise(drawn))


def _study(
    drawn: Any, options: EnsembleOptions, names: list[str] | None, items: int, has_igraph: bool
) -> tuple[Studied, Any]:
    preparation, prepared = learn(drawn, options)
    is_ours = options.members in (None, "kmeans") and not (
        options.clusters or options.clusterers or options.sample_rows
    )
    seen = survey(prepared, derive(options.seed, 3)) if is_ours else Survey()
    notices = _feature_notices(drawn, options, names) + _survey_notices(seen)
    if options.clusterers:
        novelty = learn_novelty(drawn, preparation, options, derive(options.seed, 4)) if are_kept(options) else None
        return Studied(options, preparation, seen, novelty, notices), prepared

    members, reason = options.members or "kmeans", ""
    if is_ours and options.members is None:
        reason = _against_a_graph(prepared, items, seen) or ""
        if not reason and has_igraph:
            members, reason = "graph", "there are many features, and no groups lie plainly apart"
        elif not reason:
            notices.append(
                "graph inputs would suit so many features, but igraph is not installed, so these are k-means. "
                "Install it with: pip install 'dconsensus[graph]'"
            )
    options = replace(options, members=members)
    if members == "graph" and not options.pca and prepared.shape[1] > WIDE and prepared.shape[0] > COMPONENTS + 1:
        options = replace(options, pca=COMPONENTS)
        preparation, prepared = learn(drawn, options)
    novelty = learn_novelty(drawn, preparation, options, derive(options.seed, 4))
    return Studied(options, preparation, seen, novelty, notices, reason), prepared


def study(
    drawn: Any, options: EnsembleOptions, names: list[str] | None, items: int, has_igraph: bool
) -> tuple[Studied, Any]:
    """Returns also the prepared rows. They are surveyed only if the inputs are ours to choose."""
    with one_thread():
        return _study(drawn, options, names, items, has_igraph)


def as_distances(drawn: Any, options: EnsembleOptions) -> tuple[Studied, Any]:
    return Studied(options, Preparation(), Survey(), None, []), drawn
