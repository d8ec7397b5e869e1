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


@kernel
def _scramble(values: np.ndarray, salt: Any, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = mix(values[i] * np.uint64(0x9E3779B97F4A7C15) + salt)


def scramble(values: np.ndarray, seed: int) -> np.ndarray:
    """A seeded hash of each integer. Of row numbers, it is each item's place in the permutation."""
    wide = values.view(np.uint64) if values.dtype == np.int64 else values
    out = np.empty(len(values), np.uint64)
    _scramble(np.require(wide, np.uint64, ["C", "W", "A"]), np.uint64(seed), out)
    return out


def derive(seed: int, *path: int) -> int:
    """An independent 64-bit seed for one part of a job."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])
