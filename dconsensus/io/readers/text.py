"""Delimited text. Its first lines are examined here; Arrow parses the rest, with every cell kept as text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.csv as pacsv

from ...errors import InputError
from ...options import ReadOptions
from ..limits import LONGEST_FIELD, MOST_COLUMNS
from ..matrix import numbered
from .header import find_top, is_header, names_in_comment, stands_out
from .json_text import BLOATING, is_json, read_json
from .sets import could_be_sets, layout_of, read_sets
from .stream import decoded, whole, whole_lines
from .table import RawTable, ahead
from .tools import read_tool_output

HEAD_ROWS = 2000
SAMPLE_BYTES = 1 << 16
_GAPS = re.compile(rb'("[^"\n]*")|[ \t]+')


class Dialect(NamedTuple):
    """What is needed to parse any lines of a file."""

    width: int
    delimiter: str
    start: int  # the bytes above the first row
    sample: bytes  # of its start, as it was parsed


class CutInQuotes(Exception):
    """A part of a file may end within a quoted cell."""


def _rows(data: bytes, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Rows that are not blank, each with the number of its last line."""
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), delimiter=delimiter)
    try:
        for row in reader:
            if len(row) > MOST_COLUMNS:
                raise InputError(f"{source} has {len(row):,} columns; the limit is {MOST_COLUMNS:,}.")
            if len(row) > 1 or (row and row[0].strip()):
                yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error:
        raise InputError(
            f"{source}, line {reader.line_num}: a field is longer than the limit of {LONGEST_FIELD:,} bytes, "
            "or a quote is not closed."
        ) from None


def _single_spaces(data: bytes) -> bytes:
    if any(mark in data for mark in (b"  ", b"\t", b" \n", b" \r", b"\n ")) or data.startswith(b" "):
        return re.sub(rb"(?m)^ | (?=\r?$)", b"", _GAPS.sub(lambda found: found[1] or b" ", data))
    return data


def _sniff(head: bytes, suffix: str) -> str:
    """The delimiter that cuts the most lines into equally many fields."""
    text = re.sub(rb'(?<![^\s,;|])"[^"]*"', b"x", head[: max(1 << 18, head.find(b"\n") + 1)])
    lines = [line for line in text.splitlines()[:200] if line.strip() and not line.startswith(b"# ")] or [b""]
    lines = lines[:-1] if len(lines) > 1 and not text.endswith(b"\n") and len(lines) < 200 else lines

    def evenness(widths: Counter[int]) -> float:
        return max((count for width, count in widths.items() if width), default=0) / len(lines)

    marks = "\t;,|" if suffix != ".csv" else "\t;,"
    scores = {mark: evenness(Counter(line.count(mark.encode()) for line in lines)) for mark in marks}
    best = max(scores, key=scores.__getitem__)
    spaces = evenness(Counter(len(line.split()) - 1 for line in lines))
    if scores[best] >= 0.5 or (scores[best] and scores[best] >= spaces):
        return best
    return " " if spaces > (0.6 if suffix in (".csv", ".tsv") else 0) else "\t" if suffix == ".tsv" else ","


def parse_lines(data: bytes, line: int, width: int, delimiter: str, source: str) -> Any:
    """`line` is the number of lines before `data`."""
    names = numbered(width)

    def ignorable(text: str) -> bool:
        return not text.strip(" \t\r" + delimiter) or text.startswith("# ")

    def attempt(data: bytes) -> Any:
        return pacsv.read_csv(
            pa.py_buffer(data),
            pacsv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pacsv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in data, ignore_empty_lines=width > 1),
            pacsv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )

    try:
        return attempt(data)
    except pa.ArrowInvalid:
        data = b"\n".join(b"" if ignorable(row.decode()) and row.count(delimiter.encode()) != width - 1 else row
                          for row in data.split(b"\n"))  # fmt: skip
    try:
        return attempt(data)
    except pa.ArrowInvalid as error:
        for number, row in _rows(data, delimiter, source):
            if len(row) != width:
                advice = "Is a quote left open?" if "\n" in "".join(row) else "Leave a missing label empty."
                if could_be_sets([own for _, own in islice(_rows(data, delimiter, source), HEAD_ROWS)]):
                    advice += " (For one cluster a line, give --layout sets.)"
                raise InputError(
                    f"{source}, line {line + number}: {len(row)} fields, but the lines before have {width}. {advice}"
                ) from None
        raise InputError(f"{source} cannot be read after line {line}: {error}") from None


