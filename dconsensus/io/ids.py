"""Reading ids within a budget, however long they are, and the hashes by which they are joined."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ..kernels import digests
from .matrix import Ids


def is_shared(ids: Ids | None) -> bool:
    """Whether a cluster's workers can read them."""
    return ids is None or getattr(ids, "location", None) is not None


def spans(ids: Ids | None, lo: int, hi: int, most: int = 1 << 18) -> list[tuple[int, int]]:
    """Ranges of these rows whose ids can be read at a time."""
    step = min(ids.step if ids else most, most)
    return [(max(at, lo), min(at + step, hi)) for at in range(lo - lo % step, hi, step)]


def text_of(ids: Ids | None, lo: int, hi: int) -> Any:
    """Without ids, the numbers of the rows."""
    import pyarrow as pa

    own = ids.read(lo, hi) if ids else as_arrow(np.arange(lo, hi))
    return (own.combine_chunks() if isinstance(own, pa.ChunkedArray) else own).cast(pa.string())


def names_at(ids: Ids | None, rows: list[int]) -> dict[int, str]:
    """The ids of a few rows. Those that are stored together are read together."""
    names: dict[int, str] = {}
    for _, some in groupby(sorted(set(rows)), lambda row: row // ids.step if ids else row):
        near = list(some)
        text = text_of(ids, near[0], near[-1] + 1) if ids else None
        names |= {row: text[row - near[0]].as_py() if text else str(row) for row in near}
    return names


def pandas_index(index: Any, ids: Ids | None, items: int) -> Any:
    """The caller's own index or objects; else the ids, or the numbers of the rows."""
    import pandas as pd

    if isinstance(index, pd.Index):
        return index
    if index is None:
        index = range(items) if ids is None else ids.read(0, items).to_pylist()
    return pd.Index(index, name="item", tupleize_cols=False)


def batches_of(ids: Ids | None, lo: int, hi: int) -> Iterator[Any]:
    return (text_of(ids, *span) for span in spans(ids, lo, hi))


def as_arrow(values: np.ndarray) -> Any:
    """NaN becomes null. `pyarrow.array` would import pandas, which takes longer than most jobs."""
    import pyarrow as pa

    valid = pa.py_buffer(np.packbits(values == values, bitorder="little")) if values.dtype.kind == "f" else None
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def hashes_of(text: Any, width: int = 2) -> np.ndarray:
    """A row of `width` words for each id of an Arrow string array. The first two are its hash."""
    from .storage.spool import buffers

    words = np.empty((len(text), width), np.uint64)
    digests.hash_ids(*buffers(text), words)
    return words


def hashes_at(ids: Ids | None, lo: int, hi: int) -> np.ndarray:
    return np.concatenate([hashes_of(text) for text in batches_of(ids, lo, hi)])
