"""What `consensus` returns."""

import numbers
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from .algorithms.tree.dendrogram import Hierarchy
from .errors import InputError, need
from .io.ids import pandas_index
from .io.matrix import Ids
from .io.storage.locations import Location
from .output.columns import NAME_HEADING, columns_in, names_of_labels
from .records import InputFigures, Summary
from .report.text import lines

T = TypeVar("T")
PlotKind = Literal[
    "sizes",
    "clusters",
    "items",
    "confidence",
    "inputs",
    "families",
    "runs",
    "tree",
    "scores",
    "separation",
    "levels",
    "matrices",
    "cdf",
    "delta",
    "pac",
    "ball",
    "draws",
]


class Details(NamedTuple):
    """All that costs time beyond the search."""

    summary: dict[str, Any]
    overview: dict[str, Any]
    clusters: Callable[[], dict[str, Any]]  # gives their figures by name


class Once:
    """A function that is called at most once. Unlike `functools.cache` it can be pickled, and then lets go of it."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._function: Callable[[], Any] | None = function

    def __call__(self) -> Any:
        if self._function is not None:
            self._value = self._function()
            self._function = None
        return self._value


def _same(value: T) -> T:
    return value


def given(value: T) -> Callable[[], T]:
    """A function that returns this value, and can be pickled."""
    return partial(_same, value)


class Result:
    """A consensus. It is made by `consensus` or `load`, not by hand, and can be pickled.

    Attributes
    ----------
    cost : int or float
        The exact cost against all inputs; an int unless weights or the threshold make it fractional.
    n_clusters : int
        The number of clusters.
    lower_bound : int, float or None
        What no partition can cost less than. `summary["bound_confidence"]` says how surely.
    run_costs : list
        The cost of each run.

    Examples
    --------
    >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
    >>> result.n_clusters, result.cost, result.lower_bound
    (2, 2, 2)
    """

    def __init__(
        self,
        head: dict[str, Any],
        columns: Mapping[str, Callable[[], Any]],
        details: Callable[[], Details],
        assign: Callable[..., Any],
        ids: Ids | None = None,
        index: Any = None,
        finest: int | None = None,
    ) -> None:
        """Columns and details are made when they are asked for. A table's leaves only stand for its `finest` cut."""
        self.cost: int | float = head["cost"]
        self.n_clusters: int = head["n_clusters"]
        self.lower_bound: int | float | None = head["lower_bound"]
        self.run_costs: list[int | float] = head["run_costs"]
        self._head = head
        self._columns = columns
        self._pending = details
        self._assign = assign
        self._ids = ids
        self._index = index
        self._finest = finest

    @cached_property
    def _details(self) -> Details:
        details, self._pending = self._pending(), None  # type: ignore[assignment]
        return details

    @cached_property
    def labels(self) -> Any:
        """Each item's cluster, from 0 and largest first. A Dask array if it is loaded, or out of core with `output`.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.labels.tolist()
        [1, 1, 0, 0, 0]
        """
        return self._columns["labels"]()

    @cached_property
    def confidence(self) -> Any:
        """Each item's mean agreement with the rest of its cluster; NaN for an item alone.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.confidence.round(2).tolist()
        [1.0, 1.0, 0.83, 0.83, 0.67]
        """
        return self._columns["confidence"]()

    @cached_property
    def clusters(self) -> dict[str, Any]:
        """Arrays by cluster: `size`, `cohesion`, `nearest` (-1 if none agrees at all) and `nearest_agreement`.

        A tree also has `separation`, from 0 to 1, and a partition of your own has `name`.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.clusters["size"].tolist()
        [3, 2]
        """
        figures = self._details.clusters()
        if names := self._head.get("cluster_names"):
            return figures | {"name": names_of_labels(names, np.arange(len(figures["size"])))}
        return figures

    @cached_property
    def memberships(self) -> Any:
        """Items × clusters: each item's mean agreement with each cluster. It needs `memberships=True`.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]], memberships=True)
        >>> result.memberships[0].tolist()
        [0.0, 1.0]
        """
        if "memberships" not in self._columns:
            raise InputError("this result has no memberships: give memberships=True, or --memberships.")
        return self._columns["memberships"]()

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        if "leaf" not in self._columns:
            raise InputError("this result has no tree: give method='tree', or --method tree.")
        return Hierarchy.from_record(self._details.overview["tree"])

    @property
    def tree(self) -> np.ndarray:
        """The tree over its leaves, as a SciPy linkage matrix. `cut(len(tree) + 1)` is each item's leaf.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]], method="tree")
        >>> result.tree.shape[1]
        4
        """
        return self._hierarchy.dendrogram.linkage()

    def cut(self, k: int) -> Any:
        """Each item's cluster in another cut of the tree. All cuts are nested.

        Parameters
        ----------
        k : int
            The number of clusters.

        Returns
        -------
        array
            Numbered as `labels` is.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]], method="tree")
        >>> result.cut(2).tolist()
        [1, 1, 0, 0, 0]
        """
        leaves = len(self._hierarchy.size)
        finest = self._finest
        if isinstance(k, bool) or not isinstance(k, numbers.Integral) or not 1 <= k <= leaves:
            raise InputError(f"the tree has {leaves:,} leaves, so k must be a whole number from 1 to that, not {k!r}.")
        if finest and k > finest:
            raise InputError(f"this table holds no cut into more than {finest:,} clusters. A Zarr output holds all.")
        cut = self._hierarchy.cut(k)
        leaf = self._columns["leaf"]()
        return leaf.map_blocks(cut.take, dtype=cut.dtype) if hasattr(leaf, "dask") else cut[leaf]

    @property
    def inputs(self) -> InputFigures:
        """Lists by input: `name`, `weight`, `clusters`, `missing`, `noise`, `distance`, `ari` and any `vi`.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.inputs["distance"]
        [0, 2, 0]
        """
        return self.summary["inputs"]

    @property
    def summary(self) -> Summary:
        """The object that `--json` prints.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.summary["optimal"]
        True
        """
        return cast(Summary, self._details.summary)

    def to_frame(self) -> Any:
        """The columns of a table output.

        Returns
        -------
        DataFrame
            With `cluster`, `confidence`, and any `stable_id`, levels and `cluster_name`, indexed as the input was.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> list(result.to_frame().columns)
        ['cluster', 'confidence']
        """
        pandas = need("pandas", "pandas", "to_frame")
        index = pandas_index(self._index, self._ids, self._head["n_items"])
        return pandas.DataFrame({name: np.asarray(values) for name, values in self._by_heading().items()}, index)

    def _by_heading(self) -> dict[str, Any]:
        columns = {}
        for column in columns_in(self.summary):
            if column.array.startswith("levels/"):
                columns[str(column.heading)] = self.cut(int(column.array.removeprefix("levels/")))
            elif column.heading:
                columns[column.heading] = self._columns[column.array]()
        if names := self._head.get("cluster_names"):
            named, labels = partial(names_of_labels, names), columns["cluster"]
            columns[NAME_HEADING] = labels.map_blocks(named, dtype=object) if hasattr(labels, "dask") else named(labels)
        return columns

    def to_dask(self) -> Any:
        """The same columns as a lazy frame. Of a stored result, nothing is read until it is computed.

        Returns
        -------
        dask.dataframe.DataFrame
            Its first column, `item`, has the ids as text, or else the numbers of the rows.

        Examples
        --------
        >>> result = dconsensus.consensus([{"a": 0, "b": 0, "c": 1}, {"c": 7, "a": 5, "b": 5}])
        >>> result.to_dask().compute()["item"].tolist()
        ['a', 'b', 'c']
        """
        need("pandas", "pandas", "to_dask")
        from .output.lazy import as_frame

        return as_frame(self._ids, self._by_heading())

    def assign(self, labels: Any, *, output: Any = None, confidence: bool = False, **options: Any) -> Any:
        """Place new items. The consensus does not change.

        Parameters
        ----------
        labels : array, DataFrame, path or list
            The same inputs, with the same label names, as the matrix that was solved. It is read as that was.
        output : path, optional
            A path or URL to write. The answer then consists of Dask arrays.
        confidence : bool, default False
            Also give each item's mean agreement with its cluster.
        **options
            Those of `consensus` that say how to read and where to run.

        Returns
        -------
        array, or two
            Each item's best cluster, or -1 if it is best alone; and its confidence, if that is asked for.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.assign([[0, 0, 1], [7, 7, 7]]).tolist()
        [1, -1]
        """
        return self._assign(labels, output, confidence, options)

    def plot(self, kind: PlotKind = "sizes") -> Any:
        """One of the report's plots.

        Parameters
        ----------
        kind : {'sizes', 'clusters', 'items', 'confidence', 'inputs', 'families', 'runs'}, default 'sizes'
            A tree also has 'tree', 'scores', 'separation' and 'levels'. Monti's figures are 'matrices', 'cdf',
            'delta' and 'pac', and those of the variation of information 'ball' and 'draws'.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.plot("sizes").savefig("sizes.png")
        """
        from .report.plots import plot

        return plot(kind, self._details.summary, self._details.overview)

    def report(self, path: Any, *, force: bool = False, storage_options: dict[str, Any] | None = None) -> None:
        """Write the self-contained HTML report.

        Parameters
        ----------
        path : path or URL
            The page.
        force : bool, default False
            Replace a page that exists.
        storage_options : dict, optional
            fsspec options for a URL.

        Examples
        --------
        >>> result = dconsensus.consensus([[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]])
        >>> result.report("report.html")
        """
        from .report.page import write_report

        write_report(Location.of(path, storage_options), self._details.summary, self._details.overview, force)

    def __repr__(self) -> str:
        head = self._head
        return f"<Result: {head['n_items']} items in {self.n_clusters} clusters, cost {self.cost} by {head['method']}>"

    def __str__(self) -> str:
        return "\n".join(lines(self._details.summary, self._details.overview))

    def _repr_html_(self) -> str:
        from .report.page import card

        return card(self._details.summary, self._details.overview)
