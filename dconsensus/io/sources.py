"""Opening whatever the user gives as a label matrix. Each reader is imported only when it is needed."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..options import Reading
from .matrix import ArrayCells, Matrix, numbered
from .meaning.marks import Marks, is_whole
from .storage.places import Place

if TYPE_CHECKING:
    from .readers.table import RawTable


class Opener:
    """Opens sources with one set of options. `folder` makes a new temporary folder when a reader needs one."""

    def __init__(self, reading: Reading, memory: int, folder: Any, joining: bool = False) -> None:
        self.reading, self.memory, self.folder, self.joining = reading, memory, folder, joining

    def open(self, source: Any) -> Matrix:
        if isinstance(source, str | os.PathLike):
            return self._path(source)
        if hasattr(source, "obs") and hasattr(source, "obs_names"):
            source = source.obs
        if hasattr(source, "to_frame") and not hasattr(source, "columns"):
            source = source.to_frame()
        if hasattr(source, "columns") and hasattr(source, "index"):
            from .readers.frames import from_frame

            return self._table(from_frame(source, folder=self.folder))
        if isinstance(source, list | tuple):
            return self._list(source)
        if not hasattr(source, "dtype"):
            if not hasattr(source, "__array__"):
                raise InputError(
                    f"labels must be an array, a data frame, a list or a path, not {type(source).__name__}."
                )
            source = np.asarray(source)
        return self._array(source, "the array", _zarr_place(source))

    def _table(self, table: "RawTable") -> Matrix:
        from .meaning.coding import to_matrix
        from .storage.spool import SpoolSpace

        return to_matrix(table, self.reading, SpoolSpace(self.memory, self.folder), self.joining)

    def _array(self, array: Any, source: str, place: Place | None = None) -> Matrix:
        if array.ndim == 1 and isinstance(array, np.ndarray) and self.joining:
            array = array[:, None]
        if array.ndim != 2:
            raise InputError(f"{source} has {array.ndim} dimension(s), but a label matrix has two: items × inputs.")
        if any(size != size for size in array.shape):
            array = array.persist().compute_chunk_sizes()  # held, as computing it again might give other labels
        if 0 in array.shape:
            raise InputError(f"{source} is empty: its shape is {array.shape}.")
        kind = array.dtype.kind
        if isinstance(array, np.ndarray) and (kind in "OUST" or (kind == "f" and not self._whole(array))):
            from .readers.frames import from_array

            return self._table(from_array(array, source))
        if kind not in "biuf":
            raise InputError(f"{source} holds {array.dtype}, but labels in such an array must be whole numbers.")
        if self.reading.id_column not in (None, "", "none"):
            raise InputError(f"{source} has no id column: --id-column is for tables.")
        names = numbered(array.shape[not self.reading.transpose])
        keep = self._keep(names, source)
        cells = ArrayCells(array, Marks.of(self.reading), place, self.reading.transpose, keep)
        facts = ["transposed"] if self.reading.transpose else []
        return Matrix(cells, names if keep is None else [names[j] for j in keep], facts=facts)

    @staticmethod
    def _whole(array: np.ndarray) -> bool:
        step = max(1, (1 << 20) // array.shape[1])
        return all(is_whole(np.ma.filled(array[lo : lo + step], 0)) for lo in range(0, len(array), step))

    def _keep(self, names: list[str], source: str) -> Any:
        if self.reading.columns is None:
            return None
        from .meaning.columns import select

        return np.array(select(names, self.reading.columns, source))

    def _list(self, items: list[Any] | tuple[Any, ...]) -> Matrix:
        if not items:
            raise InputError("the list of labels is empty.")
        paths = all(isinstance(item, str | os.PathLike) for item in items)
        if paths and len(items) == 1:
            return self.open(items[0])
        if paths or all(_is_clustering(item) for item in items):
            return self._several(items, paths)
        if not all(hasattr(row, "__len__") and not isinstance(row, str | set | frozenset) for row in items):
            raise InputError("a list must hold one row of labels per item, or one list of sets per input, or paths.")
        for number, row in enumerate(items):
            if len(row) != len(items[0]):
                raise InputError(
                    f"row {number} has {len(row)} labels, but row 0 has {len(items[0])}. Use None for a gap."
                )
        return self._array(np.array(items, dtype=object), "the list")

    def _several(self, sources: Any, paths: bool) -> Matrix:
        from .meaning.join import join, short_names
        from .readers.frames import from_frame
        from .readers.table import from_sets

        each = Opener(self.reading, self.memory, self.folder, joining=True)
        if paths:
            return join([each.open(path) for path in sources], short_names([str(Place.of(path)) for path in sources]))
        each.reading, matrices, objects = replace(self.reading, columns=None), [], dict[str, Any]()
        for j, source in enumerate(sources):
            if hasattr(source, "to_frame"):
                table = from_frame(source.to_frame().set_axis(source.index.map(str)), f"input {j}")
                table.index, items = None, source.index
            else:
                clusters = _clusters(source)
                table, items = from_sets(clusters, f"input {j}"), [item for cluster in clusters for item in cluster]
                if isinstance(source, Mapping):
                    table = _with_labels(table, [source[item] for item in items])
            objects |= {str(item).strip(): item for item in items}
            matrices.append(each._table(table))
        matrix = join(matrices, numbered(len(matrices)))
        matrix.index = [objects[name] for name in matrix.ids.read(0, matrix.cells.shape[0]).to_pylist()]  # type: ignore[union-attr]
        return matrix

    def _path(self, path: Any) -> Matrix:
        if os.fspath(path) == "-":
            from .readers.text import read_text

            return self._table(read_text(sys.stdin.buffer, "standard input", "", self.reading, self.joining))
        place = Place.of(path, self.reading.storage_options)
        try:
            return self._place(place)
        except (PermissionError, FileNotFoundError) as error:
            reason = "access is denied" if isinstance(error, PermissionError) else "it does not exist"
            if isinstance(error, FileNotFoundError) and (place + ".partial").kind():
                reason = "it is unfinished, since the job that wrote it was cut off"
            raise InputError(f"{place} cannot be read: {reason}.") from None

    def _place(self, place: Place) -> Matrix:
        kind = place.kind()
        # A web server knows no folders.
        if (kind == "directory" or (place.over_http and place.suffix in (".zarr", ""))) and place.zarr_metadata():
            return self._zarr(place)
        if kind is None:
            raise FileNotFoundError
        if place.suffix == ".zarr":
            raise InputError(f"{place} is unfinished, or not Zarr: it has no metadata.")
        if place.suffix == ".npy":
            return self._array(_load_npy(place), str(place))
        from .readers import frames
        from .readers.text import read_text

        if kind == "directory" or place.suffix in (".parquet", ".pq"):
            return self._table(frames.read_parquet(place))
        if place.suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
            return self._table(frames.read_excel(place, self.reading, self.joining))
        if place.suffix == ".h5ad":
            return self._table(frames.read_anndata(place))
        with place.open() as file:
            return self._table(read_text(file, str(place), place.suffix, self.reading, self.joining))

    def _zarr(self, place: Place) -> Matrix:
        from .storage import groups, store

        node = groups.open_node(place)
        if hasattr(node, "dtype"):
            if not node.attrs.get(groups.KEY, {"complete": True}).get("complete"):
                raise InputError(f"{place} is unfinished: the job that wrote it was cut off. Run that job again.")
            return self._array(node, str(place), place)
        if groups.KEY not in node.attrs and "obs" in node:
            from .readers.frames import read_anndata

            return self._table(read_anndata(place))
        if self.reading.transpose or self.reading.missing or self.reading.noise != ["-1"]:
            raise InputError(f"{place} is a store: --transpose, --missing and --noise were settled at its import.")
        return store.open_store(place, lambda names: self._keep(names, str(place)))


def _is_clustering(item: Any) -> bool:
    """Whether a list's element is a whole input with ids: sets of items, a mapping or a pandas Series."""
    if isinstance(item, Mapping) or hasattr(item, "to_frame"):
        return True
    collection = isinstance(item, list | tuple | set | frozenset)
    return collection and bool(item) and all(isinstance(c, set | frozenset | list | tuple) for c in item)


