"""Files of named arrays: NumPy's .npz, MATLAB's .mat, and R's .rds and .RData. Nothing in them is ever run."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, JobError, need
from ...options import ReadOptions
from ..limits import check_whole
from ..matrix import numbered
from .frames import as_column, from_frame
from .stream import unpacked, whole
from .table import RawTable

BLOATING = 6  # an array takes up to this many times its size on its way to codes


@contextmanager
def readable_as(kind: str, source: str) -> Iterator[None]:
    """These libraries meet a damaged file with any error at all."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, JobError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"{source} cannot be read as {kind} ({type(error).__name__}: {str(error)[:200]}).") from None


def load_npz(file: IO[bytes], source: str, memory: int) -> dict[str, Any]:
    with readable_as("an .npz file of numbers or text; objects are never unpickled", source):
        check_whole(sum(member.file_size for member in zipfile.ZipFile(file).infolist()), memory // BLOATING, source)
        file.seek(0)
        variables = dict(np.load(file, allow_pickle=False))
    if {"format", "shape", "data"} <= set(variables):
        raise InputError(f"{source} is a SciPy sparse matrix. Labels must be dense: save its .toarray().")
    return variables


def load_mat(file: IO[bytes], source: str, memory: int) -> dict[str, Any]:
    matlab = need("scipy.io", "matlab", "reading a .mat file")
    if file.read(10) == b"MATLAB 7.3":
        raise InputError(f"{source} is a MATLAB 7.3 file, and is not read. In MATLAB, save it with the option '-v7'.")
    with readable_as("a MATLAB file", source):
        file.seek(0)
        check_whole(sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(file)), memory // BLOATING, source)
        file.seek(0)
        return {name: value for name, value in matlab.loadmat(file, simplify_cells=True).items() if name[:2] != "__"}


def load_r(file: IO[bytes], source: str, suffix: str, memory: int) -> dict[str, Any]:
    rdata = need("rdata", "r", "reading R's files")
    data = whole(unpacked(file, source), memory // BLOATING, source)
    with readable_as("R data; in R, save the labels as a matrix or a data frame", source):
        value = rdata.conversion.convert(
            rdata.parser.parse_data(data, extension=".rds" if suffix == ".rds" else ".rda")
        )
    return {str(name): own for name, own in value.items()} if isinstance(value, dict) else {"": value}


def _shape(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def _flattened(variables: dict[str, Any]) -> dict[str, Any]:
    """The fields of a struct or a list count as variables too."""
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, list) and value and all(_shape(part) for part in value):
            value = dict(zip(numbered(len(value)), value))
        if isinstance(value, dict):
            flat |= _flattened({f"{name}.{field}".lstrip("."): part for field, part in value.items()})
        elif _shape(value) and not hasattr(value, "nnz"):
            flat[name] = value
    return flat


def _names_along(value: Any, axis: int) -> list[str] | None:
    """R's dimnames."""
    dims = getattr(value, "dims", None)
    return list(map(str, value.coords[dims[axis]].values)) if dims and dims[axis] in value.coords else None


def _cells(value: Any) -> Any:
    """R's NA among integers is their least value."""
    cells = value.values if hasattr(value, "dims") else value
    return np.ma.masked_equal(cells, -(2**31)) if getattr(cells, "dtype", None) == np.int32 else cells


def _table(source: str, columns: list[Any], names: list[str] | None, ids: Any) -> RawTable:
    arrays = [as_column(column) for column in ([] if ids is None else [np.asarray(ids)]) + columns]
    batches = iter([pa.table(arrays, numbered(len(arrays)))])
    every = [""] * (ids is not None) + (names or numbered(len(columns)))
    return RawTable(source, every, batches, bool(names), ids=None if ids is None else 0, guess_ids=bool(names))


def _of_matrix(value: Any, vectors: dict[str, Any], source: str, reading: ReadOptions) -> RawTable:
    """A vector of text beside it, as long as its items or its inputs, gives their names."""
    if hasattr(value, "columns"):
        return from_frame(value, source)
    cells = _cells(value)
    names = [_names_along(value, 0), _names_along(value, 1) if cells.ndim == 2 else None]
    cells = cells.reshape(len(cells), -1, order="F")  # diceR has items × runs × algorithms × K
    for vector in map(np.asarray, vectors.values()):
        axes = [axis for axis in (0, 1) if len(vector) == cells.shape[axis] and names[axis] is None]
        if len(axes) == 1 and vector.dtype.kind in "OUS" and len(set(map(str, vector))) == len(vector):
            names[axes[0]] = [str(name).strip() for name in vector.astype(str)]
    if reading.transpose:
        cells = cells.T
        names = names[::-1]
    table = _table(source, list(cells.T), names[1], names[0])
    return replace(table, guess_ids=False, either_way=True, facts=["transposed"] * reading.transpose)


def _of_vectors(vectors: dict[str, Any], source: str) -> RawTable:
    ids = [_names_along(vector, 0) for vector in vectors.values()]
    if len(set(map(_shape, vectors.values()))) > 1 or any(own != ids[0] for own in ids):
        raise InputError(
            f"{source}: its vectors ({', '.join(list(vectors)[:12])}) differ in length or names. "
            "Choose one with --sheet."
        )
    names = list(vectors) if all(vectors) else None
    return _table(source, [_cells(vector) for vector in vectors.values()], names, ids[0])


def from_variables(variables: dict[str, Any], source: str, reading: ReadOptions) -> RawTable | np.ndarray:
    """Its one matrix or table; failing that, its vectors as columns."""
    flat = _flattened(variables)
    if reading.sheet is not None:
        chosen = {name: value for name, value in flat.items() if reading.sheet in (name, name.partition(".")[0])}
        if not chosen:
            raise InputError(f"{source} has no variable {reading.sheet!r}. It has: {', '.join(flat)}.")
        flat = chosen
    if reading.layout == "images" and len(set(map(_shape, flat.values()))) == 1:
        return (
            np.stack([np.asarray(_cells(value)) for value in flat.values()])
            if len(flat) > 1
            else np.asarray(*flat.values())
        )
    matrices = {name: value for name, value in flat.items() if len(_shape(value)) > 1}
    vectors = {name: value for name, value in flat.items() if name not in matrices}
    if not flat:
        raise InputError(f"{source} holds no matrix, table or vector of labels.")
    if len(matrices) > 1:
        raise InputError(f"{source} has several matrices: {', '.join(list(matrices)[:50])}. Choose one with --sheet.")
    if not matrices:
        return _of_vectors(vectors, source)
    [(name, matrix)] = matrices.items()
    table = _of_matrix(matrix, vectors, source, reading)
    if len(_shape(matrix)) > 2:
        table.notices.append(
            f"{source}: its array is {' × '.join(map(str, _shape(matrix)))}, "
            "and the first axis is taken as the items; for a stack of images, give --layout images"
        )
    table.facts += [f"variable {name}"] * bool(name)
    return table
