"""Tables whose rows name items: scored pairs, and what people know about pairs or single items."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..readers.table import RawTable, TablePart
from .head import Head, is_id_name, is_label_name
from .selection import listed

_SIDES = [("_l", "_r"), ("_left", "_right"), ("left_", "right_"), ("ltable_", "rtable_"), ("_a", "_b"), ("1", "2")]
_ENDS = [("left", "right"), ("source", "target"), ("from", "to"), ("src", "dst")]
_SCORE = re.compile(r"(match[ _])?(prob(ability)?|score)|p|similarity|weight|confidence", re.I)
_DATASET = "source_dataset"  # Splink's ids are unique only within one
_HEADING = re.compile(
    r"[ab]|left|right|source|target|from|to|class|type|label|record_?[12ab]?|(.*_)?id_?[12ablr]?", re.I
)
MANY_IDS = 0.1  # of the first rows; columns with fewer values are clusterings


class IdTable(NamedTuple):
    """Each row has one or two ids, and perhaps a value."""

    role: str  # pairs, items, or the option that gives a constraint
    source: str
    names: list[str]
    ends: list[list[int]]  # for each id of a row, the columns that make it up
    value: int | None
    parts: list[TablePart]
    decimal: str = "."
    quoted: bool = False
    name: str = ""  # as an input, and
    position: int = 0  # its place among the sources


def described(table: IdTable) -> str:
    ends = " and ".join(" with ".join(table.names[j] for j in end) for end in table.ends)
    return f"pairs of {ends}, " + ("without scores" if table.value is None else f"scored by {table.names[table.value]}")


def _held(batches: list[Any], wanted: Any) -> Iterator[Any]:
    return iter(batches)


def held_part(source: str, batches: list[Any]) -> TablePart:
    return TablePart(source, partial(_held, batches), sum(batch.num_rows for batch in batches), None)


def id_table(role: str, table: RawTable, ends: list[list[int]], value: int | None) -> IdTable:
    parts = table.parts() if table.parts else [held_part(table.source, list(table.batches))]
    return IdTable(role, table.source, table.names, ends, value, parts, table.decimal, table.quoted)


def _named_ends(names: list[str]) -> tuple[int, int] | None:
    """Two columns that are called like the ids of a pair."""
    lower = [name.strip().lower().replace(" ", "_") for name in names]
    found = [(lower.index(a), lower.index(b), "") for a, b in _ENDS if a in lower and b in lower]
    for j, name in enumerate(lower):
        for left, right in _SIDES:
            stem = name.removeprefix(left) if left.endswith("_") else name.removesuffix(left)
            other = right + stem if left.endswith("_") else stem + right
            if stem != name and stem and other in lower and is_id_name(stem.rstrip("_")):
                found.append((j, lower.index(other), stem))
    return max(found, key=lambda ends: ends[2] == "unique_id")[:2] if found else None


def _with_datasets(names: list[str], ends: tuple[int, ...]) -> list[list[int]]:
    sides = [f"{_DATASET}_l", f"{_DATASET}_r"][: len(ends)] if len(ends) > 1 else [_DATASET]
    return [[names.index(side), end] if set(sides) <= set(names) else [end] for side, end in zip(sides, ends)]


def as_pairs(table: RawTable, given: list[str] | None) -> IdTable | None:
    """If it has the `given` columns, or if its columns' names plainly say so."""
    names = table.names
    if given and set(given) <= set(names):
        left, right, *score = map(names.index, given)
        return id_table("pairs", table, [[left], [right]], score[0] if score else None)
    ends = _named_ends(names) if table.named else None
    if ends is None or any(map(is_label_name, names)):
        return None
    if given:
        raise InputError(f"--pairs names {listed(given)}, but {table.source} has the columns {listed(names)}.")
    scores = [j for j, name in enumerate(names) if _SCORE.fullmatch(name.strip())]
    scores = [j for j in scores if "prob" in names[j].lower()] or scores
    others = [j for j in range(len(names)) if j not in (*ends, table.ids)]
    if "match_weight" in names and not scores:
        raise InputError(
            f"{table.source} has pairs with a match_weight w, but no probability. Add a column 2^w / (1 + 2^w), and "
            "name it with --pairs LEFT,RIGHT,SCORE."
        )
    if len(scores) > 1 or (others and not scores and names[ends[0]].endswith("_l")):
        raise InputError(
            f"{table.source} holds pairs, but which column is their score is not plain. Name it, as in --pairs "
            f"{names[ends[0]]},{names[ends[1]]},SCORE, or give only the first two for pairs without scores."
        )
    if others and not scores:
        return None
    return id_table("pairs", table, _with_datasets(names, ends), scores[0] if scores else None)


