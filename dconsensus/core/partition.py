"""Renumbering partitions."""

import numpy as np

from ..kernels.codes import FIRST, recode
from ..kernels.crosstab import members_of


def compact(partition: np.ndarray) -> np.ndarray:
    """Clusters numbered from 0 by their first row. -1 stays."""
    codes = recode(np.maximum(partition, -1) + FIRST)[0]  # -1 becomes a code below FIRST, and those are kept
    return np.subtract(codes, FIRST, dtype=np.int64)


def canonical(partition: np.ndarray, mult: np.ndarray | None = None) -> np.ndarray:
    """Clusters numbered from 0, largest first, ties by first row. -1 stays."""
    partition = compact(partition)
    size = np.bincount(partition + 1, mult)[1:]
    rank = np.full(len(size) + 1, -1)
    rank[np.argsort(-size, kind="stable")] = np.arange(len(size))
    return rank[partition]


def with_lone_items(partition: np.ndarray) -> np.ndarray:
    """Compact clusters, in which each item that was in -1 is alone."""
    return compact(np.where(partition < 0, partition.max() + 1 + np.arange(len(partition)), partition))


def from_input(codes: np.ndarray) -> np.ndarray:
    """One input as a partition, in which each missing and each noise item is alone."""
    partition = recode(codes)[0].astype(np.int64)
    lone = np.flatnonzero(partition < FIRST)
    if not len(lone):
        return partition - FIRST
    partition[lone] = partition.max() + 1 + np.arange(len(lone))
    return compact(partition)


def rows_by_cluster(partition: np.ndarray) -> list[np.ndarray]:
    """The rows of each cluster that has any. Those in -1 are left out."""
    members = members_of(partition, np.ones_like(partition))
    return [members.row[members.first[c] : members.first[c + 1]] for c in np.flatnonzero(members.size)]


def firsts(partition: np.ndarray) -> np.ndarray:
    """The first row of each cluster."""
    first = np.full(int(partition.max(initial=-1)) + 1, len(partition))
    np.minimum.at(first, partition, np.arange(len(partition)))
    return first
