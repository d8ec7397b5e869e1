"""Opening whatever the user gives as a label matrix. Each reader is imported only when it is needed."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..options import ReadOptions
from .limits import check_shape
from .matrix import ArrayCells, Matrix, Role, numbered
from .meaning.marks import Marks, absent_code, is_whole
from .meaning.orientation import ADVICE, PAIRWISE, is_pairwise, looks_transposed
from .meaning.selection import select
from .readers.arrays import load_npy, zarr_place
from .storage.locations import Location

if TYPE_CHECKING:
    from .meaning.head import Head
    from .meaning.pairs import IdTable
    from .meaning.roles import Meaning
    from .meaning.tables import Source, Tables
    from .readers.table import RawTable

    Read = RawTable | Tables | Matrix  # a table is yet to be understood


class PartLimits(NamedTuple):
    """What decides, beside the budget, whether tables are left to tasks."""

    most_rows: int | None
    on_cluster: bool


class PairSearch(NamedTuple):
    columns: list[str] | None  # of `--pairs`
    found: "list[IdTable]"


class OnlyPairs(Exception):
    """No source holds clusterings."""


class Opener:
    """Opens sources with one set of options. `folder` makes a new temporary folder when a reader needs one."""

    def __init__(self, reading: ReadOptions, memory: int, folder: Callable[[], str], joining: bool = False) -> None:
        self.reading = reading
        self.memory = memory
        self.folder = folder
        self.joining = joining
        self.siblings: list[Head] = []  # tables that are evidence for those to come
        self.image_shapes: set[tuple[int, ...]] = set()
        self.parts: PartLimits | None = None
        self.pairs: PairSearch | None = None

    def open(self, source: Any) -> Matrix:
        """Read it whole, in this process."""
        self.parts = None
        matrix = self._open(source)
        assert isinstance(matrix, Matrix)
        return matrix

    def survey(self, source: Any, limits: PartLimits) -> "Matrix | Tables":
        """The same, but of large tables only their meaning."""
        self.parts = limits
        return self._open(source)

    def _open(self, source: Any) -> "Matrix | Tables":
        with ExitStack() as stack:
            read = self._read(source, stack)
            if isinstance(read, Matrix | tuple):
                return read
            from .meaning.tables import Tables, has_few_labels

            if self._sets_aside(read, os.path.splitext(os.path.basename(read.source))[0], 0):
                raise OnlyPairs
            [meaning] = self._decide([read])
            limits = self.parts
            streams = (
                limits and not (limits.on_cluster or limits.most_rows or self.reading.long) and has_few_labels(meaning)
            )
            if not streams and (large := self._if_large([meaning], 1)):
                return Tables(large, None, self.reading, partial(self.open, source))
            return self._code(meaning)

    def table(self, source: Any, stack: ExitStack) -> "RawTable":
        """One that is not yet understood."""
        read = self._read(source, stack)
        if isinstance(read, Matrix | tuple):
            raise InputError(f"{source} is not one table of ids.")
        return read

    def _sets_aside(self, read: "RawTable | Matrix", name: str, position: int) -> bool:
        """Whether it is a table of pairs. Options that say what its columns are overrule their names."""
        from .meaning.pairs import as_pairs

        reading, given = self.reading, self.pairs and self.pairs.columns
        is_settled = reading.long or reading.transpose or (reading.columns and not self.joining)
        table = None if isinstance(read, Matrix) or (is_settled and not given) else as_pairs(read, given)
        if table and self.pairs is None:
            raise InputError(
                f"{table.source} holds pairs of items, which only `dconsensus run` takes. "
                "If its columns are clusterings after all, name them with --columns."
            )
        if table and self.pairs:
            self.pairs.found.append(table._replace(name=name, position=position))
        return table is not None

    def _decide(self, tables: "list[RawTable]") -> "list[Meaning]":
        from .meaning.long import long_meaning
        from .meaning.roles import decide

        if self.reading.long:
            return [long_meaning(table, self.reading) for table in tables]
        meanings = decide(tables, self.siblings, self.reading, self.joining)
        self.siblings = self.siblings or [meaning.head for meaning in meanings if self.joining]
        return meanings

    def _code(self, meaning: "Meaning") -> Matrix:
        from .meaning.coding import to_matrix
        from .meaning.long import long_matrix
        from .storage.spool import SpoolSpace

        code = long_matrix if meaning.is_long else to_matrix
        return code(meaning, self.reading, SpoolSpace(self.memory, self.folder))

    def _in_parts(self, meanings: "list[Meaning]") -> "list[Source]":
        """Nothing, unless all can be read in parts and joined by id."""
        from .meaning.tables import source_of

        if any(own.head.table.parts is None or (self.joining and own.head.ids is None) for own in meanings):
            return []
        return list(map(source_of, meanings))

    def _if_large(self, meanings: "list[Meaning]", count: int) -> "list[Source]":
        from .meaning.tables import are_large

        sources = self._in_parts(meanings) if self.parts else []
        most_rows = self.parts and self.parts.most_rows
        return sources if sources and are_large(sources, count, self.memory, most_rows) else []

    def _read(self, source: Any, stack: ExitStack) -> "Read":
        if isinstance(source, str | os.PathLike | Location):
            return self._path(source, stack)
        if _are_communities(source):
            source = [source]
        if hasattr(source, "obs") and hasattr(source, "obs_names"):
            source = source.obs
        if hasattr(source, "to_frame") and not hasattr(source, "columns"):
            source = source.to_frame()
        if is_frame(source):
            from .readers.frames import from_frame

            return from_frame(source, folder=self.folder)
        if isinstance(source, list | tuple):
            return self._list(source, stack)
        if not hasattr(source, "dtype"):
            if not hasattr(source, "__array__"):
                raise InputError(
                    f"labels must be an array, a data frame, a list or a path, not {type(source).__name__}."
                )
            source = np.asarray(source)
        return self._array(source, "the array", zarr_place(source))

    def _images(self, array: Any, source: str) -> Any:
        """Items × inputs, from one image among several sources, or else from a stack of them along the first axis."""
        if not self.joining and array.ndim < 3:
            raise InputError(f"{source} is one image. Give several, or one array of images along its first axis.")
        self.image_shapes.add(tuple(array.shape))
        if len(self.image_shapes) > 1:
            raise InputError(
                f"{source} is {' × '.join(map(str, array.shape))}, but the images before it have another shape."
            )
        check_shape(
            int(np.prod(array.shape[not self.joining :], dtype=object)), 1 if self.joining else array.shape[0], source
        )
        if not isinstance(array, np.ndarray) and not hasattr(array, "dask") and not self.joining:
            import dask.array as da

            array = da.from_array(array, (-1, "auto", *[-1] * (array.ndim - 2)))
        return np.asarray(array[...]).reshape(-1, 1) if self.joining else array.reshape(array.shape[0], -1).T

    def _array(self, array: Any, source: str, location: Location | None = None, image: bool = False) -> "Read":
        reading = self.reading
        if image or reading.layout == "images":
            array = self._images(array, source)
            location = None
        if array.ndim == 1 and isinstance(array, np.ndarray) and self.joining:
            array = array[:, None]
        if array.ndim != 2:
            hint = " For a stack of label images, give --layout images." * (array.ndim > 2)
            raise InputError(
                f"{source} has {array.ndim} dimension(s), but a label matrix has two: items × inputs.{hint}"
            )
        if any(size != size for size in array.shape):
            array = array.persist().compute_chunk_sizes()  # held, as computing it again might give other labels
        if 0 in array.shape:
            raise InputError(f"{source} is empty: its shape is {array.shape}.")
        items, inputs = array.shape[:: -1 if reading.transpose else 1]
        if not reading.long:
            check_shape(items, inputs, source)
        kind = array.dtype.kind
        in_memory = isinstance(array, np.ndarray)
        if reading.long and not in_memory:
            raise InputError(f"{source} is an array in chunks, and --long is for tables.")
        if in_memory and (reading.long or kind in "OUST" or (kind == "f" and not _is_whole(array))):
            from .readers.frames import from_array

            return from_array(array, source)
        if kind not in "biuf":
            raise InputError(f"{source} holds {array.dtype}, but labels in such an array must be whole numbers.")
        if reading.id_column not in (None, "", "none"):
            raise InputError(f"{source} has no id column: --id-column is for tables.")
        names = numbered(inputs)
        notices = []
        keep = self._keep(names, source)
        if reading.layout == "auto" and not reading.transpose:
            if self.joining and inputs > 1:
                notices.append(
                    f"{source} gives {inputs:,} inputs, one for each column; if it is one label image, "
                    "give --layout images"
                )
            elif in_memory and is_pairwise(array):
                notices.append(f"{source}: {PAIRWISE}")
            elif in_memory and looks_transposed(array):
                notices.append(f"{source}: {ADVICE}")
        cells = ArrayCells(array, Marks.of(reading), location, reading.transpose, keep)
        facts = ["transposed"] * reading.transpose + ["label images"] * bool(self.image_shapes)
        names = names if keep is None else [names[j] for j in keep]
        roles = [Role(source, name, "input", "an array has only labels") for name in names]
        return Matrix(cells, names, facts=facts, notices=notices, roles=roles)

    def _keep(self, names: list[str], source: str) -> Any:
        return None if self.reading.columns is None else np.array(select(names, self.reading.columns, source))

    def _list(self, items: list[Any] | tuple[Any, ...], stack: ExitStack) -> "Read":
        if not items:
            raise InputError("the list of labels is empty.")
        if all(isinstance(item, str | os.PathLike | Location) for item in items):
            return self._path(items[0], stack) if len(items) == 1 else self._paths(list(items), stack)
        if all(isinstance(item, str | os.PathLike | Location) or is_frame(item) for item in items):
            return self._several(list(items), numbered(len(items)))
        if all(map(_is_arrow_column, items)):
            from .readers.frames import from_columns

            return from_columns(items)
        if self.reading.layout == "images":
            return self._several([np.asarray(item) for item in items], numbered(len(items)))
        if all(is_clustering(item) for item in items):
            return self._clusterings(items)
        if not all(hasattr(row, "__len__") and not isinstance(row, str | set | frozenset) for row in items):
            raise InputError("a list must hold one row of labels per item, or one list of sets per input, or paths.")
        for number, row in enumerate(items):
            if len(row) != len(items[0]):
                raise InputError(
                    f"row {number} has {len(row)} labels, but row 0 has {len(items[0])}. Use None for a gap."
                )
        return self._array(np.array(items, dtype=object), "the list")

    def _place_of(self, path: Any) -> Location:
        return path if isinstance(path, Location) else Location.of(path, self.reading.storage_options)

    def _paths(self, paths: list[Any], stack: ExitStack) -> "Read":
        from .meaning.join import short_names
        from .readers.files import FileReader, are_parts
        from .readers.table import stored_files

        locations = list(map(self._place_of, paths))
        if are_parts(locations) and all(location.kind() for location in locations):
            reader = FileReader(self.reading, self.memory, self.folder, self.joining, stack)
            files = [stored_files(location)[0] for location in locations]
            return reader.parts(files, f"{locations[0]} and its other parts")
        return self._several(paths, short_names(list(map(str, locations))))

    def _several(self, sources: list[Any], names: list[str]) -> "Matrix | Tables":
        """They are opened a few at a time, and the first ones tell whether all are large."""
        from .meaning.join import join
        from .meaning.roles import SIBLINGS
        from .meaning.tables import Tables

        each = Opener(self.reading, self.memory, self.folder, joining=True)
        each.parts, each.pairs = self.parts, self.pairs
        kept: list[int] = []  # the sources of clusterings

        def read_whole(rest: range = range(0)) -> Any:
            whole = Opener(self.reading, self.memory, self.folder)
            whole.pairs = self.pairs
            return whole._several(*([own[i] for i in [*kept, *rest]] for own in (sources, names)))

        matrices: list[Matrix] = []
        large: list[Source] = []
        for at in range(0, len(sources), SIBLINGS):
            with ExitStack() as stack:
                reads = [each._whole(source, stack) for source in sources[at : at + SIBLINGS]]
                are_pairs = [each._sets_aside(read, names[i], i) for i, read in enumerate(reads, at)]
                kept += [i for i, is_pairs in enumerate(are_pairs, at) if not is_pairs]
                if not (reads := [read for read, is_pairs in zip(reads, are_pairs) if not is_pairs]):
                    continue
                meanings = each._decide([read for read in reads if not isinstance(read, Matrix)])
                found = []
                if len(meanings) == len(reads) and not matrices:
                    found = each._in_parts(meanings) if large else each._if_large(meanings, len(sources))
                if large and not found:
                    return read_whole(range(at + SIBLINGS, len(sources)))
                large += found
                coded = map(each._code, meanings)
                matrices += [] if found else [read if isinstance(read, Matrix) else next(coded) for read in reads]
        if not kept:
            raise OnlyPairs
        own_names = [names[i] for i in kept]
        if large:
            return Tables(large, own_names, self.reading, read_whole)
        return join(matrices, own_names, absent_code(self.reading))

    def _whole(self, source: Any, stack: ExitStack) -> "RawTable | Matrix":
        """One of several sources, which may itself be an archive of several."""
        read = self._read(source, stack)
        return read.read_whole() if isinstance(read, tuple) else read

    def _clusterings(self, sources: Any) -> Matrix:
        from .meaning.join import join
        from .readers.objects import from_clustering

        each = Opener(replace(self.reading, columns=None), self.memory, self.folder, joining=True)
        matrices: list[Matrix] = []
        objects = dict[str, Any]()
        for j, source in enumerate(sources):
            table, items = from_clustering(source, f"input {j}")
            objects |= {str(item).strip(): item for item in items}
            matrices += map(each._code, each._decide([table]))
        names = [str(source.name) if getattr(source, "name", None) is not None else "" for source in sources]
        are_named = all(names) and len(set(names)) == len(names)
        matrix = join(matrices, names if are_named else numbered(len(matrices)), absent_code(self.reading))
        matrix.named = are_named and names != numbered(len(names))
        matrix.index = [objects[name] for name in matrix.ids.read(0, matrix.cells.shape[0]).to_pylist()]  # type: ignore[union-attr]
        return matrix

    def _path(self, path: Any, stack: ExitStack) -> "Read":
        if not isinstance(path, Location) and os.fspath(path) == "-":
            from .readers.text import read_text

            return read_text(sys.stdin.buffer, "standard input", "", self.reading, self.joining, self.memory)
        location = self._place_of(path)
        try:
            return self._place(location, stack)
        except (PermissionError, FileNotFoundError) as error:
            reason = "access is denied" if isinstance(error, PermissionError) else "it does not exist"
            if isinstance(error, FileNotFoundError) and (location + ".partial").kind():
                reason = "it is unfinished, since the job that wrote it was cut off"
            raise InputError(f"{location} cannot be read: {reason}.") from None

    def _place(self, location: Location, stack: ExitStack) -> "Read":
        kind = location.kind()
        # A web server knows no folders.
        if (
            kind == "directory" or (location.over_http and location.suffix in (".zarr", ""))
        ) and location.zarr_metadata():
            return self._zarr(location)
        if kind is None:
            raise FileNotFoundError
        if location.suffix == ".zarr":
            raise InputError(f"{location} is unfinished, or not Zarr: it has no metadata.")
        if location.suffix == ".npy":
            return self._array(load_npy(location), str(location))
        from .readers.files import IMAGES, FileReader

        content = FileReader(self.reading, self.memory, self.folder, self.joining, stack).read(location)
        if isinstance(content, np.ndarray):
            return self._array(content, str(location), image=location.suffix in IMAGES)
        return self._list(content, stack) if isinstance(content, list) else content

    def _zarr(self, location: Location) -> "Read":
        from .storage import groups, store

        node = groups.open_node(location)
        if hasattr(node, "dtype"):
            if not node.attrs.get(groups.KEY, {"complete": True}).get("complete"):
                raise InputError(f"{location} is unfinished: the job that wrote it was cut off. Run that job again.")
            return self._array(node, str(location), location)
        if groups.KEY not in node.attrs and "obs" in node:
            from .readers.frames import read_anndata

            return read_anndata(location, self.memory)
        reading = self.reading
        is_absent_settled = reading.absent != "missing" and not self.joining
        if reading.transpose or reading.missing or reading.noise != ["-1"] or reading.long or is_absent_settled:
            raise InputError(
                f"{location} is a store: --transpose, --long, --missing, --noise and --absent were settled at its "
                "import."
            )
        matrix = store.open_store(location, lambda names: self._keep(names, str(location)))
        check_shape(*matrix.cells.shape, str(location))
        return matrix


def is_frame(source: Any) -> bool:
    return hasattr(source, "columns") and (hasattr(source, "index") or hasattr(source, "__arrow_c_stream__"))


def _is_arrow_column(item: Any) -> bool:
    """Without ids, as a pandas Series would have them."""
    return any(hasattr(item, f"__arrow_c_{kind}__") for kind in ("stream", "array")) and not hasattr(item, "iloc")


def _are_communities(item: Any) -> bool:
    """As igraph and CDlib give them. A frame may have a column of such a name."""
    is_table = hasattr(item, "columns") or hasattr(item, "to_frame")
    return not is_table and (hasattr(item, "membership") or hasattr(item, "communities"))


def _is_whole(array: np.ndarray) -> bool:
    step = max(1, (1 << 20) // array.shape[1])
    return all(is_whole(np.ma.filled(array[lo : lo + step], 0)) for lo in range(0, len(array), step))


def is_clustering(item: Any) -> bool:
    """Whether a list's element is a whole input with ids: sets of items, a mapping, a Series or communities."""
    if isinstance(item, Mapping) or hasattr(item, "to_frame") or _are_communities(item):
        return True
    collection = isinstance(item, list | tuple | set | frozenset)
    return collection and bool(item) and all(isinstance(c, set | frozenset | list | tuple) for c in item)