def pair_notices(head: Head) -> list[str]:
    """For a table that is read as clusterings, although its first two columns of names may be the ends of pairs."""
    whole = [j for j in np.flatnonzero(~head.fractional & ~head.nested) if j != head.table.ids or not head.names[j]]
    named = _named_ends(head.names) if head.table.named else None
    if not named and (len(whole) != 2 or any(is_label_name(name) for name in head.names)):
        return []
    a, b = named or whole
    have_many = min(head.distinct[a], head.distinct[b]) > max(2, MANY_IDS * head.rows)
    share_values = np.isin(head.codes[a], head.codes[b][head.codes[b] >= 0]).any()
    has_scores = bool(head.fractional.any()) and head.numeric[a] == head.numeric[b]
    if not named and not (have_many and (has_scores or (share_values and head.ids is None))):
        return []
    columns = f"{head.names[a]},{head.names[b]}"
    return [f"{head.source} is read as clusterings. If each row is a pair of items, give --pairs {columns}[,SCORE]"]


def is_a_heading(cells: list[str]) -> bool:
    """Whether a first row that passes for data consists of the usual names of columns."""
    are_usual = all(_HEADING.fullmatch(cell) or is_id_name(cell) for cell in cells)
    return (are_usual and any(len(cell) > 1 for cell in cells)) or _named_ends(cells) is not None


def _id_column(table: RawTable, id_column: str | None) -> list[int]:
    names = table.names
    given = [name.strip() for name in (id_column or "").split(",")]
    if set(given) <= set(names) and id_column:
        return [names.index(name) for name in given]
    called = [j for j, name in enumerate(names) if table.named and j != table.ids and name and is_id_name(name)]
    called.sort(key=lambda j: names[j] != "unique_id")
    return [called[0] if called and (table.ids is None or len(names) > 2) else table.ids or 0]


def as_side_table(role: str, table: RawTable, id_column: str | None, has_datasets: bool) -> IdTable:
    """Of `--items`, or of a constraint. With `has_datasets`, the ids of the pairs begin with those."""
    names = table.names
    option = "--" + role.replace("_", "-")
    if role in ("together", "apart"):
        plain = [j for j in range(len(names)) if j != table.ids or len(names) == 2]
        ends = _named_ends(names) or (tuple(plain) if len(plain) == 2 else None)
        if ends is None:
            raise InputError(
                f"{option} takes two ids a row, but {table.source} has the columns {listed(names)}. "
                "Keep only those two, or call them left and right."
            )
        return id_table(role, table, _with_datasets(names, ends) if has_datasets else [[j] for j in ends], None)
    ids = _id_column(table, id_column)
    others = [j for j in range(len(names)) if j not in ids and j != table.ids]
    ids = _with_datasets(names, (ids[0],))[0] if has_datasets and len(ids) == 1 else ids
    if role == "items":
        return id_table(role, table, [ids], None)
    usual = ("source", _DATASET) if role == "one_per" else ("class",)
    values = [j for j, name in enumerate(names) if name.strip().lower() in usual and j != ids[-1]] or others
    if len(values) != 1:
        raise InputError(
            f"{option} takes an id and its {usual[0]} in each row, but {table.source} has the columns {listed(names)}. "
            f"Keep only those two, or call one {usual[0]}."
        )
    return id_table(role, table, [ids], values[0])
