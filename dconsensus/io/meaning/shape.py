"""Whether a table has an item in each row: it may be turned, or in long form."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...options import ReadOptions
from ..matrix import numbered
from ..readers.table import RawTable
from .head import Head, as_text, is_label_name, pairs_among
from .ids import is_row_number

LONG_COLUMNS = 8  # a wider table is not taken for long form
EXPECTED_CLASHES = 5  # two clusterings would put so many pairs together in both, and an item and an input put none
_INPUT_NAME = re.compile(
    r"participant|user|subject|rater|annotator|judge|run|input|method|algorithm|seed|draw|variable|res", re.I
)


def refuse_long_form(head: Head) -> None:
    """In long form two columns each repeat their values, but no two rows agree in both."""
    columns = np.flatnonzero(~head.unique & (head.filled > 0)).tolist()
    has_ids = head.ids is not None and head.unique[head.ids] and not is_row_number(head, head.ids)
    if has_ids or not 3 <= len(columns) <= LONG_COLUMNS:
        return
    codes = head.codes.astype(np.int64) + 1
    all_pairs = head.rows * (head.rows - 1) / 2
    for a, b in combinations([j for j in columns if head.filled[j] == head.rows and not head.precise[j]], 2):
        expected = pairs_among(codes[a]) * pairs_among(codes[b]) / all_pairs
        if expected < EXPECTED_CLASHES or pairs_among(codes[a] << 32 | codes[b]) > expected // 20:
            continue
        item, run = sorted((a, b), key=lambda j: (bool(_INPUT_NAME.match(head.names[j])), -head.distinct[j]))
        label = max(
            (j for j in columns if j not in (a, b)),
            key=lambda j: (is_label_name(head.names[j]), not head.fractional[j]),
        )
        raise InputError(
            f"{head.source} looks like long form: each {head.names[item]!r} comes once for each {head.names[run]!r}. "
            f"If so, give --long {','.join(head.names[j] for j in (item, run, label))} (item, input, label). "
            "If each row is an item, give --layout table."
        )


def transposed(table: RawTable, reading: ReadOptions) -> RawTable:
    """Rows become inputs: the header gives the ids, and a leading column of names the inputs' names."""
    parts = [batch.columns for batch in Head(table).table.batches]
    columns = [pa.concat_arrays([as_text(part[j]) for part in parts]) for j in range(len(table.names))]
    lead = table.ids
    if reading.id_column is not None:
        lead = table.names.index(reading.id_column) if reading.id_column in table.names else None
    elif lead is None and table.guess_ids and len(columns) > 1:
        words = [[cell.lstrip("-").replace(".", "").isdigit() for cell in columns[j][:50].to_pylist()] for j in (0, 1)]
        unique = len(columns[0].unique()) == len(columns[0])
        blank = table.names[0].lower() in ("", "id", "name", "draw", "run", "input")
        lead = 0 if unique and (blank or (not any(words[0]) and any(words[1]))) else None
    inputs = len(columns[0])
    ids = list(table.names)
    names = numbered(inputs) if lead is None else columns.pop(lead).to_pylist()
    if lead is not None:
        del ids[lead]
    cells = pa.concat_arrays(columns)
    flipped = [cells.take(np.arange(j, len(cells), inputs)) for j in range(inputs)]
    if table.named:
        flipped = [pa.array(ids), *flipped]
        names = ["item", *names]
    return replace(
        table,
        names=names,
        batches=iter([pa.table(flipped, numbered(len(flipped)))]),
        named=False,
        ids=0 if table.named else None,
        guess_ids=False,
        index=None,
        partition_keys=[],
        parts=None,
        facts=[*table.facts, "transposed"],
    )


def is_one_line(head: Head) -> bool:
    """Whether the table is a single clustering, written across."""
    return (
        head.batch.num_rows == 1
        and head.table.ids is None
        and len(set(head.codes[:, 0].tolist())) < len(head.names) > 3
    )
