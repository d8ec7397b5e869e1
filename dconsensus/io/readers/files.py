"""Which reader a file or a folder needs."""

import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, Any

import numpy as np

from ...errors import InputError, need
from ...options import ReadOptions
from ..limits import MOST_FILES, check_expansion, check_whole
from ..storage.locations import Location
from . import frames, variables
from .table import RawTable, StoredFile, TablePart, data_files, stored_files
from .text import read_text
from .text_parts import rows_in, text_parts
from .unread import refuse_by_suffix

IMAGES = (".png", ".tif", ".tiff")
_TEXT = (".csv", ".tsv", ".txt", ".part", ".json", ".jsonl", "")
_PART = re.compile(r"part-\d{5}.*|part\.\d+.*|\d+\.part")  # as Spark and Dask name them


def suffix_of(location: Location) -> str:
    return (
        os.path.splitext(os.path.splitext(location.name)[0])[1].lower()
        if location.suffix in (".bz2", ".xz")
        else location.suffix
    )


def are_parts(locations: list[Location]) -> bool:
    """Whether these files are those into which a tool has cut one table of text."""
    folders = {location.url.rpartition("/")[0] for location in locations}
    return len(folders) == 1 and all(
        _PART.fullmatch(location.name) and suffix_of(location) in _TEXT for location in locations
    )


def _read_parquet(source: str, files: list[StoredFile]) -> RawTable:
    from .parquet import read_parquet

    return read_parquet(source, files)


def _file_batches(file: Location, reading: ReadOptions, joining: bool, memory: int, wanted: Any) -> Iterator[Any]:
    with file.open() as opened:
        yield from read_text(opened, str(file), suffix_of(file), reading, joining, memory).batches


def _part_batches(
    model: Location, names: list[str], reading: ReadOptions, memory: int, file: Location, wanted: Any
) -> Iterator[Any]:
    with file.open() as opened:
        table = read_text(opened, str(file), suffix_of(file), reading, False, memory)
        if table.names != names:
            raise InputError(
                f"{file} has other columns than {model}, so they are not parts of one table. "
                "If each holds its own clusterings, name the files instead of their folder."
            )
        yield from table.batches


