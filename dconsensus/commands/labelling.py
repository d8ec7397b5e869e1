"""Opening one label per item, from wherever the user has it, as a matrix of one input."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, NoSuchColumn
from ..io.matrix import ArrayCells, Matrix, with_inputs
from ..io.meaning.marks import Marks, decode
from ..io.meaning.matching import Side, numbering_of
from ..io.meaning.measurements import frame_ids
from ..io.readers.arrays import load_npy
from ..io.sources import is_clustering
from ..io.storage import groups, results, tables
from ..io.storage.locations import Location
from ..kernels.codes import FIRST
from ..options import ReadOptions
from ..result import Result
from .session import Session

_OUTPUTS = ("result", "assignment")


class _AsColumn:
    """A 1-D array as a matrix of one input."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.dtype = array.dtype
        self.shape = (array.shape[0], 1)
        self.chunks = (array.chunks[0], 1)

    def __getitem__(self, where: Any) -> np.ndarray:
        return self.array[where[0]][:, None]


def _of_array(session: Session, array: Any, reading: ReadOptions, location: Location | None = None) -> Matrix:
    if isinstance(array, list | tuple | range):
        array = np.array(array, dtype=object)
    elif hasattr(array, "categories"):
        array = np.asarray(array)
    if getattr(array, "ndim", None) != 1:
        raise InputError("the partition must have one dimension: one label per item.")
    if isinstance(array, np.ndarray) or hasattr(array, "dask"):
        return session.open(array[:, None], replace(reading, columns=["*"], id_column=None))
    return Matrix(ArrayCells(_AsColumn(array), Marks.of(reading), location), ["cluster"])


def _of_table(session: Session, source: Any, reading: ReadOptions, column: str | None) -> Matrix:
    """It is read as one of several sources is, unless it has more columns than an id and a label."""
    if column:
        return session.open(source, replace(reading, columns=[column]))
    for columns, joining in [(["cluster"], False), (reading.columns, True), (reading.columns, False)]:
        try:
            matrix = session.open(source, replace(reading, columns=columns), joining=joining, notify=False)
        except InputError as error:
            if joining or (columns == ["cluster"] and (isinstance(error, NoSuchColumn) or reading.layout == "auto")):
                continue
            raise
        inputs = [j for j, name in enumerate(matrix.names) if name or len(matrix.names) == 1]
        if len(inputs) == 1 and (len(matrix.roles) <= 2 or not joining):
            session.notify(matrix)
            return with_inputs(matrix, inputs)
    raise InputError(
        f"the partition has several columns ({', '.join(matrix.names[:8])}) and none named 'cluster'. "
        "Give that name to the one that holds the clusters. Or choose one with --column-a or --column-b."
    )


def _of_path(session: Session, path: Any, reading: ReadOptions, column: str | None) -> Matrix:
    """Our own outputs are read as they were written, whatever the options say."""
    location = session.location(path)
    plain = ReadOptions(storage_options=reading.storage_options)
    if location.kind() and tables.has_summary(location):
        if tables.is_in_parts(location) and groups.stamp(location).get("kind") == "result":
            tables.files_of(location, results.read_summary(location)[0]["n_items"])  # they must all be there
        return _of_table(session, path, plain, column or "cluster")
    if location.suffix == ".npy" and location.kind() and not column:
        return _of_array(session, load_npy(location), reading)
    if location.suffix != ".zarr":
        return _of_table(session, path, reading, column)
    kind = groups.stamp(location).get("kind") if location.kind() else "result"
    if kind in _OUTPUTS:
        group = groups.open_group(location, kind)
        name = "labels" if column in (None, "cluster") else str(column).replace("cluster_", "levels/")
        if column and name not in group:
            raise InputError(
                f"{location} has no column {column!r}. It has cluster, and cluster_K for each of --levels."
            )
        ids = results.Column(group, "item", location) if "item" in group else None
        return replace(_of_array(session, results.Column(group, name, location), plain, location), ids=ids)
    node = groups.open_node(location)
    if getattr(node, "ndim", None) == 1:
        return _of_array(session, node, reading, location)
    return _of_table(session, path, plain if kind == "store" else reading, column)


def _of_frame(session: Session, frame: Any, reading: ReadOptions, column: str | None) -> Matrix:
    """Its index names the items, even where it only counts them."""
    one = frame.shape[1] == 1 and not column
    matrix = session.open(frame, replace(reading, columns=["*"])) if one else _of_table(session, frame, reading, column)
    return matrix if matrix.ids or matrix.index is None else replace(matrix, ids=frame_ids(matrix.index))


def _is_an_output(session: Session, path: Any) -> bool:
    location = session.location(path)
    return tables.has_summary(location) or (
        location.suffix == ".zarr" and groups.stamp(location).get("kind") in _OUTPUTS
    )


def open_labelling(session: Session, name: str, given: Any, reading: ReadOptions, column: str | None = None) -> Side:
    if isinstance(given, str | os.PathLike):
        matrix = _of_path(session, given, reading, column)
        location = session.location(given)
        if tables.has_summary(location) and (own := numbering_of(matrix)) and own.is_in_order and own.least == 0:
            matrix = replace(matrix, ids=None)  # as in a Zarr output
        return Side(name, matrix, numbers_its_rows=_is_an_output(session, given))
    if isinstance(given, Result):
        ids = given._ids or (None if given._index is None else frame_ids(given._index))
        return Side(name, replace(_of_array(session, given.labels, ReadOptions()), ids=ids))
    if isinstance(given, Mapping) or (is_clustering(given) and not hasattr(given, "to_frame")):
        return Side(name, session.open([given], reading))
    given = getattr(given, "obs", given)
    if hasattr(given, "to_frame") or hasattr(given, "columns"):
        return Side(name, _of_frame(session, given if hasattr(given, "columns") else given.to_frame(), reading, column))
    return Side(name, _of_array(session, given, reading))


def label_names(matrix: Matrix, codes: np.ndarray, j: int = 0) -> list[str]:
    """Of input j. Hashed labels can be looked up only in a matrix of one input."""
    codes = np.ascontiguousarray(codes, np.uint64)
    if matrix.name_codes and len(codes):
        return matrix.name_codes(codes)
    return list(map(str, decode(codes) if matrix.labels is None else matrix.labels[j].take(codes - FIRST).to_pylist()))
