"""Formats of expression data, which have a feature in each row: GCT, Matrix Market, and the folders of 10x Genomics."""

import io
import re
from typing import IO, Any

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
    if location.over_http or not (is_folder or re.search(r"matrix\.mtx(\.gz)?$", location.name)):
        return None
    folder = location if is_folder else Location(location.url.rpartition("/")[0], location.options)
    prefix = ".*" if is_folder else re.escape(location.name.partition("matrix.mtx")[0])
    names = folder.names()
    names = [name for name in names if not (name.endswith(".gz") and name.removesuffix(".gz") in names)]
    found = {
        kind: [name for name in names if re.fullmatch(rf"{prefix}{end}(\.gz)?", name)] for kind, end in _TEN_X.items()
    }
    return (
        {kind: folder / own[0] for kind, own in found.items()} if all(len(own) == 1 for own in found.values()) else None
    )


def first_fields(location: Location, memory: int) -> list[str]:
    """Of each line."""
    with location.open() as file:
        text = whole(decoded(file, None, str(location), []), memory // 8, str(location)).decode("utf-8-sig")
    return [line.partition("\t")[0].strip() for line in text.splitlines() if line.strip()]
