"""A finished output as a `Result`, whose arrays are read when they are computed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..algorithms.tree.dendrogram import Hierarchy
from ..io.storage import groups, results, tables
from ..io.storage.locations import Location
from ..output.columns import columns_in
from ..result import Details, Once, Result, given
from .assign import assign_in_python, lazy_column, lazy_table_column
from .target import Target, stored_target


def _cluster_figures(group: Any, names: list[str], location: Location, version: Any) -> dict[str, Any]:
    return {name: lazy_column(group, f"clusters/{name}", location, version) for name in names}


def _target_if_unchanged(location: Location, version: Any) -> Target:
    target = stored_target(location)
    groups.check_unchanged(location / "zarr.json", version, location)
    return target


def stored_result(location: Location, index: Any = None) -> Result:
    version = (location / "zarr.json").version()
    summary, overview = results.read_summary(location)
    group = groups.open_group(location, "result")
    names = [column.array for column in columns_in(summary)] + ["memberships"] * bool(summary.get("memberships"))
    return Result(
        summary,
        {name: partial(lazy_column, group, name, location, version) for name in names},
        given(
            Details(summary, overview, partial(_cluster_figures, group, list(overview["clusters"]), location, version))
        ),
        partial(assign_in_python, Once(partial(_target_if_unchanged, location, version))),
        results.Column(group, "item", location, version) if "item" in group else None,
        index,
    )


def _leaves(finest: Callable[[], Any], leaf: np.ndarray) -> Any:
    return finest().map_blocks(leaf.take, dtype=leaf.dtype)


def table_result(location: Location, details: Details | None = None, target: Any = None, index: Any = None) -> Result:
    """The job that has written the table knows more than its summary does: all `details`, and the `target`."""
    if details is None:
        summary, overview = results.read_summary(location)
        kinds = {"size": np.int64, "nearest": np.int64}
        figures = {name: np.array(own, kinds.get(name, np.float64)) for name, own in overview["clusters"].items()}
        details = Details(summary, overview, given(figures))
    summary = details.summary
    clusters = summary["n_clusters"]
    files = tables.files_of(location, summary["n_items"])
    columns: dict[str, Callable[[], Any]] = {
        own.array: partial(lazy_table_column, files, own.heading, own.dtype)
        for own in columns_in(summary)
        if own.heading
    }
    if summary.get("memberships"):
        columns["memberships"] = partial(lazy_table_column, files, [f"membership_{c}" for c in range(clusters)], "f8")
    finest = None
    if "tree" in summary:  # a table has no leaves, but each of its finest clusters can stand for one of its own
        finest = max([clusters, *summary["tree"]["levels"]])
        leaf = np.unique(Hierarchy.from_record(details.overview["tree"]).cut(finest), return_index=True)[1]
        columns["leaf"] = partial(_leaves, columns["labels" if finest == clusters else f"levels/{finest}"], leaf)
    ids = tables.TableIds(files) if summary.get("has_ids", True) else None
    assign = partial(assign_in_python, target or partial(stored_target, location))
    return Result(summary, columns, given(details), assign, ids, index, finest)


def load(location: Location, index: Any = None) -> Result:
    return table_result(location, index=index) if location.suffix in tables.TABLES else stored_result(location, index)
