"""Cutting a large file of delimited text into parts that can be parsed by themselves."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from ...errors import InputError
from .stream import CHUNK, LONGEST_LINE
from .table import PART_BYTES, StoredFile, TablePart
from .text import CutInQuotes, Dialect, parse_lines

PACKED_TO = 0.25  # about this share of its size, for guessing the rows of compressed text


def rows_in(file: StoredFile, dialect: Dialect | None) -> int:
    """About so many."""
    sample = dialect.sample if dialect else b""
    size = file.size / PACKED_TO if file.location.url.endswith((".gz", ".bz2", ".xz")) else file.size
    return int(size * sample.count(b"\n") / max(1, len(sample)))


def _lines_before(opened: IO[bytes], offset: int) -> int:
    opened.seek(0)
    return sum(opened.read(min(CHUNK, offset - at)).count(b"\n") for at in range(0, offset, CHUNK))


def _batches(file: StoredFile, dialect: Dialect, lo: int, hi: int, wanted: Any) -> Iterator[Any]:
    """Of the lines that start within these bytes."""
    source = str(file.location)
    with file.location.open() as opened:
        opened.seek(lo - (lo > dialect.start))
        lo += len(opened.readline(LONGEST_LINE)) - 1 if lo > dialect.start else 0
        data = opened.read(max(0, hi - lo))
        data += b"" if data.endswith(b"\n") or not data else opened.readline(LONGEST_LINE)
        if data.count(b'"') % 2:
            raise CutInQuotes
        try:
            data.isascii() or data.decode()
        except UnicodeError as error:
            raise InputError(f"{source} is not valid utf-8 ({error}). Name its encoding with --encoding.") from None
        if not (data := data.rstrip(b"\x1a\r\n")):
            return
        try:
            yield parse_lines(data + b"\n", 0, dialect.width, dialect.delimiter, source)
        except InputError:
            if b'"' in data:
                raise CutInQuotes from None
            # Only now is it worth finding the numbers of these lines.
            yield parse_lines(data + b"\n", _lines_before(opened, lo), dialect.width, dialect.delimiter, source)


def text_parts(
    file: StoredFile, dialect: Dialect, read: Callable[..., Iterator[Any]], encoding: str | None
) -> list[TablePart]:
    """Only plain UTF-8 is cut. Other files are one part, which `read` streams."""
    rows = rows_in(file, dialect)
    whole = TablePart(str(file.location), read, rows, file)
    # In one column a blank line is an item, and spaces as delimiters are tidied before they are parsed.
    if file.size <= PART_BYTES or dialect.width == 1 or dialect.delimiter == " " or encoding:
        return [whole]
    start = file.location.read(0, max(CHUNK, dialect.start + 3))
    mark = 3 * start.startswith(b"\xef\xbb\xbf")
    if not (start[mark:].startswith(dialect.sample) and _is_utf8(start)):
        return [whole]
    dialect = dialect._replace(start=dialect.start + mark, sample=b"")
    return [
        TablePart(
            f"{file.location}, from byte {lo:,}",
            partial(_batches, file, dialect, lo, lo + CHUNK),
            rows * CHUNK // file.size,
            file,
            whole=lo == dialect.start and whole,
        )
        for lo in range(dialect.start, file.size, CHUNK)
    ]


def _is_utf8(data: bytes) -> bool:
    try:
        data[: data.rfind(b"\n") + 1].decode()
    except UnicodeError:
        return False
    return True
