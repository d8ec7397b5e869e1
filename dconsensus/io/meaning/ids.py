"""Which column holds the ids. It has each value once; among several files, it is what they share."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, NoSuchColumn
from ...options import ReadOptions
from ..matrix import numbered
from ..readers.table import RawTable, TablePart
from .head import MOST_ROWS, Head, agreement, as_text, is_id_name, is_label_name
from .selection import listed

ENOUGH_ROWS = 8  # among fewer, a column may well be all different by chance
NEARLY = 0.9  # of the rows; a column with so many values may be ids of which a few are repeated
CLEARLY_BETTER = 0.2  # in adjusted Rand index
_ROW_NAME = re.compile(
    r"|unnamed: 0|_*(level_0|index)(_level_0__)?|row([ ._]?(num(ber)?|no|names?))?|\.\.\.1|x|v1|#|no\.?", re.I
)


class IdChoice(NamedTuple):
    column: int | None
    reason: str = ""


def _with_one_id(joined: list[int], others: list[int], batch: Any) -> Any:
    ids = pc.binary_join_element_wise(*(pc.utf8_trim_whitespace(as_text(batch[j])) for j in joined), "|")
    ids = pc.replace_substring_regex(ids, r"^\|+$", "")  # a blank row has no id
    return pa.table([ids, *(batch[j] for j in others)], numbered(1 + len(others)))


def _changed(change: Callable[[Any], Any], read: Callable[..., Iterator[Any]], *args: Any) -> Iterator[Any]:
    """The last argument, which chooses among the changed columns, does not apply to the others."""
    return map(change, read(*args[:-1], None))


def with_joined_ids(table: RawTable, reading: ReadOptions) -> RawTable:
    """Where `--id-column` names several columns, the table with one in their stead, which has that name."""
    given = [name.strip() for name in (reading.id_column or "").split(",")]
    if len(given) < 2 or reading.id_column in table.names or not set(given) <= set(table.names):
        return table
    joined = [table.names.index(name) for name in given]
    others = [j for j in range(len(table.names)) if j not in joined]

    change = partial(_with_one_id, joined, others)
    whole = table.parts

    def parts() -> list[TablePart]:
        return [part._replace(read=partial(_changed, change, part.read)) for part in whole()] if whole else []

    names = [reading.id_column, *(table.names[j] for j in others)]
    keys = [1 + others.index(j) for j in table.partition_keys if j in others]
    return replace(
        table, names=names, batches=map(change, table.batches), ids=None, partition_keys=keys, parts=whole and parts
    )


def spare_ids(head: Head) -> list[str]:
    """The names of the other columns that could hold the ids."""
    return [head.names[j] for j in _candidates(head) if j != head.ids and head.table.named and head.rows > 2]


def given_ids(head: Head, reading: ReadOptions) -> IdChoice | None:
    if reading.layout == "label-first" and len(head.names) != 2:
        raise InputError(
            f"{head.source}: --layout label-first needs two columns, but there are {len(head.names)}. Give --id-column."
        )
    if reading.id_column in head.names:
        return IdChoice(head.names.index(reading.id_column), "--id-column names it")
    if reading.id_column is None:
        return IdChoice(1, "--layout label-first says so") if reading.layout == "label-first" else None
    if reading.id_column.lower() not in ("", "none"):
        raise NoSuchColumn(
            f"{head.source}: there is no column {reading.id_column!r}. The columns are: {listed(head.names, 200)}."
        )
    return IdChoice(None)


def _label_first(head: Head, joining: bool) -> IdChoice | None:
    """Of two columns, only the second is all different."""
    named = head.table.named
    first = head.names[0]
    if head.names_members(0, 1) and (not head.numeric[0] or joining or head.rows >= ENOUGH_ROWS):
        return IdChoice(1, "the labels before it are among its values")
    if (
        named
        and (is_id_name(head.names[1]) or is_label_name(first))
        and not (is_label_name(head.names[1]) or head.fractional[1])
    ):
        return IdChoice(1, "it is all different, and the names say that the label comes first")
    if joining and not head.fractional[1] and (head.distinct[0] < 0.7 * head.rows or not (named and is_id_name(first))):
        return IdChoice(1, "it is all different, and the column before it is not")
    return None


def _repeats_members(head: Head) -> bool:
    """Whether it would be a representative and a member in each row, but for rows that come twice."""
    distinct_rows = np.unique(head.codes, axis=1).shape[1]
    return not head.numeric[0] and distinct_rows == head.distinct[1] and head.names_members(0, 1)


def _by_itself(head: Head, joining: bool) -> IdChoice:
    """From one table's own evidence."""
    names = head.names
    named = head.table.named
    rows = head.rows
    distinct = head.distinct
    unique = np.flatnonzero(head.unique).tolist()
    others = np.flatnonzero(~head.nested)[1:]
    if len(names) < 2 or head.nested[0]:
        return IdChoice(None)
    if len(names) == 2 and unique == [1] and (choice := _label_first(head, joining)):
        return choice
    if len(names) == 2 and not unique and distinct[0] < distinct[1] and _repeats_members(head):
        return IdChoice(1, "the labels before it are among its values")
    if joining and head.fractional.all():
        return IdChoice(None)
    called = [j for j in unique if named and is_id_name(names[j])]
    if named and is_id_name(names[0]) and (distinct[0] > 0.6 * rows or len(names[0]) < 3):
        return IdChoice(
            0, "it comes first, and has the name of an id" if names[0] else "it comes first, and has no name"
        )
    if joining and (
        distinct[0] == rows or (distinct[0] > NEARLY * rows and not is_label_name(names[0]) and not called)
    ):
        return IdChoice(0, "it comes first, and its values differ")
    if called:
        return IdChoice(called[0], "it is all different, and has the name of an id")
    if joining:
        whole = [j for j in unique if not head.fractional[j] and not (named and is_label_name(names[j]))]
        return (
            IdChoice(whole[0], "it is all different")
            if whole and rows >= ENOUGH_ROWS
            else IdChoice(0, "it comes first")
        )
    if head.fractional[0] or (len(unique) == 1 + len(others) and len(set(head.numeric[unique])) == 1):
        return IdChoice(None)  # or else every input keeps every item alone
    if head.numeric[0]:
        coarse = (2 * distinct[others] <= rows).any() or (
            head.unique[0] and any(head.names_members(j, 0) for j in others[:8])
        )
        first = head.unique[0] and rows >= ENOUGH_ROWS and coarse
    elif head.unique[0]:
        first = named or rows >= ENOUGH_ROWS or head.numeric[others].all()
    else:
        first = distinct[0] > NEARLY * rows and (distinct[others] < 0.6 * rows).all() and not is_label_name(names[0])
    if first:
        return IdChoice(0, "it comes first, and its values differ")
    words = [j for j in unique if not head.numeric[j] and not is_label_name(names[j]) and not _has_kin(head, j)]
    if named and rows >= ENOUGH_ROWS and len(words) == len(unique) == 1:
        return IdChoice(words[0], "it alone is all different, and is text")
    text = [j for j in unique if not head.numeric[j] or head.counting[j]]
    # A long table that is sorted by input begins so. Its ids will repeat, and the error then says what to do.
    if rows == MOST_ROWS and len(names) < 7 and text and (distinct == 1).any():
        return IdChoice(text[0], "it is all different")
    return IdChoice(None)


