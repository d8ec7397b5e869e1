"""A look at a sample of the features, to choose how many clusters each input should have."""

import logging
import math
from typing import Any

import numpy as np

from .splits import FEWEST_ITEMS

log = logging.getLogger("dconsensus")

MOST_CLUSTERS = 100  # K goes up to the root of the items, as is usual for ensembles, but no higher than this,
RANGE_OF_CLUSTERS = 6  # and down to one part in so many of that
SURVEYED_ROWS = 2000  # all pairs of these are compared
SURVEYED_CELLS = 1 << 24  # or of fewer, if they would hold more than this
GAP = 1.25  # groups lie plainly apart if even their closest items are so much farther than the parts of any one group
FEW_FEATURES = 3  # with more, a sample shows too little of the density, but chance gaps do not mislead either
FEW_NEIGHBOURS = 7  # these show a thin gap, and the root of the items a shallow one
CHANCE_DIP = 4.5  # standard errors of the density
MOST_OUTLIERS = 0.2  # of the groups, the share that may be an item or two


def usual_range(items: int) -> tuple[int, int]:
    most = max(2, min(math.isqrt(items), MOST_CLUSTERS))
    return max(2, most // RANGE_OF_CLUSTERS), most


def _plainly_apart(distance: np.ndarray) -> int | None:
    """The greatest number of such groups, by average linkage."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    merges = linkage(squareform(distance, checks=False), "average")
    height = merges[::-1, 2]  # the first joins two clusters into one
    for groups in range(min(len(distance) // FEWEST_ITEMS, MOST_CLUSTERS), 1, -1):
        needed = GAP * height[groups - 1]
        if height[groups - 2] <= needed:
            continue
        part = fcluster(merges, groups, "maxclust")
        outliers = np.count_nonzero(np.bincount(part)[1:] < FEWEST_ITEMS)
        if outliers <= MOST_OUTLIERS * groups and distance[part[:, None] != part].min() > needed:
            return groups
    return None


def _has_one_peak(distance: np.ndarray, dimensions: int, neighbours: int) -> bool:
    """Whether every item is linked to the densest by a path that never dips much below its own density."""
    from scipy.cluster.hierarchy import cophenet, linkage
    from scipy.spatial.distance import squareform

    reach = np.partition(distance, neighbours, axis=1)[:, neighbours]  # the density goes with a power of its inverse
    mutual = np.maximum(distance, np.maximum.outer(reach, reach))
    bottleneck = squareform(cophenet(linkage(squareform(mutual, checks=False), "single")))[reach.argmin()]
    return bool((bottleneck <= reach * math.exp(CHANCE_DIP / math.sqrt(neighbours) / dimensions)).all())


def plain_groups(features: Any, seed: int) -> int | None:
    """How many groups lie plainly apart in a sample; 1 if it plainly has none; None if it is not plain."""
    from sklearn.metrics import pairwise_distances

    items, width = features.shape
    rows = min(items, SURVEYED_ROWS, max(2 * MOST_CLUSTERS, SURVEYED_CELLS // width))
    if rows < 2 * FEWEST_ITEMS:
        return None
    distance = pairwise_distances(features[np.random.default_rng(seed).permutation(items)[:rows]].astype(np.float64))
    groups = _plainly_apart(distance)
    scales = math.isqrt(rows), min(FEW_NEIGHBOURS, rows - 1)
    if groups is None and width <= FEW_FEATURES and all(_has_one_peak(distance, width, scale) for scale in scales):
        groups = 1
    found = {None: "no plain groups", 1: "one peak of density"}.get(groups, f"{groups} groups that lie plainly apart")
    log.debug("ensemble: a sample of %d rows shows %s", rows, found)
    return groups


def spread(least: int, most: int, inputs: int, seed: int) -> np.ndarray:
    """One K from each equal part of the range, so that no seed leaves an end of it out."""
    parts = (np.arange(inputs) + np.random.default_rng(seed).random(inputs)) / max(inputs, 1)
    return least + (parts * (most - least + 1)).astype(np.int64)


def default_counts(items: int, groups: int | None, inputs: int, seed: int) -> np.ndarray:
    """If there are plain groups, half of the inputs have that many clusters, and the others look for finer ones.

    Fine inputs alone would all cut a small group at the same chance gap, which then passes for a boundary.
    """
    least, most = usual_range(items)
    if groups is None or groups == 1:
        return spread(least, most, inputs, seed)
    most = max(most, groups, min(2 * groups, items // 2, MOST_CLUSTERS))
    return np.concatenate([np.full(inputs - inputs // 2, groups), spread(max(least, groups), most, inputs // 2, seed)])
