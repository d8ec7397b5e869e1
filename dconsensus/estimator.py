"""The scikit-learn estimator."""

from numbers import Integral
from typing import Any

import numpy as np

from .api import consensus
from .errors import InputError, need
from .options import ReadOptions, SearchOptions
from .options.describe import documented
from .options.search import EffortName, Loss
from .registry import MethodName

need("sklearn", "sklearn", "ConsensusClustering")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state  # noqa: E402


def _checked(labels: Any) -> Any:
    """An array gets scikit-learn's checks. Tables, paths and arrays in chunks get ours."""
    is_ours = any(hasattr(labels, name) for name in ("columns", "chunks", "mask", "obs"))
    if is_ours or not (hasattr(labels, "__array__") or hasattr(labels, "toarray")):
        return labels
    try:
        return check_array(labels, dtype=None, ensure_all_finite=False)
    except (ValueError, TypeError) as error:
        raise InputError(str(error)) from None


@documented(SearchOptions, ReadOptions)
class ConsensusClustering(ClusterMixin, BaseEstimator):
    """Consensus clustering as a scikit-learn estimator. Its input is categorical: each feature is a clustering.

    Parameters
    ----------
    n_clusters : int, optional
        Exactly so many clusters; scikit-learn's name for `clusters`.
    random_state : int or RandomState, optional
        scikit-learn's name for `seed`. Without either the seed is 0, so that results repeat.
    {options}

    Attributes
    ----------
    labels_ : ndarray
        Each item's cluster.
    result_ : Result
        The whole result.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray
        Their names, if `X` has columns that are all named by text.

    Examples
    --------
    >>> labels = [[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]]
    >>> dconsensus.ConsensusClustering(n_clusters=3).fit_predict(labels).tolist()
    [0, 0, 1, 1, 2]
    """

    def __init__(
        self,
        *,
        n_clusters: int | None = None,
        random_state: Any = None,
        method: MethodName = "auto",
        runs: int | None = None,
        sample: int | None = None,
        passes: int | None = None,
        seed: int = 0,
        effort: EffortName = "normal",
        bound: bool | None = None,
        threshold: float = 0.5,
        max_clusters: int | None = None,
        clusters: int | None = None,
        weights: Any = None,
        missing: Any = None,
        noise: Any = None,
        min_size: int | None = None,
        loss: Loss = "binder",
    ) -> None:
        self.n_clusters = n_clusters
        self.random_state = random_state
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    def _options(self) -> dict[str, Any]:
        options = self.get_params()
        clusters = options.pop("n_clusters")
        state = options.pop("random_state")
        if clusters is not None and self.clusters not in (None, clusters):
            raise InputError("n_clusters and clusters are one option, and differ. Give only one of them.")
        if state is not None and self.seed not in (0, state):
            raise InputError("random_state and seed are one option, and differ. Give only one of them.")
        if clusters is not None:
            options["clusters"] = clusters
        if state is not None:
            options["seed"] = state if isinstance(state, Integral) else int(check_random_state(state).randint(2**31))
        return options

    def fit(self, X: Any, y: Any = None) -> "ConsensusClustering":
        """Find the consensus.

        Parameters
        ----------
        X : array, DataFrame or path
            Items × inputs.
        y : None
            Ignored.

        Returns
        -------
        ConsensusClustering

        Examples
        --------
        >>> dconsensus.ConsensusClustering().fit([[0, 0], [0, 0], [1, 1]]).labels_.tolist()
        [0, 0, 1]
        """
        self.result_ = consensus(_checked(X), **self._options())
        self.labels_ = np.asarray(self.result_.labels)
        self.n_features_in_ = self.result_._head["n_inputs"]
        self.__dict__.pop("feature_names_in_", None)  # of an earlier fit
        names = getattr(X, "column_names" if hasattr(X, "num_rows") else "columns", None)  # as Arrow calls them
        if names is not None and all(isinstance(name, str) for name in names):
            as_given = {name.strip(): name for name in names}
            self.feature_names_in_ = np.array(
                [as_given.get(name, name) for name in self.result_.inputs["name"]], object
            )
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Place new items. Columns that have names are matched by them.

        Parameters
        ----------
        X : array, DataFrame or path
            New items × the same inputs.

        Returns
        -------
        ndarray
            Each item's best cluster, or -1 if it is best alone.

        Examples
        --------
        >>> dconsensus.ConsensusClustering().fit([[0, 0], [0, 0], [1, 1]]).predict([[1, 1]]).tolist()
        [1]
        """
        check_is_fitted(self)
        X = _checked(X)
        if isinstance(X, np.ndarray) and X.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {X.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return self.result_.assign(X)
