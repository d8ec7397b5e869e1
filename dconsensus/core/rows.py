"""Rows in memory: their order, their subsets, and what a partition of them scores."""

from fractions import Fraction
from operator import mul

import numpy as np

from ..kernels.codes import AGREE, Rows, renumber
from ..kernels.hashing import scramble
from ..kernels.table import FEW_LABELS
from ..kernels.tally import pairs_within, relate_within
from .objective import Objective

Limits = tuple[int, int]  # the least and the most clusters
FREE: Limits = (1, 1 << 62)


def permutation(n: int, seed: int) -> np.ndarray:
    return np.argsort(scramble(np.arange(n), seed))


def _weight_within(rows: Rows, partition: np.ndarray) -> list[int]:
    """The sums of A and of A + D over joined pairs, in Python's integers, which cannot overflow."""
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
    return rows._replace(codes=rows.codes[keep], mult=rows.mult[keep])


def relabelled(rows: Rows, keep: np.ndarray) -> Rows:
    """A subset without the labels that it does not use, so that its tables are small."""
    codes = rows.codes[keep]
    if rows.start[-1] <= FEW_LABELS * len(rows.weight):
        return rows._replace(codes=codes, mult=rows.mult[keep])
    codes, start, _ = renumber(codes)
    return rows._replace(codes=codes, start=start, mult=rows.mult[keep])


def own_gains(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """What each item gains from the rest of its cluster."""
    agree, both = relate_within(rows, partition)
    return float(rows.q) * agree - float(rows.p) * both


def joined_pairs(rows: Rows) -> list[int]:
    """How many pairs each input puts together."""
    return pairs_within(rows, np.zeros(len(rows.codes), np.int64))[AGREE].tolist()


def cost_of(rows: Rows, objective: Objective, together: list[int], partition: np.ndarray) -> Fraction:
    return objective.cost(together, pairs_within(rows, partition))
