"""Where a text table begins, and whether its first row holds names."""

import re
from collections import Counter
from math import log
from typing import NamedTuple

from ...errors import InputError
from ..meaning.marks import MISSING_WORDS

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_NAME = re.compile(
    r"id|item|index|name|node|key|barcode|cell|label|.*(cluster|communit|leiden|louvain|kmeans).*"
    r"|(run|seed|res|input|col|draw|method|v|x)[ ._-]?[\d.]+",
    re.I,
)
_SURE = log(8)
FEWEST_BELOW = 5  # rows that show a pattern


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _plain(cell: str) -> str:
    return re.sub(r"\.0+$", "", cell) if "." in cell else cell


def _pattern(cell: str) -> str:
    return re.sub(r"\d+", "#", cell)


def _is_spelled_otherwise(cell: str, column: list[str]) -> bool:
    """Whether the cells below it all follow a pattern or two with numbers, such as `iso7`, and it does not."""
    patterns = {_pattern(value) for value in column if value not in MISSING_WORDS}
    are_regular = len(column) >= FEWEST_BELOW and 0 < len(patterns) <= 2 and all("#" in own for own in patterns)
    return are_regular and _pattern(cell) not in patterns and cell not in MISSING_WORDS and not is_number(cell)


def stands_out(first: list[str], body: list[list[str]]) -> bool:
    """Whether a row that counts as an item has an id unlike the others, and no label of theirs."""
    ids, *labels = [list(column) for column in zip(*(row for row in body if len(row) == len(first)))] or [[]]
    is_new = all(cell not in column for cell, column in zip(first[1:], labels))
    return bool(labels) and len(set(ids)) == len(ids) and _is_spelled_otherwise(first[0], ids) and is_new


