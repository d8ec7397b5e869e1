"""One consensus job, from the user's input to the output: in memory, or out of core."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..algorithms import lp
from ..blockwise.plan import Plan
from ..core import information as vi
from ..core.objective import Objective
from ..engine.scratch import DamagedScratch
from ..errors import InputError, JobError, LostInput
from ..io.storage import groups, results
from ..io.storage.destination import Destination
from ..options import Search
from ..result import Result
from .in_memory import solve_in_memory
from .load import stored_result
from .order import Order
from .out_of_core import solve_out_of_core
from .outputs import check_output, difference, input_places, job_record
from .session import Session

log = logging.getLogger("dconsensus")
RESTARTS = 3  # after a worker is lost with input that only the driver has


def take_order(session: Session, labels: Any, options: Search, path: Any) -> Order:
    """Read the input, and refuse what can be refused before any work."""
    began, output = time.perf_counter(), None if path is None else session.place(path)
    destination = check_output(output, session.where, input_places(session, labels))
    matrix = session.open(labels)
    if output and matrix.cells.place:
        results.check_apart(output, [matrix.cells.place])
    options.check_shape(*matrix.cells.shape)
    objective = Objective.of(matrix.cells.shape[1], options.weights, options.threshold, options.loss)
    record = job_record(matrix, options, session.reading, session.where) if destination else {}
    return Order(session, matrix, options, objective, output, destination, record, began)


def _plan(order: Order, memory: int | None) -> Plan:
    plan = order.session.plan(order.matrix, memory)
    if order.options.method == "lp" and not plan.in_memory:
        lp.check_size(plan.items)
        return replace(plan, pool_rows=plan.items)
    return replace(plan, pool_rows=min(plan.pool_rows, vi.MOST_ROWS)) if order.options.loss == "vi" else plan


def run(order: Order) -> Result:
    destination, old = order.destination, {}
    if destination and order.session.where.resume:
        if _is_done(order, destination):
            log.info("%s is done already", destination.place)
            destination.clear(whoever=True)
            return stored_result(destination.place, order.matrix.index)
        old = destination.unfinished()
        if old and (reason := difference(old, order.record, finished=False)):
            raise InputError(f"the job cannot be resumed: {reason}. To start anew, give --force without --resume.")
    plan = _plan(order, old.get("budget"))
    if destination and old:
        log.info("resuming from %s", destination.work)
        destination.take_up(old)
    elif destination:
        destination.begin({**order.record, "budget": plan.memory})
    try:
        return _solve(order, plan)
    except BaseException as error:
        if old and isinstance(error, DamagedScratch):  # it has not passed
            raise InputError(f"{error} To start anew, give --force without --resume.") from None
        # A job that was cut off keeps its checkpoints. One that cannot succeed, or has none, leaves nothing.
        with suppress(OSError, JobError):
            if destination and not old and (isinstance(error, InputError) or plan.in_memory):
                destination.clear()
        raise


def _solve(order: Order, plan: Plan) -> Result:
    if plan.in_memory:
        return solve_in_memory(order, plan)
    for _ in range(RESTARTS):
        with suppress(LostInput):
            return solve_out_of_core(order, plan)
        log.warning("a worker was lost with part of the input, so the job starts again; --scratch prevents that")
    return solve_out_of_core(order, plan)


def _is_done(order: Order, destination: Destination) -> bool:
    stamp = groups.stamp(destination.place)
    if not stamp.get("complete"):
        return False
    old, session, matrix = stamp.get("job", {}), order.session, order.matrix
    reason = difference(old, order.record, finished=True)
    if reason is None:
        plan = replace(session.plan(matrix), tile=tuple(old["tile"]))
        if session.job(session.engine(plan, [matrix]), plan, matrix).read_fingerprint() != old["fingerprint"]:
            reason = "the input has changed"
    if reason and not session.where.force:
        raise InputError(f"{destination.place} is the result of another job: {reason}. Give --force to replace it.")
    return reason is None
