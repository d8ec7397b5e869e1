"""Renumbering partitions."""

import numpy as np

from ..kernels.codes import FIRST, recode


def compact(part: np.ndarray) -> np.ndarray:
    """Clusters numbered from 0 by their first row. -1 stays."""
    return np.maximum(recode(np.where(part < 0, 0, part + FIRST))[0].astype(np.int64) - FIRST, -1)


def canonical(part: np.ndarray, mult: np.ndarray | None = None) -> np.ndarray:
    """Clusters numbered from 0, largest first, ties by first row. -1 stays."""
    part = compact(part)
    size = np.bincount(part + 1, mult)[1:]
    rank = np.full(len(size) + 1, -1)
    rank[np.argsort(-size, kind="stable")] = np.arange(len(size))
    return rank[part]


def from_input(codes: np.ndarray) -> np.ndarray:
    """One input as a partition, in which each missing and each noise item is alone."""
    part = recode(codes)[0].astype(np.int64)
    lone = np.flatnonzero(part < FIRST)
    part[lone] = part.max() + 1 + np.arange(len(lone))
    return compact(part)


def firsts(part: np.ndarray) -> np.ndarray:
    """The first row of each cluster."""
    first = np.full(int(part.max(initial=-1)) + 1, len(part))
    np.minimum.at(first, part, np.arange(len(part)))
    return first
