"""Scored partitions, and how one is improved with the help of others."""

from typing import NamedTuple

import numpy as np

from ..kernels.codes import Rows
from .moves import local_search, vote
from .partition import canonical
from .recombine import SINGLE, recombine
from .rows import FREE, Limits, permutation, score


class Found(NamedTuple):
    score: int
    part: np.ndarray
    run: int  # the start that it descends from


class Rules(NamedTuple):
    passes: int | None
    limits: Limits
    seed: int


def found(rows: Rows, part: np.ndarray, run: int) -> Found:
    part = canonical(part, rows.mult)
    return Found(score(rows, part), part, run)


def breed(rows: Rows, parents: list[np.ndarray], run: int, steps: float, rules: Rules) -> Found:
    """Improve the first of the parents with the help of the others, then move single items."""
    n = len(rows.codes)
    part = recombine(rows, parents, steps * 8 if n <= SINGLE else steps, rules.limits, rules.seed)
    return found(rows, local_search(rows, part, permutation(n, rules.seed), rules.passes, rules.limits), run)


def recombine_window(rows: Rows, part: np.ndarray, seed: int, *, steps: float) -> np.ndarray:
    """Improve the clusters of a window with the help of a fresh vote."""
    order = permutation(len(part), seed)
    parents = [vote(rows, order, start=part), vote(rows, order)]
    return breed(rows, parents, 0, steps, Rules(passes=2, limits=FREE, seed=seed)).part
