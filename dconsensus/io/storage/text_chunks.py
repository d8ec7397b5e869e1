"""Chunks of a Zarr array of text, straight from and to Arrow. Zarr itself makes a Python object of each string.

A chunk is its number of strings and then each one's length and bytes, compressed by zstd and followed by a checksum.
"""

from typing import Any

import google_crc32c
import numpy as np

from ...errors import InputError
from ...kernels import strings
from .locations import Location

_CODECS = ["vlen-utf8", "zstd", "crc32c"]


def is_ours(array: Any) -> bool:
    """Whether the array is laid out as `create_array` makes it."""
    metadata = array.metadata.to_dict()
    is_plain = metadata.get("chunk_key_encoding") == {"name": "default", "configuration": {"separator": "/"}}
    return is_plain and [codec["name"] for codec in metadata["codecs"]] == _CODECS


def encoded(text: Any, rows: int) -> bytes:
    """An Arrow string array as a chunk of so many rows. Those beyond the array's end are empty."""
    from numcodecs import Zstd

    from .spool import buffers

    letters, ends = buffers(text)
    data = np.zeros(4 + 4 * rows + ends[-1] - ends[0], np.uint8)
    data[:4] = np.array([rows], "<u4").view(np.uint8)
    strings.with_lengths(letters, ends, data[4:])
    packed = Zstd(level=1).encode(data)
    return packed + google_crc32c.value(packed).to_bytes(4, "little")


def decoded(chunk: bytes, location: Location) -> Any:
    import pyarrow as pa
    from numcodecs import Zstd

    packed = chunk[:-4]
    if not packed or google_crc32c.value(packed).to_bytes(4, "little") != chunk[-4:]:
        raise InputError(f"{location} has a damaged chunk. Restore it, or write it anew.")
    data = np.frombuffer(Zstd().decode(packed), np.uint8)
    rows = int.from_bytes(data[:4].tobytes(), "little")
    letters, ends = np.empty(len(data), np.uint8), np.zeros(min(rows, len(data)) + 1, np.int32)
    if not strings.without_lengths(data[4:], letters, ends):
        raise InputError(f"{location} has a damaged chunk. Restore it, or write it anew.")
    return pa.Array.from_buffers(pa.string(), rows, [None, pa.py_buffer(ends), pa.py_buffer(letters)])
