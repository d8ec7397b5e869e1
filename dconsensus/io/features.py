"""Opening features, items × measurements, from which `ensemble` makes clusterings."""

import os
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError, need
from ..options import ReadOptions
from .limits import check_features, check_whole
from .matrix import Ids, numbered, read_chunks
from .meaning.embedding import with_embedding
from .meaning.measurements import frame_ids, measurements
from .meaning.selection import listed
from .readers.arrays import load_npy, zarr_place
from .readers.expression import read_gct, read_matrix_market, read_ten_x, ten_x_files
from .readers.files import FileReader
from .readers.frames import from_frame, is_old_anndata, open_anndata, read_old_anndata, repeat_notices
from .readers.table import RawTable
from .readers.text import read_text
from .readers.variables import readable_as
from .sources import is_frame
from .storage import groups
from .storage.locations import Location
from .storage.spool import SpoolSpace


def is_sparse(values: Any) -> bool:
    return hasattr(values, "tocsr")


def dense(values: Any) -> np.ndarray:
    return values.toarray() if is_sparse(values) else values


@dataclass
class Features:
    array: Any  # anything with a shape, whose rows can be sliced
    source: str
    location: Location | None = None  # where workers can read it
    names: list[str] | None = None
    ids: Ids | None = None
    index: Any = None  # the caller's pandas index
    notices: list[str] = field(default_factory=list)
    order: np.ndarray | None = None  # of the columns that are used, if not all as they stand

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[0], self.array.shape[1] if self.order is None else len(self.order)

    @property
    def lazy(self) -> bool:
        return hasattr(self.array, "dask")

    @property
    def cells_a_row(self) -> int:
        """Of a sparse matrix, twice those that it stores, for their indices."""
        items, width = self.array.shape
        stored = getattr(self.array, "nnz", None)
        return width if stored is None else max(1, min(width, 2 * stored // items))

    def read(self, lo: int, hi: int) -> Any:
        return self.checked(read_chunks(self.array, slice(lo, hi), self.location), lo)

    def checked(self, values: Any, lo: int) -> Any:
        """Rows from `lo` on as finite floats, dense or CSR."""
        values = values if self.order is None else values[:, self.order]
        dtype = np.float32 if values.dtype.itemsize <= (4 if values.dtype.kind == "f" else 2) else np.float64
        if is_sparse(values):
            from scipy.sparse import csr_matrix

            values = values.tocsr()  # built anew, it gets the 32-bit indices that scikit-learn needs
            values = csr_matrix((values.data.astype(dtype), values.indices, values.indptr), values.shape)
            odd = np.flatnonzero(~np.isfinite(values.data))[:1]
            rows = values.indptr.searchsorted(odd, "right") - 1
            columns = values.indices[odd]
        else:
            masked = isinstance(values, np.ma.MaskedArray)
            values = np.ascontiguousarray(values.astype(dtype).filled(np.nan) if masked else values, dtype)
            rows, columns = ([], []) if np.isfinite(values).all() else np.nonzero(~np.isfinite(values))
        if len(rows):
            name = (self.names or numbered(values.shape[1]))[columns[0]]
            row = lo + int(rows[0])
            item = f"{row + 1:,}" + (f" ({self.ids.read(row, row + 1)[0].as_py()!r})" if self.ids else "")
            raise InputError(
                f"{self.source}: item {item} has NaN, infinity or no value in column {name!r}. Fill such cells in, as "
                "scikit-learn's SimpleImputer does; or remove their rows; or choose other features with --columns."
            )
        return values


def _turned(features: Features, memory: int) -> Features:
    """The columns become the items, so the names and the ids change places."""
    array = features.array
    items = features.array.shape[0]
    if not (is_sparse(array) or features.lazy or isinstance(array, np.ndarray)):
        if features.location is None:
            check_whole(8 * items * array.shape[1], memory // 4, features.source)
            array = np.asarray(array[0:items])
        else:
            import dask.array as da

            array = da.from_array(array, array.chunks)
    ids = None if features.names is None else frame_ids(features.names)
    if features.names and len(set(features.names)) < len(features.names):
        twice = next(name for name, count in Counter(features.names).items() if count > 1)
        raise InputError(f"{features.source}: the name {twice!r} is repeated, but each item needs an id of its own.")
    names = None if features.ids is None else features.ids.read(0, items).to_pylist()
    return Features(
        array.T.tocsr() if is_sparse(array) else array.T, features.source, None, names, ids, None, features.notices
    )


@dataclass
class FeatureOpener:
    """Files stay open until `stack` closes."""

    reading: ReadOptions
    obsm: str | None
    memory: int
    folder: Callable[[], str]
    stack: ExitStack
    expected: list[str] | None = None  # the names of features that are needed

    def open(self, given: Any) -> Features:
        source = "the features"
        if isinstance(given, str | os.PathLike):
            location = Location.of(given, self.reading.storage_options)
            source = str(location)
            if location.suffix in (".gct", ".h5") or ten_x_files(
                location
            ):  # these say themselves where their items are
                return self._within_limits(_turned(self._expression(location), self.memory))
            given = self._read(location)
        if isinstance(given, Features):
            features = given
        elif hasattr(given, "obs_names"):
            features = self._anndata(
                given.X, getattr(given, "obsm", {}), given.obs_names, given.var_names, source, lambda array: array
            )
        elif self.obsm is not None:
            raise InputError(f"--obsm is for AnnData, which {source} is not.")
        else:
            features = self._any(given, source)
        return self._within_limits(_turned(features, self.memory) if self.reading.transpose else features)

    def _within_limits(self, features: Features) -> Features:
        check_features(*features.shape, features.source)
        return features

    def _expression(self, location: Location) -> Features:
        """With a feature in each row."""
        if location.kind() is None:
            raise InputError(f"{location} cannot be read: it does not exist.")
        if location.suffix == ".gct":
            table = read_gct(self.stack.enter_context(location.open()), str(location), self.reading, self.memory)
            return replace(self, reading=replace(self.reading, transpose=True))._any(table, str(location))
        counts, genes, cells, notices = read_ten_x(location, self.memory)
        return replace(self._any(counts, str(location)), ids=frame_ids(genes), names=cells, notices=notices)

    def _any(self, given: Any, source: str) -> Features:
        if is_frame(given):
            given = from_frame(given, source, self.folder)
        if isinstance(given, RawTable):
            expected = None if self.reading.transpose else self.expected
            given, reading, said = with_embedding(given, self.reading)
            rows, names, ids, notices = measurements(given, reading, SpoolSpace(self.memory, self.folder), expected)
            notices = said + notices
            return Features(rows, source, None, names, ids, given.index, notices)
        if self.reading.columns is not None or self.reading.id_column is not None:
            raise InputError(f"--columns and --id-column are for tables, and {source} is an array.")
        return self._array(given, source)

    def _read(self, location: Location) -> Any:
        if location.given == "-":
            return read_text(
                sys.stdin.buffer, "standard input", "", replace(self.reading, layout="table"), False, self.memory
            )
        if location.suffix == ".h5ad" or (location.suffix == ".zarr" and (location / "obs").zarr_metadata()):
            return self._stored_anndata(location)
        if (location.suffix == ".zarr" or location.kind() == "directory") and location.zarr_metadata():
            node = groups.open_node(location)
            if not hasattr(node, "dtype"):
                raise InputError(
                    f"{location} is a Zarr group, such as a store of labels. Features are one array in it."
                )
            return replace(self._any(node, str(location)), location=location)
        if location.kind() is None:
            raise InputError(f"{location} cannot be read: it does not exist.")
        if location.suffix == ".npy":
            return load_npy(location)
        if location.suffix == ".mtx":
            return read_matrix_market(location, self.memory)
        if location.suffix == ".npz":
            with (
                location.open() as file,
                readable_as("a sparse matrix, as scipy.sparse.save_npz writes it", str(location)),
            ):
                return need("scipy.sparse", "sklearn", "reading a sparse matrix").load_npz(file)
        reader = FileReader(
            replace(self.reading, layout="table", transpose=False), self.memory, self.folder, False, self.stack
        )
        content = reader.read(location)
        if isinstance(content, list) and len(content) == 1:
            return self._read(content[0])
        if not isinstance(content, RawTable):
            raise InputError(f"{location} is not a table or a matrix of features.")
        return content

    def _stored_anndata(self, location: Location) -> Features:
        io = need("anndata.io", "anndata", "reading AnnData")

        def opened(node: Any) -> Any:
            sparse = node.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix")
            return node if hasattr(node, "dtype") else io.sparse_dataset(node) if sparse else io.read_elem(node)

        with readable_as("AnnData", str(location)):
            root = self.stack.enter_context(open_anndata(location))
            if is_old_anndata(root):
                old = read_old_anndata(location, self.memory)
                return self._anndata(old.X, old.obsm, old.obs_names, old.var_names, str(location), lambda array: array)
            items, genes = (io.read_elem(root[name]).index if name in root else None for name in ("obs", "var"))
            return self._anndata(root.get("X"), root.get("obsm", {}), items, genes, str(location), opened)

    def _anndata(
        self, main: Any, obsm: Any, index: Any, genes: Any, source: str, opened: Callable[[Any], Any]
    ) -> Features:
        if main is None if self.obsm is None else self.obsm not in obsm:
            keys = f"The keys for --obsm are: {listed(list(obsm), 50) or 'none'}."
            raise InputError(f"{source} has no {'X' if self.obsm is None else repr(self.obsm)}. {keys}")
        features = self._any(opened(main if self.obsm is None else obsm[self.obsm]), source)
        names = list(map(str, genes)) if self.obsm is None and genes is not None else features.names
        names = None if names == numbered(features.shape[1]) else names
        repeats = repeat_notices(index, source)
        return replace(features, ids=frame_ids(index), index=index, names=names, notices=features.notices + repeats)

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
        items, width = array.shape[:: -1 if self.reading.transpose else 1]
        check_features(items, width, source)
        return Features(array.tocsr() if is_sparse(array) else array, source, zarr_place(array))
