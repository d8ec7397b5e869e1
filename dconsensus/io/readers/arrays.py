"""Arrays that are read where they lie: .npy files, and Zarr arrays that are open already."""

import os
from typing import Any

import numpy as np

from ...errors import InputError
from ..storage.locations import Location


def zarr_place(array: Any) -> Location | None:
    """Where an open Zarr array lies, if workers could open it too."""
    url = str(getattr(array, "store_path", ""))
    if url.startswith("file://"):
        return Location.of(url) if os.path.isabs(url[7:]) else None
    fs = getattr(getattr(array, "store", None), "fs", None)
    inner = getattr(fs, "sync_fs", fs)
    if fs is None or "memory" in fs.protocol or hasattr(inner, "fo") or hasattr(inner, "fs"):
        return None  # no URL names an archive or a cache that is open already
    options = {name: value for name, value in fs.storage_options.items() if name != "asynchronous"}
    return Location.of(fs.unstrip_protocol(f"{array.store.path}/{array.path}"), options)


class _NpyFile:
    """A .npy file that is mapped for each read only, so that what was read does not stay resident."""

    def __init__(self, path: str, array: np.ndarray) -> None:
        self.path = path
        self.shape = array.shape
        self.dtype = array.dtype
        self.ndim = array.ndim

    def __getitem__(self, where: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[where])


def load_npy(location: Location) -> Any:
    try:
        if not location.local:
            with location.open() as file:
                return np.load(file)
        array = np.load(location.url, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{location} cannot be read as a .npy array of numbers or text: {error}") from None
    large = array.nbytes > 1 << 26 and array.dtype.kind in "biuf"
    return _NpyFile(location.url, array) if large and array.ndim == 2 else array if large else np.array(array)
