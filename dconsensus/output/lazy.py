"""A written result's columns as Dask arrays. Importing this takes half a second."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from ..io.storage import results
from ..io.storage.locations import Location


class StoredArray(da.Array):
    """It is computed in this process unless told otherwise, as a cluster may lack the file or this package."""

    def compute(self, **options: Any) -> np.ndarray:
        return super().compute(**{"scheduler": "threads", **options})

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.dask, self.name, self.chunks, self.dtype)

    def __getitem__(self, index: Any) -> "StoredArray":
        return _stored(super().__getitem__(index))

    def map_blocks(self, *args: Any, **options: Any) -> "StoredArray":
        return _stored(super().map_blocks(*args, **options))


def _stored(array: da.Array) -> StoredArray:
    return StoredArray(array.dask, array.name, array.chunks, array.dtype)


def from_column(column: results.Column) -> StoredArray:
    return _stored(da.from_array(column, column.chunks, name=False, meta=np.empty((0,) * column.ndim, column.dtype)))


def from_table(location: Location, version: Any, names: list[str], items: int) -> StoredArray:
    dtype = np.int64 if names[0].startswith(("cluster", "stable_id")) else np.float64
    return _stored(
        da.from_delayed(dask.delayed(results.read_columns)(location, version, names, dtype), (items, len(names)), dtype)
    )