def is_row_number(head: Head, j: int) -> bool:
    """Whether a tool has added the column to number the rows. Sorting or filtering may have followed."""
    whole = head.numeric[j] and not head.fractional[j]
    return bool(whole and (_ROW_NAME.fullmatch(head.names[j]) if head.table.named else head.counting[j]))


def _candidates(head: Head) -> list[int]:
    close = head.distinct > NEARLY * head.rows
    found = np.flatnonzero(close & ~head.fractional)[:8].tolist()
    return [
        j
        for j in found
        if not is_label_name(head.names[j]) and (head.unique[j] or (head.table.named and is_id_name(head.names[j])))
    ]


def _has_kin(head: Head, j: int) -> bool:
    """Whether another column has the same name but for a number, as clusterings do."""
    stems = [re.sub(r"\d+", "", name) for name in head.names]
    return stems.count(stems[j]) > 1


def _joined_agreement(head: Head, other: Head, rows: np.ndarray) -> float:
    """How well the two tables' clusterings agree, if `rows` are those of `other` that belong to this one's."""
    ours, theirs = (np.flatnonzero(~table.unique & ~table.fractional & ~table.nested)[:4] for table in (head, other))
    return max((agreement(head.codes[a], other.codes_at(b, rows)) for a in ours for b in theirs), default=0.0)


