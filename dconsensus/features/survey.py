"""A look at a sample of the features, to choose how many clusters each input should have."""

import logging
import math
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


class Survey(NamedTuple):
    """What a sample shows plainly, which is often nothing."""

    centres: np.ndarray | None = None  # of groups that lie apart
    one_peak: bool = False


def usual_range(items: int) -> tuple[int, int]:
    most = max(2, min(math.isqrt(items), MOST_CLUSTERS))
    return max(2, most // RANGE_OF_CLUSTERS), most


def _plainly_apart(distance: np.ndarray) -> np.ndarray | None:
    """Each item's group in the finest such partition, by average linkage."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    merges = linkage(squareform(distance, checks=False), "average")
    height = merges[::-1, 2]  # the first joins two clusters into one
    for groups in range(min(len(distance) // FEWEST_ITEMS, MOST_CLUSTERS), 1, -1):
        needed = GAP * height[groups - 1]
        if height[groups - 2] <= needed:
            continue
        part = fcluster(merges, groups, "maxclust") - 1
        outliers = np.count_nonzero(np.bincount(part) < FEWEST_ITEMS)
        if outliers <= MOST_OUTLIERS * groups and distance[part[:, None] != part].min() > needed:
            return part
    return None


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
    sample = features[np.random.default_rng(seed).permutation(items)[:rows]].astype(np.float64)
    distance = pairwise_distances(sample)
    if (part := _plainly_apart(distance)) is not None:
        member = np.eye(part.max() + 1)[part]
        log.debug("ensemble: a sample of %d rows shows %d groups that lie plainly apart", rows, member.shape[1])
        return Survey(centres=np.asarray(sample.T @ (member / member.sum(axis=0))).T)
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
    most = max(most, groups, min(2 * groups, items // 2, MOST_CLUSTERS))
    finer = int(FINER_SHARE * inputs)
    return np.concatenate([np.full(inputs - finer, groups), spread(max(least, groups), most, finer, seed)])
