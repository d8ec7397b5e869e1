"""Tables whose cells are not labels: rows of shares, rows of members, stacked runs, and turns in time.

Each is known by its values. The first two are turned into a table of labels, and the others are refused.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..matrix import numbered
from ..readers.table import RawTable, from_pairs
from .head import Head, agreement, as_text, is_label_name
from .marks import MISSING_WORDS
from .selection import listed

ROUNDING = 0.005  # of each share, as in two decimals
MOST_ROWS = 0.8  # of the rows must fit a layout; the others may be totals, or have a gap
LOOKED_AT = 200  # rows and columns, for lists of members
FEWEST_STACKED = 8  # items of a run; a shorter cycle may well be labels
RUNS_AGREE = 0.2  # in adjusted Rand index
_BETWEEN_MEMBERS = re.compile(r"[\s,;]+")
_NOBODY = {"*", "-", ".", *MISSING_WORDS}


def _sum_to_one(shares: np.ndarray) -> np.ndarray:
    """For each row."""
    return np.abs(shares.sum(axis=1) - 1) <= min(ROUNDING * shares.shape[1], 0.05)


def _share_columns(head: Head) -> list[int]:
    """Those whose values sum to 1 in each row, if any do. A share may be 0 or 1 in all of the first rows."""
    if np.count_nonzero(head.fractional) < 2:
        return []
    values = np.nan_to_num(head.values)
    in_range = head.numeric & (((values >= 0) & (values <= 1 + ROUNDING)).mean(axis=1) >= MOST_ROWS)
    for columns in map(np.flatnonzero, (in_range, in_range & head.fractional)):
        if len(columns) > 1 and _sum_to_one(values[columns].T).mean() >= MOST_ROWS:
            return columns.tolist()
    return []


def _largest_share(batch: Any, shares: list[int], table: RawTable) -> Any:
    """Null where two tie, or the row does not sum to 1."""

    def numbers(j: int) -> np.ndarray:
        text = pc.replace_substring(pc.utf8_trim_whitespace(as_text(batch[j])), table.decimal, ".")
        try:
            return np.asarray(pc.if_else(pc.is_in(text, pa.array(MISSING_WORDS)), "0", text).cast(pa.float64()))
        except pa.ArrowInvalid as error:
            raise InputError(f"{table.source}: column {table.names[j]!r} begins with shares, but {error}.") from None

    values = np.column_stack(list(map(numbers, shares)))
    is_tied = np.count_nonzero(values == values.max(axis=1, keepdims=True), axis=1) > 1
    return pa.array(values.argmax(axis=1), mask=is_tied | ~_sum_to_one(values))


def _from_shares(head: Head) -> RawTable | None:
    """Shares beside named columns of labels are only measurements."""
    table, shares = head.table, _share_columns(head)
    others = [j for j in range(len(head.names)) if j not in shares]
    labels = [j for j in others if not head.fractional[j] and 1 < head.distinct[j] < head.rows and j != table.ids]
    if shares and len(labels) == 1 and (period := _period(head, labels[0])):
        raise _stacked_runs(head, labels[0], period)
    if not shares or (table.named and labels):
        return None
    ids = [j for j in others if j == table.ids or (head.unique[j] and not head.fractional[j])]
    ids = sorted(ids, key=lambda j: (j != table.ids, bool(head.counting[j])))[:1]

    def batches() -> Iterator[Any]:
        for batch in table.batches:
            yield pa.table([*(batch[j] for j in ids), _largest_share(batch, shares, table)], numbered(len(ids) + 1))

    note = f"{table.source}: the rows hold {len(shares):,} shares that sum to 1, so each row's largest is its label"
    return replace(
        table,
        names=[*(head.names[j] for j in ids), "largest share"],
        batches=batches(),
        ids=0 if ids else None,
        guess_ids=False,
        partition_keys=[],
        parts=None,
        facts=[*table.facts, "rows of shares"],
        notices=[*table.notices, note],
    )


def _members(cell: str) -> list[str]:
    return [member for member in _BETWEEN_MEMBERS.split(cell) if member not in _NOBODY]


def _is_counted(columns: np.ndarray, size: np.ndarray) -> bool:
    """Whether a column has these sizes. Rows of one member show nothing, as any column of ones would fit them."""
    fits = columns == size
    return bool(((fits.mean(axis=1) >= MOST_ROWS) & (fits[:, size > 1].mean(axis=1) >= 0.5)).any())


def _from_members(head: Head) -> RawTable | None:
    """A row is a cluster if its cells name items that come once, and another column counts them."""
    rows = min(head.rows, LOOKED_AT)
    texts = np.flatnonzero(~head.numeric & ~head.nested & (2 * head.distinct > head.filled))[:LOOKED_AT].tolist()
    if rows < 3 or not texts or len(texts) == len(head.names):
        return None
    counts = {}
    for j in texts:
        cells = [_members(head.words[code]) if code >= 0 else [] for code in head.codes[j, :rows]]
        if len({member for cell in cells for member in cell}) == sum(map(len, cells)):
            counts[j] = np.array(list(map(len, cells)))
    for columns in filter(None, [list(counts), list(counts)[1:], *([j] for j in counts)]):
        size = np.sum([counts[j] for j in columns], axis=0)
        if size.max() > max(1, size.min()) and _is_counted(head.values[:, :rows], size):
            return _as_pairs(head.table, columns)
    lists = [head.names[j] for j, own in counts.items() if own.max() > 1 and _has_separators(head, j)]
    if len(lists) > 1 and not any(is_label_name(name) and not head.unique[j] for j, name in enumerate(head.names)):
        raise InputError(
            f"{head.source}: the columns {listed(lists)} hold lists of names that each come once, so each row may be a "
            "cluster. If so, save a table of each item and its cluster. If each row is an item, give --layout table."
        )
    return None


def _has_separators(head: Head, j: int) -> bool:
    return any(re.search(r"\S[,;]\S", head.words[code]) for code in head.codes[j, :LOOKED_AT] if code >= 0)


def _as_pairs(table: RawTable, columns: list[int]) -> RawTable:
    rows = (row for batch in table.batches for row in zip(*(as_text(batch[j]).to_pylist() for j in columns)))
    pairs = ((member, str(number)) for number, row in enumerate(rows) for member in _members(" ".join(row)))
    found = from_pairs(pairs, table.source, "one cluster a row")
    names = listed([table.names[j] for j in columns])
    found.notices = [f"{table.source}: each row is read as a cluster, with its members in column {names}"]
    return found


def as_labels(head: Head) -> Head:
    """The same, unless its rows are shares or members."""
    table = _from_shares(head) or _from_members(head)
    return head if table is None else Head(table)


def _period(head: Head, j: int) -> int:
    """After how many rows a column's values start again in the same order; 0 if they do not."""
    period = int(head.distinct[j])
    repeats = 2 * period <= head.rows and np.array_equal(head.codes[j, period:], head.codes[j, :-period])
    return period if period >= FEWEST_STACKED and repeats else 0


