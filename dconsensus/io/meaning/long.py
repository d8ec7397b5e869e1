"""Long form: each row gives one item's label in one input. The rows are streamed; only the names stay in memory."""

import os
from dataclasses import replace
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
from .coding import Coder, check_room, describe, line_breaks_placed
from .head import Head
from .marks import Marks, absent_code
from .repeats import CHOICES
from .roles import Meaning
from .selection import listed, select
from .spelling import spelling_notices

BATCH_CELLS = 1 << 24
ORDER_ADVICE = "Is --long in the order ITEM,INPUT,LABEL?"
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
        item, run, label = (own[label != MISSING] for own in (item, run, label))
        new = np.flatnonzero(grid[run, item] == 0)[::-1]
        grid[run[new], item[new]] = label[new]
        clash = np.flatnonzero(grid[run, item] != label)
        if len(clash) and rule == "error":
            return int(item[clash[0]]), int(run[clash[0]])
        if rule == "missing":
            grid[run[clash], item[clash]] = MISSING
    for kept in triples:  # a row without a label still lists its item
        item, run, label = (np.asarray(load_kept(part)) for part in kept)
        blank = run[label == MISSING], item[label == MISSING]
        grid[blank] = np.maximum(grid[blank], MISSING)
    return None


def nameless_row(source: str, item: str, input_name: str) -> InputError:
    return InputError(f"{source}: a row has a label, but no {item!r} or no {input_name!r}.")


def two_labels(source: str, item: str, input_name: str) -> InputError:
    return InputError(
        f"{source}: the item {item!r} has two labels in input {input_name!r}. If that is as meant, {CHOICES}."
    )


def check_density(items: int, inputs: int, rows: int, source: str) -> None:
    if items * inputs > max(BATCH_CELLS, 1000 * rows):
        raise InputError(
            f"{source}: its {items:,} items × {inputs:,} inputs would be nearly all missing. {ORDER_ADVICE}"
        )


def long_meaning(table: RawTable, reading: ReadOptions) -> Meaning:
    head = Head(table)
    names = head.names
    if lacking := [name for name in reading.long if name not in names]:
        raise InputError(f"{head.source}: --long names {lacking[0]!r}, but the columns are: {listed(names, 200)}.")
    head.ids, *others = columns = [names.index(name) for name in reading.long]
    given = {j: (role, "--long names it") for j, role in zip(columns, _ROLES)}
    unnamed = ("left out", "--long does not name it")
    return Meaning(
        head, others, [Role(head.source, name, *given.get(j, unnamed)) for j, name in enumerate(names)], [], True
    )


def long_matrix(meaning: Meaning, reading: ReadOptions, room: SpoolSpace) -> Matrix:
    table = meaning.head.table
    source = table.source
    names = table.names
    triples = []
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
        is_blank = (item == MISSING) | (run == MISSING)
        if (is_blank & (label != MISSING)).any():
            raise nameless_row(source, *reading.long[:2])
        triples.append([room.keep(narrow(codes[~is_blank])) for codes in (item - FIRST, run - FIRST, label)])
    ids = coders[0].names()
    inputs = coders[1].names().to_pylist()
    words = coders[2].names()
    if not len(ids) or not inputs:
        raise InputError(f"{source} has no items.")
    check_shape(len(ids), len(inputs), source)
    check_density(len(ids), len(inputs), sum(len(load_kept(kept[0])) for kept in triples), source)
    grid = _grid(len(inputs), len(ids), narrowest(coders[2].top), room)
    if clash := _fill(grid, triples, reading.repeated):
        raise two_labels(source, ids[clash[0]].as_py(), inputs[clash[1]])
    keep = list(range(len(inputs))) if reading.columns is None else select(inputs, reading.columns, source)
    labels = []
    cells = SpooledCells(room)
    step = max(1, BATCH_CELLS // len(keep))
    absent = 0
    for j in keep:
        absent += len(ids) - int(np.count_nonzero(grid[j]))
        grid[j], own = recode(np.where(grid[j], grid[j], absent_code(reading)))
        labels.append(words.take(own - FIRST))
    for lo in range(0, len(ids), step):
        cells.append(narrow(np.asarray(grid[keep, lo : lo + step])))
    matrix = describe(meaning)
    notices = matrix.notices + spelling_notices(source, [names[columns[2]]], [words])
    inputs = [inputs[j] for j in keep]
    return replace(matrix, cells=cells, names=inputs, ids=ArrowIds(ids), labels=labels, notices=notices, absent=absent)
