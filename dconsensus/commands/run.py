"""One consensus job, from the user's input to the output: in memory, or out of core."""

import logging
import time
from dataclasses import replace
from typing import Any

from ..blockwise.job import ChangedInput
from ..blockwise.plan import Plan
from ..core import information
from ..core.objective import Objective
from ..engine.scratch import DamagedScratch
from ..errors import InputError, LostWorker
from ..io.meaning.matching import options_for
from ..io.storage import results
from ..io.storage.destination import new_job_folder
from ..options.search import SearchOptions
from ..output.write import Output
from ..registry import METHODS
from ..result import Result
from .deliver import deliver
from .in_memory import run_in_memory
from .load import stored_result
from .out_of_core import run_out_of_core
from .predecessor import open_predecessor
from .request import Request
from .resume import is_done, job_record, resumable
from .session import Session, input_locations

log = logging.getLogger("dconsensus")
RESTARTS = 3  # after a worker has frozen, or was lost with input that only the driver has


def take_request(session: Session, labels: Any, options: SearchOptions, path: Any) -> Request:
    """Read the input, and refuse what can be refused before any work."""
    began = time.perf_counter()
    output = Output(
        None if path is None else session.location(path), session.running, input_locations(session, labels), "result"
    )
    matrix = session.open(labels)
    if output.location and matrix.cells.location:
        results.check_apart(output.location, [matrix.cells.location])
    options = options_for(options, matrix)
    objective = Objective.of(matrix.cells.shape[1], options.weights, options.threshold, options.loss)
    predecessor = (
        open_predecessor(session.location(options.ids_from), output.location, matrix) if options.ids_from else None
    )
    record = job_record(matrix, options, session.reading, session.running, predecessor) if output.destination else {}
    return Request(session, matrix, options, objective, output, record, began, predecessor)


def _plan(request: Request, memory: int | None) -> Plan:
    options = request.options
    plan = request.session.plan(request.matrix, memory)
    if METHODS[options.method].most_rows and not plan.in_memory:
        options.check_rows(plan.items)
        return replace(plan, pool_rows=plan.items)
    return replace(plan, pool_rows=min(plan.pool_rows, information.MOST_ROWS)) if options.loss == "vi" else plan


def _solve(request: Request, plan: Plan) -> Result:
    solve = run_in_memory if plan.in_memory else run_out_of_core
    for _ in range(RESTARTS):
        try:
            return deliver(request, solve(request, plan))
        except LostWorker as error:
            if request.output.destination and request.output.destination.is_swapping:
                raise
            log.warning("%s The job starts again from what it has kept", error)
    return deliver(request, solve(request, plan))


def run(request: Request) -> Result:
    session = request.session
    destination = request.output.destination
    unfinished: dict[str, Any] = {}
    if destination and session.running.resume:
        if is_done(session, request.matrix, request.record, destination.location):
            log.info("%s is done already", destination.location)
            destination.clear(whoever=True)
            return stored_result(destination.location, request.matrix.index)
        unfinished = resumable(destination, request.record, session.running.force)
    plan = _plan(request, unfinished.get("budget"))
    if destination and unfinished:
        log.info("resuming from %s", destination.work)
        destination.take_up(unfinished)
    elif destination:
        destination.begin({**request.record, "budget": plan.memory})
    session.is_under_way = True
    try:
        return _solve(request, plan)
    except BaseException as error:
        if destination and isinstance(error, ChangedInput) and session.running.force:
            destination.clear()
            destination.folder = new_job_folder(destination.work)
            destination.begin({**request.record, "budget": plan.memory})
            return _solve(request, plan)
        if unfinished and isinstance(error, DamagedScratch):  # it has not passed
            raise InputError(f"{error} To start anew, give --force without --resume.") from None
        # A job that was cut off keeps its checkpoints. One that cannot succeed, or has none, leaves nothing.
        if destination and not unfinished and (isinstance(error, InputError) or plan.in_memory):
            destination.clear()
        raise