def _stacked_runs(head: Head, j: int, period: int) -> InputError:
    first = head.words[head.codes[j, 0]]
    return InputError(
        f"{head.source} seems to hold several runs, one below the other: its ids start again with {first[:40]!r} after "
        f"every {period:,} rows. Save each run as a file of its own. If each row is another item, give --layout table."
    )


def refuse_stacked_runs(head: Head) -> None:
    """Of an id and a label. With a column that names the run, it is long form."""
    if len(head.names) == 2 and head.ids is None and (period := _period(head, 0)):
        first, second = head.codes[1, :period], head.codes[1, period : 2 * period]
        are_ids = not head.numeric[0] or not np.array_equal(first, second)
        if are_ids and agreement(first, second) > RUNS_AGREE and not is_label_name(head.names[0]):
            raise _stacked_runs(head, 0, period)


def _starts_of_turns(head: Head) -> np.ndarray | None:
    """A column that rises, before one of ends or of durations by which few turns overlap."""
    if head.rows < 4 or not 3 <= len(head.names) <= 12:
        return None
    for j in np.flatnonzero(head.numeric[:-1] & head.numeric[1:] & ~head.counting[:-1]):
        start, other = head.values[j : j + 2]
        ends = [other, start + other] if head.fractional[j : j + 2].all() else [other]
        for end in ends:
            if (end > start).all() and np.mean(end[:-1] <= start[1:] + 1e-6) >= 0.8 and head.distinct[j + 1] > 2:
                return start
    return None


def refuse_turns(heads: list[Head]) -> None:
    """Segments are items only if the files share them."""
    ours, theirs = map(_starts_of_turns, heads[:2]) if len(heads) > 1 else (None, None)
    if ours is not None and theirs is not None and np.isin(ours, theirs).mean() < 0.5:
        raise InputError(
            f"{heads[0].source} and {heads[1].source} hold turns or segments, each with a start and an end, and "
            "cut them at different places. Put the labels on common frames first, one frame a row."
        )
