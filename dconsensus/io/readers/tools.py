"""Text that clustering tools write in formats of their own: CD-HIT, VSEARCH and USEARCH, Infomap's tree, Pajek."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import pyarrow as pa

from ...errors import InputError
from .table import RawTable, from_pairs

Lines = Iterator[tuple[int, str]]


def _fields(pattern: str, number: int, line: str, source: str) -> tuple[str, ...]:
    if not (found := re.fullmatch(pattern, line)):
        raise InputError(f"{source}, line {number} is not in the format of the lines before: {line[:60]!r}.")
    return found.groups()


def _cd_hit(lines: Lines, source: str) -> RawTable:
    def pairs() -> Iterator[tuple[str, str]]:
        cluster = ""
        for number, line in lines:
            if line.startswith(">Cluster"):
                cluster = line[8:]
            else:
                yield _fields(r"\d+\s+\d+\w*, >(.*)\.\.\. .*", number, line, source)[0], cluster

    return from_pairs(pairs(), source, "CD-HIT's clusters")


def _uclust(lines: Lines, source: str) -> RawTable:
    """Seeds and hits have a cluster. A sequence without a hit is alone, and C lines only sum up."""
    records = (_fields(r"([SHCN])\t([^\t]*)\t(?:[^\t]*\t){6}([^\t]*)\t.*", *line, source) for line in lines)
    pairs = ((item, f"alone {item}" if kind == "N" else cluster) for kind, cluster, item in records if kind != "C")
    return from_pairs(pairs, source, "a UCLUST table")


def _infomap_tree(lines: Lines, source: str) -> RawTable:
    def pairs() -> Iterator[tuple[str, str]]:
        for number, line in lines:
            if line.startswith("*"):  # the links follow
                return
            module, node = _fields(r'(\d+)(?::\d+)+ \S+ ".*" (\d+)', number, line, source)
            yield node, module

    return from_pairs(pairs(), source, "the top modules of Infomap's tree")


def _pajek(lines: Lines, source: str) -> RawTable:
    _, declared = next(line for line in lines if line[1].lower().startswith("*vertices"))
    labels = [line for _, line in lines]
    if len(labels) != int(declared.split()[1]) or any(len(label.split()) > 1 for label in labels):
        raise InputError(
            f"{source} is a Pajek file, but no partition of {declared.split()[1]} vertices. Save a .clu file."
        )
    batches = iter([pa.table([pa.array(labels, pa.string())], ["0"])])
    return RawTable(source, ["cluster"], batches, guess_ids=False, facts=["a Pajek partition"])


_FORMATS = {
    r">Cluster \d+\n\d+\s": _cd_hit,
    r"[SHCN]\t[\d*]+\t[\d*]+\t[\d.*]+\t[-+.*](\t[^\t\n]*){5}(\n|$)": _uclust,
    r'\d+(:\d+)+ \S+ ".*" \d+(\n|$)': _infomap_tree,
    r"(?i)(\*partition.*\n)?\*vertices\s+\d+": _pajek,
}


def _lines(chunks: Iterator[bytes]) -> Lines:
    lines = enumerate(
        (line.strip() for data in chunks for line in data.decode().split("\n")[:-1] or [data.decode()]), 1
    )
    return ((number, line) for number, line in lines if line and line[0] not in "#%")


def read_tool_output(head: bytes, rest: Iterator[bytes], source: str) -> RawTable | None:
    """None if the file is in none of these formats."""
    start = "\n".join(line for _, line in islice(_lines(iter([head[:8192].decode(errors="ignore").encode()])), 2))
    read = next((read for pattern, read in _FORMATS.items() if re.match(pattern, start)), None)
    return read(_lines(chain([head], rest)), source) if read else None