def _clusters(source: Any) -> list[list[Any]]:
    if isinstance(source, Mapping):
        return [list(source)]

    def natural(item: Any) -> tuple[bool, Any]:  # sets have no order of their own, and a seed must repeat
        return (False, item) if isinstance(item, int) else (True, str(item))

    clusters = [sorted(cluster, key=natural) for cluster in source if cluster]
    return sorted(clusters, key=lambda cluster: natural(cluster[0]))


def _with_labels(table: "RawTable", labels: list[Any]) -> "RawTable":
    from .readers.frames import from_array

    column = next(from_array(np.array(labels, dtype=object)[:, None], table.source).batches).column(0)
    return replace(table, batches=iter([next(table.batches).set_column(1, "1", column)]))


def _zarr_place(array: Any) -> Place | None:
    """Where an open Zarr array lies, if workers could open it too."""
    url = str(getattr(array, "store_path", ""))
    if url.startswith("file://"):
        return Place.of(url) if os.path.isabs(url[7:]) else None
    fs = getattr(getattr(array, "store", None), "fs", None)
    if fs is None or "memory" in fs.protocol:
        return None
    options = {name: value for name, value in fs.storage_options.items() if name != "asynchronous"}
    return Place.of(fs.unstrip_protocol(f"{array.store.path}/{array.path}"), options)


class _NpyFile:
    """A .npy file that is mapped for each read only, so that what was read does not stay resident."""

    def __init__(self, path: str, array: np.ndarray) -> None:
        self.path, self.shape, self.dtype, self.ndim = path, array.shape, array.dtype, array.ndim

    def __getitem__(self, where: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[where])


def _load_npy(place: Place) -> Any:
    try:
        if not place.local:
            with place.open() as file:
                return np.load(file)
        array = np.load(place.url, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{place} cannot be read as a .npy array of numbers or text: {error}") from None
    return _NpyFile(place.url, array) if array.nbytes > 1 << 26 and array.dtype.kind in "biuf" else np.array(array)
