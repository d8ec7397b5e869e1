"""A text file as UTF-8 in whole lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any

from ...errors import InputError
from ..limits import check_expansion, check_whole
from .unread import READABLE, refuse_if_known

CHUNK = 1 << 23
LONGEST_LINE = 1 << 25
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKINGS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}


class _CountingReader(io.RawIOBase):
    """Standard input cannot tell how far it has been read."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.count = 0

    def read(self, size: int = -1) -> bytes:
        data = self.file.read(size)
        self.count += len(data)
        return data


def unpacked(file: IO[bytes], source: str) -> Iterator[bytes]:
    buffered: Any = file if hasattr(file, "peek") else io.BufferedReader(file)  # type: ignore[type-var]
    packing = next((name for name, (magic, _) in _PACKINGS.items() if re.match(magic, buffered.peek(10))), None)
    packed = _CountingReader(buffered)
    size = 0
    stream = _PACKINGS[packing][1](packed) if packing else packed
    try:
        while data := stream.read(CHUNK):
            size += len(data)
            check_expansion(packed.count, size, source)
            yield data
    except (EOFError, OSError, zlib.error, lzma.LZMAError, MemoryError) as error:
        if not packing or getattr(error, "errno", None) or isinstance(error, PermissionError):
            raise
        raise InputError(f"{source} is a damaged or cut-off {packing} file ({error}).") from None


def whole(chunks: Iterator[bytes], most: int, source: str) -> bytes:
    data = bytearray()
    for chunk in chunks:
        data += chunk
        check_whole(len(data), most, source)
    return bytes(data)


def _guess_encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even = head[:2000:2].count(0)
    odd = head[1:2000:2].count(0)
    if max(even, odd) > len(head[:2000]) // 4 and min(even, odd) * 10 <= max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decoded(
    file: IO[bytes], encoding: str | None, source: str, notices: list[str], any_format: bool = False
) -> Iterator[bytes]:
    chunks = unpacked(file, source)
    try:
        data = next(chunks, b"")
        if not any_format:
            refuse_if_known(data, source)
        name = encoding or _guess_encoding(data)
        if b"\0" in data[:4096] and not codecs.lookup(name).name.startswith(("utf-16", "utf-32")):
            raise InputError(f"{source} is not text, and its name ends in no other format that is read: {READABLE}.")
        if name == "cp1252" and not encoding:
            notices.append(f"{source} is not UTF-8 and is read as Windows-1252; if names look wrong, give --encoding")
        decoder = codecs.getincrementaldecoder(name)()
        while data:
            plain = name == "utf-8" and data.isascii() and not decoder.getstate()[0]
            yield data if plain else decoder.decode(data).encode()
            data = next(chunks, b"")
        decoder.decode(b"", True)
    except UnicodeError as error:
        raise InputError(f"{source} is not valid {name} ({error}). Name its encoding with --encoding.") from None
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known encoding.") from None


def _cut(data: bytes) -> int:
    """After the last line that ends outside quotes. A stray quote, as in 5", is no reason to hold lines back."""
    end = last = data.rfind(b"\n") + 1
    odd = data.count(b'"', 0, end) % 2 if b'"' in data else 0
    while odd and end and last - end < 1 << 16:
        before = data.rfind(b"\n", 0, end - 1) + 1
        odd = odd ^ data.count(b'"', before, end) % 2
        end = before
    return last if odd or not end else end


def whole_lines(chunks: Iterator[bytes], source: str) -> Iterator[bytes]:
    rest = b""
    old_mac = None
    for data in chunks:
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
