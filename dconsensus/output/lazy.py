"""A written result's columns as Dask arrays, and as a Dask frame. Importing this takes half a second."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..io.ids import text_of
from ..io.matrix import ArrowIds, Ids
from ..io.storage import results
from ..io.storage.locations import Location
from ..io.storage.tables import TableFile

FRAME_ROWS = 1 << 20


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


def from_group(group: Any, name: str, location: Location, version: Any = None) -> StoredArray:
    column = results.Column(group, name, location, version)
    return _stored(da.from_array(column, column.chunks, name=False, meta=np.empty((0,) * column.ndim, column.dtype)))


def from_table(files: list[TableFile], names: str | list[str], dtype: Any) -> StoredArray:
    """One column, or several as a matrix, with a chunk for each file."""
    listed = [names] if isinstance(names, str) else names
    read = (dask.delayed(partial(file.columns, listed, dtype), pure=False)() for file in files)
    whole = da.concatenate([da.from_delayed(own, (file.rows, len(listed)), dtype) for own, file in zip(read, files)])
    return _stored(whole[:, 0] if isinstance(names, str) else whole)


def _frame(ids: Callable[[], Any], headings: list[str], *columns: np.ndarray) -> Any:
    import pandas as pd

    return pd.DataFrame({"item": ids(), **dict(zip(headings, columns))})


def _items(ids: Ids | None, lo: int, hi: int) -> Any:
    import pandas as pd

    return pd.array(text_of(ids, lo, hi), pd.StringDtype("pyarrow")) if ids else np.arange(lo, hi)


def as_frame(ids: Ids | None, columns: dict[str, Any]) -> Any:
    """A Dask frame of the ids and of these arrays, by their headings."""
    import dask.dataframe as dd

    first = columns["cluster"]
    chunks = first.chunks if isinstance(first, da.Array) else FRAME_ROWS
    arrays = [
        values.rechunk(chunks) if isinstance(values, da.Array) else da.from_array(values, chunks)
        for values in columns.values()
    ]
    edges = np.cumsum([0, *arrays[0].chunks[0]]).tolist()

    def reader(lo: int, hi: int) -> Callable[[], Any]:
        """Ids in memory are cut here, so that no task carries them all."""
        if isinstance(ids, ArrowIds):
            return partial(_items, ArrowIds(text_of(ids, lo, hi).take(np.arange(hi - lo))), 0, hi - lo)
        return partial(_items, ids, lo, hi)

    blocks = zip(pairwise(edges), *(array.to_delayed() for array in arrays))
    frames = [dask.delayed(partial(_frame, reader(*span), list(columns)), pure=False)(*own) for span, *own in blocks]
    no_ids = partial(np.arange, 0) if ids is None else partial(_items, ArrowIds(text_of(None, 0, 0)), 0, 0)
    return dd.from_delayed(frames, _frame(no_ids, list(columns), *(np.empty(0, array.dtype) for array in arrays)))
