"""The scikit-learn estimator."""

from typing import Any

import numpy as np

from .api import consensus
from .errors import need

need("sklearn", "sklearn", "ConsensusClustering")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402


class ConsensusClustering(ClusterMixin, BaseEstimator):
    """Consensus clustering of a label matrix. Parameters are the keywords of `dconsensus.consensus`.

    Attributes:
        labels_: Each item's cluster.
        result_: The whole `Result`.
    """

    def __init__(
        self,
        *,
        method: str = "auto",
        runs: int | None = None,
        sample: int | None = None,
        passes: int | None = None,
        seed: int = 0,
        effort: str = "normal",
        bound: bool | None = None,
        threshold: float = 0.5,
        max_clusters: int | None = None,
        clusters: int | None = None,
        weights: Any = None,
        missing: Any = None,
        noise: Any = None,
        min_size: int | None = None,
        loss: str = "binder",
    ) -> None:
        self.method, self.runs, self.sample, self.passes = method, runs, sample, passes
        self.seed, self.effort, self.bound, self.threshold = seed, effort, bound, threshold
        self.max_clusters, self.clusters, self.weights = max_clusters, clusters, weights
        self.missing, self.noise, self.min_size, self.loss = missing, noise, min_size, loss

    def fit(self, X: Any, y: Any = None) -> "ConsensusClustering":
        """`X` is items × inputs."""
        self.result_ = consensus(X, **self.get_params())
        self.labels_ = np.asarray(self.result_.labels)
        self.n_features_in_ = self.result_._head["n_inputs"]
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The best cluster for each new item, or -1 if it is best alone."""
        check_is_fitted(self)
        return self.result_.assign(X)
