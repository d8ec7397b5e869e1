"""How to make clusterings of features."""

import numbers
import re
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from ..errors import InputError
from .declare import as_number, check_declared, flag, option, several, whole_number

Members = Literal["kmeans", "graph", "hierarchical"]
Metric = Literal["euclidean", "cosine", "correlation"]


@dataclass
class EnsembleOptions:
    inputs: int | None = option(
        None, "how many clusterings; by default 20, or one for each clusterer", "N", least=1, short="k"
    )
    members: Members | None = option(
        None,
        "how each input is made: by k-means, by Leiden on a graph of neighbours, or by average linkage; by default "
        "one of the first two, as suits the features",
        choices=get_args(Members),
    )
    clusters: Any = option(
        None,
        "the least and the most clusters of a run; by default chosen from the features, and at most 100",
        "LO-HI",
        accepts="int or (int, int)",
    )
    sample_rows: Any = option(
        None,
        "the rows, or their share, that each run is fitted on; by default 0.8, or 0.7 for a graph, up to 10,000",
        "N",
        parse=float,
        accepts="int or float",
    )
    feature_share: float = option(1.0, "the share of the features that each run sees", "P", parse=float)
    clusterers: Any = option(
        None,
        "scikit-learn clusterers to use in turn; one without predict labels only its sample, unless that is small",
        has_flag=False,
        accepts="list of estimators",
    )
    log_counts: bool = option(False, "for raw counts: bring all items to one total, and take log(1 + x)")
    top_features: int | None = option(None, "then keep only so many features, the most variable", "N", least=1)
    scale: bool = option(False, "standardise: divide each feature by its standard deviation")
    metric: Metric = option("euclidean", "the distance between two items", choices=get_args(Metric))
    pca: int | None = option(None, "then keep only so many principal components", "N", least=1)
    like: Any = option(
        None,
        "label the features by the fits of this store; in Python also of what an earlier call returned",
        "STORE.zarr",
        accepts="path or DataFrame",
    )
    obsm: str | None = option(None, "of AnnData: use this matrix instead of X", "KEY")
    seed: int = option(0, "the same seed gives the same clusterings, here or on a cluster", "S", least=0)

    def __post_init__(self) -> None:
        check_declared(self)
        if self.clusters is not None:
            given = re.split("[-,:]", self.clusters) if isinstance(self.clusters, str) else several(self.clusters)
            ends = list(map(as_number, given))
            ends = [ends[0], ends[-1]] if isinstance(self.clusters, range) and ends else ends
            if len(ends) not in (1, 2) or whole_number("clusters", ends[0], 1) > whole_number("clusters", ends[-1], 1):
                raise InputError(f"--clusters must be a number or a range such as 5-20, not {self.clusters!r}.")
            self.clusters = int(ends[0]), int(ends[-1])
        rows = self.sample_rows
        if rows is not None and not (
            isinstance(rows, numbers.Real) and (0 < float(rows) <= 1 or (float(rows) > 1 and rows % 1 == 0))
        ):
            raise InputError(f"--sample-rows must be a share of up to 1, or a number of rows, not {rows!r}.")
        if not (isinstance(self.feature_share, numbers.Real) and 0 < float(self.feature_share) <= 1):
            raise InputError(f"--feature-share must be above 0 and at most 1, not {self.feature_share!r}.")
        if self.clusterers is not None:
            self.clusterers = [self.clusterers] if hasattr(self.clusterers, "fit") else several(self.clusterers)
            if not self.clusterers or any(isinstance(c, type) or not hasattr(c, "get_params") for c in self.clusterers):
                raise InputError("clusterers must be a list of scikit-learn clusterers, such as [KMeans(5)].")
        if self.members and self.clusterers:
            raise InputError("members and clusterers both say how the inputs are made. Give only one of them.")
        if self.members == "graph" and self.clusters:
            raise InputError("--members graph finds its own numbers of clusters. Give --clusters to `run` instead.")
        if self.like is not None:
            own = [own.name for own in fields(self) if own.name not in ("like", "obsm", "seed")]
            if given := [flag(name) for name in own if getattr(self, name) != getattr(EnsembleOptions, name)]:
                raise InputError(f"--like uses the fits as they were made, so it does not go with {given[0]}.")
