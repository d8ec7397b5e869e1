"""Joining rows by the hashes of their ids."""

from typing import NamedTuple

import numpy as np

from .codes import MISSING
from .digests import CHECK, KEY
from .jit import kernel
from .keys import stable_order


@kernel
def _first_alike(hashes: np.ndarray, order: np.ndarray, first: np.ndarray) -> None:
    start = 0  # of the rows with this key
    for i in range(len(order)):
        row = order[i]
        if hashes[row, KEY] != hashes[order[start], KEY]:
            start = i
        earlier = start
        while hashes[order[earlier], CHECK] != hashes[row, CHECK]:
            earlier += 1
        first[row] = order[earlier]


def items_of(hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each item, and each row's item. Rows with equal hashes, in the first two columns, are one."""
    first = np.empty(len(hashes), np.int64)
    _first_alike(hashes, stable_order(hashes[:, KEY]), first)
    leads = np.flatnonzero(first == np.arange(len(first)))
    number = np.empty(len(first), np.int64)
    number[leads] = np.arange(len(leads))
    return leads, number[first]


class Listed(NamedTuple):
    """Rows of sources, each of which gives one item's codes in some inputs that follow each other."""

    item: np.ndarray
    column: np.ndarray  # the first of these inputs
    width: np.ndarray  # and their number
    codes: np.ndarray


FIRST_TIME, REPEATED, CONFLICTING = range(3)  # what a row may be
ABSENT = 0  # in place of a code, where no row has listed the item


@kernel
def _fill(rows: Listed, out: np.ndarray, verdict: np.ndarray) -> None:
    for i in range(len(rows.item)):
        cells = out[rows.item[i]]
        verdict[i] = FIRST_TIME if cells[rows.column[i]] == ABSENT else REPEATED
        for j in range(rows.width[i]):
            code = rows.codes[i, j]
            if cells[rows.column[i] + j] <= MISSING:
                cells[rows.column[i] + j] = code
            elif code != MISSING and code != cells[rows.column[i] + j]:
                verdict[i] = CONFLICTING


def merge_rows(rows: Listed, items: int, inputs: int, forget_conflicts: bool) -> tuple[np.ndarray, np.ndarray]:
    """Items × inputs, in which each cell has its first label, and what each row was."""
    codes = np.full((items, inputs), ABSENT, np.uint64)
    verdict = np.empty(len(rows.item), np.uint8)
    _fill(rows, codes, verdict)
    if forget_conflicts:
        bad = np.flatnonzero(verdict == CONFLICTING)
        row, j = np.nonzero((np.arange(rows.codes.shape[1]) < rows.width[bad, None]) & (rows.codes[bad] != MISSING))
        cells = rows.item[bad[row]], rows.column[bad[row]] + j
        differs = codes[cells] != rows.codes[bad[row], j]
        codes[cells[0][differs], cells[1][differs]] = MISSING
    return codes, verdict
