"""Labels by name. Each reading numbers them anew, so only their names mean the same in two matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.codes import FIRST, known_labels
from .marks import Marks, decode

_ABSENT = np.uint64(0x5A17_C3E9_0000_0000)  # codes from here on stand in for labels that a matrix lacks


def names_of(start: np.ndarray, values: np.ndarray, labels: Sequence[Any] | None) -> list[Any]:
    """Per input, the name behind each of these codes. A matrix without `labels` has numbers for names."""
    known = known_labels(start, values)
    if labels is None:
        return [pa.array(decode(codes)).cast(pa.string()) for codes in known]
    positions = (
        (names, pa.array(codes - FIRST, mask=codes - FIRST >= len(names))) for codes, names in zip(known, labels)
    )
    return [names.take(position).cast(pa.string()).fill_null("") for names, position in positions]


def _codes(names: Any, labels: Any) -> np.ndarray:
    codes = _ABSENT + np.arange(len(names), dtype=np.uint64)
    if labels is None:
        found = np.asarray(pc.match_substring_regex(names, r"^(0|-?[1-9]\d{0,18})$"))
        numbers = np.array([int(name) % 2**64 for name in names.filter(found).to_pylist()], np.uint64)
        codes[found] = Marks(()).encode(numbers.view(np.int64))
        return codes
    position = np.asarray(pc.index_in(names.cast(pa.large_string()), labels.cast(pa.large_string())).fill_null(-1))
    codes[position >= 0] = position[position >= 0] + FIRST
    return codes


def codes_of(names: list[Any], labels: Sequence[Any] | None) -> np.ndarray:
    """The reverse, for another matrix: its codes for these names, laid out as `densify` gives them."""
    own = (_codes(own, None if labels is None else labels[j]) for j, own in enumerate(names))
    return np.concatenate([part for codes in own for part in (np.arange(FIRST, dtype=np.uint64), codes)])
