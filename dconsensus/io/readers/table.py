"""A stream of Arrow batches: what each reader of tables delivers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import pyarrow as pa

MOST_COLUMNS = 100_000
LONGEST_FIELD = 131_072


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


def from_sets(clusters: Iterable[Iterable[Any]], source: str) -> RawTable:
    """One clustering given as its clusters."""
    pairs = [(str(item), number) for number, cluster in enumerate(clusters) for item in cluster]
    batch = pa.table([pa.array([item for item, _ in pairs], pa.string()), [number for _, number in pairs]], ["0", "1"])
    return RawTable(source, ["item", "cluster"], iter([batch]), ids=0, facts=["one cluster a line"])


def prefetched(items: Iterator[Any]) -> Iterator[Any]:
    """The same items, each produced in a thread while the one before is used."""
    for item in ahead(next, repeat((items, None)), depth=1):
        if item is None:
            return
        yield item
