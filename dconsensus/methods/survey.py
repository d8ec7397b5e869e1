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
MOST_OUTLIERS = 0.2  # of the groups, the share that may be an item or two


def usual_range(items: int) -> tuple[int, int]:
    most = max(2, min(math.isqrt(items), MOST_CLUSTERS))
    return max(2, most // RANGE_OF_CLUSTERS), most


def plain_groups(features: Any, seed: int) -> int | None:
    """The greatest number of groups that lie plainly apart, by average linkage of a sample; None if there are none."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform
    from sklearn.metrics import pairwise_distances

    items, width = features.shape
    rows = min(items, SURVEYED_ROWS, max(2 * MOST_CLUSTERS, SURVEYED_CELLS // width))
    if rows < 2 * FEWEST_ITEMS:
        return None
    sample = features[np.random.default_rng(seed).permutation(items)[:rows]].astype(np.float64)
    distance = pairwise_distances(sample)
    merges = linkage(squareform(distance, checks=False), "average")
    height = merges[::-1, 2]  # the first joins two clusters into one
    for groups in range(min(rows // FEWEST_ITEMS, MOST_CLUSTERS), 1, -1):
        needed = GAP * height[groups - 1]
        if height[groups - 2] <= needed:
            continue
        part = fcluster(merges, groups, "maxclust")
        outliers = np.count_nonzero(np.bincount(part)[1:] < FEWEST_ITEMS)
        if outliers <= MOST_OUTLIERS * groups and distance[part[:, None] != part].min() > needed:
            log.debug("ensemble: %d groups lie plainly apart in a sample of %d rows", groups, rows)
            return groups
    log.debug("ensemble: no groups lie plainly apart in a sample of %d rows", rows)
    return None


def spread(least: int, most: int, inputs: int, seed: int) -> np.ndarray:
    """One K from each equal part of the range, so that no seed leaves an end of it out."""
    parts = (np.arange(inputs) + np.random.default_rng(seed).random(inputs)) / max(inputs, 1)
    return least + (parts * (most - least + 1)).astype(np.int64)


def default_counts(items: int, groups: int | None, inputs: int, seed: int) -> np.ndarray:
    """If there are plain groups, half of the inputs have that many clusters, and the others look for finer ones.

    Fine inputs alone would all cut a small group at the same chance gap, which then passes for a boundary.
    """
    least, most = usual_range(items)
    if groups is None:
        return spread(least, most, inputs, seed)
    most = max(most, groups, min(2 * groups, items // 2, MOST_CLUSTERS))
    return np.concatenate([np.full(inputs - inputs // 2, groups), spread(max(least, groups), most, inputs // 2, seed)])
