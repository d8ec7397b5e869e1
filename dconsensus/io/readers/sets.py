"""One cluster a line, with or without its name in front."""

import re
from collections.abc import Iterable, Iterator

from ...errors import InputError
from .header import is_number
from .table import RawTable, from_pairs, from_sets

Lines = list[list[str]]
_COLON = re.compile(r"([^:]+):(?:\s+(.*))?", re.S)
_FRACTION = re.compile(r"[-+]?\d*[.,]\d\d+([eE][-+]?\d+)?")
_LIST = re.compile(r"\s*[,;]\s*")


def _stem(word: str) -> str:
    return re.sub(r"\d+", "0", word)


def _after_colon(row: list[str]) -> tuple[str, list[str]] | None:
    """The name and the members, if a colon ends the first word or, as in `Cluster 1:`, the second."""
    for j, cell in enumerate(row[:2]):
        if found := _COLON.fullmatch(cell):
            return " ".join([*row[:j], found[1]]), [*(found[2] or "").split(), *row[j + 1 :]]
    return None


def _members(cells: list[str]) -> list[str]:
    return [member for cell in cells for member in _LIST.split(cell.strip("[]{}")) if member]


def _has_lists(rows: Lines) -> bool:
    """Whether cells after the first list the members, each of which comes once."""
    cells = [cell for row in rows[1:] for cell in row[1:] if cell]
    lists = sum("," in cell or ";" in cell for cell in cells)
    if 4 * lists < max(len(cells), 5) or any(map(is_number, (cell for cell in cells if "," in cell))):
        return False
    members = _members(cells)
    return len(set(members)) == len(members) and not any(
        "=" in member or re.fullmatch(r"-?\d*\.\d+", member) for member in members
    )


def _has_colons(rows: Lines) -> bool:
    named = [_after_colon(row) for row in rows]
    members = [member for found in named if found for member in found[1] if member]
    return all(named) and len(members) > len(rows) and len(set(members)) >= 0.98 * len(members)


def _first_words_are_names(rows: Lines) -> bool | None:
    """None if they are unlike all other words, but do not count the lines."""
    firsts = [row[0] for row in rows]
    others = {cell for row in rows for cell in row[1:] if cell}
    if len(rows) < 2 or len(set(map(_stem, firsts))) > 1 or not all(any(row[1:]) for row in rows):
        return False
    numbers = sorted(int(digits[-1][-18:]) for word in firsts if (digits := re.findall(r"\d+", word)))
    counting = (
        len(numbers) == len(rows) and numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(rows)))
    )
    if _stem(firsts[0]) in set(map(_stem, others)):
        return counting and 2 * len(others.intersection(firsts)) > len(firsts)  # they could not be items too
    return True if counting else None


def _all_differ(rows: Lines, spare: int = 0) -> bool:
    words = [cell for row in rows for cell in row if cell]
    return len(set(words)) >= 0.98 * len(words) - spare


def could_be_sets(rows: Lines) -> bool:
    """Whether no word comes twice, so that they could be read so."""
    words = [cell for row in rows for cell in row if cell]
    return len(set(words)) == len(words)


def layout_of(rows: Lines, delimiter: str, joining: bool, source: str) -> str:
    """`table`, `sets` or `named-sets`. In sets no word comes twice, and lines differ in length."""
    if _has_colons(rows) or (len(rows[0]) < 200 and _has_lists(rows)):
        return "named-sets"
    if (
        len(set(map(len, rows[1:]))) == 1
        and sum(bool(_FRACTION.fullmatch(cell)) for cell in rows[-1]) > len(rows[-1]) / 2
    ):
        return "table"  # measurements all differ too
    widths = {len(row) for row in rows}
    members = [row[1:] for row in rows]
    ragged = len(widths) > 1
    if (ragged or joining) and max(widths) > 2 and _all_differ(members) and _first_words_are_names(rows):
        measured = any("=" in cell or (is_number(cell) and not cell.isdigit()) for row in members for cell in row)
        if not measured:
            return "named-sets"
    if not _all_differ(rows, spare=joining * (len(widths) > 2)):
        return "table"
    if joining:
        sets = ragged or (min(widths) > 2 and _all_differ(rows) and len(rows) > 1)
    else:
        sets = (
            delimiter in "\t " and len(widths) > 2 and not all(is_number(cell) for row in rows for cell in row if cell)
        )
    if sets and _first_words_are_names(rows) is None:
        raise InputError(
            f"{source}: cannot tell whether the first word of each line ({rows[0][0][:40]!r}) is an item or the name "
            "of its cluster. For an item give --layout sets, and for a name --layout named-sets."
        )
    if joining and widths == {2} and len({is_number(cell) for cell in rows[-1]}) == 1:
        words = [cell for row in rows for cell in row]
        if len(set(words)) == len(words):
            raise InputError(
                f"{source}: cannot tell whether each line is an item with its label or a cluster of two. "
                "Give --layout table or --layout sets."
            )
    return "sets" if sets else "table"


def read_sets(first: Lines, rows: Iterable[list[str]], named: bool, source: str) -> RawTable:
    """`first` are the first of the rows."""
    colons = all(map(_after_colon, first))
    lists = _has_lists(first)
    if not (named or colons):
        return from_sets(([cell for cell in row if cell] for row in rows), source)
    stems = {_stem(row[0]) for row in first[1:]}
    header = lists and len(stems) == 1 and _stem(first[0][0]) not in stems and not re.search(r"\d", first[0][0])

    def pairs() -> Iterator[tuple[str, str]]:
        for number, row in enumerate(rows):
            name, cells = (_after_colon(row) if colons else None) or (row[0], row[1:])
            if number or not header:
                yield from ((member, name) for member in (_members(cells) if lists or colons else cells) if member)

    return from_pairs(pairs(), source, "one cluster a line, after its name")
