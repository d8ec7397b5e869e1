"""What a result says of each item, as named columns. Tables, Zarr groups and `Result` all go by this list."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


class ItemColumn(NamedTuple):
    array: str  # its name in a Zarr group, and everywhere in the code
    heading: str | None  # in a table; None if tables leave it out
    dtype: str  # in a Zarr group
    summary_key: str | None = None  # that is set in the summary of a result with this column; None if all have it


ITEM_COLUMNS = [
    ItemColumn("labels", "cluster", "i4"),
    ItemColumn("confidence", "confidence", "f4"),
    ItemColumn("stable_id", "stable_id", "i8", summary_key="stable_ids"),
    ItemColumn("leaf", None, "i2", summary_key="tree"),
]
_UNLISTED = ("labels", "confidence", "stable_id", "leaf", "levels")  # all that a summary without a list can have
Columns = dict[str, np.ndarray]
ClusterNames = list[str | None] | None  # of the first clusters, if the partition is the user's own
NAME_HEADING = "cluster_name"


class Items(NamedTuple):
    """The columns of some rows that follow each other."""

    lo: int
    columns: Columns
    memberships: Callable[[slice, range], np.ndarray] | None = None  # of some of these rows, in some clusters

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))


def column_named(array: str) -> ItemColumn:
    """Besides those of the list, `levels/K` is a tree's cut into K clusters."""
    if array.startswith("levels/"):
        return ItemColumn(array, array.replace("levels/", "cluster_"), "i4")
    return next(column for column in ITEM_COLUMNS if column.array == array)


def columns_for(summary: Mapping[str, Any]) -> list[str]:
    """The arrays of a new result with this summary."""
    listed = [own.array for own in ITEM_COLUMNS if own.summary_key is None or summary.get(own.summary_key)]
    return listed + [f"levels/{k}" for k in summary.get("tree", {}).get("levels", ())]


def columns_in(summary: Mapping[str, Any]) -> list[ItemColumn]:
    """Of the result with this summary. A stored one lacks the columns that came after it, and may have newer ones."""
    arrays = summary.get("item_columns") or [
        name for name in columns_for(summary) if name.partition("/")[0] in _UNLISTED
    ]
    known = {"levels", *(column.array for column in ITEM_COLUMNS)}
    return [column_named(name) for name in arrays if name.partition("/")[0] in known]


def item_columns(
    labels: np.ndarray,
    confidence: np.ndarray,
    leaf: np.ndarray | None,
    cuts: Mapping[int, np.ndarray],
    stable: np.ndarray | None = None,
) -> Columns:
    """Of all items, or of one block. `cuts` gives each leaf's cluster at each level, and `stable` each cluster's id."""
    columns = {"labels": labels, "confidence": confidence}
    if leaf is not None:
        columns |= {"leaf": leaf} | {f"levels/{k}": cut[leaf] for k, cut in cuts.items()}
    return columns if stable is None else columns | {"stable_id": stable[labels]}


def as_records(columns: Columns) -> np.ndarray:
    """For scratch data, where whole numbers take a narrow type."""
    kinds = [
        (name, own.dtype if own.dtype.kind == "f" else np.min_scalar_type(-int(own.max()) - 2))
        for name, own in columns.items()
    ]
    return np.asarray(np.rec.fromarrays(list(columns.values()), kinds))


def names_of_labels(names: list[str | None], labels: np.ndarray) -> np.ndarray:
    """None for a cluster without a name, and for -1."""
    return np.array([*names, None], object)[np.minimum(labels, len(names))]
