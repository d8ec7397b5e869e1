"""Formats of expression data, which have a feature in each row: GCT, Matrix Market, and those of 10x Genomics."""

import io
import re
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError, need
from ...options.reading import ReadOptions
from ..limits import check_whole
from ..matrix import numbered
from ..storage.locations import Location
from .stream import decoded, unpacked, whole
from .table import RawTable
from .variables import readable_as

_TEN_X = {"matrix": r"matrix\.mtx", "barcodes": r"barcodes\.tsv", "features": r"(features|genes)\.tsv"}
_USUAL_NAMES = "matrix.mtx", "barcodes.tsv", "features.tsv", "genes.tsv"
GENES = "Gene Expression"


def read_gct(file: IO[bytes], source: str, reading: ReadOptions, memory: int) -> RawTable:
    """Versions 1.2 and 1.3, as a plain table: what they say about rows and columns beside the ids is dropped."""
    chunks = decoded(file, reading.encoding, source, [], any_format=True)
    lines = whole(chunks, memory // 8, source).decode("utf-8-sig").splitlines()
    try:
        version = lines[0].split()[0]
        rows, samples, *facts = map(int, lines[1].split())
        about_rows, about_columns = facts if version == "#1.3" else (1, 0)
    except (ValueError, IndexError):
        raise InputError(f"{source} is not GCT, whose first lines give its version and its size.") from None
    cells = [line.split("\t") for line in [lines[2], *lines[3 + about_columns :]] if line.strip()] if lines[2:] else []
    width = 1 + about_rows + samples
    if len(cells) != rows + 1 or any(len(row) < width or any(row[width:]) for row in cells):
        raise InputError(
            f"{source} does not have the {rows:,} rows and {samples:,} samples that its second line gives."
        )
    header, *body = ([row[0], *row[1 + about_rows : width]] for row in cells)
    batch = pa.table([pa.array(column, pa.string()) for column in zip(*body)], numbered(len(header))) if body else None
    return RawTable(source, [name.strip() for name in header], iter([batch] if batch else []), ids=0, guess_ids=False)


def read_matrix_market(location: Location, memory: int) -> Any:
    """A sparse matrix, or a dense one."""
    scipy_io = need("scipy.io", "sklearn", "reading a Matrix Market file")
    with location.open() as file:
        data = whole(unpacked(file, str(location)), memory // 4, str(location))
    with readable_as("a Matrix Market file", str(location)):
        rows, columns, entries, *_ = scipy_io.mminfo(io.BytesIO(data))
        check_whole(16 * entries + 8 * max(rows, columns), memory // 2, str(location))
        return scipy_io.mmread(io.BytesIO(data))


def ten_x_files(location: Location) -> dict[str, Location] | None:
    """The three files of a folder from Cell Ranger, given it or its matrix."""
    is_folder = location.kind() == "directory"
    if not (is_folder or re.search(r"matrix\.mtx(\.gz)?$", location.name)):
        return None
    folder = location if is_folder else Location(location.url.rpartition("/")[0], location.options)
    start = "" if is_folder else location.name.partition("matrix.mtx")[0]
    prefix = ".*" if is_folder else re.escape(start)
    if location.over_http:  # a web server lists no folder
        usual = (f"{start}{name}{end}" for name in _USUAL_NAMES for end in ("", ".gz"))
        names = [name for name in usual if (folder / name).kind()]
    else:
        names = folder.names()
    names = [name for name in names if not (name.endswith(".gz") and name.removesuffix(".gz") in names)]
    found = {
        kind: [name for name in names if re.fullmatch(rf"{prefix}{end}(\.gz)?", name)] for kind, end in _TEN_X.items()
    }
    return (
        {kind: folder / own[0] for kind, own in found.items()} if all(len(own) == 1 for own in found.values()) else None
    )


def _fields(location: Location, memory: int) -> list[list[str]]:
    with location.open() as file:
        text = whole(decoded(file, None, str(location), []), memory // 8, str(location)).decode("utf-8-sig")
    return [[cell.strip() for cell in line.split("\t")] for line in text.splitlines() if line.strip()]


class TenX(NamedTuple):
    counts: Any  # features × cells
    features: list[str]
    cells: list[str]
    notices: list[str]


def _read_hdf5(location: Location, memory: int) -> tuple[Any, list[str], list[str], list[str]]:
    """The counts, the features with their kinds, and the cells. Older files have one group for each genome."""
    sparse = need("scipy.sparse", "sklearn", "reading a sparse matrix")
    h5py = need("h5py", "anndata", "reading HDF5")
    what = "counts from 10x Genomics, of one genome (AnnData must be named .h5ad)"
    with location.open() as file, readable_as(what, str(location)), h5py.File(file, "r") as root:
        [group] = root.values()
        check_whole(16 * len(group["data"]), memory // 2, str(location))
        counts = sparse.csc_matrix(tuple(group[name][:] for name in ("data", "indices", "indptr")), group["shape"][:])
        counts.check_format()
        names = ("features/id" if "features" in group else "genes", "features/feature_type", "barcodes")
        features, kinds, cells = (list(group[name].asstr("utf-8")[:] if name in group else ()) for name in names)
    return counts, features, kinds, cells


def read_ten_x(location: Location, memory: int) -> TenX:
    """Antibodies, guides and peaks are left out where there are genes, as their counts are of another kind."""
    if files := ten_x_files(location):
        counts, rows = read_matrix_market(files["matrix"], memory), _fields(files["features"], memory)
        features, kinds = [row[0] for row in rows], [row[2] for row in rows if len(row) > 2]
        cells = [row[0] for row in _fields(files["barcodes"], memory)]
    else:
        counts, features, kinds, cells = _read_hdf5(location, memory)
    if (len(features), len(cells)) != counts.shape:
        raise InputError(
            f"{location} lists {len(features):,} features and {len(cells):,} barcodes, but its matrix is "
            f"{counts.shape[0]:,} × {counts.shape[1]:,}."
        )
    others = sorted(set(kinds) - {GENES})
    if GENES not in kinds or not others or len(kinds) != len(features):
        return TenX(counts, features, cells, [])
    genes = np.flatnonzero(np.array(kinds) == GENES)
    note = (
        f"{location}: {len(features) - len(genes):,} features are no genes, and are left out: {', '.join(others[:5])}"
    )
    counts = counts.tocsr() if hasattr(counts, "tocsr") else counts
    return TenX(counts[genes], [features[row] for row in genes], cells, [note])
