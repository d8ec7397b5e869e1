"""Rows in memory: their order, their subsets, and what a partition of them scores."""

from fractions import Fraction
from operator import mul

import numpy as np

from ..kernels.codes import AGREE, FIRST, Rows, renumber
from ..kernels.crosstab import label_rows, pairs_within, relate_within
from ..kernels.hashing import scramble
from ..kernels.pair_table import compare_rows, relate_by_pairs
from ..kernels.table import FEW_LABELS
from .objective import Objective

Limits = tuple[int, int]  # the least and the most clusters
FREE: Limits = (1, 1 << 62)
FEW_INPUTS = 32  # with no more, any search of a contingency table is quick
ROWS_AN_INPUT = 4  # up to so many rows for each input, moves are quicker in a pair table


def permutation(n: int, seed: int) -> np.ndarray:
    return np.argsort(scramble(np.arange(n), seed))


def _weight_within(rows: Rows, partition: np.ndarray) -> list[int]:
    """The sums of A and of A + D over joined pairs, in Python's integers, which cannot overflow."""
    if rows.pairs is not None:
        return [sum(map(mul, rows.mult.tolist(), own)) // 2 for own in relate_by_pairs(rows, partition).tolist()]
    return [sum(map(mul, rows.weight.tolist(), pairs)) for pairs in pairs_within(rows, partition).tolist()]


def score(rows: Rows, partition: np.ndarray) -> int:
    """The sum of q·A − p·(A + D) over joined pairs. The higher it is, the lower the cost."""
    agree, both = _weight_within(rows, partition)
    return rows.q * agree - rows.p * both


def score_of_agreement(rows: Rows, partition: np.ndarray) -> tuple[int, float]:
    """The score, and its share of what it would be if all inputs joined these pairs."""
    agree, both = _weight_within(rows, partition)
    return rows.q * agree - rows.p * both, (rows.q * agree - rows.p * both) / max(1, (rows.q - rows.p) * both)


def subset(rows: Rows, keep: np.ndarray | slice) -> Rows:
    return rows._replace(codes=rows.codes[keep], mult=rows.mult[keep], pairs=None)


def relabelled(rows: Rows, keep: np.ndarray) -> Rows:
    """A subset without the labels that it does not use, so that its tables are small."""
    codes = rows.codes[keep]
    if rows.start[-1] <= FEW_LABELS * len(rows.weight):
        return rows._replace(codes=codes, mult=rows.mult[keep], pairs=None)
    codes, start, _ = renumber(codes)
    return rows._replace(codes=codes, start=start, mult=rows.mult[keep], pairs=None)


def with_pair_table(rows: Rows) -> Rows:
    """The rows in the form that is quickest to search. A pair table is made only if it is no larger than the counts."""
    n, k = rows.codes.shape
    pays = k > FEW_INPUTS and n <= ROWS_AN_INPUT * k
    return rows._replace(pairs=compare_rows(rows)) if pays and rows.pairs is None else rows


def own_gains(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """What each item gains from the rest of its cluster."""
    agree, both = (relate_within if rows.pairs is None else relate_by_pairs)(rows, partition)
    return float(rows.q) * agree - float(rows.p) * both


def joined_pairs(rows: Rows) -> list[int]:
    """How many pairs each input puts together."""
    return pairs_within(rows, np.zeros(len(rows.codes), np.int64))[AGREE].tolist()


def cost_of(rows: Rows, objective: Objective, together: list[int], partition: np.ndarray) -> Fraction:
    return objective.cost(together, pairs_within(rows, partition))


def reserved_labels(rows: Rows) -> np.ndarray:
    """Among the labels of all inputs, those that stand for missing, noise and unknown."""
    return (rows.start[:-1, None] + np.arange(FIRST)).ravel()


def clusters_of_inputs(rows: Rows, least_size: int = 1) -> np.ndarray:
    """How many labels each input has, of at least so many rows."""
    is_counted = label_rows(rows) >= least_size
    is_counted[reserved_labels(rows)] = False
    return np.add.reduceat(is_counted, rows.start[:-1], dtype=np.int64)