def read_text(file: IO[bytes], source: str, suffix: str, reading: ReadOptions, joining: bool, memory: int) -> RawTable:
    """Any kind of text. `joining` says that it is one of several sources."""
    notices: list[str] = []
    chunks = decoded(file, reading.encoding, source, notices)
    chunks = chain([first := next(chunks, b"")], chunks)
    if first.strip() and is_json(first, suffix):
        table = read_json(whole(chunks, memory // BLOATING, source), source, reading)
    else:
        head = next(chunks := whole_lines(chunks, source), b"")
        table = read_tool_output(head, chunks, source) or _read_delimited(
            head, chunks, source, suffix, reading, joining
        )
    table.notices[:0] = notices
    return table


def _read_delimited(
    head: bytes, chunks: Iterator[bytes], source: str, suffix: str, reading: ReadOptions, joining: bool
) -> RawTable:
    notices = []
    delimiter = reading.delimiter
    if declared := re.match(rb'"?sep=(.)"?\r?\n', head):  # Excel's own hint
        head = b"\n" + head[declared.end() :]
        delimiter = delimiter or declared[1].decode()
    delimiter = delimiter or _sniff(head, suffix)
    if delimiter == " ":
        head = _single_spaces(head)
        chunks = map(_single_spaces, chunks)
    first = []
    cells = 0
    for line, row in islice(_rows(head, delimiter, source), HEAD_ROWS):
        first.append((line, row))
        cells += len(row)
        if cells > 50_000 and len(first) > 30:
            break
    filled = [(line, row) for line, row in first if any(row)]
    if not filled:
        raise InputError(f"{source} is empty.")
    rows = [row for _, row in filled]
    plain = [row for row in rows if not row[0].startswith("#")] or rows
    guess = reading.layout == "auto" and not (reading.header or reading.long or reading.transpose)
    layout = layout_of(plain, delimiter, joining, source) if guess else reading.layout
    if layout in ("sets", "named-sets"):
        lines = (row for data in chain([head], chunks) for _, row in _rows(data, delimiter, source))
        return read_sets(plain, (row for row in lines if not row[0].startswith("#")), layout == "named-sets", source)
    top = find_top(rows, reading.header, source)
    if top.names and len(rows) > top.skip + 8 and is_header(rows[top.skip], rows[top.skip + 1 : top.skip + 200]):
        notices.append(f"{source}: line {filled[top.skip][0]} counts as an item, but looks like a second header")
    if not top.names and reading.header is None and stands_out(rows[top.skip], rows[top.skip + 1 : top.skip + 200]):
        odd, usual = (row[0][:40] for row in rows[top.skip : top.skip + 2])
        notices.append(f"{source}: {odd!r} counts as an item, like {usual!r}; if that row is a header, give --header")
    skipped = filled[top.skip - 1][0] if top.skip else 0
    if top.skip and not top.names and top.skip < len(filled):  # empty rows under a title are no items
        skipped = filled[top.skip][0] - 1
    body = b"".join(head.splitlines(keepends=True)[skipped:]) if skipped else head

    def pieces() -> Iterator[tuple[Any, ...]]:
        line = skipped
        held = body
        for data in chunks:
            yield held, line, top.width, delimiter, source
            line = line + held.count(b"\n")
            held = data
        if held := held.rstrip(b"\r\n"):
            yield held + b"\n", line, top.width, delimiter, source

    facts = ["a header" if top.names else "no header"]
    if titles := top.skip - bool(top.names):
        facts.append(f"{titles} title line{'s' * (titles > 1)} skipped")
    names = top.names or (
        names_in_comment(rows[top.skip - 1], top.width) if top.skip and reading.header is None else None
    )
    return RawTable(
        source,
        names or numbered(top.width),
        ahead(parse_lines, pieces()),
        named=bool(names),
        ids=0 if top.row_names else None,
        decimal="," if delimiter == ";" else ".",
        quoted=True,
        is_text=True,
        dialect=Dialect(top.width, delimiter, len(head) - len(body), head[:SAMPLE_BYTES]),
        facts=facts,
        notices=notices,
    )
