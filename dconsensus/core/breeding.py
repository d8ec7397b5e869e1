"""Scored partitions, and how one is improved with the help of others."""

from typing import NamedTuple

import numpy as np

from ..kernels.codes import Rows
from .moves import local_search, vote
from .partition import canonical
from .recombine import recombine
from .rows import FREE, Limits, permutation, score


class Found(NamedTuple):
    score: int
    partition: np.ndarray
    run: int  # the start that it descends from


class Rules(NamedTuple):
    passes: int | None
    limits: Limits
    seed: int


def found(rows: Rows, partition: np.ndarray, run: int) -> Found:
    partition = canonical(partition, rows.mult)
    return Found(score(rows, partition), partition, run)


def breed(rows: Rows, parents: list[np.ndarray], run: int, steps: float, rules: Rules) -> Found:
    """Improve the first of the parents with the help of the others, then move single items."""
    n = len(rows.codes)
    partition = recombine(rows, parents, steps, rules.limits, rules.seed)
    return found(rows, local_search(rows, partition, permutation(n, rules.seed), rules.passes, rules.limits), run)


def recombine_window(rows: Rows, partition: np.ndarray, seed: int, *, steps: float) -> np.ndarray:
    """Improve the clusters of a window with the help of a fresh vote."""
    order = permutation(len(partition), seed)
    parents = [vote(rows, order, start=partition), vote(rows, order)]
    return breed(rows, parents, 0, steps, Rules(passes=2, limits=FREE, seed=seed)).partition
