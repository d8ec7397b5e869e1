"""An id that a file gives twice. The same labels twice are no conflict; for others, `--repeated` decides."""

from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...kernels.codes import MISSING
from ..storage.spool import SpooledCells, SpooledIds
from .head import as_numbers

MOST_REPEATS = 1 / 3  # of the rows; with more, the column is hardly one of ids
CHOICES = "give --repeated first to keep its first label, or --repeated missing to count it as unknown"


def merge_repeats(codes: np.ndarray, item: np.ndarray, rule: str) -> tuple[np.ndarray, np.ndarray]:
    """One row of codes for each item, and which of the given rows conflict with an earlier one."""
    merged = np.full((item.max() + 1, codes.shape[1]), MISSING, codes.dtype)
    row, column = (index[::-1] for index in np.nonzero(codes != MISSING))
    merged[item[row], column] = codes[row, column]  # the first is written last
    clash = (codes != merged[item]) & (codes != MISSING)
    if rule == "missing":
        row, column = np.nonzero(clash)
        merged[item[row], column] = MISSING
    return merged, clash.any(axis=1)


def without_repeats(cells: SpooledCells, ids: SpooledIds, rule: str, source: str) -> tuple[SpooledCells, SpooledIds]:
    """Each item stays in its first row."""
    rows, names = ids.suspects(most=cells.room.memory // (400 + 40 * cells.shape[1]), source=source)
    encoded = names.dictionary_encode()
    if len(encoded.dictionary) == len(rows):
        return cells, ids
    item = as_numbers(encoded.indices)
    spans = list(pairwise(cells.edges))
    mine = [slice(*rows.searchsorted(span)) for span in spans]
    codes = np.concatenate(
        [cells.read(lo, hi)[rows[at] - lo] for (lo, hi), at in zip(spans, mine) if at.start < at.stop]
    )
    merged, clash = merge_repeats(codes, item, rule)
    first = np.unique(item, return_index=True)[1]
    later = np.ones(len(rows), bool)
    later[first] = False
    if rule == "error" and (clash.any() or later.sum() > MOST_REPEATS * cells.shape[0]):
        first_bad = int((clash if clash.any() else later).argmax())
        raise InputError(
            f"{source}: the id {names[first_bad].as_py()!r} is repeated, "
            f"in items {rows[first[item[first_bad]]] + 1} and "
            f"{rows[first_bad] + 1}. If that is as meant, {CHOICES}. If the column holds no ids, give --id-column or "
            "--layout label-first; if each row is one label of an item, --long ITEM,INPUT,LABEL; and if these are "
            "several clusterings in a folder, name its files."
        )
    new_cells = SpooledCells(cells.room)
    new_ids = SpooledIds(cells.room)
    for (lo, hi), at in zip(spans, mine):
        if lo < hi:
            block = cells.read(lo, hi)
            keep = np.ones(hi - lo, bool)
            block[rows[at] - lo] = merged[item[at]]
            keep[rows[at] - lo] = ~later[at]
            new_cells.append(np.ascontiguousarray(block[keep].T))
            new_ids.append(ids.read(lo, hi).filter(keep).cast("string"))
    return new_cells, new_ids
