"""A table of features: which column holds the ids, which hold measurements, and those as numbers."""

import re
from dataclasses import replace
from functools import reduce
from itertools import chain, combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options.reading import ReadOptions
from ..matrix import ArrowIds, Ids
from ..readers.header import is_number
from ..readers.table import RawTable
from ..storage.spool import SpooledIds, SpooledRows, SpoolSpace
from .coding import clean_ids, is_total, line_breaks_placed, total_notices
from .head import Head, as_text, is_id_name, is_label_name
from .ids import ENOUGH_ROWS, given_ids, is_row_number, with_joined_ids
from .marks import MISSING_WORDS
from .selection import listed, select

FEW_VALUES = 20  # whole numbers with no more than these, beside measurements that vary freely, may be classes
ID_DIGITS = 4  # whole numbers that all differ, and all have the same number of digits, at least so many, are ids
DENSE = 2  # so are those that all differ within a range of so many times the rows; measurements would repeat
ANNOTATED = 12  # of the first columns of a table of expression, some may describe its rows
SHORT = 0.2  # a gene's length, as a share of its position, at most
UNLIKE = 10  # no sample has so many times the mean of the usual one
_ANNOTATION_NAME = re.compile(
    r"(.*[ ._-])?(start|end|stop|pos(ition)?|len(gth)?|width|strand|chr(om(osome)?)?|entrez.*)", re.I
)
_CLASS_NAME = re.compile(r"label|target|y_true|outcome|diagnosis|species|(sub|cell.?)?type|category", re.I)
_FEATURE_KIND = re.compile(r"gene|probe|transcript|symbol|feature|protein|ensembl|otu|asv|taxon|metabolite|peak", re.I)
_FEATURE_ID = re.compile(r"ENS[A-Z]*[GT]\d{6}.*|\d+(_[a-z])?_at|ILMN_\d+|cg\d{8}")
_SAMPLE_ID = re.compile(r"(s|sample|patient|subject|cell|gsm|srr|err)[-_. ]?\d+|TCGA[-.].*|.*[ACGT]{12}.*", re.I)


class Measurements(NamedTuple):
    rows: SpooledRows
    names: list[str] | None
    ids: Ids | None
    notices: list[str]


def frame_ids(index: Any) -> ArrowIds:
    return ArrowIds(pa.array(list(map(str, index)), pa.string()))


def _without_blank_rows(table: RawTable) -> RawTable:
    """Rows of only separators. In a table that was not text, they are items whose values are missing."""

    def filled(batch: Any) -> Any:
        if pc.min(pc.binary_length(batch[0])).as_py():
            return batch
        return batch.filter(reduce(pc.or_, (pc.not_equal(pc.utf8_trim_whitespace(own), "") for own in batch.columns)))

    return replace(table, batches=map(filled, table.batches)) if table.is_text else table


def _is_word(cell: str) -> bool:
    return cell not in MISSING_WORDS and not is_number(cell)


def _without_second_header(head: Head) -> Head:
    """A row of units or descriptions, above columns of numbers."""
    table = head.table
    first_rows = head.codes[:, :4].tolist()
    below = [[_is_word(head.words[code]) for code in codes if code >= 0] for codes in first_rows]
    numeric = [words for words in below if len(words) == 4 and not any(words[1:])]
    if not table.is_text or not numeric or not all(words[0] for words in numeric):
        return head
    batches = chain([next(table.batches).slice(1)], table.batches)
    notices = [notice for notice in table.notices if "second header" not in notice]
    notices.append(f"{table.source}: the row below the header holds no numbers, and is skipped as a second header")
    return Head(replace(table, batches=batches, notices=notices))


