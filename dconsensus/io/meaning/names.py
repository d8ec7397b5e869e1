"""Labels by name. Each reading numbers them anew, so only their names mean the same in two matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.codes import FIRST, known_labels, recode
from .hashed import hashed_codes
from .marks import Marks

_ABSENT = np.uint64(0x5A17_C3E9_0000_0000)  # codes from here on stand in for labels that a matrix lacks


def names_of(start: np.ndarray, values: np.ndarray, labels: Sequence[Any]) -> list[Any]:
    """Per input, the name behind each of these codes."""
    known = known_labels(start, values)
    positions = (
        (names, pa.array(codes - FIRST, mask=codes - FIRST >= len(names))) for codes, names in zip(known, labels)
    )
    return [names.take(position).cast(pa.string()).fill_null("") for names, position in positions]


def _hashed(names: Any) -> np.ndarray:
    return hashed_codes(names.cast(pa.string()), Marks(()))[0].astype(np.uint64)


def _renumbered(wanted: np.ndarray, labels: Any) -> np.ndarray:
    """From hashed codes to those of an input with these names."""
    codes = recode(wanted, _hashed(labels))[0].astype(np.uint64)
    return np.where(codes < FIRST, _ABSENT + np.arange(len(codes), dtype=np.uint64), codes)


def _codes(names: Any, labels: Any) -> np.ndarray:
    stand_ins = _ABSENT + np.arange(len(names), dtype=np.uint64)
    if labels is None:
        return np.where(np.asarray(pc.equal(names, "")), stand_ins, _hashed(names))
    position = np.asarray(pc.index_in(names.cast(pa.large_string()), labels.cast(pa.large_string())).fill_null(-1))
    return np.where(position < 0, stand_ins, (position + FIRST).astype(np.uint64))


def codes_of(
    start: np.ndarray, values: np.ndarray, names: list[Any] | None, labels: Sequence[Any] | None
) -> np.ndarray:
    """The codes that another matrix, with these `labels`, has for the same names; laid out as `values` is."""
    if names is not None:
        own = [_codes(known, None if labels is None else labels[j]) for j, known in enumerate(names)]
    elif labels is not None:
        own = [_renumbered(known, labels[j]) for j, known in enumerate(known_labels(start, values))]
    else:
        return values
    return np.concatenate([part for codes in own for part in (np.arange(FIRST, dtype=np.uint64), codes)])
