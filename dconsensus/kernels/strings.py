"""Numbering and hashing text, straight from the buffers of Arrow string arrays."""

from typing import Any, NamedTuple

import numpy as np

from .codes import FIRST
from .hashing import mix
from .jit import inlined, kernel

BROKEN = -1  # what `intern` returns on meeting a line break inside a label


class Vocabulary(NamedTuple):
    """The labels of one input. Entry e is text[ends[e]:ends[e + 1]]; the first ones spell missing and noise."""

    text: np.ndarray
    ends: np.ndarray
    slots: np.ndarray  # 1 + an entry, by hash
    short: np.ndarray  # a memo of the codes of one- and two-byte cells
    marks: np.ndarray  # the codes of those first entries
    used: np.ndarray  # one number: the entries so far


@inlined
def _digest(text: np.ndarray, lo: int, hi: int) -> Any:
    digest = np.uint64(hi - lo)
    for i in range(lo, hi):
        digest = (digest ^ np.uint64(text[i])) * np.uint64(0x100000001B3)
    return mix(digest)


@inlined
def spelling(text: np.ndarray, lo: int, hi: int, decimal: int) -> tuple[int, int]:
    """The part of a cell that counts: no spaces around it, and no ".0" after a whole number."""
    while lo < hi:
        if text[lo] == 32 or text[lo] == 9:
            lo += 1
        elif text[hi - 1] == 32 or text[hi - 1] == 9:
            hi -= 1
        elif hi - lo > 1 and text[lo] == 0xC2 and text[lo + 1] == 0xA0:  # a no-break space
            lo += 2
        elif hi - lo > 1 and text[hi - 2] == 0xC2 and text[hi - 1] == 0xA0:
            hi -= 2
        else:
            break
    point = hi - 1
    while point > lo and text[point] == 48:
        point -= 1
    if lo < point < hi - 1 and (text[point] == 46 or text[point] == decimal):
        for i in range(lo + (text[lo] == 45 and point > lo + 1), point):
            if not 48 <= text[i] <= 57:
                return lo, hi
        return lo, point
    return lo, hi


@kernel
def intern(known: Vocabulary, text: np.ndarray, ends: np.ndarray, decimal: int, out: np.ndarray) -> int:
    """Write each cell's code. Returns how many cells were done before the vocabulary was full."""
    mask = np.uint64(len(known.slots) - 1)
    for i in range(len(out)):
        lo, hi = np.int64(ends[i]), np.int64(ends[i + 1])
        memo = -1
        if 0 < hi - lo < 3:
            first = np.int64(text[lo]) - 48
            last = np.int64(text[hi - 1]) - 48
            if 0 <= first < 16 and 0 <= last < 16:
                memo = ((hi - lo - 1) * 16 + first) * 16 + last
                if known.short[memo]:
                    out[i] = known.short[memo]
                    continue
        lo, hi = spelling(text, lo, hi, decimal)
        slot = _digest(text, lo, hi) & mask
        while known.slots[slot]:
            at = known.ends[known.slots[slot] - 1]
            same = 0
            if known.ends[known.slots[slot]] - at == hi - lo:
                while same < hi - lo and known.text[at + same] == text[lo + same]:
                    same += 1
                if same == hi - lo:
                    break
            slot = (slot + np.uint64(1)) & mask
        if not known.slots[slot]:
            used = known.used[0]
            at = known.ends[used]
            if used + 1 == len(known.ends) or at + hi - lo > len(known.text):
                return i
            for j in range(lo, hi):
                if text[j] == 10 or text[j] == 13:
                    return BROKEN
                known.text[at + j - lo] = text[j]
            known.ends[used + 1] = at + hi - lo
            known.slots[slot] = known.used[0] = used + 1
        entry = known.slots[slot] - 1
        out[i] = known.marks[entry] if entry < len(known.marks) else entry - len(known.marks) + FIRST
        if memo >= 0:
            known.short[memo] = out[i]
    return len(out)


@kernel
def _index(known: Vocabulary) -> None:
    mask = np.uint64(len(known.slots) - 1)
    for entry in range(known.used[0]):
        slot = _digest(known.text, known.ends[entry], known.ends[entry + 1]) & mask
        while known.slots[slot]:
            slot = (slot + np.uint64(1)) & mask
        known.slots[slot] = entry + 1


def with_room(known: Vocabulary, text: int) -> Vocabulary:
    """A copy that can take one more entry of `text` bytes."""
    used = int(known.used[0])
    entries = max(32, 1 << (used + 1).bit_length())
    size = max(len(known.text), 256, 2 * (int(known.ends[used]) + text))
    grown = known._replace(
        text=np.resize(known.text, size), ends=np.resize(known.ends, entries), slots=np.zeros(2 * entries, np.int32)
    )
    _index(grown)
    return grown._replace(used=known.used.copy(), short=known.short.copy())


def vocabulary(marks: dict[str, int]) -> Vocabulary:
    """A vocabulary that knows only the spellings of missing and noise."""
    words = [word.encode() for word in marks]
    text = np.frombuffer(b"".join(words), np.uint8)
    ends = np.cumsum([0, *map(len, words)])
    codes = np.array(list(marks.values()), np.int64)
    short = np.zeros(512, np.uint32)
    return with_room(Vocabulary(text, ends, np.zeros(0, np.int32), short, codes, np.array([len(words)])), 0)


@kernel
def digests(text: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = _digest(text, np.int64(ends[i]), np.int64(ends[i + 1]))


@kernel
def with_lengths(text: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Each string after its length, which takes four bytes with the lowest first."""
    at = 0
    for i in range(len(ends) - 1):
        lo, length = np.int64(ends[i]), np.int64(ends[i + 1] - ends[i])
        for byte in range(4):
            out[at + byte] = length >> 8 * byte & 255
        for j in range(length):
            out[np.uint64(at + 4 + j)] = text[np.uint64(lo + j)]
        at += 4 + length


@kernel
def without_lengths(data: np.ndarray, text: np.ndarray, ends: np.ndarray) -> bool:
    """The reverse. Returns whether the data holds as many strings as `ends` has room for."""
    at = 0
    for i in range(len(ends) - 1):
        length = 0
        for byte in range(min(4, len(data) - at)):
            length |= np.int64(data[at + byte]) << 8 * byte
        if at + 4 + length > len(data):
            return False
        for j in range(length):
            text[np.uint64(ends[i] + j)] = data[np.uint64(at + 4 + j)]
        ends[i + 1] = ends[i] + length
        at += 4 + length
    return True
