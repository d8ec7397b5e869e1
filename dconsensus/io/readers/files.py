"""Which reader a file or a folder needs."""

import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from typing import IO, Any

import numpy as np

from ...errors import InputError, need
from ...options import Reading
from ..limits import MOST_FILES, check_expansion, check_whole
from ..storage.places import Place
from . import frames, variables
from .table import RawTable
from .text import read_text
from .unread import refuse_by_suffix

IMAGES = (".png", ".tif", ".tiff")
_TEXT = (".csv", ".tsv", ".txt", ".part", ".json", ".jsonl", "")
_PART = re.compile(r"part-\d{5}.*|part\.\d+.*|\d+\.part")  # as Spark and Dask name them


def suffix_of(place: Place) -> str:
    return (
        os.path.splitext(os.path.splitext(place.name)[0])[1].lower()
        if place.suffix in (".bz2", ".xz")
        else place.suffix
    )


def are_parts(places: list[Place]) -> bool:
    """Whether these files are those into which a tool has cut one table of text."""
    folders = {place.url.rpartition("/")[0] for place in places}
    return len(folders) == 1 and all(_PART.fullmatch(place.name) and suffix_of(place) in _TEXT for place in places)


class FileReader:
    """Files stay open until `stack` closes, as tables are streamed. `joining` says that there are several sources."""

    def __init__(
        self, reading: Reading, memory: int, folder: Callable[[], str], joining: bool, stack: ExitStack
    ) -> None:
        self.reading, self.memory, self.folder, self.joining, self.stack = reading, memory, folder, joining, stack

    def read(self, place: Place) -> RawTable | np.ndarray | list[Place]:
        """A table, an array, or the files of an archive."""
        source, suffix, reading = str(place), suffix_of(place), self.reading
        if place.kind() == "directory":
            return self._folder(place)
        refuse_by_suffix(suffix, source)
        if suffix in (".parquet", ".pq"):
            return frames.read_parquet(place)
        if suffix == ".h5ad":
            return frames.read_anndata(place)
        file = self.stack.enter_context(place.open())
        if suffix in (".xlsx", ".xlsm", ".ods", ".npz", ".zip") and zipfile.is_zipfile(file):
            members = zipfile.ZipFile(file).infolist()
            check_expansion(place.size(), sum(member.file_size for member in members), source)
        if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
            return frames.read_excel(place, reading, self.joining, self.memory)
        if suffix in (".npz", ".zip"):
            file.seek(0)
        if suffix == ".zip":
            return self._unzip(file, place)
        if suffix in (".feather", ".arrow", ".ipc", ".arrows"):
            return frames.read_feather(file, source)
        if suffix in IMAGES:
            return self._image(file, source)
        if suffix in (".rds", ".rda", ".rdata"):
            return variables.from_variables(variables.load_r(file, source, suffix, self.memory), source, reading)
        if suffix == ".npz" or (suffix == ".mat" and file.peek(6)[:6] == b"MATLAB"):  # type: ignore[attr-defined]
            load = variables.load_npz if suffix == ".npz" else variables.load_mat
            return variables.from_variables(load(file, source, self.memory), source, reading)
        return read_text(file, source, suffix, reading, self.joining, self.memory)

    def _folder(self, place: Place) -> RawTable:
        names = frames.data_files(place.files())
        files = [Place(f"{place.url}/{name}", place.options, f"{place}/{name}") for name in names]
        if files and all(file.read(0, 4) == b"PAR1" for file in files[:3]):
            return frames.read_parquet(place)
        if not files or any("/" in name for name in names) or not all(suffix_of(file) in _TEXT for file in files):
            raise InputError(
                f"{place} is a folder, but not of Zarr, Parquet or the parts of a CSV table. "
                "Name the files in it instead."
            )
        return replace(self.parts(files, str(place)), needs_ids=len(files) > 1 and not are_parts(files))

    def parts(self, files: list[Place], source: str) -> RawTable:
        """One table, each part of which repeats the header if there is one."""
        files = [file for file in files if file.size()] or files

        def part(file: Place, opened: IO[bytes], reading: Reading) -> RawTable:
            return read_text(opened, str(file), suffix_of(file), replace(reading, layout="table"), False, self.memory)

        largest = max(files, key=Place.size)  # it tells best whether there is a header
        with largest.open() as opened:
            model = part(largest, opened, self.reading)

        def batches(file: Place) -> Iterator[Any]:
            with file.open() as opened:
                table = part(file, opened, replace(self.reading, header="a header" in model.facts))
                if table.names != model.names:
                    raise InputError(
                        f"{file} has other columns than {largest}, so they are not parts of one table. "
                        "If each holds its own clusterings, name the files instead of their folder."
                    )
                yield from table.batches

        facts = [*model.facts, f"{len(files):,} parts of one table"]
        return replace(model, source=source, batches=chain.from_iterable(map(batches, files)), facts=facts)

    def _unzip(self, file: IO[bytes], place: Place) -> list[Place]:
        """No name in the archive decides where a file goes."""
        with variables.readable_as("a zip archive", str(place)), zipfile.ZipFile(file) as archive:
            names, folder, files = archive.namelist(), self.folder(), []
            if len(names) > MOST_FILES:
                raise InputError(f"{place} holds {len(names):,} files; the limit is {MOST_FILES:,}.")
            if any(re.search(r"(?i)\.zip$|(^|/)(zarr\.json|\.zarray|\.zgroup)$", name) for name in names):
                raise InputError(f"{place} holds Zarr or another archive. Unpack it first.")
            for name in frames.data_files([name for name in dict.fromkeys(names) if not name.endswith("/")]):
                inner = name.rpartition("/")[0].encode().hex()[:200] or "top"
                files.append(Place(f"{folder}/{inner}/{os.path.basename(name)}", None, f"{place}/{name}"))
                os.makedirs(f"{folder}/{inner}", exist_ok=True)
                with archive.open(name) as packed, open(files[-1].url, "xb") as copy:
                    shutil.copyfileobj(packed, copy)
        if not files:
            raise InputError(f"{place} is an empty archive.")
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
