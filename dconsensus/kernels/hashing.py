"""Hashes: the permutation of the items, and keys for hash tables."""

from typing import Any

import numpy as np

from .jit import inlined, kernel


@inlined
def mix(value: Any) -> Any:
    """The SplitMix64 finaliser. It is a bijection, so distinct values never tie."""
    x = np.uint64(value)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _scrambled(value: Any, salt: Any) -> Any:
    return mix(np.uint64(value) * np.uint64(0x9E3779B97F4A7C15) + salt)


@kernel
def _scramble(values: np.ndarray, salt: Any, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = _scrambled(values[i], salt)


def scramble(values: np.ndarray, seed: int) -> np.ndarray:
    """A seeded hash of each integer. Of row numbers, it is each item's place in the permutation."""
    wide = values.view(np.uint64) if values.dtype == np.int64 else values
    out = np.empty(len(values), np.uint64)
    _scramble(np.require(wide, np.uint64, ["C", "W", "A"]), np.uint64(seed), out)
    return out


@kernel
def _below(rows: np.ndarray, salt: Any, last: Any, out: np.ndarray) -> int:
    found = 0
    for i in range(len(rows)):
        if _scrambled(rows[i], salt) <= last:
            out[found] = i
            found += 1
    return found


def reach_of(items: int, size: float) -> int:
    """The place in the permutation below which about `size` of the items lie."""
    return min(1 << 64, int((1 << 64) * size / items))


def places_below(rows: np.ndarray, seed: int, reach: int) -> np.ndarray:
    """Which of these rows have a place in the permutation below `reach`."""
    out = np.empty(len(rows), np.int64)
    return out[
        : _below(np.require(rows, np.int64, ["C", "W", "A"]), np.uint64(seed), np.uint64(reach - 1), out)
        if reach
        else 0
    ].copy()


def derive(seed: int, *path: int) -> int:
    """An independent 64-bit seed for one part of a job."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])
