"""Which clusters could trade an item. Among many labels most cannot, and need no contingency table at all."""

import numpy as np

from .codes import FIRST, Rows
from .jit import kernel

UNSEEN, SHARED, WANTED = -1, -2, -3  # a label's owner, unless that is one cluster


@kernel
def _contact(rows: Rows, partition: np.ndarray, owner: np.ndarray, bar: int, reach: np.ndarray) -> None:
    n, k = rows.codes.shape
    for v in range(n):
        for j in range(k):
            label = np.uint64(rows.start[j] + rows.codes[v, j])
            owner[label] = partition[v] if (owner[label] == UNSEEN) | (owner[label] == partition[v]) else SHARED
    for j in range(k):
        for code in range(FIRST):
            owner[rows.start[j] + code] = UNSEEN
    for v in range(n):
        shared = 0
        for j in range(k):
            shared += rows.weight[j] * (owner[np.uint64(rows.start[j] + rows.codes[v, j])] <= SHARED)
        for j in range(k if shared > bar else 0):
            label = np.uint64(rows.start[j] + rows.codes[v, j])
            owner[label] = WANTED if owner[label] == SHARED else owner[label]
    for v in range(n):
        for j in range(k):
            reach[partition[v]] += rows.weight[j] * (owner[np.uint64(rows.start[j] + rows.codes[v, j])] == WANTED)


def in_contact(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """For rows without missing labels: true for every cluster that has, or could attract, an item that could move.

    To gain in another cluster, an item must share over the threshold of its labels with it.
    """
    reach = np.zeros(int(partition.max()) + 1, np.int64)
    bar = rows.p * int(rows.weight.sum()) // rows.q
    _contact(rows, partition, np.full(rows.start[-1], UNSEEN, np.int32), bar, reach)
    return reach > bar
