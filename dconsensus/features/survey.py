"""A look at a sample of the features, to choose how many clusters each input should have."""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

log = logging.getLogger("dconsensus")

MOST_CLUSTERS = 100  # K goes up to the root of the items, as is usual for ensembles, but no higher than this,
RANGE_OF_CLUSTERS = 6  # and down to one part in so many of that
SURVEYED_ROWS = 2000  # all pairs of these are compared
SURVEYED_CELLS = 1 << 24  # or of fewer, if they would hold more than this
GAP = 1.25  # groups lie plainly apart if even their closest items are so much farther than the parts of any one group
FEW_FEATURES = 3  # with more, a sample shows too little of the density, but chance gaps do not mislead either
FEW_NEIGHBOURS = 7  # these show a thin gap, and the root of the items a shallow one
CHANCE_DIP = 4.5  # standard errors of the density
FINER_SHARE = 0.35  # of the inputs look for finer groups than the plain ones
FEWEST_ITEMS = 3  # of a group
MOST_OUTLIERS = 0.2  # of the groups, the share that may be an item or two
WIDE_GAP = 3.0  # shows groups even where most have only an item or two in the sample
COUNTED_ROWS = 20_000  # these then show the other groups,
MOST_GROUPS = 2000  # up to about as many as a tree has leaves


class Survey(NamedTuple):
    """What a sample shows plainly, which is often nothing."""

    centres: np.ndarray | None = None  # of groups that lie apart
    one_peak: bool = False
    too_many: int = 0  # about so many groups lie apart, and the sample lacks many of them


def usual_range(items: int) -> tuple[int, int]:
    most = max(2, min(math.isqrt(items), MOST_CLUSTERS))
    return max(2, most // RANGE_OF_CLUSTERS), most


def _partitions_apart(distance: np.ndarray) -> Iterator[tuple[np.ndarray, float, float]]:
    """The cuts of average linkage whose groups lie plainly apart, finest first; with their width and least distance."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    merges = linkage(squareform(distance, checks=False), "average")
    height = merges[::-1, 2]  # the first joins two clusters into one
    for groups in range(int(len(distance) * (1 - MOST_OUTLIERS)), 1, -1):
        width = height[groups - 1]
        are_repeats = groups > MOST_CLUSTERS and width <= 1e-6 * height[0]  # as of features that are rounded
        if height[groups - 2] <= GAP * width or are_repeats:
            continue
        part = fcluster(merges, groups, "maxclust") - 1
        if (closest := distance[part[:, None] != part].min()) > GAP * width:
            yield part, width, closest


def _with_the_others(centres: np.ndarray, points: Any, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """A point beyond `radius` of all centres becomes one. Returns also how many points each has."""
    from sklearn.metrics import pairwise_distances, pairwise_distances_argmin_min

    nearest, distance = pairwise_distances_argmin_min(points, centres)
    found = list(centres)
    while len(far := np.flatnonzero(distance > radius)) and len(found) <= MOST_GROUPS:
        found.append(np.asarray(points[far[:1]].sum(axis=0)).ravel())  # it may be sparse
        distance[far] = pairwise_distances(points[far], found[-1][None]).ravel()
        nearest[far] = len(found) - 1
    return np.array(found), np.bincount(nearest, minlength=len(found))


def _with_unseen(size: np.ndarray) -> int:
    """The number of groups, by Chao's estimate from their sizes in a sample."""
    ones, twos = np.count_nonzero(size == 1), np.count_nonzero(size == 2)
    return int(len(size) + ones * (ones - 1) // (2 * (twos + 1)))


def _plain_groups(sample: Any, distance: np.ndarray, more: Callable[[], Any], items: int) -> Survey:
    """`more` gives a larger sample."""
    too_many = 0
    for part, width, closest in _partitions_apart(distance):
        size = np.bincount(part)
        centres = np.asarray(sample.T @ (np.eye(len(size))[part] / size)).T
        if len(size) > MOST_CLUSTERS and closest >= WIDE_GAP * width and FEWEST_ITEMS * _with_unseen(size) <= items:
            too_many = _with_unseen(size)
            centres, size = _with_the_others(centres, more(), radius=closest / 2)
        are_groups = np.mean(size < FEWEST_ITEMS) <= MOST_OUTLIERS and FEWEST_ITEMS * len(size) <= size.sum()
        if are_groups and len(size) <= MOST_GROUPS:
            log.debug("ensemble: %d rows show %d groups that lie plainly apart", size.sum(), len(size))
            return Survey(centres, too_many=too_many * (len(size) <= MOST_CLUSTERS))
    return Survey(too_many=too_many)


def _has_one_peak(distance: np.ndarray, dimensions: int, neighbours: int) -> bool:
    """Whether every item is linked to the densest by a path that never dips much below its own density."""
    from scipy.cluster.hierarchy import cophenet, linkage
    from scipy.spatial.distance import squareform

    reach = np.partition(distance, neighbours, axis=1)[:, neighbours]  # the density goes with a power of its inverse
    mutual = np.maximum(distance, np.maximum.outer(reach, reach))
    bottleneck = squareform(cophenet(linkage(squareform(mutual, checks=False), "single")))[reach.argmin()]
    return bool((bottleneck <= reach * math.exp(CHANCE_DIP / math.sqrt(neighbours) / dimensions)).all())


def survey(features: Any, seed: int) -> Survey:
    from sklearn.metrics import pairwise_distances

    items, width = features.shape
    rows = min(items, SURVEYED_ROWS, max(2 * MOST_CLUSTERS, SURVEYED_CELLS // width))
    if rows < 2 * FEWEST_ITEMS:
        return Survey()
    order = np.random.default_rng(seed).permutation(items)
    sample = features[order[:rows]].astype(np.float64)
    distance = pairwise_distances(sample)
    seen = _plain_groups(sample, distance, lambda: features[order[:COUNTED_ROWS]], items)
    if seen.centres is not None or seen.too_many:
        return seen
    scales = math.isqrt(rows), min(FEW_NEIGHBOURS, rows - 1)
    one_peak = width <= FEW_FEATURES and all(_has_one_peak(distance, width, scale) for scale in scales)
    log.debug("ensemble: a sample of %d rows shows %s", rows, "one peak of density" if one_peak else "no plain groups")
    return Survey(one_peak=one_peak)


def spread(least: int, most: int, inputs: int, seed: int) -> np.ndarray:
    """One K from each equal part of the range, so that no seed leaves an end of it out."""
    parts = (np.arange(inputs) + np.random.default_rng(seed).random(inputs)) / max(inputs, 1)
    return least + (parts * (most - least + 1)).astype(np.int64)


def default_counts(items: int, seen: Survey, inputs: int, seed: int) -> np.ndarray:
    """If there are plain groups, most inputs have that many clusters, and the others look for finer ones.

    Fine inputs alone would all cut a small group at the same chance gap, which then passes for a boundary.
    """
    least, most = usual_range(items)
    if seen.centres is None:
        return spread(least, most, inputs, seed)
    groups = len(seen.centres)
    most = max(most, groups, min(2 * groups, items // 2, max(MOST_CLUSTERS, groups * 5 // 4)))
    finer = int(FINER_SHARE * inputs)
    return np.concatenate([np.full(inputs - finer, groups), spread(max(least, groups), most, finer, seed)])
