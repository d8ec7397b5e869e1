"""Hashes of 128 bits that stand for ids and labels, so that tasks can compare text without a shared dictionary."""

from typing import Any

import numpy as np

from .hashing import mix
from .jit import inlined, kernel
from .simd import word_at
from .strings import BROKEN, spelling

KEY, CHECK = range(2)  # the two halves of a hash. No text has the check 0.
_MOST_TENTHS = (2**64 - 1) // 10


@inlined
def _hash(text: np.ndarray, lo: int, hi: int) -> tuple[Any, Any]:
    key = np.uint64(hi - lo) * np.uint64(0x9E3779B97F4A7C15)
    check = np.uint64(hi - lo) * np.uint64(0xD1B54A32D192ED03) + np.uint64(0x2545F4914F6CDD1D)
    at = lo
    while at + 8 < hi:
        word = word_at(text, at)
        key = mix(key ^ word)
        check = mix(check + word)
        at += 8
    word = np.uint64(0)
    if hi - lo >= 8:
        word = word_at(text, hi - 8)
    else:
        for i in range(lo, hi):
            word = word << np.uint64(8) | np.uint64(text[i])
    return mix(key ^ word), mix(check + word) | np.uint64(1)


@kernel
def hash_ids(text: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i, KEY], out[i, CHECK] = _hash(text, np.int64(ends[i]), np.int64(ends[i + 1]))


@kernel
def are_trimmed(text: np.ndarray, ends: np.ndarray) -> bool:
    """Whether every cell is empty, or starts and ends with visible ASCII."""
    for i in range(len(ends) - 1):
        if ends[i] < ends[i + 1] and not (32 < text[ends[i]] < 127 and 32 < text[ends[i + 1] - 1] < 127):
            return False
    return True


@inlined
def _whole_number(text: np.ndarray, lo: int, hi: int) -> tuple[bool, Any]:
    """Whether the text is a number of 64 bits in its plain spelling, and that number modulo 2^64."""
    is_negative = lo < hi and text[lo] == 45
    first = lo + np.int64(is_negative)
    value = np.uint64(0)
    if first == hi or (text[first] == 48 and hi - lo > 1):
        return False, value
    for i in range(first, hi):
        digit = np.uint64(text[i]) - np.uint64(48)
        if digit > np.uint64(9) or value > np.uint64(_MOST_TENTHS) or value * np.uint64(10) > ~digit:
            return False, value
        value = value * np.uint64(10) + digit
    if is_negative:
        return value <= np.uint64(2**63), np.uint64(0) - value
    return True, value


@kernel
def hash_labels(text: np.ndarray, ends: np.ndarray, decimal: int, key: np.ndarray, check: np.ndarray) -> int:
    """A whole number is its own key. It needs no check, unless it may be a negative one's twin modulo 2^64.

    Returns BROKEN for a line break inside a label.
    """
    has_breaks = False
    for at in range(np.int64(ends[0]), np.int64(ends[-1])):
        has_breaks |= (text[np.uint64(at)] == 10) | (text[np.uint64(at)] == 13)
    if has_breaks:
        return BROKEN
    for i in range(len(key)):
        lo, hi = spelling(text, np.int64(ends[i]), np.int64(ends[i + 1]), decimal)
        is_number, number = _whole_number(text, lo, hi)
        key[i], check[i] = number, 0
        if not is_number or number >> np.uint64(63):
            key[i], check[i] = _hash(text, lo, hi)
        if is_number:
            key[i] = number
    return 0


@kernel
def thin_out(key: np.ndarray, check: np.ndarray, recent: np.ndarray, out: np.ndarray) -> int:
    """Write the hashes with a check, but for those that a small table of `recent` ones has. Returns their number."""
    used = 0
    for i in range(len(key)):
        out[used, KEY], out[used, CHECK] = mix(key[i]), check[i]
        slot = out[used, KEY] & np.uint64(len(recent) - 1)
        is_new = (check[i] != 0) & ((recent[slot, KEY] != key[i]) | (recent[slot, CHECK] != check[i]))
        recent[slot, KEY], recent[slot, CHECK] = key[i], check[i]
        used += is_new
    return used
