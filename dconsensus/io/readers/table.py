"""A stream of Arrow batches: what each reader of tables delivers."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice, repeat
from typing import Any, NamedTuple

import pyarrow as pa

from ..storage.locations import Location

PAIRS = 1 << 18  # in a batch
BATCH_BYTES = 1 << 24
PART_BYTES = 1 << 24  # a larger file is cut into parts, if it can be


class StoredFile(NamedTuple):
    location: Location
    name: str  # its path within its folder
    size: int
    version: tuple[Any, ...]


def stored_files(location: Location) -> list[StoredFile]:
    """A file; or those in a folder, in the order of their numbers, without those that tools hide."""
    if location.kind() != "directory":
        return [StoredFile(location, "", location.size(), location.version() or ())]
    found = location.listing()
    return [
        StoredFile(Location(f"{location.url}/{name}", location.options, f"{location}/{name}"), name, *found[name])
        for name in data_files(list(found))
    ]


def data_files(names: list[str]) -> list[str]:
    """In the order of their numbers, and without those that tools hide or keep for themselves."""
    shown = (name for name in names if not re.search(r"(^|/)[._]", name))
    return sorted(shown, key=lambda name: [int(s) if s.isdecimal() else s for s in re.split(r"(\d+)", name)])


class TablePart(NamedTuple):
    """Rows of a table that any process can read by themselves."""

    name: str
    read: Callable[..., Iterator[Any]]  # given any `partition`, and the columns that are needed or None
    rows: int  # about so many
    file: StoredFile | None
    partition: Any = None  # of a Dask frame on a cluster
    whole: Any = None  # of text that is cut: the part that has the whole file for the first one, and False for others


def part_batches(part: TablePart, wanted: Any = None) -> Iterator[Any]:
    """In this process."""
    return part.read(wanted) if part.partition is None else part.read(part.partition.compute(), wanted)


@dataclass
class RawTable:
    source: str
    names: list[str]
    batches: Iterator[Any]
    named: bool = True
    ids: int | None = None  # the column that the format marks as ids
    guess_ids: bool = True
    index: Any = None  # the caller's pandas index
    decimal: str = "."
    quoted: bool = False  # whether it is text, in which a quote may have been left open
    is_text: bool = False  # whether it has lines, which may be blank or hold a second header
    either_way: bool = False  # whether the format often has a clustering in each row
    needs_ids: bool = False  # whether only ids can show that its parts are not clusterings of the same items
    fit: str | None = None  # as in `Matrix`
    origin: dict[str, Any] | None = None  # likewise
    partition_keys: list[int] = field(default_factory=list)  # the columns by which a folder is partitioned
    parts: Callable[[], list[TablePart]] | None = None  # lists them, if the table can be read so
    dialect: Any = None  # of delimited text
    facts: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def ahead(function: Callable[..., Any], calls: Iterable[tuple], depth: int = 2) -> Iterator[Any]:
    """The calls' results in order, with `depth` of them under way in threads."""
    with ThreadPoolExecutor(depth) as pool:
        pending: deque[Future] = deque()
        for call in calls:
            pending.append(pool.submit(function, *call))
            if len(pending) > depth:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def from_pairs(pairs: Iterable[tuple[str, str]], source: str, fact: str) -> RawTable:
    """One clustering, given as each item with its label."""

    def batches(rest: Iterator[tuple[str, str]]) -> Iterator[Any]:
        while some := list(islice(rest, PAIRS)):
            yield pa.table([pa.array(column, pa.string()) for column in zip(*some)], ["0", "1"])

    return RawTable(source, ["item", "cluster"], batches(iter(pairs)), ids=0, guess_ids=False, facts=[fact])


def from_sets(clusters: Iterable[Iterable[Any]], source: str) -> RawTable:
    """One clustering, given as its clusters."""
    pairs = ((str(item), str(number)) for number, cluster in enumerate(clusters) for item in cluster)
    return from_pairs(pairs, source, "one cluster a line")


def prefetched(items: Iterator[Any]) -> Iterator[Any]:
    """The same items, each produced in a thread while the one before is used."""
    for item in ahead(next, repeat((items, None)), depth=1):
        if item is None:
            return
        yield item
