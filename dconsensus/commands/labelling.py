"""Opening one label per item, from wherever the user has it, as a matrix of one input."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.matrix import ArrayCells, Matrix
from ..io.meaning.marks import Marks
from ..io.readers.arrays import load_npy
from ..io.storage import groups, results
from ..io.storage.places import Place
from ..options import Reading
from ..result import Result
from .session import Session

COMPARED_IDS = 1 << 18


class _AsColumn:
    """A 1-D array as a matrix of one input."""

    def __init__(self, array: Any) -> None:
        self.array, self.dtype, self.shape = array, array.dtype, (array.shape[0], 1)
        self.chunks = (array.chunks[0], 1)

    def __getitem__(self, where: Any) -> np.ndarray:
        return self.array[where[0]][:, None]


def _of_array(session: Session, array: Any, reading: Reading, place: Place | None = None) -> Matrix:
    if isinstance(array, list | tuple | range):
        array = np.array(array, dtype=object)
    elif hasattr(array, "categories"):
        array = np.asarray(array)
    if getattr(array, "ndim", None) != 1:
        raise InputError("the partition must have one dimension: one label per item.")
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return session.open(array[:, None], replace(reading, columns=["*"], id_column=None))
    return Matrix(ArrayCells(_AsColumn(array), Marks.of(reading), place), ["cluster"])


def _of_table(session: Session, source: Any, reading: Reading, column: str | None) -> Matrix:
    try:
        matrix = session.open(source, replace(reading, columns=[column or "cluster"]))
    except InputError as error:
        if column or "no column matches" not in str(error):
            raise
        matrix = session.open(source, reading)
    if len(matrix.names) > 1:
        raise InputError(
            f"the partition has several columns ({', '.join(matrix.names[:8])}) and none named 'cluster'. "
            "For compare, choose one with --column-a or --column-b."
        )
    return matrix


def _of_path(session: Session, path: Any, reading: Reading, column: str | None) -> Matrix:
    """Our own outputs are read as they were written, whatever the options say."""
    place, plain = session.place(path), Reading(storage_options=reading.storage_options)
    if place.suffix in results.TABLES and place.kind() and (place + results.SIDECAR).kind():
        return _of_table(session, path, plain, column)
    if place.suffix == ".npy" and place.kind() and not column:
        return _of_array(session, load_npy(place), reading)
    if place.suffix != ".zarr":
        return _of_table(session, path, reading, column)
    kind = groups.stamp(place).get("kind") if place.kind() else "result"
    if kind in ("result", "assignment"):
        group = groups.open_group(place, kind)
        name = "labels" if column in (None, "cluster") else f"levels/{str(column).removeprefix('cluster_')}"
        if column and name not in group:
            raise InputError(f"{place} has no column {column!r}. It has cluster, and cluster_K for each of --levels.")
        ids = results.Column(group, "item", place) if "item" in group else None
        return replace(_of_array(session, results.Column(group, name, place), plain, place), ids=ids)
    node = groups.open_node(place)
    if getattr(node, "ndim", None) == 1:
        return _of_array(session, node, reading, place)
    return _of_table(session, path, plain if kind == "store" else reading, column)


def open_labelling(session: Session, given: Any, reading: Reading, column: str | None = None) -> Matrix:
    if isinstance(given, str | os.PathLike):
        return _of_path(session, given, reading, column)
    if isinstance(given, Result):
        return replace(_of_array(session, given.labels, Reading()), ids=given._ids)
    if isinstance(given, Mapping):
        return session.open([given], reading)
    given = getattr(given, "obs", given)
    if hasattr(given, "to_frame") or hasattr(given, "columns"):
        frame = given if hasattr(given, "columns") else given.to_frame()
        return _of_table(session, frame, replace(reading, columns=None if frame.shape[1] > 1 else ["*"]), column)
    return _of_array(session, given, reading)


def ids_of(matrix: Matrix, lo: int, hi: int) -> Any:
    """As text; without ids, the numbers of the rows."""
    import pyarrow as pa
    import pyarrow.compute as pc

    ids = matrix.ids.read(lo, hi) if matrix.ids else pa.array(np.arange(lo, hi))
    ids = ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids
    return pc.utf8_ltrim(ids.cast(pa.string()), "'")  # our own tables guard ids against spreadsheets


def spans_of(matrix: Matrix) -> list[tuple[int, int]]:
    items = matrix.cells.shape[0]
    return [(lo, min(lo + COMPARED_IDS, items)) for lo in range(0, items, COMPARED_IDS)]


def have_the_same_ids(a: Matrix, b: Matrix) -> bool:
    """And in the same order."""
    alike = a.cells.shape[0] == b.cells.shape[0]
    return alike and (not (a.ids or b.ids) or all(ids_of(a, *span).equals(ids_of(b, *span)) for span in spans_of(a)))
