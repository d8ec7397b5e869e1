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
    parts = (from_input(rows.codes[:, j]) for j in inputs)
    if not is_plain(rows):
        return [score(rows, part) for part in parts]
    comparer, scores = Comparer(rows), []
    for part in parts:
        small = np.bincount(part) < 100 // rows.codes.itemsize
        pairs = pairs_of(np.bincount(part, rows.mult)[small].astype(np.int64))
        agree = comparer.agreement_within(np.where(small[part], part, -1))
        rest = 0 if small.all() else score(rows, np.where(small[part], -1, part))
        scores.append(rest + rows.q * agree - rows.p * len(rows.weight) * pairs)
    return scores
