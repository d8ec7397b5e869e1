"""Long form: each row gives one item's label in one input. The rows are streamed; only the names stay in memory."""

import os
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernels import strings
from ...kernels.codes import FIRST, MISSING, narrow, narrowest, recode
from ...options import ReadOptions
from ..limits import check_shape
from ..matrix import ArrowIds, Matrix, Role
from ..readers.table import RawTable
from ..storage.spool import SpooledCells, SpoolSpace, load_kept
from .coding import Coder, check_room, line_breaks_placed
from .head import Head
from .marks import Marks
from .repeats import CHOICES
from .selection import listed, select
from .spelling import spelling_notices

BATCH_CELLS = 1 << 24
_ROLES = ("id", "input's name", "label")


def _grid(inputs: int, items: int, dtype: np.dtype, room: SpoolSpace) -> np.ndarray:
    """Inputs × items, all 0; in a file if it is large."""
    if inputs * items * dtype.itemsize <= room.memory // 8:
        return np.zeros((inputs, items), dtype)
    room.files += 1
    return np.memmap(os.path.join(room.folder(), f"{room.files}.grid"), dtype, "w+", shape=(inputs, items))


def _fill(grid: np.ndarray, triples: list[list[Any]], rule: str) -> tuple[int, int] | None:
    """Each cell takes its first label. Returns an item and an input with two, unless the rule allows that."""
    for kept in triples:
        item, run, label = (np.asarray(load_kept(part)) for part in kept)
        new = np.flatnonzero(grid[run, item] == 0)[::-1]
        grid[run[new], item[new]] = label[new]
        clash = np.flatnonzero(grid[run, item] != label)
        if len(clash) and rule == "error":
            return int(item[clash[0]]), int(run[clash[0]])
        if rule == "missing":
            grid[run[clash], item[clash]] = MISSING
    return None


def long_matrix(table: RawTable, reading: ReadOptions, room: SpoolSpace) -> Matrix:
    source = table.source
    names = Head(table).names
    triples = []
    if lacking := [name for name in reading.long if name not in names]:
        raise InputError(f"{source}: --long names {lacking[0]!r}, but the columns are: {listed(names, 200)}.")
    columns = [names.index(name) for name in reading.long]
    marks = [{"": MISSING}, {"": MISSING}, dict(Marks.of(reading).words)]
    coders = [
        Coder(strings.vocabulary(own), f"{source}, column {names[j]!r}", table.decimal)
        for j, own in zip(columns, marks)
    ]
    rows = 0
    for batch in table.batches:
        with line_breaks_placed(table, batch, columns, rows):
            item, run, label = (coder.code(batch.column(j)) for coder, j in zip(coders, columns))
        rows += batch.num_rows
        check_room(coders, room, source)
        labelled = label != MISSING
        if ((item == MISSING) | (run == MISSING))[labelled].any():
            raise InputError(f"{source}: a row has a label, but no {reading.long[0]!r} or no {reading.long[1]!r}.")
        triples.append([room.keep(narrow(codes[labelled])) for codes in (item - FIRST, run - FIRST, label)])
    ids = coders[0].names()
    inputs = coders[1].names().to_pylist()
    words = coders[2].names()
    if not len(ids) or not inputs:
        raise InputError(f"{source} has no items.")
    check_shape(len(ids), len(inputs), source)
    if len(ids) * len(inputs) > max(BATCH_CELLS, 1000 * sum(len(load_kept(kept[0])) for kept in triples)):
        raise InputError(
            f"{source}: its {len(ids):,} items × {len(inputs):,} inputs would be nearly all missing. "
            "Is --long in the order ITEM,INPUT,LABEL?"
        )
    grid = _grid(len(inputs), len(ids), narrowest(coders[2].top), room)
    if clash := _fill(grid, triples, reading.repeated):
        raise InputError(
            f"{source}: the item {ids[clash[0]].as_py()!r} has two labels in input {inputs[clash[1]]!r}. "
            f"If that is as meant, {CHOICES}."
        )

    keep = list(range(len(inputs))) if reading.columns is None else select(inputs, reading.columns, source)
    labels = []
    cells = SpooledCells(room)
    step = max(1, BATCH_CELLS // len(keep))
    for j in keep:
        grid[j], own = recode(np.maximum(grid[j], MISSING))
        labels.append(words.take(own - FIRST))
    for lo in range(0, len(ids), step):
        cells.append(narrow(np.asarray(grid[keep, lo : lo + step])))
    given = {j: (role, "--long names it") for j, role in zip(columns, _ROLES)}
    roles = [Role(source, name, *given.get(j, ("left out", "--long does not name it"))) for j, name in enumerate(names)]
    notices = table.notices + spelling_notices(source, [names[columns[2]]], [words])
    return Matrix(
        cells, [inputs[j] for j in keep], ArrowIds(ids), None, labels, [*table.facts, "long form"], notices, True, roles
    )