def is_header(first: list[str], body: list[list[str]]) -> bool | None:
    """Whether the first row is unlike the rows below it; None if the file does not tell."""
    body = [row for row in body if len(row) == len(first)][: max(50, 200_000 // len(first))]
    first = first[:2000]
    words = [cell for cell in first if cell not in MISSING_WORDS]
    distinct = len(set(words)) == len(words)
    if not body:
        return None if distinct and any(_NAME.fullmatch(cell) for cell in words) else False
    columns = [Counter(_plain(row[j]) for row in body) for j in range(len(first))]
    unique = [len(column) == len(body) for column in columns]
    corner = first[0] == "" and unique[0] and "" not in columns[0] and distinct and len(words) == len(first) - 1 > 0
    if corner and (
        len(body) > 3
        or len(words) > 5
        or not all(map(is_number, words))
        or words == [str(j) for j in range(len(words))]
    ):
        return True  # above an unnamed index
    if len(first) > 1 and first == [str(j) for j in range(len(first))]:  # pandas' default names
        chance = sum(log((column[cell] + 0.5) / (len(body) + 1)) for cell, column in zip(first, columns))
        return True if len(first) > 2 and chance < log(1e-3) and not all(unique) else None
    if 1 < len(first) <= 8 and all(
        _is_spelled_otherwise(cell, [row[j] for row in body]) for j, cell in enumerate(first)
    ):
        return True
    odds = 0.0
    novel = 0
    recurring = 0
    for cell, column, alone in zip(first, columns, unique):
        if cell in MISSING_WORDS:
            continue
        values = [value for value in column if value not in MISSING_WORDS]
        if _plain(cell) in column:
            odds = odds + log(0.02)
            recurring = recurring + 1
        elif is_number(cell):
            odds += 0.0 if all(map(is_number, values)) else 3.0
        elif values and _pattern(cell) != cell and all(_pattern(value) == _pattern(cell) for value in values[:20]):
            odds += log(0.02) * alone  # it is spelled like them but for a number, as `cell7` above `cell8`
        elif values and all(map(is_number, values)):
            odds = odds + 6
            novel = novel + 1
        elif _NAME.fullmatch(cell) and not any(_NAME.fullmatch(value) for value in values[:20]):
            odds = odds + 4
            novel = novel + 1
        elif not alone:  # the chance that a row of labels has one that no other row has
            once = sum(count == 1 for count in column.values())
            odds = odds - log((once + 0.5) / (len(body) + 1))
            novel = novel + 1
    if not distinct:
        odds -= 4
    if all(map(is_number, words)):  # such as resolutions: 0.2, 0.4, 0.8 above whole numbers
        whole = all(value.lstrip("-").isdigit() or value in MISSING_WORDS for column in columns for value in column)
        if whole and any(not _plain(cell).lstrip("-").isdigit() for cell in words):
            return True
        coarse = sum(len(column) * 10 <= len(body) for column in columns)
        if distinct and not recurring and coarse >= max(2, len(words) - 1):
            return None  # such as seeds, or an outlying item
        return odds > _SURE
    if odds > _SURE:  # one odd item can bring new labels, so a header of plain words must also be free of old ones
        return True if not recurring or novel > 2 * recurring else None
    return None if novel > 1 and distinct and not recurring and odds > 1 else False


class Top(NamedTuple):
    skip: int  # rows above the data
    names: list[str] | None
    width: int
    row_names: bool  # the header is one field short, as R writes it


def _heads_groups_of_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is a spreadsheet's merged cells above the header."""
    if len(rows) < 4 or len(rows[0]) != len(rows[1]) or any(map(is_number, rows[0] + rows[1])):
        return False
    return "" in rows[0][1:] and all(rows[1][1:]) and bool(is_header(rows[1], rows[2:]))


def _names_a_pair(row: list[str]) -> bool:
    """As Splink does. That holds even if no row follows."""
    return all(any(re.fullmatch(rf".*id[ _]{side}", cell, re.I) for cell in row) for side in "lr")


def find_top(rows: list[list[str]], header: bool | None, source: str) -> Top:
    """`rows` are the first rows that are not blank."""
    widths = Counter(len(row) for row in rows if not row[0].startswith("# ")) or Counter([len(rows[0])])
    width = max(widths, key=lambda w: (widths[w], w))

    def comment(row: list[str]) -> bool:
        return row[0].startswith("# ") or (row[0].startswith("#") and len(row) != width)

    def title(row: list[str]) -> bool:
        sparse = width > 1 and sum(map(bool, row)) <= (1 if width < 6 else 2) and not row[-1]
        return comment(row) or (not is_number(row[0]) and (len(row) != width or sparse))

    titles = next((i for i, row in enumerate(rows[:-1]) if not title(row)), len(rows) - 1)
    if header is None and _heads_groups_of_columns(rows[titles:]):
        titles += 1
    if titles and (header or (header is None and is_header(rows[titles], rows[titles + 1 :]))):
        short = header and len(rows[titles - 1]) == width - 1 and not is_header(rows[titles], rows[titles + 1 :])
        if not short:
            return Top(titles + 1, rows[titles], width, False)
    if titles and header is not False and len(rows[titles - 1]) == width - 1 and not comment(rows[titles - 1]):
        body = rows[titles:]
        if len({row[0] for row in body}) == len(body) and (
            header or is_header(rows[titles - 1], [row[1:] for row in body])
        ):
            return Top(titles, ["", *rows[titles - 1]], width, True)
    phrases = any(" " in row[0] for row in rows[titles:])

    def sentence(row: list[str]) -> bool:  # padded with empty cells, it could also be an item without labels
        return " " in row[0] and (len(row) < width or not (phrases or any(row[1:])))

    skip = 0
    while skip < titles and (comment(rows[skip]) or sentence(rows[skip])):
        skip += 1
    if len(rows[skip]) != width:
        if widths[len(rows[skip])] == widths[width] or not skip:  # the error then names the first line that differs
            return Top(skip, None, len(rows[skip]), False)
        return Top(skip, None, width, False)
    if header is None:
        header = _names_a_pair(rows[skip]) or is_header(rows[skip], rows[skip + 1 :])
    if header is None:
        raise InputError(
            f"{source}: cannot tell whether the first row ({', '.join(rows[skip][:4])[:80]}) holds names or labels. "
            "Give --header or --no-header."
        )
    return Top(skip + header, rows[skip] if header else None, width, False)


def names_in_comment(row: list[str], width: int) -> list[str] | None:
    """Some tools put the header in a comment, as in `# node module flow`. Other comments name no id or label."""
    words = " ".join(row).lstrip("#").split()
    is_informative = len(words) == width > 1 and len(set(words)) == width and row[0].startswith("#")
    return words if is_informative and _NAME.fullmatch(words[0].removesuffix("_id")) else None
