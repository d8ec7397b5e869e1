"""One consensus job, from the user's input to the output: in memory, or out of core."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..blockwise.job import ChangedInput
from ..blockwise.plan import Plan
from ..core import information
from ..core.objective import Objective
from ..engine.scratch import DamagedScratch
from ..errors import InputError, LostWorker
from ..io.limits import MOST_ITEMS
from ..io.matrix import Matrix
from ..io.meaning.matching import options_for
from ..io.storage import results
from ..io.storage.destination import new_job_folder
from ..options.search import SearchOptions
from ..output.write import Output
from ..registry import METHODS
from ..result import Result
from .deliver import deliver
from .in_memory import InMemory
from .load import load
from .out_of_core import OutOfCore
from .predecessor import Predecessor, open_predecessor
from .request import Request
from .resume import is_done, job_record, resumable
from .session import Session, input_locations

if TYPE_CHECKING:
    from ..io.meaning.tables import Tables

log = logging.getLogger("dconsensus")

RESTARTS = 3  # after a worker has frozen, or was lost with input that only the driver has


@dataclass
class _Order:
    """A job whose input is open. Large tables are yet to be joined, which happens in the job's folder."""

    session: Session
    source: "Matrix | Tables"
    options: SearchOptions
    output: Output
    predecessor: Predecessor | None
    record: dict[str, Any]
    began: float

    def plan(self, matrix: Matrix, memory: int) -> Plan:
        options = self.options
        plan = self.session.plan(matrix, memory)
        if METHODS[options.method].most_rows and not plan.in_memory:
            options.check_rows(plan.items)
            return replace(plan, pool_rows=plan.items)
        return replace(plan, pool_rows=min(plan.pool_rows, information.MOST_ROWS)) if options.loss == "vi" else plan

    def _matrix(self, memory: int) -> Matrix:
        if isinstance(self.source, Matrix):
            return self.source
        destination = self.output.destination
        folder = destination.folder if destination else self.session.scratch()
        matrix = self.session.join(self.source, folder, memory, resumable=bool(destination))
        self.session.notify(matrix)
        return matrix

    def _attempt(self, memory: int) -> Result:
        matrix = self._matrix(memory)
        options = options_for(self.options, matrix)
        objective = Objective.of(matrix.cells.shape[1], options.weights, options.threshold, options.loss)
        request = Request(
            self.session, matrix, options, objective, self.output, self.record, self.began, self.predecessor
        )
        plan = self.plan(matrix, memory)
        return deliver(request, InMemory(request, plan) if plan.in_memory else OutOfCore(request, plan))

    def solve(self, memory: int) -> Result:
        for _ in range(RESTARTS):
            try:
                return self._attempt(memory)
            except LostWorker as error:
                if self.output.destination and self.output.destination.is_swapping:
                    raise
                log.warning("%s The job starts again from what it has kept", error)
        return self._attempt(memory)


def _take_order(session: Session, labels: Any, options: SearchOptions, path: Any) -> _Order:
    """Open the input, and refuse what can be refused before any work."""
    began = time.perf_counter()
    output = Output(
        None if path is None else session.location(path), session.running, input_locations(session, labels), "result"
    )
    source = session.survey(labels)
    if isinstance(source, Matrix):
        session.notify(source)
        if output.location and source.cells.location:
            results.check_apart(output.location, [source.cells.location])
        options = options_for(options, source)
        has_ids = source.ids is not None
    else:
        if source.inputs and not isinstance(options.weights, dict):
            options.check_shape(MOST_ITEMS, source.inputs)
        has_ids = source.sources[0].columns.ids is not None
    earlier = (
        open_predecessor(session.location(options.ids_from), output.location, has_ids) if options.ids_from else None
    )
    record = job_record(source, options, session.reading, session.running, earlier) if output.destination else {}
    return _Order(session, source, options, output, earlier, record, began)


def run(
    session: Session, labels: Any, options: SearchOptions, path: Any, when_open: Callable[[], None] = lambda: None
) -> Result:
    order = _take_order(session, labels, options, path)
    when_open()
    source = order.source
    destination = order.output.destination
    unfinished: dict[str, Any] = {}
    if destination and session.running.resume:
        if is_done(session, source, order.record, destination):
            log.info("%s is done already", destination.location)
            destination.clear(whoever=True)
            return load(
                order.output.location or destination.location, source.index if isinstance(source, Matrix) else None
            )
        unfinished = resumable(destination, order.record, session.running.force)
    memory = unfinished.get("budget") or session.budget()
    has_checkpoints = not (isinstance(source, Matrix) and order.plan(source, memory).in_memory)
    if destination and unfinished:
        log.info("resuming from %s", destination.work)
        destination.take_up(unfinished)
    elif destination:
        destination.begin({**order.record, "budget": memory})
    session.is_under_way = True
    try:
        return order.solve(memory)
    except BaseException as error:
        if destination and isinstance(error, ChangedInput) and session.running.force:
            destination.clear()
            destination.folder = new_job_folder(destination.work)
            destination.begin({**order.record, "budget": memory})
            return order.solve(memory)
        if unfinished and isinstance(error, DamagedScratch):  # it has not passed
            raise InputError(f"{error} To start anew, give --force without --resume.") from None
        # A job that was cut off keeps its checkpoints. One that cannot succeed, or has none, leaves nothing.
        if destination and not unfinished and (isinstance(error, InputError) or not has_checkpoints):
            destination.clear()
        raise