def _is_serial_number(head: Head, j: int) -> bool:
    """Whole numbers that all differ, and that count the rows, or rise steadily, or are as long as each other."""
    if not (head.numeric[j] and head.unique[j] and head.rows >= ENOUGH_ROWS) or head.fractional[j]:
        return False
    words = [head.words[code] for code in head.codes[j]]
    if not all(word.isdecimal() for word in words):
        return False
    rises = bool((np.diff(np.array(words, float)) > 0).all()) and head.fractional.any()
    return bool(head.numbered[j]) or (
        j == 0 and (rises or (len(set(map(len, words))) == 1 and len(words[0]) >= ID_DIGITS and head.fractional.any()))
    )


def _id_column(head: Head, reading: ReadOptions, wanted: list[str]) -> int | None:
    """Measurements differ in every row too, so only text, a name or the look of a serial number mark ids."""
    if choice := given_ids(head, reading):
        return choice.column
    table = head.table
    if table.index is not None and table.ids is not None:
        return table.ids
    if not table.guess_ids:
        return table.ids
    differ = head.unique | (reading.transpose & ~head.numeric & (head.distinct > head.rows / 2))  # as gene symbols do
    possible = [j for j in np.flatnonzero(differ & ~head.fractional).tolist() if head.names[j] not in wanted]
    text = [j for j in possible if not head.numeric[j] and not _is_mostly_numbers(head, j)]
    called = [j for j in possible if table.named and is_id_name(head.names[j])]
    serial = [j for j in possible if _is_serial_number(head, j) and (j == 0 or head.fractional.any())]
    real = [j for j in called if not is_row_number(head, j)] + [j for j in text if j <= 1 or head.rows >= ENOUGH_ROWS]
    return next(iter(real + called + serial), table.ids)


def _is_mostly_numbers(head: Head, j: int) -> bool:
    words = [head.words[code] for code in head.codes[j, :200] if code >= 0]
    return 2 * sum(bool(re.fullmatch(r"[-−+<>$€£ ]*[\d.,' ]+%?", word)) or is_number(word) for word in words) > len(
        words
    )


def _are_whole_and_distinct(head: Head, j: int) -> bool:
    return bool(
        head.table.guess_ids
        and head.numeric[j]
        and not head.fractional[j]
        and head.unique[j]
        and head.rows >= FEW_VALUES
    )


def _are_consecutive(head: Head, j: int) -> bool:
    """Whole numbers that all differ, and fill so much of their range that measurements would have repeated."""
    return _are_whole_and_distinct(head, j) and bool(np.ptp(head.values[j]) < DENSE * head.rows)


def _coordinates(head: Head, columns: list[int]) -> dict[int, str]:
    """Where the columns are samples: a start and an end, their difference, and whole numbers with such a name."""
    whole = [j for j in columns[:ANNOTATED] if head.numeric[j] and not head.fractional[j]]
    found = {j for j in whole if head.table.named and _ANNOTATION_NAME.fullmatch(head.names[j])}
    for start, end in combinations(whole if head.rows >= FEW_VALUES else [], 2):
        length = head.values[end] - head.values[start]
        if (length >= 0).all() and 0 < np.median(length) < SHORT * np.median(head.values[start]):
            found |= {start, end, *(j for j in whole if (np.abs(head.values[j] - length) <= 1).all())}
    return dict.fromkeys(sorted(found), "a position or a length") if len(found) < len(columns) - 1 else {}


def _doubted(head: Head, columns: list[int], are_items: bool) -> list[str]:
    """Notices about columns of whole numbers that stay, but may describe the rows instead of measuring them."""
    if are_items:
        size = np.array([np.nan_to_num(np.abs(head.values[j])).mean() for j in columns[:1000]])
        odd = [
            j
            for j, own in zip(columns[:ANNOTATED], size)
            if own > UNLIKE * np.median(size) > 0 and not head.fractional[j]
        ]
    else:
        odd = [j for j in columns[:1000] if _are_whole_and_distinct(head, j) and _have_equal_digits(head, j)]
    if not odd or 2 * len(odd) >= len(columns):
        return []
    what = "an item, but is far larger than the others" if are_items else "a feature, but its numbers look like ids"
    names = listed([head.names[j] for j in odd])
    return [f"{head.source}: {names} counts as {what}. To leave it out, choose the others with --columns"]


