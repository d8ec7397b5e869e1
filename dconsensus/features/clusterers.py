"""The two kinds of inputs that scikit-learn lacks, in its style. Neither can predict."""

import random
import threading
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.base import BaseEstimator
from sklearn.metrics.pairwise import euclidean_distances

from .neighbours import nearest_rows

_IGRAPH_RANDOMNESS = threading.Lock()  # igraph has one generator for the whole process


class Leiden(BaseEstimator):
    """Communities by modularity, in the graph of nearest neighbours. An edge that both ends choose counts twice."""

    def __init__(self, n_neighbors: int = 10, resolution: float = 1.0, random_state: int | None = None) -> None:
        self.n_neighbors = n_neighbors
        self.resolution = resolution
        self.random_state = random_state

    def fit_predict(self, points: Any) -> np.ndarray:
        import igraph

        items = points.shape[0]
        if items < 2:
            return np.zeros(items, np.int64)
        others = nearest_rows(points, None, min(self.n_neighbors, items - 1))
        own = np.arange(items)[:, None]
        edges, weights = np.unique(np.minimum(own, others) * items + np.maximum(own, others), return_counts=True)
        graph = igraph.Graph(items, np.column_stack(np.divmod(edges, items)).tolist())
        with _IGRAPH_RANDOMNESS:
            igraph.set_random_number_generator(random.Random(self.random_state))
            try:
                found = graph.community_leiden("modularity", weights=weights.tolist(), resolution=self.resolution)
            finally:
                igraph.set_random_number_generator(random)
        return np.array(found.membership)


class AverageLinkage(BaseEstimator):
    """For rows of length 1, the `squared` distance is twice one minus their cosine."""

    def __init__(self, n_clusters: int = 2, squared: bool = False) -> None:
        self.n_clusters = n_clusters
        self.squared = squared

    def fit_predict(self, points: Any) -> np.ndarray:
        if points.shape[0] < 2:
            return np.zeros(points.shape[0], np.int64)
        distance = squareform(euclidean_distances(points, squared=self.squared), checks=False)
        return fcluster(linkage(distance, "average"), self.n_clusters, "maxclust") - 1
