"""`--ids-from`: an earlier result, whose ids the clusters of a new one keep."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..blockwise.contingency import CELL
from ..blockwise.plan import RECORD_BYTES
from ..blockwise.succession import CODE, ITEMS, OLD, Succession, emit_labels, succession
from ..engine import budget
from ..engine.scratch import Call
from ..engine.shuffle import Layer
from ..engine.tasks import Step
from ..engine.values import Each, Records
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.ids import as_arrow, hashes_at, hashes_of, text_of
from ..io.matrix import Matrix
from ..io.meaning.marks import Marks, decode
from ..io.meaning.matching import spans_of
from ..io.storage import groups, results, tables
from ..io.storage.locations import Location
from ..kernels.codes import FIRST
from ..options.reading import ReadOptions
from .labelling import open_labelling
from .session import Session

log = logging.getLogger("dconsensus")

Batches = Iterator[tuple[np.ndarray, np.ndarray]]  # the hashes of some ids, and a number for each
LARGEST_ID = 1 << 53  # hashed text is beyond it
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


def _own_batches(matrix: Matrix, source: str, lo: int, hi: int) -> Batches:
    """Of a user's table. An item without a number has no id yet."""
    codes = matrix.cells.read(lo, hi)[:, 0].astype(np.uint64)
    rows = np.flatnonzero(codes >= FIRST)
    if matrix.labels is None:
        numbers = decode(codes[rows])
    else:
        from ..io.meaning.hashed import hashed_codes

        names = matrix.labels[0].take(as_arrow(codes[rows] - np.uint64(FIRST))).cast("string")
        hashed, checks = hashed_codes(names, Marks(()))
        numbers = np.where(checks, -1, decode(hashed.astype(np.uint64)))  # type: ignore[arg-type]
    if (bad := (numbers < 0) | (numbers >= LARGEST_ID)).any():
        name = text_of(matrix.ids, lo, hi)[int(rows[bad.argmax()])].as_py()
        raise InputError(
            f"--ids-from takes whole numbers from 0 to 2^53 as ids, and {source} has another for {name!r}."
        )
    yield hashes_at(matrix.ids, lo, hi)[rows], numbers


def write_changes(succession: Succession, append: Callable[[Any], None]) -> None:
    """Each old id with each new one that its items have, and their number. Items that are gone have none."""
    import pyarrow as pa

    for cells in chain([np.empty(0, CELL)], succession.cells()):
        old, new = (cells[side].view(np.int64) - CODE for side in "ab")
        new_id = pa.array(succession.stable[new], mask=new < 0)
        append(pa.table({"old_id": old, "new_id": new_id, "items": cells["count"]}))


class Predecessor(NamedTuple):
    location: Location | None  # None at the start of a chain
    summary: dict[str, Any]
    identity: str  # for `--resume`
    table: Matrix | None = None  # a user's own, which has no summary

    def _parts(self, location: Location) -> list[Callable[[], Batches]]:
        if table := self.table:
            return [partial(_own_batches, table, str(location), *span) for span in spans_of(table)]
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
        [old] = engine.map(
            [step], len(parts), quiet=True, backend=session.reader_of(engine, [None if self.table else self.location])
        )
        first_unused = self.summary.get("stable_ids", {}).get("next_id", self.summary.get("n_clusters", 0))
        most = budget.task_bytes(session.plan(matrix).memory) // RECORD_BYTES
        found = succession(engine, new + old.records(ITEMS, old), clusters, first_unused, most)
        if not found.facts["kept"]:
            log.warning(
                "no item has an id that %s has, so no cluster keeps its id. Are they spelled alike?", self.location
            )
        return found


def _own_table(session: Session, location: Location) -> Matrix | None:
    """Unless it is a result. One that has lost its summary would bring back ids that have ended, and is refused."""
    if location.suffix == ".zarr" or not location.kind() or tables.has_summary(location):
        return None
    plain = ReadOptions(storage_options=location.options)
    try:
        matrix = session.open(location, replace(plain, columns=["stable_id"]), notify=False)
    except InputError:
        matrix = open_labelling(session, "--ids-from", location.given or location.url, plain).matrix
    return None if {"item", "cluster", "confidence"} <= {role.column for role in matrix.roles} else matrix


def open_predecessor(session: Session, location: Location, output: Location | None, has_ids: bool) -> Predecessor:
    is_output = output is not None and location.holds(output) and output.holds(location)
    if is_output and (location.kind() is None or (location.kind() == "directory" and not location.names())):
        log.warning("%s does not exist yet, so this result gives the first stable ids", location)
        return Predecessor(None, {}, "the output")
    table = _own_table(session, location)
    summary = (
        {"has_ids": table.ids is not None, "version": location.version()}
        if table
        else results.read_summary(location)[0]
    )
    had_ids = summary.get("has_ids")
    if had_ids is None:  # the first format does not say
        had_ids = has_ids if location.suffix in tables.TABLES else "item" in groups.open_group(location, "result")
    if had_ids != has_ids:
        lacking = "the input" if had_ids else location
        raise InputError(f"--ids-from joins items by id, and {lacking} has none. See --id-column.")
    if not had_ids:
        log.warning("the items have no ids, so those of %s are matched by position", location)
    identity = "the output" if is_output else hashlib.sha256(json.dumps(summary, sort_keys=True).encode()).hexdigest()
    return Predecessor(location, summary, identity, table)
