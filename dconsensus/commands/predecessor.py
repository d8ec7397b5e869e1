"""`--ids-from`: an earlier result, whose ids the clusters of a new one keep."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from ..blockwise.contingency import id_records
from ..blockwise.plan import RECORD_BYTES
from ..blockwise.succession import CODE, NEW, OLD, Succession, succession
from ..engine import budget
from ..engine.backend import Threads
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Ids, Matrix
from ..io.meaning.matching import text_of
from ..io.storage import groups, results
from ..io.storage.destination import PROOF, new_job_folder
from ..io.storage.locations import Location
from .session import Session

log = logging.getLogger("dconsensus")
BATCH_ROWS = 1 << 18  # a multiple of the chunk of ids
Batch = Callable[[], tuple[Any, np.ndarray]]  # reads some ids, and a number for each


def _group_batches(location: Location, has_stable_ids: bool) -> Iterator[Batch]:
    group = groups.open_group(location, "result")
    ids = results.Column(group, "item", location) if "item" in group else None
    stored = results.Column(group, "stable_id" if has_stable_ids else "labels", location)
    items = stored.shape[0]
    step = stored.chunks[0]
    for first in range(0, items, step):  # a chunk is read once
        numbers = stored[first : first + step]
        for lo in range(0, len(numbers), BATCH_ROWS):
            yield partial(_with_ids, ids, first + lo, numbers[lo : lo + BATCH_ROWS])


def _with_ids(ids: Ids | None, lo: int, numbers: np.ndarray) -> tuple[Any, np.ndarray]:
    return text_of(ids, lo, lo + len(numbers)), numbers


def _as_pair(batch: Any, table: Location) -> tuple[Any, np.ndarray]:
    ids, numbers = batch.columns
    return results.unguarded(ids.cast("string"), table), np.asarray(numbers)


def _records(read: Batch, side: int) -> np.ndarray:
    ids, numbers = read()
    return id_records(ids, numbers.astype(np.uint64) + np.uint64(CODE), side)


class Predecessor(NamedTuple):
    location: Location | None  # None at the start of a chain
    summary: dict[str, Any]
    identity: str  # for `--resume`

    def _batches(self, location: Location) -> Iterator[Batch]:
        has_stable_ids = "stable_ids" in self.summary
        if location.suffix not in results.TABLES:
            return _group_batches(location, has_stable_ids)
        batches = results.table_batches(location, "stable_id" if has_stable_ids else "cluster", BATCH_ROWS)
        return (partial(_as_pair, batch, location) for batch in batches)

    def pass_on(
        self, session: Session, job: Engine, matrix: Matrix, labels: Iterable[tuple[int, np.ndarray]], clusters: int
    ) -> Succession:
        """`labels` are those of the new result, in blocks with their first rows. The ids pass through the driver."""
        if self.location is None:
            facts = dict.fromkeys(("kept", "split", "new", "merged", "gone"), 0) | {
                "new": clusters,
                "next_id": clusters,
            }
            return Succession(np.arange(clusters), facts)
        folder = new_job_folder(job.folder or Location.of(session.folder()))
        (folder / PROOF).write(b"")
        backend = job.backend if job.folder or not job.backend.remote else Threads(1)
        engine = Engine(backend, folder, progress=job.progress)
        new: Iterator[Batch] = (
            partial(_with_ids, matrix.ids, first + lo, block[lo : lo + BATCH_ROWS])
            for first, block in labels
            for lo in range(0, len(block), BATCH_ROWS)
        )
        sides = chain(zip(new, repeat(NEW)), zip(self._batches(self.location), repeat(OLD)))
        items = engine.emit_all("items", (partial(_records, read, side) for read, side in sides))
        first_unused = self.summary.get("stable_ids", {}).get("next_id", self.summary["n_clusters"])
        most = budget.task_bytes(session.plan(matrix).memory) // RECORD_BYTES
        found = succession(engine, items, clusters, first_unused, most)
        folder.tidy()
        if not found.facts["kept"]:
            log.warning(
                "no item has an id that %s has, so no cluster keeps its id. Are they spelled alike?", self.location
            )
        return found


def open_predecessor(location: Location, output: Location | None, matrix: Matrix) -> Predecessor:
    is_output = output is not None and location.holds(output) and output.holds(location)
    if is_output and location.kind() is None:
        log.warning("%s does not exist yet, so this result gives the first stable ids", location)
        return Predecessor(None, {}, "the output")
    summary, _ = results.read_summary(location)
    had_ids = summary.get("has_ids")
    if had_ids is None:  # the first format does not say
        had_ids = (
            matrix.ids is not None
            if location.suffix in results.TABLES
            else "item" in groups.open_group(location, "result")
        )
    if had_ids != (matrix.ids is not None):
        lacking = "the input" if had_ids else location
        raise InputError(f"--ids-from joins items by id, and {lacking} has none. See --id-column.")
    if not had_ids:
        log.warning("the items have no ids, so those of %s are matched by position", location)
    identity = "the output" if is_output else hashlib.sha256(json.dumps(summary, sort_keys=True).encode()).hexdigest()
    return Predecessor(location, summary, identity)
