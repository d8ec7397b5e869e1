"""A text file as UTF-8 in whole lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import IO

from ...errors import InputError

CHUNK = 1 << 23
LONGEST_LINE = 1 << 25
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _guess_encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > len(head[:2000]) // 4 and min(even, odd) * 10 <= max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _decoded(file: IO[bytes], encoding: str | None, source: str, notices: list[str]) -> Iterator[bytes]:
    buffered = file if hasattr(file, "peek") else io.BufferedReader(file)  # type: ignore[type-var]
    stream = gzip.GzipFile(fileobj=buffered) if buffered.peek(2)[:2] == b"\x1f\x8b" else buffered
    try:
        data = stream.read(CHUNK)
        name = encoding or _guess_encoding(data)
        if b"\0" in data[:4096] and not codecs.lookup(name).name.startswith(("utf-16", "utf-32")):
            raise InputError(f"{source} is not text. Readable are CSV, TSV, Parquet, xlsx, .npy, .h5ad and Zarr.")
        if name == "cp1252" and not encoding:
            notices.append(f"{source} is not UTF-8 and is read as Windows-1252; if names look wrong, give --encoding")
        decoder = codecs.getincrementaldecoder(name)()
        while data:
            plain = name == "utf-8" and data.isascii() and not decoder.getstate()[0]
            yield data if plain else decoder.decode(data).encode()
            data = stream.read(CHUNK)
        decoder.decode(b"", True)
    except UnicodeError as error:
        raise InputError(f"{source} is not valid {name} ({error}). Name its encoding with --encoding.") from None
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known encoding.") from None
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{source} is a damaged or cut-off gzip file ({error}).") from None


def _cut(data: bytes) -> int:
    """After the last line that ends outside quotes. A stray quote, as in 5", is no reason to hold lines back."""
    end = last = data.rfind(b"\n") + 1
    odd = data.count(b'"', 0, end) % 2 if b'"' in data else 0
    while odd and end and last - end < 1 << 16:
        before = data.rfind(b"\n", 0, end - 1) + 1
        odd, end = odd ^ data.count(b'"', before, end) % 2, before
    return last if odd or not end else end


def whole_lines(file: IO[bytes], encoding: str | None, source: str, notices: list[str]) -> Iterator[bytes]:
    rest, old_mac = b"", None
    for data in _decoded(file, encoding, source, notices):
        if old_mac is None:
            data, old_mac = data.removeprefix(codecs.BOM_UTF8), b"\n" not in data and b"\r" in data
        data = rest + (data.replace(b"\r", b"\n") if old_mac else data)
        end = _cut(data) if len(data) >= CHUNK // 4 else 0
        rest = data[end:]
        if len(rest) > LONGEST_LINE:
            raise InputError(f"{source} has a line of over {LONGEST_LINE >> 20} MiB, which is the limit.")
        if end:
            yield data[:end]
    if rest.strip(b"\x1a"):
        yield rest.rstrip(b"\x1a").removesuffix(b"\n") + b"\n"
