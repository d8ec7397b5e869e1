"""From numbers to codes, without a dictionary, so that every block of a huge array codes alike."""

import re
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...kernels.codes import FIRST, MISSING, NOISE, narrow, narrowest
from ...options import ReadOptions

_ERROR_CELLS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
MISSING_WORDS = ("", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", *_ERROR_CELLS)
# Label v has the code v + FIRST, modulo 2^64. That leaves -3, -2 and -1 on reserved codes, so they borrow these.
_BORROWED = 0x9D3C_51F7_A26B_84E1


@dataclass(frozen=True)
class Marks:
    """The labels that mean missing or noise."""

    words: tuple[tuple[str, int], ...]

    @classmethod
    def of(cls, reading: ReadOptions) -> "Marks":
        words = dict.fromkeys([*MISSING_WORDS, *reading.missing], MISSING) | dict.fromkeys(reading.noise, NOISE)
        return cls(tuple({re.sub(r"^(-?\d+)\.0+$", r"\1", word): code for word, code in words.items()}.items()))

    @property
    def numbers(self) -> dict[int, int]:
        return {int(word): code for word, code in self.words if re.fullmatch(r"0|-?[1-9]\d*", word)}

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Codes in the narrowest type. Masked cells and NaN are missing."""
        gaps = np.ma.getmaskarray(values) if isinstance(values, np.ma.MaskedArray) else None
        values = np.asarray(values if gaps is None else np.ma.filled(values, 0))
        if values.dtype.kind == "f":
            gaps = np.isnan(values) if gaps is None else gaps | np.isnan(values)
            values = np.where(gaps, 0, values)
            if not is_whole(values):
                raise InputError("the array holds fractions, which look like measurements. Labels are whole numbers.")
            values = values.astype(np.int64)
        elif values.dtype.kind == "b":
            values = values.view(np.uint8)
        low = int(values.min(initial=0))
        high = int(values.max(initial=0))
        marks = {value: code for value, code in self.numbers.items() if low <= value <= high}
        if high < 2**63 and low >= -len(marks) and all(value in marks for value in range(low, 0)):
            codes = values.astype(narrowest(high + FIRST), order="C")
            codes += FIRST
        else:
            codes = values.astype(np.uint64, order="C")
            codes += np.uint64(FIRST)
            if ((codes - np.uint64(_BORROWED)) < FIRST).any():
                raise InputError(f"labels from {_BORROWED - FIRST - 2**64} to {_BORROWED - 1 - 2**64} are reserved.")
            codes[codes < FIRST] += np.uint64(_BORROWED)
        for value, code in marks.items():
            codes[values == value] = code
        if gaps is not None:
            codes[gaps] = MISSING
        return narrow(codes) if marks and codes.itemsize > 1 else codes


def absent_code(reading: ReadOptions) -> int:
    """Of an item that a source omits."""
    return NOISE if reading.absent == "alone" else MISSING


def is_whole(values: np.ndarray) -> bool:
    """Whether these floats are all whole numbers that fit 64 bits, or NaN."""
    return bool(((values == np.floor(values)) & (np.abs(values) < 2.0**63) | np.isnan(values)).all())


def decode(codes: np.ndarray) -> np.ndarray:
    """The labels behind 64-bit codes from `encode`, as signed numbers."""
    borrowed = codes - np.uint64(_BORROWED)
    return (np.where(borrowed < FIRST, borrowed, codes) - np.uint64(FIRST)).view(np.int64)
