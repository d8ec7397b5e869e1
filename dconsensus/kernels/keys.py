"""Sort keys under which clusters with the same labels become neighbours."""

from typing import Any

import numpy as np

from .hashing import mix
from .jit import kernel

# The bits of a key that each input's label takes, first input first. The others tell clusters apart, so that any
# crowd can be cut.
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


def stable_order(keys: np.ndarray) -> np.ndarray:
    """As a stable `argsort`. NumPy's unstable sorts run in vectors, and two of them take a third of the time."""
    order = np.argsort(keys)
    ordered = keys[order]
    new = ordered[1:] != ordered[:-1]
    if new.all():
        return order
    order[1:] |= np.cumsum(new) << 32
    order.sort()
    return order & 0xFFFFFFFF
