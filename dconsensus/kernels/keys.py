"""Sort keys under which clusters with the same labels become neighbours."""

from typing import Any

import numpy as np

from .hashing import mix
from .jit import kernel
from .simd import prefetch

# The bits of a key that each input's label takes, first input first. The others tell clusters apart, so that any
# large set can be cut.
LABEL_BITS = (18, 8, 8, 8, 6)


@kernel
def _keys(
    codes: np.ndarray, partition: np.ndarray, inputs: np.ndarray, salt: Any, votes: np.ndarray, out: np.ndarray
) -> None:
    for v in range(len(partition)):
        for i in range(len(inputs) if partition[v] >= 0 else 0):  # Boyer and Moore's majority vote
            code = np.uint64(codes[v, inputs[i]])
            vote = votes[partition[v], i]
            if vote[1] == 0:
                vote[0] = code
            vote[1] = vote[1] + np.uint64(1) if vote[0] == code else vote[1] - np.uint64(1)
    for c in range(len(out)):
        key = np.uint64(0)
        used = 0
        for i in range(len(inputs)):
            key |= mix(votes[c, i, 0] + salt) >> np.uint64(64 - LABEL_BITS[i]) << np.uint64(64 - used - LABEL_BITS[i])
            used += LABEL_BITS[i]
        out[c] = key | mix(out[c] + salt) >> np.uint64(used)


def neighbour_keys(
    codes: np.ndarray, partition: np.ndarray, identity: np.ndarray, inputs: np.ndarray, seed: int, turn: int = -1
) -> np.ndarray:
    """A key for each cluster, from its commonest labels in a few of these inputs, and then from its `identity`.

    The inputs take turns to come first, as a round with the last one's first input would bring nothing new together.
    The seed chooses the others. Codes need not be dense, so keys from different blocks can be compared.
    """
    first = np.random.default_rng(0).permutation(inputs)[turn % len(inputs)]
    chosen = np.append(first, np.random.default_rng(seed).permutation(inputs[inputs != first]))[: len(LABEL_BITS)]
    keys = identity.astype(np.uint64)
    _keys(codes, partition, chosen, np.uint64(seed), np.zeros((len(keys), len(chosen), 2), np.uint64), keys)
    return keys


@kernel
def _pack(packed: np.ndarray, least: Any, lost_bits: Any, row_bits: Any) -> None:
    for i in range(len(packed)):
        packed[i] = (packed[i] - least) >> lost_bits << row_bits | np.uint64(i)


@kernel
def _unpack(packed: np.ndarray, keys: np.ndarray, row_bits: Any, is_exact: bool) -> bool:
    """Leave only the rows. Returns whether their keys are in order, which only equal leading bits can spoil."""
    is_sorted = True
    last = packed[0]
    for i in range(len(packed)):
        own = packed[i]
        packed[i] = own ^ (own >> row_bits << row_bits)
        if not is_exact and i and own >> row_bits == last >> row_bits:
            is_sorted &= keys[packed[i - 1]] <= keys[packed[i]]
        last = own
    return is_sorted


def stable_order(keys: np.ndarray) -> np.ndarray:
    """As a stable `argsort` of unsigned keys, in a fraction of its time.

    NumPy sorts plain numbers in vectors. So each key's leading bits and its row are sorted as one number.
    """
    if len(keys) < 2:
        return np.arange(len(keys))
    keys = np.require(keys, np.uint64, ["C", "W", "A"])
    row_bits = (len(keys) - 1).bit_length()
    least = keys.min()
    lost_bits = max(0, int(keys.max() - least).bit_length() + row_bits - 64)
    packed = keys.copy()
    _pack(packed, least, np.uint64(lost_bits), np.uint64(row_bits))
    packed.sort()
    is_sorted = _unpack(packed, keys, np.uint64(row_bits), not lost_bits)
    order = packed.view(np.int64)
    return order if is_sorted else order[np.argsort(keys[order], kind="stable")]  # quick where nearly all are in order


@kernel
def _take_rows(words: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    width = words.shape[1]
    for i in range(len(rows)):
        prefetch(words, rows[min(i + 16, len(rows) - 1)] * width)
        row = np.uint64(rows[i])
        for j in range(width):
            out[i, j] = words[row, j]


def take_rows(words: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """As `words[rows]` for a matrix of 32-bit words and rows that are in it, in a third of the time."""
    out = np.empty((len(rows), words.shape[1]), np.uint32)
    _take_rows(np.require(words, np.uint32, ["C", "W", "A"]), np.require(rows, np.int64, ["C", "W", "A"]), out)
    return out


@kernel
def _deal(words: np.ndarray, shift: Any, cursor: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(words)):
        cursor[(words[i, 0] >> shift) + np.uint64(1)] += 1
    for bucket in range(1, len(cursor)):
        cursor[bucket] += cursor[bucket - 1]
    width = words.shape[1]
    for i in range(len(words)):
        prefetch(out, np.int64(cursor[words[min(i + 12, len(words) - 1), 0] >> shift]) * width + width - 1)
        at = cursor[words[i, 0] >> shift]
        cursor[words[i, 0] >> shift] = at + np.uint64(1)
        for j in range(width):
            out[at, j] = words[i, j]


def in_buckets(words: np.ndarray, bits: int) -> np.ndarray:
    """Rows of 64-bit words, stably sorted by so many leading bits of the first. That takes one pass."""
    out = np.empty(words.shape, np.uint64)
    _deal(
        np.require(words, np.uint64, ["C", "W", "A"]), np.uint64(64 - bits), np.zeros((1 << bits) + 1, np.uint64), out
    )
    return out
