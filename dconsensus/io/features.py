"""Opening features, items × measurements, from which `ensemble` makes clusterings."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError, need
from ..options import Reading
from .limits import check_items
from .matrix import Ids, numbered, read_chunks
from .meaning.measurements import frame_ids, measurements
from .meaning.selection import listed
from .readers.arrays import load_npy, zarr_place
from .readers.files import FileReader
from .readers.frames import from_frame, open_anndata
from .readers.table import RawTable
from .readers.variables import readable_as
from .storage import groups
from .storage.places import Place
from .storage.spool import SpoolSpace


def is_sparse(values: Any) -> bool:
    return hasattr(values, "tocsr")


@dataclass
class Features:
    array: Any  # anything with a shape, whose rows can be sliced
    source: str
    place: Place | None = None  # where workers can read it
    names: list[str] | None = None
    ids: Ids | None = None
    index: Any = None  # the caller's pandas index
    notices: list[str] = field(default_factory=list)

    @property
    def lazy(self) -> bool:
        return hasattr(self.array, "dask")

    @property
    def cells_a_row(self) -> int:
        """Of a sparse matrix, twice those that it stores, for their indices."""
        (items, width), stored = self.array.shape, getattr(self.array, "nnz", None)
        return width if stored is None else max(1, min(width, 2 * stored // items))

    def read(self, lo: int, hi: int) -> Any:
        return self.checked(read_chunks(self.array, slice(lo, hi), self.place), lo)

    def checked(self, values: Any, lo: int) -> Any:
        """Rows from `lo` on as finite floats, dense or CSR."""
        dtype = np.float32 if values.dtype.itemsize <= (4 if values.dtype.kind == "f" else 2) else np.float64
        if is_sparse(values):
            from scipy.sparse import csr_matrix

            values = values.tocsr()  # built anew, it gets the 32-bit indices that scikit-learn needs
            values = csr_matrix((values.data.astype(dtype), values.indices, values.indptr), values.shape)
            odd = np.flatnonzero(~np.isfinite(values.data))[:1]
            rows, columns = values.indptr.searchsorted(odd, "right") - 1, values.indices[odd]
        else:
            masked = isinstance(values, np.ma.MaskedArray)
            values = np.ascontiguousarray(values.astype(dtype).filled(np.nan) if masked else values, dtype)
            rows, columns = ([], []) if np.isfinite(values).all() else np.nonzero(~np.isfinite(values))
        if len(rows):
            name = (self.names or numbered(values.shape[1]))[columns[0]]
            raise InputError(
                f"{self.source}: item {lo + rows[0] + 1:,} has NaN, infinity or no value in column {name!r}. "
                "Fill such cells in, or leave out their rows or columns."
            )
        return values


class FeatureOpener:
    """Files stay open until `stack` closes."""

    def __init__(
        self, reading: Reading, obsm: str | None, memory: int, folder: Callable[[], str], stack: ExitStack
    ) -> None:
        self.reading, self.obsm, self.memory, self.folder, self.stack = reading, obsm, memory, folder, stack

    def open(self, given: Any) -> Features:
        source = "the features"
        if isinstance(given, str | os.PathLike):
            place = Place.of(given, self.reading.storage_options)
            given, source = self._read(place), str(place)
        if isinstance(given, Features):
            return given
        if hasattr(given, "obs_names"):
            return self._anndata(given.X, given.obsm, given.obs_names, source, lambda array: array)
        if self.obsm is not None:
            raise InputError(f"--obsm is for AnnData, which {source} is not.")
        return self._any(given, source)

    def _any(self, given: Any, source: str) -> Features:
        if hasattr(given, "columns") and hasattr(given, "index"):
            given = from_frame(given, source, self.folder)
        if isinstance(given, RawTable):
            rows, names, ids, notices = measurements(given, self.reading, SpoolSpace(self.memory, self.folder))
            return Features(rows, source, None, names, ids, given.index, notices)
        if self.reading.columns is not None or self.reading.id_column is not None:
            raise InputError(f"--columns and --id-column are for tables, and {source} is an array.")
        return self._array(given, source)

    def _read(self, place: Place) -> Any:
        if place.suffix == ".h5ad" or ((place / "obs").zarr_metadata() if place.suffix == ".zarr" else False):
            return self._stored_anndata(place)
        if place.zarr_metadata() if place.suffix == ".zarr" or place.kind() == "directory" else False:
            return groups.open_node(place)
        if place.kind() is None:
            raise InputError(f"{place} cannot be read: it does not exist.")
        if place.suffix == ".npy":
            return load_npy(place)
        if place.suffix == ".npz":
            with place.open() as file, readable_as("a sparse matrix, as scipy.sparse.save_npz writes it", str(place)):
                return need("scipy.sparse", "sklearn", "reading a sparse matrix").load_npz(file)
        reading = replace(self.reading, layout="table")
        content = FileReader(reading, self.memory, self.folder, False, self.stack).read(place)
        if not isinstance(content, RawTable):
            raise InputError(f"{place} is not a table or a matrix of features.")
        return content

    def _stored_anndata(self, place: Place) -> Features:
        io = need("anndata.io", "anndata", "reading AnnData")

        def opened(node: Any) -> Any:
            sparse = node.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix")
            return node if hasattr(node, "dtype") else io.sparse_dataset(node) if sparse else io.read_elem(node)

        with readable_as("AnnData", str(place)):
            root = self.stack.enter_context(open_anndata(place))
            return self._anndata(
                root.get("X"), root.get("obsm", {}), io.read_elem(root["obs"]).index, str(place), opened
            )

    def _anndata(self, main: Any, obsm: Any, index: Any, source: str, opened: Callable[[Any], Any]) -> Features:
        if main is None if self.obsm is None else self.obsm not in obsm:
            keys = f"The keys for --obsm are: {listed(list(obsm), 50) or 'none'}."
            raise InputError(f"{source} has no {'X' if self.obsm is None else repr(self.obsm)}. {keys}")
        features = self._any(opened(main if self.obsm is None else obsm[self.obsm]), source)
        return replace(features, ids=frame_ids(index), index=index)

    def _array(self, array: Any, source: str) -> Features:
        if not hasattr(array, "dtype"):
            try:
                array = np.asarray(array, np.float64)
            except (ValueError, TypeError):
                raise InputError(f"{source} must be an array or a table of numbers, AnnData or a path.") from None
        if len(array.shape) != 2 or 0 in array.shape:
            raise InputError(f"{source} must be items × features, but its shape is {array.shape}.")
        if array.dtype.kind not in "biuf":
            raise InputError(f"{source} holds {array.dtype}, but features are numbers. Encode any text as numbers.")
        if any(size != size for size in array.shape):
            array = array.persist().compute_chunk_sizes()  # held, as computing it again might give other rows
        check_items(array.shape[0], source)
        return Features(array.tocsr() if is_sparse(array) else array, source, zarr_place(array))
