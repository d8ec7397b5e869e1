"""Codes for labels that need no dictionary, so that each part of a table can be coded by itself.

A whole number has the code that it has in an array. Other text counts as the number that is half of its hash. The other
half, its *check*, tells whether two labels have met on one code.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...kernels import digests, strings
from ...kernels.codes import MISSING, NOISE
from ..limits import LONGEST_FIELD
from ..storage.spool import buffers
from .coding import BrokenLabel
from .head import as_numbers, as_text
from .marks import Marks

NO_CHECKS = np.empty(0, np.uint64)


def _hashes(text: Any, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    letters, ends = buffers(text)
    key, check = np.empty((2, len(text)), np.uint64)
    if digests.hash_labels(letters, ends, ord(decimal), key, check) == strings.BROKEN:
        raise BrokenLabel
    return key, check


def _checks_of(words: list[str]) -> np.ndarray:
    ends = np.cumsum([0, *(len(word.encode()) for word in words)], dtype=np.int32)
    text = pa.Array.from_buffers(
        pa.string(), len(words), [None, pa.py_buffer(ends), pa.py_buffer("".join(words).encode())]
    )
    checks = _hashes(text, ".")[1]
    return checks[checks > 0]


def hashed_codes(
    column: Any, marks: Marks, decimal: str = ".", collided: np.ndarray = NO_CHECKS, where: str = "the input"
) -> tuple[np.ndarray, np.ndarray | None]:
    """The codes of an Arrow column, and their checks unless it holds integers. A check of 0 stands for none.

    Labels whose checks are among the `collided` ones go by those instead.
    """
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_integer(column.type):
        values = as_numbers(column)
        gaps = as_numbers(column.is_null().cast(pa.uint8())).view(bool) if column.null_count else None
        return marks.encode(values if gaps is None else np.ma.array(values, mask=gaps)), None
    if pa.types.is_floating(column.type):
        column = pc.add(column.cast(pa.float64()), 0.0).dictionary_encode()  # -0.0 becomes 0.0
    if pa.types.is_dictionary(column.type):
        codes, checks = hashed_codes(as_text(column.dictionary), marks, decimal, collided, where)
        assert checks is not None
        index = as_numbers(column.indices.cast(pa.int64()).fill_null(-1))
        return np.append(codes, codes.dtype.type(MISSING))[index], np.append(checks, np.uint64(0))[index]
    text = as_text(column)
    if np.diff(buffers(text)[1]).max(initial=0) > LONGEST_FIELD:
        raise InputError(f"{where}: a label is longer than the limit of {LONGEST_FIELD:,} bytes.")
    key, check = _hashes(text, decimal)
    if len(collided):
        key = np.where(np.isin(check, collided), check, key)
    marked = {
        code: np.flatnonzero(np.isin(check, _checks_of([word for word, own in marks.words if own == code])))
        for code in (MISSING, NOISE)
    }
    for rows in marked.values():
        key[rows] = check[rows] = 0
    unchecked = Marks(tuple(mark for mark in marks.words if not mark[0].startswith("-")))
    codes = unchecked.encode(key.view(np.int64))
    for code, rows in marked.items():
        codes[rows] = code
    return codes, check