class FileReader:
    """Files stay open until `stack` closes, as tables are streamed. `joining` says that there are several sources."""

    def __init__(
        self, reading: ReadOptions, memory: int, folder: Callable[[], str], joining: bool, stack: ExitStack
    ) -> None:
        self.reading = reading
        self.memory = memory
        self.folder = folder
        self.joining = joining
        self.stack = stack

    def read(self, location: Location) -> RawTable | np.ndarray | list[Location]:
        """A table, an array, or the files of an archive."""
        source = str(location)
        suffix = suffix_of(location)
        reading = self.reading
        if location.kind() == "directory":
            return self._folder(location)
        refuse_by_suffix(suffix, source)
        if suffix in (".parquet", ".pq"):
            return _read_parquet(source, stored_files(location))
        if suffix == ".h5ad":
            return frames.read_anndata(location, self.memory)
        file = self.stack.enter_context(location.open())
        if suffix in (".xlsx", ".xlsm", ".ods", ".npz", ".zip") and zipfile.is_zipfile(file):
            members = zipfile.ZipFile(file).infolist()
            check_expansion(location.size(), sum(member.file_size for member in members), source)
        if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
            return frames.read_excel(location, reading, self.joining, self.memory)
        if suffix in (".npz", ".zip"):
            file.seek(0)
        if suffix == ".zip":
            return self._unzip(file, location)
        if suffix in (".feather", ".arrow", ".ipc", ".arrows"):
            return frames.read_feather(file, source)
        if suffix in IMAGES:
            return self._image(file, source)
        if suffix in (".rds", ".rda", ".rdata"):
            return variables.from_variables(variables.load_r(file, source, suffix, self.memory), source, reading)
        if suffix == ".npz" or (suffix == ".mat" and file.peek(6)[:6] == b"MATLAB"):  # type: ignore[attr-defined]
            load = variables.load_npz if suffix == ".npz" else variables.load_mat
            return variables.from_variables(load(file, source, self.memory), source, reading)
        table = read_text(file, source, suffix, reading, self.joining, self.memory)
        if not table.dialect or location.over_http or (location.local and not os.path.isfile(location.url)):
            return table
        read = partial(_file_batches, location, reading, self.joining, self.memory)
        return replace(
            table, parts=lambda: text_parts(stored_files(location)[0], table.dialect, read, reading.encoding)
        )

    def _folder(self, location: Location) -> RawTable:
        stored = stored_files(location)
        files = [file.location for file in stored]
        if files and all(file.read(0, 4) == b"PAR1" or file.suffix == ".parquet" for file in files[:3]):
            return _read_parquet(str(location), stored)
        if not files or any("/" in file.name for file in stored) or not all(suffix_of(file) in _TEXT for file in files):
            raise InputError(
                f"{location} is a folder, but not of Zarr, Parquet or the parts of a CSV table. "
                "Name the files in it instead."
            )
        return replace(self.parts(stored, str(location)), needs_ids=len(files) > 1 and not are_parts(files))

    def parts(self, files: list[StoredFile], source: str) -> RawTable:
        """One table, each part of which repeats the header if there is one."""
        files = [file for file in files if file.size] or files
        largest = max(files, key=lambda file: file.size).location  # it tells best whether there is a header
        reading = replace(self.reading, layout="table")
        with largest.open() as opened:
            model = read_text(opened, str(largest), suffix_of(largest), reading, False, self.memory)
        alike = partial(
            _part_batches, largest, model.names, replace(reading, header="a header" in model.facts), self.memory
        )
        parts = [
            TablePart(str(file.location), partial(alike, file.location), rows_in(file, model.dialect), file)
            for file in files
        ]
        batches = chain.from_iterable(part.read(None) for part in parts)
        facts = [*model.facts, f"{len(files):,} parts of one table"]
        return replace(model, source=source, batches=batches, facts=facts, parts=parts.copy)

    def _unzip(self, file: IO[bytes], location: Location) -> list[Location]:
        """No name in the archive decides where a file goes."""
        with variables.readable_as("a zip archive", str(location)), zipfile.ZipFile(file) as archive:
            names = archive.namelist()
            folder = self.folder()
            files = []
            if len(names) > MOST_FILES:
                raise InputError(f"{location} holds {len(names):,} files; the limit is {MOST_FILES:,}.")
            if any(re.search(r"(?i)\.zip$|(^|/)(zarr\.json|\.zarray|\.zgroup)$", name) for name in names):
                raise InputError(f"{location} holds Zarr or another archive. Unpack it first.")
            for name in data_files([name for name in dict.fromkeys(names) if not name.endswith("/")]):
                inner = name.rpartition("/")[0].encode().hex()[:200] or "top"
                files.append(Location(f"{folder}/{inner}/{os.path.basename(name)}", None, f"{location}/{name}"))
                os.makedirs(f"{folder}/{inner}", exist_ok=True)
                with archive.open(name) as packed, open(files[-1].url, "xb") as copy:
                    shutil.copyfileobj(packed, copy)
        if not files:
            raise InputError(f"{location} is an empty archive.")
        return files

    def _image(self, file: IO[bytes], source: str) -> np.ndarray:
        """Each colour is a label, and the pages of a TIFF are one volume."""
        pillow = need("PIL.Image", "images", "reading an image")
        with variables.readable_as("an image", source), pillow.open(file, formats=["PNG", "TIFF"]) as image:
            pages = getattr(image, "n_frames", 1)
            check_whole(8 * pages * image.width * image.height, self.memory // 2, source)
            pixels = np.stack([np.asarray(image.seek(page) or image) for page in range(pages)])
        colours = pixels.astype(np.int64) @ 256 ** np.arange(pixels.shape[3]) if pixels.ndim == 4 else pixels
        return colours if pages > 1 else colours[0]
