"""The inputs, each taken as the partition."""

from collections.abc import Iterable

import numpy as np

from ..kernels.codes import Rows
from ..kernels.pairs import Comparer, is_plain
from .objective import pairs_of
from .partition import from_input
from .rows import score


def input_scores(rows: Rows, inputs: Iterable[int]) -> list[int]:
    """The score of each of these inputs, taken as the partition."""
    partitions = (from_input(rows.codes[:, j]) for j in inputs)
    if rows.pairs is not None or not is_plain(rows):
        return [score(rows, partition) for partition in partitions]
    comparer = Comparer(rows)
    scores = []
    for partition in partitions:
        small = np.bincount(partition) < 100 // rows.codes.itemsize
        pairs = pairs_of(np.bincount(partition, rows.mult)[small].astype(np.int64))
        agree = comparer.agreement_within(np.where(small[partition], partition, -1))
        rest = 0 if small.all() else score(rows, np.where(small[partition], -1, partition))
        scores.append(rest + rows.q * agree - rows.p * len(rows.weight) * pairs)
    return scores
