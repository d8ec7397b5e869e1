"""Labelling any row by its nearest sampled one, for inputs that cannot predict. One search serves them all."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.codes import MISSING

TREE_FEATURES = 6  # with more, comparing all pairs is quicker than a k-d tree
MISS_RATE = 1e-4  # how often no row of the common search is in an input's sample, which takes a search of its own


def _searcher(points: Any) -> Any:
    from sklearn.neighbors import NearestNeighbors

    has_tree = points.shape[1] <= TREE_FEATURES and isinstance(points, np.ndarray)
    return NearestNeighbors(algorithm="kd_tree" if has_tree else "brute").fit(points)


def _like(points: Any, queries: Any) -> Any:
    """New items may come in another precision, or sparse."""
    if isinstance(points, np.ndarray) and points.shape[1] <= TREE_FEATURES and hasattr(queries, "toarray"):
        queries = queries.toarray()
    return queries.astype(points.dtype, copy=False)


def nearest_rows(points: Any, queries: Any, count: int) -> np.ndarray:
    """For each query so many points, nearest first. Without queries, for each point the others."""
    queries = None if queries is None else _like(points, queries)
    return _searcher(points).kneighbors(queries, count, return_distance=False)


def nearest_distance(points: Any, queries: Any) -> np.ndarray:
    return _searcher(points).kneighbors(_like(points, queries), 1)[0][:, 0].astype(np.float64)


class Sampled(NamedTuple):
    """The rows from which those inputs took their samples."""

    points: Any  # as they are prepared
    codes: np.ndarray  # inputs × these rows; MISSING where the input's sample lacks the row

    def _searched(self) -> int:
        lacking = max(float((self.codes == MISSING).mean(axis=1).max()), MISS_RATE)
        return min(math.ceil(math.log(MISS_RATE) / math.log(lacking)), self.points.shape[0])

    def label(self, queries: Any) -> np.ndarray:
        """Inputs × queries."""
        near = nearest_rows(self.points, queries, self._searched())
        found = self.codes[:, near[:, 0]]
        for codes, own in zip(self.codes, found):
            open_ = np.flatnonzero(own == MISSING)
            for rank in range(1, near.shape[1]):
                own[open_] = codes[near[open_, rank]]
                open_ = open_[own[open_] == MISSING]
            if len(open_):
                sample = np.flatnonzero(codes != MISSING)
                own[open_] = codes[sample[nearest_rows(self.points[sample], queries[open_], 1)[:, 0]]]
        return found
