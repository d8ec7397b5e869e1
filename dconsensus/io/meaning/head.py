"""The evidence about a table: what its first rows look like, and what its columns are called."""

import re
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core.rand import adjusted_rand
from ...errors import InputError
from ..ids import as_arrow
from ..limits import MOST_COLUMNS
from ..readers.table import RawTable
from .marks import MISSING_WORDS

HEAD_CELLS = 200_000
FEWEST_ROWS = 100
MOST_ROWS = 5000
_ID_NAME = re.compile(
    r"(|unnamed: 0|_*index(_level_0__)?|.*[ ._-]id|(?-i:.*[a-z]I[Dd])"
    r"|id|item|key|barcodes?|cell(id)?|node|name|row\.?names?)",
    re.I,
)
_LABEL_NAME = re.compile(
    r"clust|communit|modul(e|arity)|leiden|louvain|k.?means|partition|membership|(?<![a-z])(bin|group|class|otu)(?![a-z])",
    re.I,
)


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name)) and not is_label_name(name)


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.search(name))


def as_text(column: Any) -> Any:
    """Any flat Arrow column as one string array, with nulls as empty cells."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    text = column if column.type == pa.string() else column.cast(pa.string())
    return text.fill_null("") if text.null_count else text


def as_numbers(column: Any) -> np.ndarray:
    """An integer Arrow array's values. `to_numpy` would import pandas, which takes longer than most jobs."""
    kind = np.dtype(str(column.type))
    return np.frombuffer(column.buffers()[1], kind, len(column), column.offset * kind.itemsize)


def _or_minus_one(column: Any) -> np.ndarray:
    """Likewise, with -1 for null."""
    return np.where(as_numbers(column.is_null().cast(pa.uint8())), -1, as_numbers(column))


def _number(word: str) -> float:
    """Also of `depth=3.5`, and of a decimal comma."""
    try:
        return float(word.rpartition("=")[2].replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan


def pairs_among(codes: np.ndarray) -> int:
    counts = np.unique(codes, return_counts=True)[1]
    return int((counts * (counts - 1)).sum()) // 2


def agreement(a: np.ndarray, b: np.ndarray) -> float:
    """The adjusted Rand index of two columns of codes, on the rows where neither is negative."""
    both = (a >= 0) & (b >= 0)
    a, b = a[both].astype(np.int64), b[both]
    ours = pairs_among(a)
    theirs = pairs_among(b)
    pairs = len(a) * (len(a) - 1) // 2
    is_informative = ours * (pairs - theirs) + theirs * (pairs - ours) > 0
    return adjusted_rand(pairs_among(a << 32 | b), ours, theirs, pairs) if is_informative else 0.0


class Head:
    """Arrays have an entry for each column. Looking at the first rows leaves the table's batches whole."""

    ids: int | None = None  # once that is decided

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self.names = table.names
        self.source = table.source
        if len(table.names) > MOST_COLUMNS + (table.ids is not None):
            raise InputError(f"{table.source} has {len(table.names):,} columns; the limit is {MOST_COLUMNS:,}.")
        batches = (batch for batch in table.batches if batch.num_rows)
        self.batch: Any = next(batches, None)
        if self.batch is None or not table.names:
            raise InputError(
                f"{table.source} has no items" + (", only a header." if "a header" in table.facts else ".")
            )
        table.batches = chain([self.batch], batches)
        self.rows = min(self.batch.num_rows, MOST_ROWS, max(FEWEST_ROWS, HEAD_CELLS // len(table.names)))
        columns = self.batch.slice(0, self.rows).columns
        self.nested = np.array([pa.types.is_nested(column.type) for column in columns])
        cells = [as_text(pa.nulls(self.rows) if nested else column) for column, nested in zip(columns, self.nested)]
        encoded = pc.utf8_trim_whitespace(pa.concat_arrays(cells)).dictionary_encode()
        self.words: list[str] = encoded.dictionary.to_pylist()
        known = np.where([word in MISSING_WORDS for word in self.words], -1, np.arange(len(self.words), dtype=np.int32))
        self.codes = known[as_numbers(encoded.indices)].reshape(len(columns), self.rows)  # of words; -1 is missing
        self._profile()

    def _profile(self) -> None:
        gap = self.codes < 0
        ordered = np.sort(self.codes, axis=1)
        value = np.array(list(map(_number, self.words)), np.float64)
        fraction = (value != np.floor(value)) & ~np.isnan(value)
        precise = np.array([bool(odd and re.search(r"[.,]\d{3}|=", word)) for word, odd in zip(self.words, fraction)])
        self.values = values = np.where(gap, np.nan, value[self.codes])
        self.filled = self.rows - gap.sum(axis=1)
        self.distinct = (ordered[:, 0] >= 0) + (np.diff(ordered, axis=1) > 0).sum(axis=1)
        self.unique = self.distinct == self.rows
        self.numeric = (np.isnan(values) == gap).all(axis=1)
        self.fractional = self.numeric & (fraction[self.codes] & ~gap).any(axis=1)
        self.precise = self.numeric & (precise[self.codes] & ~gap).any(axis=1)  # it has three decimals, or a key
        low = np.fmin.reduce(values, axis=1)
        high = np.fmax.reduce(values, axis=1)
        # Whole numbers that run from 0 or 1 with few gaps, as cluster numbers do; and those that count the rows.
        self.numbered = self.numeric & ~self.fractional & (np.abs(low) <= 1) & (high <= 1.5 * self.distinct)
        self.counting = self.numbered & self.unique & (values == low[:, None] + np.arange(self.rows)).all(axis=1)

    def text(self, j: int, most: int | None = None) -> Any:
        """All of a column that the first batch has, up to so many rows."""
        return pc.utf8_trim_whitespace(as_text(self.batch.column(int(j))[:most]))

    def rows_in(self, j: int, other: "Head", column: int) -> np.ndarray:
        """For each of the first rows, the row of `other` whose `column` has its value in column j, or -1."""
        ours, theirs = self.text(j, self.rows), other.text(column)
        values = ours.dictionary_encode()
        found = _or_minus_one(pc.index_in(theirs, values.dictionary))  # so that only the few are hashed
        row = np.full(len(values.dictionary) + 1, -1)
        row[found[::-1]] = np.arange(len(found))[::-1]
        return row[as_numbers(values.indices)]

    def codes_at(self, j: int, rows: np.ndarray) -> np.ndarray:
        """Equal ones for equal values, and -1 in row -1."""
        cells = self.batch.column(int(j)).take(as_arrow(np.maximum(rows, 0)))
        return np.where(rows < 0, -1, as_numbers(pc.utf8_trim_whitespace(as_text(cells)).dictionary_encode().indices))

    def names_members(self, j: int, ids: int) -> bool:
        """Whether the labels in column j are ids, each of an item that has that label itself."""
        rows = np.flatnonzero(self.codes[j] >= 0)
        owner = self.rows_in(j, self, ids)[rows]
        labels, owners_labels = np.split(self.codes_at(j, np.concatenate([rows, owner])), 2)
        own = np.count_nonzero(owners_labels == labels)
        return bool(2 * own > len(labels) and own > 0.95 * np.count_nonzero(owner >= 0))