def _have_equal_digits(head: Head, j: int) -> bool:
    digits = {len(head.words[code]) for code in head.codes[j]}
    return len(digits) == 1 and digits.pop() >= ID_DIGITS


def _left_out(head: Head, columns: list[int]) -> dict[int, str]:
    """Those that are no measurements, each with the reason. One with a few stray words is, and gets an error later."""
    reasons = {}
    for j in columns:
        if head.nested[j] or not (head.numeric[j] or head.batch[j].type == pa.bool_() or _is_mostly_numbers(head, j)):
            reasons[j] = "text"
        elif not head.filled[j] and (not head.names[j] or head.batch.num_rows == head.rows):
            reasons[j] = "empty"
        elif head.table.named and head.unique[j] and not head.fractional[j] and is_id_name(head.names[j]):
            reasons[j] = "ids"
        elif head.table.guess_ids and head.counting[j] and head.rows >= ENOUGH_ROWS and len(columns) > 1:
            reasons[j] = "row numbers"
        elif _are_consecutive(head, j) and len(columns) > 2:
            reasons[j] = "ids"
    return reasons


def _class_notices(head: Head, columns: list[int]) -> list[str]:
    few = head.numeric & ~head.fractional & (head.distinct <= min(FEW_VALUES, head.rows // 3)) & (head.distinct > 1)
    by_values = [j for j in columns if few[j]]
    if 2 * len(by_values) > len(columns) or len(by_values) > 3:  # the features are counts or answers
        by_values = []
    called = [j for j in columns if is_label_name(head.names[j]) or _CLASS_NAME.fullmatch(head.names[j])]
    if not (names := [head.names[j] for j in sorted({*by_values, *called})]):
        return []
    return [
        f"{head.source}: {listed(names)} counts as a feature; if it holds classes, choose the others with --columns"
    ]


def _looks_turned(head: Head, id_column: int | None, columns: list[int]) -> bool:
    """Whether the rows are named like genes or the columns like samples, as in tables of expression."""
    if not head.table.named or len(columns) < 4:
        return False
    if 2 * sum(bool(_SAMPLE_ID.fullmatch(head.names[j])) for j in columns) > len(columns) < head.batch.num_rows:
        return True
    if id_column is None:
        return False
    return bool(_FEATURE_KIND.match(head.names[id_column]) or _FEATURE_ID.fullmatch(head.text(id_column)[0].as_py()))


def _numbers(column: Any, decimal: str) -> np.ndarray:
    """Empty cells become NaN."""
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
        text = pc.replace_substring(pc.utf8_trim_whitespace(as_text(column)), decimal, ".")
        text = pc.replace_substring(text, "−", "-")
        column = pc.if_else(pc.is_in(text, pa.array(MISSING_WORDS)), None, text)
    return np.asarray(column.cast(pa.float32() if column.type == pa.float32() else pa.float64(), safe=False))


def _column_of_numbers(table: RawTable, cells: Any, name: str, before: int) -> np.ndarray:
    try:
        return _numbers(cells, table.decimal)
    except pa.ArrowException:
        words = [] if pa.types.is_nested(cells.type) else [word.strip() for word in as_text(cells).to_pylist()]
        odd = (row for row, word in enumerate(words) if _is_word(word) or "," in word.replace(table.decimal, "."))
        row = next(odd, None)
        where = "" if row is None else f" ({words[row][:40]!r} in row {before + row + 1:,})"
        raise InputError(
            f"{table.source}: column {name!r} holds text{where}, but features are numbers. "
            "Correct it, or choose the features with --columns."
        ) from None


def _spooled(
    table: RawTable, columns: list[int], id_column: int | None, room: SpoolSpace
) -> tuple[SpooledRows, SpooledIds | None]:
    rows = SpooledRows(room)
    ids = None if id_column is None else SpooledIds(room)
    for batch in (batch for batch in table.batches if batch.num_rows):
        cells = batch.columns
        before = rows.shape[0]
        if ids is not None and id_column is not None:
            with line_breaks_placed(table, batch, [id_column], before):
                ids.append(clean_ids(cells[id_column], table.source))
        rows.append(np.column_stack([_column_of_numbers(table, cells[j], table.names[j], before) for j in columns]))
    return rows, ids


def _check_no_repeats(ids: SpooledIds, room: SpoolSpace, source: str) -> None:
    counts = pc.value_counts(ids.suspects(room.memory // 400, source)[1]).to_pylist()
    if repeated := [count["values"] for count in counts if count["counts"] > 1]:
        raise InputError(f"{source}: the id {repeated[0]!r} is repeated. If those are no ids, see --id-column.")


def _without_total(rows: SpooledRows, ids: Ids, source: str) -> list[str]:
    """A last row that is called a total and is the sum of the others is dropped. Returns notices."""
    items = rows.shape[0]
    if items < 3 or not is_total(last := ids.read(items - 1, items)[0].as_py()):
        return []
    total = sum(np.nansum(rows[lo : min(hi, items - 1)], axis=0) for lo, hi in pairwise(rows.edges) if lo < items - 1)
    if not np.allclose(np.where(np.isnan(last := rows[items - 1 : items][0]), total, last), total, rtol=0.01):
        return total_notices(last, source)
    rows.shape = items - 1, rows.shape[1]
    return [
        f"{source}: the last row, {ids.read(items - 1, items)[0].as_py()!r}, is the sum of the others, and is left out"
    ]


def measurements(table: RawTable, reading: ReadOptions, room: SpoolSpace, expected: list[str] | None) -> Measurements:
    """`expected` are the names of features that are needed, whatever they look like."""
    head = _without_second_header(Head(_without_blank_rows(with_joined_ids(table, reading))))
    table = head.table
    source = table.source
    names = table.names
    asked = list(range(len(names))) if reading.columns is None else select(names, reading.columns, source)
    id_column = _id_column(head, reading, [*(reading.columns or ()), *(expected or ())])
    columns = [j for j in asked if j != id_column]
    notices = list(table.notices)
    if (
        id_column is not None
        and reading.id_column is None
        and head.numeric[id_column]
        and not is_id_name(names[id_column])
    ):
        notices.append(
            f"{source}: column {names[id_column]!r} is taken as the ids; if it is not, give --id-column none"
        )
    if expected and table.named and set(expected) <= {names[j].strip() for j in columns}:
        columns = [j for j in columns if names[j].strip() in set(expected)]
    elif reading.columns is None:
        reasons = _left_out(head, columns)
        if reading.transpose:
            reasons |= _coordinates(head, [j for j in columns if j not in reasons])
        columns = [j for j in columns if j not in reasons]
        if named := [f"{names[j]} ({reason})" for j, reason in reasons.items() if names[j]]:
            notices.append(f"{source}: left out, as they are no measurements: {listed(named)} (see --columns)")
        notices += _doubted(head, columns, are_items=reading.transpose)
        notices += [] if reading.transpose else _class_notices(head, columns)
    if not columns:
        raise InputError(
            f"{source}: no column holds numbers, which features are. If the first row is no header, give --no-header."
        )
    if not reading.transpose and not expected and _looks_turned(head, id_column, columns):
        notices.append(
            f"{source}: its rows are clustered. If the items are its columns, such as samples, give --transpose"
        )
    rows, ids = _spooled(table, columns, id_column, room)
    if ids is not None and table.index is None and not reading.transpose:
        _check_no_repeats(ids, room, source)
    notices += _without_total(rows, ids, source) if ids is not None and table.index is None else []
    return Measurements(rows, [names[j].strip() for j in columns] if table.named else None, ids, notices)
