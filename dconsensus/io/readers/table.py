"""A stream of Arrow batches: what each reader of tables delivers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice, repeat
from typing import Any

import pyarrow as pa

PAIRS = 1 << 18  # in a batch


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
