"""`--ids-from`: an earlier result, whose ids the clusters of a new one keep."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..blockwise.plan import RECORD_BYTES
from ..blockwise.succession import ITEMS, OLD, Succession, emit_labels, succession
from ..engine import budget
from ..engine.scratch import Call
from ..engine.shuffle import Layer
from ..engine.tasks import Step
from ..engine.values import Each, Records
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.ids import hashes_at, hashes_of
from ..io.matrix import Matrix
from ..io.storage import groups, results, tables
from ..io.storage.locations import Location
from .session import Session

log = logging.getLogger("dconsensus")

Batches = Iterator[tuple[np.ndarray, np.ndarray]]  # the hashes of some ids, and a number for each
SENT_ROWS = 1 << 18  # at least so many at a time


def _group_batches(ids: results.Column | None, numbers: results.Column, lo: int, hi: int) -> Batches:
    yield hashes_at(ids, lo, hi), numbers[lo:hi]


def _table_batches(file: tables.TableFile, name: str) -> Batches:
    from ..io.meaning.head import as_numbers

    for batch in file.batches({"item": "string", name: "int64"}):
        yield hashes_of(tables.unguarded(batch["item"].cast("string"), file.location)), as_numbers(batch[name])


def _emit_old(call: Call, read: Callable[[], Batches]) -> list[Layer]:
    layers: list[Layer] = []
    batches = read()
    while some := _enough(batches):
        hashes, numbers = map(np.concatenate, zip(*some))
        layers += emit_labels(call, hashes, numbers, OLD)
    return layers


def _enough(batches: Batches) -> list[tuple[np.ndarray, np.ndarray]]:
    some = []
    rows = 0
    while rows < SENT_ROWS and (batch := next(batches, None)):
        some.append(batch)
        rows += len(batch[1])
    return some


class Predecessor(NamedTuple):
    location: Location | None  # None at the start of a chain
    summary: dict[str, Any]
    identity: str  # for `--resume`

    def _parts(self, location: Location) -> list[Callable[[], Batches]]:
        has_stable_ids = "stable_ids" in self.summary
        items = self.summary["n_items"]
        if location.suffix in tables.TABLES:
            name = "stable_id" if has_stable_ids else "cluster"
            return [partial(_table_batches, file, name) for file in tables.files_of(location, items)]
        group = groups.open_group(location, "result")
        ids = results.Column(group, "item", location) if "item" in group else None
        numbers = results.Column(group, "stable_id" if has_stable_ids else "labels", location)
        step = max(SENT_ROWS, 1 << (numbers.step - 1).bit_length())  # whole chunks of ids
        return [partial(_group_batches, ids, numbers, lo, min(lo + step, items)) for lo in range(0, items, step)]

    def pass_on(
        self, session: Session, id_records: Callable[[], tuple[Engine, Records]], matrix: Matrix, clusters: int
    ) -> Succession:
        """`id_records` gives those of the new result."""
        if self.location is None:
            facts = {"kept": 0, "split": 0, "new": clusters, "merged": 0, "gone": 0, "next_id": clusters}
            return Succession(np.arange(clusters), facts)
        engine, new = id_records()
        parts = self._parts(self.location)
        step = Step("read earlier ids", _emit_old, (Each(parts),))
        [old] = engine.map([step], len(parts), quiet=True, backend=session.reader_of(engine, [self.location]))
        first_unused = self.summary.get("stable_ids", {}).get("next_id", self.summary["n_clusters"])
        most = budget.task_bytes(session.plan(matrix).memory) // RECORD_BYTES
        found = succession(engine, new + old.records(ITEMS, old), clusters, first_unused, most)
        if not found.facts["kept"]:
            log.warning(
                "no item has an id that %s has, so no cluster keeps its id. Are they spelled alike?", self.location
            )
        return found


def open_predecessor(location: Location, output: Location | None, has_ids: bool) -> Predecessor:
    is_output = output is not None and location.holds(output) and output.holds(location)
    if is_output and (location.kind() is None or (location.kind() == "directory" and not location.names())):
        log.warning("%s does not exist yet, so this result gives the first stable ids", location)
        return Predecessor(None, {}, "the output")
    summary, _ = results.read_summary(location)
    had_ids = summary.get("has_ids")
    if had_ids is None:  # the first format does not say
        had_ids = has_ids if location.suffix in tables.TABLES else "item" in groups.open_group(location, "result")
    if had_ids != has_ids:
        lacking = "the input" if had_ids else location
        raise InputError(f"--ids-from joins items by id, and {lacking} has none. See --id-column.")
    if not had_ids:
        log.warning("the items have no ids, so those of %s are matched by position", location)
    identity = "the output" if is_output else hashlib.sha256(json.dumps(summary, sort_keys=True).encode()).hexdigest()
    return Predecessor(location, summary, identity)
