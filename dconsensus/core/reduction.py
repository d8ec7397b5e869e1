"""The rows that a search needs: one for each set of equal items, and none for an item that must stay alone."""

from typing import NamedTuple

import numpy as np

from ..kernels.codes import Rows, distinct
from ..kernels.pivot import assign, index_pivots
from .host import Host
from .moves import pivot
from .objective import used
from .partition import firsts
from .recombine import SINGLE
from .rows import FREE, Limits, subset, with_pair_table
from .windows import window_rows


def friendless(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """Which items no other item would accept under Pivot's rule. Each is alone in an optimum.

    `partition` is a Pivot partition in the order of the rows.
    """
    lone = np.bincount(partition)[partition] == 1
    # A pivot that stayed alone can only be accepted by an item that is no pivot.
    others = index_pivots(np.delete(rows.codes, firsts(partition), axis=0), rows.weight, rows.p, rows.q)
    lone[lone] = assign(others, rows.codes[lone]) < 0
    return lone


class Reduction(NamedTuple):
    """How the items map to the rows that are searched."""

    row: np.ndarray  # -1 for an item that is alone in an optimum
    rows: int
    inputs: int
    scattered: bool  # whether most clusters are tiny
    searchable: bool  # whether a search of all rows takes a bounded time for each

    def expand(self, partition: np.ndarray) -> np.ndarray:
        return np.where(self.row < 0, len(self.row) + np.arange(len(self.row)), partition[self.row])


def reduce(rows: Rows, limits: Limits, searched_rows: int = 1 << 62) -> tuple[Rows, Reduction]:
    """One row for each set of equal items, and none for items that must stay alone."""
    rows, row = used(rows), np.arange(len(rows.codes))
    if limits[0] == 1:  # an exact number of clusters may have to part equal items
        lead, row = distinct(rows.codes)
        rows = rows._replace(codes=rows.codes[lead], mult=np.bincount(row, rows.mult).astype(np.int64))
    n, k = rows.codes.shape
    searchable = n <= searched_rows or n <= window_rows(rows)
    if limits[0] > 1 or not searchable:
        return with_pair_table(rows) if searchable else rows, Reduction(
            row, n, k, scattered=False, searchable=searchable
        )
    partition = pivot(rows, np.arange(n))
    scattered = n > SINGLE and 4 * int(partition.max()) > n
    if scattered and limits == FREE:
        keep = ~friendless(rows, partition) | (rows.mult > 1)
        keep[0] = True
        rows = subset(rows, keep)
        row = np.where(keep, np.cumsum(keep) - 1, -1)[row]
    return with_pair_table(rows), Reduction(row, len(rows.codes), k, scattered, searchable)


Reduced = tuple[Host, Reduction]
