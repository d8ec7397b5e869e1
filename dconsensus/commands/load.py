"""A finished output as a `Result`, whose arrays are read when they are computed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..algorithms.tree.dendrogram import Hierarchy
from ..io.storage import groups, results
from ..io.storage.locations import Location
from ..output.columns import columns_in
from ..output.write import lazy_column, lazy_table_column
from ..result import Details, Once, Result
from .assign import assign_in_python
from .target import Target, stored_target


def _cluster_figures(group: Any, names: list[str], location: Location, version: Any) -> dict[str, Any]:
    return {name: lazy_column(group, f"clusters/{name}", location, version) for name in names}


def _target_if_unchanged(location: Location, version: Any) -> Target:
    target = stored_target(location)
    results.check_unchanged(location / "zarr.json", version, location)
    return target


def stored_result(location: Location, index: Any = None) -> Result:
    version = (location / "zarr.json").version()
    summary, overview = results.read_summary(location)
    group = groups.open_group(location, "result")
    names = [column.array for column in columns_in(summary)] + ["memberships"] * bool(summary.get("memberships"))
    return Result(
        summary,
        {name: partial(lazy_column, group, name, location, version) for name in names},
        Details(summary, overview, partial(_cluster_figures, group, list(overview["clusters"]), location, version)),
        partial(assign_in_python, Once(partial(_target_if_unchanged, location, version))),
        results.Column(group, "item", location, version) if "item" in group else None,
        index,
    )


def _leaves(finest: Callable[[], Any], leaf: np.ndarray) -> Any:
    return finest().map_blocks(leaf.take, dtype=leaf.dtype)


def table_result(location: Location, details: Details | None = None, target: Any = None, index: Any = None) -> Result:
    """The job that has written the table knows more than its summary does: all `details`, and the `target`."""
    version = location.version()
    if details is None:
        summary, overview = results.read_summary(location)
        kinds = {"size": np.int64, "nearest": np.int64}
        figures = {name: np.array(own, kinds.get(name, np.float64)) for name, own in overview["clusters"].items()}
        details = Details(summary, overview, figures)
    summary = details.summary
    items = summary["n_items"]
    clusters = summary["n_clusters"]
    headings: dict[str, Any] = {column.array: column.heading for column in columns_in(summary) if column.heading}
    if summary.get("memberships"):
        headings["memberships"] = [f"membership_{cluster}" for cluster in range(clusters)]
    columns = {name: partial(lazy_table_column, location, version, own, items) for name, own in headings.items()}
    finest = None
    if "tree" in summary:  # a table has no leaves, but each of its finest clusters can stand for one of its own
        finest = max([clusters, *summary["tree"]["levels"]])
        leaf = np.unique(Hierarchy.from_record(details.overview["tree"]).cut(finest), return_index=True)[1]
        columns["leaf"] = partial(_leaves, columns["labels" if finest == clusters else f"levels/{finest}"], leaf)
    ids = results.TableIds(location) if summary.get("has_ids", True) else None
    assign = partial(assign_in_python, target or partial(stored_target, location))
    return Result(summary, columns, details, assign, ids, index, finest)


def load(location: Location) -> Result:
    return table_result(location) if location.suffix in results.TABLES else stored_result(location)
