"""What `consensus` returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, need
from .io.matrix import Ids
from .io.storage.places import Place
from .report.text import lines


class Details(NamedTuple):
    """All that costs time beyond the search. Arrays may be given as functions that make them."""

    summary: dict[str, Any]
    overview: dict[str, Any]
    confidence: Any
    clusters: Any


def _made(value: Any) -> Any:
    return value() if callable(value) else value


class Result:
    """A consensus. It is made by `consensus`, not by hand.

    Attributes:
        cost: The exact cost against all inputs; an int unless weights or the threshold make it fractional.
        n_clusters: The number of clusters.
        lower_bound: What no partition can cost less than, or None. `summary["bound_confidence"]` says how surely.
        run_costs: The cost of each run.
    """

    def __init__(
        self,
        head: dict[str, Any],
        labels: Any,
        details: Details | Callable[[], Details],
        ids: Ids | None = None,
        index: Any = None,
        assign: Callable[[Any], np.ndarray] | None = None,
    ) -> None:
        self.cost: int | float = head["cost"]
        self.n_clusters: int = head["n_clusters"]
        self.lower_bound: int | float | None = head["lower_bound"]
        self.run_costs: list[int | float] = head["run_costs"]
        self._head, self._labels, self._pending = head, labels, details
        self._ids, self._index, self._assign = ids, index, assign

    @cached_property
    def _details(self) -> Details:
        details, self._pending = _made(self._pending), None  # type: ignore[assignment]
        return details

    @cached_property
    def labels(self) -> Any:
        """Each item's cluster, from 0 and largest first. A Dask array if the job ran out of core with `output`."""
        return _made(self._labels)

    @cached_property
    def confidence(self) -> Any:
        """Each item's mean agreement with the rest of its cluster; NaN for an item alone."""
        return _made(self._details.confidence)

    @cached_property
    def clusters(self) -> dict[str, Any]:
        """Arrays by cluster: `size`, `cohesion`, `nearest` (-1 if none agrees at all) and `nearest_agreement`."""
        return _made(self._details.clusters)

    @property
    def inputs(self) -> dict[str, list[Any]]:
        """Lists by input: `name`, `weight`, `clusters`, `missing`, `noise`, `distance` and `ari`."""
        return self.summary["inputs"]

    @property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self._details.summary

    def to_frame(self) -> Any:
        """A pandas DataFrame with `cluster` and `confidence`, indexed as the input was."""
        pandas = need("pandas", "pandas", "to_frame")
        index = self._index
        if not isinstance(index, pandas.Index):
            if index is None and self._ids is not None:
                index = self._ids.read(0, self._head["n_items"]).to_pylist()
            index = pandas.Index(
                range(self._head["n_items"]) if index is None else index, name="item", tupleize_cols=False
            )
        return pandas.DataFrame({"cluster": np.asarray(self.labels), "confidence": np.asarray(self.confidence)}, index)

    def assign(self, labels: Any) -> np.ndarray:
        """The best cluster for each new item, or -1 if it is best alone. The consensus does not change.

        `labels` has the same inputs, with the same label names, as the matrix that was solved.
        """
        if self._assign is None:
            raise InputError("assign needs a result that was solved in this process's memory, as one block.")
        return self._assign(labels)

    def plot(self, kind: str = "sizes") -> Any:
        """A Matplotlib figure: `sizes`, `clusters`, `items`, `confidence`, `inputs` or `runs`."""
        from .report.plots import plot

        return plot(kind, self.summary, self._details.overview)

    def report(self, path: Any, *, force: bool = False, storage_options: dict[str, Any] | None = None) -> None:
        """Write the self-contained HTML report."""
        from .report.page import write_report

        write_report(Place.of(path, storage_options), self.summary, self._details.overview, force)

    def __repr__(self) -> str:
        head = self._head
        return f"<Result: {head['n_items']} items in {self.n_clusters} clusters, cost {self.cost} by {head['method']}>"

    def __str__(self) -> str:
        return "\n".join(lines(self.summary, self._details.overview))

    def _repr_html_(self) -> str:
        from .report.page import card

        return card(self.summary, self._details.overview)
