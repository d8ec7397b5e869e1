"""What a result says of each item, as named columns. Tables, Zarr groups and `Result` all go by this list."""

from collections.abc import Callable, Iterable, Mapping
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
Columns = dict[str, np.ndarray]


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


def columns_in(summary: Mapping[str, Any]) -> list[ItemColumn]:
    """Of the result that has this summary."""
    listed = [column for column in ITEM_COLUMNS if column.summary_key is None or summary.get(column.summary_key)]
    return listed + [column_named(f"levels/{k}") for k in summary.get("tree", {}).get("levels", ())]


def item_columns(
    labels: np.ndarray, confidence: np.ndarray, leaf: np.ndarray | None, cuts: Mapping[int, np.ndarray]
) -> Columns:
    """What a search yields, in memory or for one block. `cuts` gives each leaf's cluster at each level."""
    columns = {"labels": labels, "confidence": confidence}
    if leaf is not None:
        columns |= {"leaf": leaf} | {f"levels/{k}": cut[leaf] for k, cut in cuts.items()}
    return columns


def gathered(blocks: Iterable[Items], items: int, clusters: int) -> Columns:
    """Whole columns, with any memberships as one more."""
    whole: Columns = {}
    for block in blocks:
        shares = {"memberships": block.memberships(slice(None), range(clusters))} if block.memberships else {}
        for name, values in (block.columns | shares).items():
            if name not in whole:
                kind = np.float32 if values.ndim > 1 else np.float64 if values.dtype.kind == "f" else np.int64
                whole[name] = np.empty((items, *values.shape[1:]), kind)
            whole[name][block.lo : block.lo + len(values)] = values
    return whole


def as_records(columns: Columns) -> np.ndarray:
    """For scratch data, where whole numbers take a narrow type."""
    kinds = [
        (name, own.dtype if own.dtype.kind == "f" else np.min_scalar_type(-int(own.max()) - 2))
        for name, own in columns.items()
    ]
    return np.asarray(np.rec.fromarrays(list(columns.values()), kinds))