def _by_siblings(head: Head, own: IdChoice, siblings: list[Head]) -> IdChoice:
    """Where several columns could be the ids, the other files decide."""
    candidates = _candidates(head)
    if own.column is None or not set(candidates) - {own.column} or head.rows < 3:
        return own
    other = max(siblings, key=lambda other: other.names == head.names)
    matches = {}
    for j in dict.fromkeys([own.column, *candidates]):
        theirs = [j] if head.table.named and other.names == head.names else _candidates(other)
        rows = max(
            (head.rows_in(j, other, c) for c in theirs), key=lambda rows: (rows >= 0).sum(), default=np.array([-1])
        )
        matches[j] = rows if (rows >= 0).any() else None
    shared = {j: rows for j, rows in matches.items() if rows is not None}
    most = max(((rows >= 0).sum() for rows in shared.values()), default=0)
    # A count of the rows is always shared. Any other column is shared for a reason.
    real = {
        j: rows for j, rows in shared.items()
        if not is_row_number(head, j) and (2 * (rows >= 0).sum() >= most or not head.numeric[j])
    }  # fmt: skip
    if not real:
        return own if own.column in shared or not shared else IdChoice(next(iter(shared)), "it is what the files share")
    first = next(iter(real))
    if own.column in shared and own.column not in real and np.array_equal(shared[own.column], real[first]):
        return own  # both join alike
    possible = {j: rows for j, rows in real.items() if j == first or not np.array_equal(rows, real[first])}
    if own.column in shared and head.numeric[first] and not is_id_name(head.names[first]):
        possible[own.column] = shared[own.column]
    if len(possible) > 1 and not head.numeric[list(possible)].all():
        possible = {j: rows for j, rows in possible.items() if not head.counting[j]}
    if len(possible) == 1:
        return own if own.column in possible else IdChoice(next(iter(possible)), "it is what the files share")
    (best, winner), (second, loser) = sorted(
        ((_joined_agreement(head, other, rows), j) for j, rows in possible.items()), reverse=True
    )[:2]
    if best - second < CLEARLY_BETTER:
        a, b = (
            f"--id-column {head.names[j]!r} (values such as {head.words[head.codes[j, 0]]!r})" for j in (winner, loser)
        )
        raise InputError(
            f"{head.source}: two columns could hold the ids, and they join the files differently. Give {a} or {b}."
        )
    return IdChoice(winner, "the files share it, and agree best when joined by it")


def find_ids(head: Head, siblings: list[Head], reading: ReadOptions, joining: bool) -> IdChoice:
    """`siblings` are other tables that are joined with this one."""
    table = head.table
    if given := given_ids(head, reading):
        return given
    own = IdChoice(table.ids, "the format marks it as the ids")
    if table.index is not None and table.ids is not None:
        return own
    if table.ids is None and table.guess_ids:
        own = _by_itself(head, joining)
        if own.column is not None and head.names[own.column] in (reading.columns or ()):
            return IdChoice(None)
    if own.column is None or not table.guess_ids:
        return own
    if table.named and is_row_number(head, own.column) and len(head.names) > 2:
        real = [j for j in _candidates(head) if not is_row_number(head, j)]
        called = [j for j in real if is_id_name(head.names[j])]
        called += [j for j in real if not head.numeric[j] and head.rows >= ENOUGH_ROWS and not _has_kin(head, j)]
        if called and head.names[called[0]] not in (reading.columns or ()) and (head.unique[called[0]] or joining):
            own = IdChoice(called[0], "it looks like an id, and the first column only numbers the rows")
    return _by_siblings(head, own, siblings) if siblings else own


def is_row_name(name: str) -> bool:
    return bool(_ROW_NAME.fullmatch(name))
