"""The one place that decides what tables mean: their orientation, their ids, their inputs and what is left out.

It weighs the evidence of the files that are read together. Where two readings stay plausible it refuses, and names
the flag for each.
"""

from dataclasses import replace
from typing import NamedTuple

from ...errors import InputError
from ...options import ReadOptions
from ..matrix import Role
from ..readers.table import RawTable
from .columns import leave_out
from .head import Head
from .ids import IdChoice, find_ids, with_joined_ids
from .layouts import as_labels, refuse_stacked_runs, refuse_turns
from .orientation import ADVICE, PAIRWISE, is_pairwise, looks_transposed
from .pairs import pair_notices
from .selection import listed, select
from .shape import is_one_line, refuse_long_form, transposed

SIBLINGS = 6  # of many files, the first so many are evidence for all


class Meaning(NamedTuple):
    head: Head
    inputs: list[int]
    roles: list[Role]
    notices: list[str]
    is_long: bool = False  # whether the `inputs` are the columns of an input's name and of the label


def _is_ours_to_guess(reading: ReadOptions) -> bool:
    return reading.layout == "auto" and reading.columns is None and reading.id_column is None


def _upright(table: RawTable, reading: ReadOptions, joining: bool) -> Head:
    if reading.transpose and "transposed" not in table.facts:
        return Head(transposed(table, reading))
    head = Head(with_joined_ids(table, reading))
    if joining and reading.layout == "auto" and is_one_line(head):
        head = Head(transposed(table, reading))
        head.table.notices.append(f"{table.source} is one line, and is read as one clustering, as with --transpose")
    return as_labels(head) if _is_ours_to_guess(reading) else head


def _check_shape(head: Head, inputs: list[int], reading: ReadOptions) -> list[str]:
    table = head.table
    if table.needs_ids and head.ids is None:
        raise InputError(
            f"{head.source} is a folder whose files have no ids, so they may be parts of one table or clusterings of "
            "the same items. For parts, join them into one file; for clusterings, name the files."
        )
    if reading.layout != "auto" or "transposed" in table.facts:
        return []
    if table.guess_ids and reading.columns is None and reading.id_column is None:
        refuse_long_form(head)
        refuse_stacked_runs(head)
    if head.batch.num_rows == len(inputs) and is_pairwise(head.codes[inputs[: head.rows]].T):
        if head.fractional[inputs].any():
            raise InputError(f"{head.source}: {PAIRWISE}.")
        return [f"{head.source}: {PAIRWISE}"]
    if table.fit or not looks_transposed(head.codes[inputs].T):
        return []
    if table.either_way:
        raise InputError(f"{head.source}: {ADVICE}. If each row is an item, give --layout table.")
    return [f"{head.source}: {ADVICE}"]


def _meaning(head: Head, ids: IdChoice, siblings: list[Head], reading: ReadOptions, joining: bool) -> Meaning:
    names = head.names
    source = head.source
    table = head.table
    wanted = range(len(names)) if reading.columns is None else select(names, reading.columns, source)
    inputs = [j for j in wanted if j != ids.column]
    notices = []
    guessed = table.ids is None and reading.id_column is None and reading.layout != "label-first"
    if guessed and ids.column == 0 and head.numeric[0] and not (table.named or joining):
        notices.append(
            f"{source}: column {ids.column} is all different and is taken as ids; if it is not, give --id-column none"
        )
    notices += _check_shape(head, inputs, reading)
    notices += pair_notices(head) if reading.columns is None and table.guess_ids else []
    if reading.columns is None:
        out, more = leave_out(head, inputs, siblings, joining)
        why = "nothing marks it as an id or a measurement"
        inputs = [j for j in inputs if j not in out]
        notices = notices + more
    elif nested := [names[j] for j in inputs if head.nested[j]]:
        raise InputError(f"{source}: {listed(nested)} holds lists or records, not labels.")
    else:
        out = dict.fromkeys(range(len(names)), "--columns does not name it")
        why = "--columns names it"
    if not inputs:
        raise InputError(f"{source}: no column of labels is left beside the ids.")
    roles = {j: ("left out", reason) for j, reason in out.items()} | dict.fromkeys(inputs, ("input", why))
    roles |= {} if ids.column is None else {ids.column: ("id", ids.reason)}
    return Meaning(head, inputs, [Role(source, name, *roles[j]) for j, name in enumerate(names)], notices)


def decide(tables: list[RawTable], earlier: list[Head], reading: ReadOptions, joining: bool) -> list[Meaning]:
    """What each of these tables means. `earlier` are tables of the same job that are decided already."""
    heads = [_upright(table, reading, joining) for table in tables]
    if _is_ours_to_guess(reading):
        refuse_turns(heads)
    reading = replace(reading, id_column=None) if reading.transpose else reading
    siblings = [[other for other in earlier + heads if other is not head] for head in heads]
    choices = [find_ids(head, others, reading, joining) for head, others in zip(heads, siblings)]
    for head, choice in zip(heads, choices):
        head.ids = choice.column
    return [_meaning(*each, reading, joining) for each in zip(heads, choices, siblings)]
