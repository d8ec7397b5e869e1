"""An id that a file gives twice. The same labels twice are no conflict; for others, `--repeated` decides."""

from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...kernels.joining import CONFLICTING, FIRST_TIME, Listed, items_of, merge_rows
from ..ids import hashes_of
from ..storage.spool import SpooledCells, SpooledIds

MOST_REPEATS = 1 / 3  # of the rows; with more, the column is hardly one of ids
CHOICES = "give --repeated first to keep its first label, or --repeated missing to count it as unknown"


def repeated_id(source: str, name: str, earlier: int, later: int, are_many: bool, inputs: int) -> InputError:
    """For these rows, from 0. The advice is what a table with so many `inputs` could follow."""
    advice = [] if are_many else [f"If that is as meant, {CHOICES}."]
    advice += ["If the column holds no ids, name another with --id-column, or give --id-column none."]
    if inputs == 1:
        advice += ["If the label comes first, give --layout label-first."]
    else:
        advice += ["If each row is one label of an item, give --long ITEM,INPUT,LABEL."]
    if are_many:
        advice += [
            "If each row is a pair of items, give --pairs LEFT,RIGHT[,SCORE].",
            "If these are several clusterings, save each as a file, and name the files and not their folder.",
        ]
    return InputError(
        f"{source}: the id {name!r} is repeated, in items {earlier + 1} and {later + 1}. {' '.join(advice)}"
    )


def repeat_notice(source: str, rows: int) -> str:
    return f"{source}: {rows:,} of its rows repeat an id, and each such item counts once"


def without_repeats(cells: SpooledCells, ids: SpooledIds, rule: str, source: str) -> tuple[SpooledCells, SpooledIds]:
    """Each item stays in its first row."""
    rows, names = ids.suspects(most=cells.room.memory // (400 + 40 * cells.shape[1]), source=source)
    if not len(rows):
        return cells, ids
    first, item = items_of(hashes_of(names))
    if len(first) == len(rows):
        return cells, ids
    spans = list(pairwise(cells.edges))
    mine = [slice(*rows.searchsorted(span)) for span in spans]
    codes = np.concatenate(
        [cells.read(lo, hi)[rows[at] - lo] for (lo, hi), at in zip(spans, mine) if at.start < at.stop]
    )
    listed = Listed(item, np.zeros_like(item), np.full_like(item, cells.shape[1]), codes.astype(np.uint64))
    merged, verdict = merge_rows(listed, len(first), cells.shape[1], forget_conflicts=rule == "missing")
    clash, later = verdict == CONFLICTING, verdict != FIRST_TIME
    are_many = bool(later.sum() > MOST_REPEATS * cells.shape[0])
    if rule == "error" and (clash.any() or are_many):
        bad = int((clash if clash.any() else later).argmax())
        raise repeated_id(source, names[bad].as_py(), rows[first[item[bad]]], rows[bad], are_many, cells.shape[1])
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
