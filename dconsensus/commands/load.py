"""A finished output as a `Result`, whose arrays are read when they are computed."""

from functools import partial
from typing import Any

import numpy as np

from ..algorithms.tree.dendrogram import Hierarchy
from ..io.storage import groups, results
from ..io.storage.places import Place
from ..result import Details, Extras, Once, Result
from .assign import assign_in_python, stored_target
from .outputs import lazy_column, lazy_table_column


def stored_result(place: Place, index: Any = None) -> Result:
    summary, overview = results.read_summary(place)
    group = groups.open_group(place, "result")
    column = {
        name: partial(lazy_column, group, name, place) for name in ("labels", "confidence", "leaf", "memberships")
    }

    def clusters() -> dict[str, Any]:
        return {name: lazy_column(group, f"clusters/{name}", place) for name in overview["clusters"]}

    extras = Extras(
        assign=partial(assign_in_python, Once(partial(stored_target, place))),
        leaves=column["leaf"] if "tree" in summary else None,
        memberships=column["memberships"] if summary.get("memberships") else None,
    )
    ids = results.Column(group, "item", place) if "item" in group else None
    return Result(
        summary, column["labels"], Details(summary, overview, column["confidence"], clusters), extras, ids, index
    )


def table_extras(place: Place, summary: dict[str, Any], overview: dict[str, Any]) -> Extras:
    """A table has no leaves, but each of its finest clusters can stand for one of its own in any coarser cut."""
    items, clusters = summary["n_items"], summary["n_clusters"]
    extras = Extras(assign=partial(assign_in_python, partial(stored_target, place)))
    if summary.get("memberships"):
        names = [f"membership_{cluster}" for cluster in range(clusters)]
        extras = extras._replace(memberships=partial(lazy_table_column, place, names, items))
    if "tree" not in summary:
        return extras
    finest = max([clusters, *summary["tree"]["levels"]])
    leaf = np.unique(Hierarchy.from_record(overview["tree"]).cut(finest), return_index=True)[1]
    name = "cluster" if finest == clusters else f"cluster_{finest}"
    return extras._replace(
        leaves=lambda: lazy_table_column(place, name, items).map_blocks(leaf.take, dtype=leaf.dtype), finest=finest
    )


def table_result(place: Place) -> Result:
    summary, overview = results.read_summary(place)
    labels, confidence = (
        partial(lazy_table_column, place, name, summary["n_items"]) for name in ("cluster", "confidence")
    )
    clusters = {
        name: np.array(values, "i8" if name in ("size", "nearest") else "f8")
        for name, values in overview["clusters"].items()
    }
    details, extras = Details(summary, overview, confidence, clusters), table_extras(place, summary, overview)
    ids = results.TableIds(place) if summary.get("has_ids", True) else None
    return Result(summary, labels, details, extras, ids)


def load(place: Place) -> Result:
    return table_result(place) if place.suffix in results.TABLES else stored_result(place)
