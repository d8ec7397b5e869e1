"""Renumbering partitions."""

import numpy as np

from ..kernels.codes import FIRST, recode
from ..kernels.tally import members_of


def compact(part: np.ndarray) -> np.ndarray:
    """Clusters numbered from 0 by their first row. -1 stays."""
    codes = recode(np.maximum(part, -1) + FIRST)[0]  # -1 becomes a code below FIRST, and those are kept
    return np.subtract(codes, FIRST, dtype=np.int64)


def canonical(part: np.ndarray, mult: np.ndarray | None = None) -> np.ndarray:
    """Clusters numbered from 0, largest first, ties by first row. -1 stays."""
    part = compact(part)
    size = np.bincount(part + 1, mult)[1:]
    rank = np.full(len(size) + 1, -1)
    rank[np.argsort(-size, kind="stable")] = np.arange(len(size))
    return rank[part]


def with_lone_items(part: np.ndarray) -> np.ndarray:
    """Compact clusters, in which each item that was in -1 is alone."""
    return compact(np.where(part < 0, part.max() + 1 + np.arange(len(part)), part))


def from_input(codes: np.ndarray) -> np.ndarray:
    """One input as a partition, in which each missing and each noise item is alone."""
    part = recode(codes)[0].astype(np.int64)
    lone = np.flatnonzero(part < FIRST)
    if not len(lone):
        return part - FIRST
    part[lone] = part.max() + 1 + np.arange(len(lone))
    return compact(part)


def rows_by_cluster(part: np.ndarray) -> list[np.ndarray]:
    """The rows of each cluster that has any. Those in -1 are left out."""
    members = members_of(part, np.ones_like(part))
    return [members.row[members.first[c] : members.first[c + 1]] for c in np.flatnonzero(members.size)]


def firsts(part: np.ndarray) -> np.ndarray:
    """The first row of each cluster."""
    first = np.full(int(part.max(initial=-1)) + 1, len(part))
    np.minimum.at(first, part, np.arange(len(part)))
    return first
