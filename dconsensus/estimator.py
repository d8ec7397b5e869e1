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
        self.method = method
        self.runs = runs
        self.sample = sample
        self.passes = passes
        self.seed = seed
        self.effort = effort
        self.bound = bound
        self.threshold = threshold
        self.max_clusters = max_clusters
        self.clusters = clusters
        self.weights = weights
        self.missing = missing
        self.noise = noise
        self.min_size = min_size
        self.loss = loss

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
