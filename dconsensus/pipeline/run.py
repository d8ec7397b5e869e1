"""One consensus job, from the user's input to the output: in memory, or out of core."""

import logging
import os
import time
import zlib
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.matrix import ArrowIds, Matrix
from ..io.storage import groups, results
from ..io.storage.places import Place
from ..methods import assess, lp
from ..methods.objective import Objective
from ..methods.solve import solve
from ..options import Search
from ..result import Details, Result
from ..stages import in_memory
from ..stages import solve as out_of_core
from ..stages.blocks import Blocks, Tile
from ..stages.finish import finish
from ..stages.job import Job
from ..stages.plan import Plan
from . import summary
from .assign import assign
from .output import check_output, difference, job_record, lazy_table_column, stored_result
from .session import Session

log = logging.getLogger("dconsensus")
WRITTEN_ROWS = 1 << 20


def input_places(session: Session, labels: Any) -> list[Place]:
    given = labels if isinstance(labels, list | tuple) else [labels]
    return [session.place(path) for path in given if isinstance(path, str | os.PathLike)]


def _fingerprint(read: list[Tile], tile: tuple[int, int]) -> dict[str, Any]:
    return {"tile": list(tile), "fingerprint": zlib.crc32(np.array([part[:2] for part in read], np.uint64).tobytes())}


def _columns(figures: np.ndarray) -> dict[str, Any]:
    return {name: figures[name].copy() for name in figures.dtype.names or ()}


class Run:
    def __init__(self, session: Session, labels: Any, options: Search, output: Any) -> None:
        self.began, self.session, self.options = time.perf_counter(), session, options
        self.output = None if output is None else session.place(output)
        self.destination = check_output(self.output, session.where, input_places(session, labels))
        self.matrix: Matrix = session.open(labels)
        if self.output and self.matrix.cells.place:
            results.check_apart(self.output, [self.matrix.cells.place])
        options.check_shape(*self.matrix.cells.shape)
        self.objective = Objective.of(self.matrix.cells.shape[1], options.weights, options.threshold)
        self.record = job_record(self.matrix, options, session.reading, session.where) if self.destination else {}

    def result(self) -> Result:
        destination, old = self.destination, {}
        if destination and self.session.where.resume:
            if self._is_done(destination):
                log.info("%s is done already", destination.place)
                destination.clear()
                return stored_result(destination.place, self.matrix.index)
            old = destination.record() if (destination.work / "journal").kind() else {}
            if old and (reason := difference(old, self.record, finished=False)):
                raise InputError(f"the job cannot be resumed: {reason}. To start anew, give --force without --resume.")
        plan = self.session.plan(self.matrix, old.get("budget"))
        if self.options.method == "lp" and not plan.in_memory:
            lp.check_size(plan.items)
            plan = replace(plan, pool_rows=plan.items)
        if old:
            log.info("resuming from %s", destination and destination.work)
        elif destination:
            destination.begin({**self.record, "budget": plan.memory})
        try:
            return self._in_memory(plan) if plan.in_memory else self._out_of_core(plan, bool(old))
        except BaseException as error:
            # A job that was cut off keeps its checkpoints. One that cannot succeed, or has none, leaves nothing.
            with suppress(OSError):
                if destination and not old and (isinstance(error, InputError) or plan.in_memory):
                    destination.clear()
            raise

    def _is_done(self, destination: groups.Destination) -> bool:
        stamp = groups.stamp(destination.place)
        if not stamp.get("complete"):
            return False
        old = stamp.get("job", {})
        reason = difference(old, self.record, finished=True)
        if reason is None:
            session, plan = self.session, replace(self.session.plan(self.matrix), tile=tuple(old["tile"]))
            job = Job(session.runner_for(plan, [self.matrix], []), plan, None, None)
            read = job.read(self.matrix.cells, plan, session.reading_slots(plan, self.matrix), copy=False)
            if _fingerprint(read, plan.tile)["fingerprint"] != old["fingerprint"]:
                reason = "the input has changed"
        if reason and not self.session.where.force:
            raise InputError(f"{destination.place} is the result of another job: {reason}. Give --force to replace it.")
        return reason is None

    def _seconds(self) -> dict[str, Any]:
        return {"seconds": round(time.perf_counter() - self.began, 4)}

    def _publish(self, group: results.ResultGroup, details: Details, content: dict[str, Any]) -> None:
        assert self.destination is not None
        attributes = {**details.summary, "overview": details.overview}
        group.finish(self.matrix.ids, attributes, {"job": self.record | content})
        self.destination.publish()

    def _in_memory(self, plan: Plan) -> Result:
        matrix, options, session = self.matrix, self.options, self.session
        log.debug("%s", plan.describe())
        runner = session.runner_for(plan, [matrix], [], ("highspy",) * (options.method == "lp"))
        host, values, tile = in_memory.load(runner, matrix.cells, self.objective, bool(self.destination))
        part, costs, bound = solve(host, self.objective, options)
        head = summary.headline(options, plan, int(part.max()) + 1, costs, bound) | self._seconds()
        known = replace(matrix, cells=None, ids=None)  # type: ignore[arg-type]  # a result must not hold the input
        pending = partial(_details, host, head, known, options, part)
        placer = None if runner.remote else partial(assign, known, session.reading, options, host.data, values, part)
        ids = ArrowIds(matrix.ids.read(0, plan.items)) if matrix.ids else None
        result = Result(head, part.copy(), pending() if runner.remote else pending, ids, matrix.index, placer)
        if self.output is None:
            return result
        details = result._details
        if self.destination is None:
            with results.table_writer(self.output, ids) as write:
                write(0, part, details.confidence)
            results.write_sidecar(self.output, details.summary, details.overview)
        else:
            group = results.ResultGroup(
                self.destination.aside, plan.items, result.n_clusters, WRITTEN_ROWS, assess.CLUSTER
            )
            group.write(0, part, details.confidence)
            group.write_clusters(0, details.clusters)
            self._publish(group, details, _fingerprint([tile], (plan.items, plan.inputs)))
        return result

    def _out_of_core(self, plan: Plan, resumed: bool) -> Result:
        matrix, options, output, destination = self.matrix, self.options, self.output, self.destination
        plan = replace(plan, runs=out_of_core.concurrent_runs(options, plan.inputs))
        job = self.session.job(plan, [matrix], destination.work if destination else None, resumed)
        read = job.read(matrix.cells, plan, self.session.reading_slots(plan, matrix))
        job.plan = plan = plan.with_codes(max(tile.top for tile in read))
        job.blocks = Blocks(matrix.cells, read, plan.tile, plan.block_rows)
        log.debug("%s; up to %d tasks at once", plan.describe(), job.runner.slots)
        state, costs, census, bound = out_of_core.solve(job, self.objective, options)

        group, sink = None, None
        with ExitStack() as stack:
            if destination:
                group = results.ResultGroup(
                    destination.aside, plan.items, state.clusters, plan.block_rows, assess.CLUSTER
                )
            elif output:
                sink = stack.enter_context(results.table_writer(output, matrix.ids))
                labels, confidence = (
                    partial(lazy_table_column, output, name, plan.items) for name in results.NAMES[1:]
                )
            else:
                sink = gathered = _Gathered(plan.items if self.session.gather else 0)
                labels, confidence = gathered.labels, gathered.confidence  # type: ignore[assignment]
            clusters, overview = finish(job, state, self.objective, group, sink)
        head = summary.headline(options, plan, state.clusters, costs, bound) | self._seconds()
        head["plan"] |= {"light_block_rows": plan.pool_rows, "reads": job.reads}
        whole = head | summary.details(head, matrix, options, census, state.within)
        if destination and group:
            self._publish(group, Details(whole, overview, None, None), _fingerprint(read, plan.tile))
            return stored_result(destination.place, matrix.index)
        ids: Any = None
        if output:
            results.write_sidecar(output, whole, overview)
            ids = results.TableIds(output) if matrix.ids else None
        elif matrix.ids and self.session.gather:
            ids = ArrowIds(matrix.ids.read(0, plan.items))
        return Result(head, labels, Details(whole, overview, confidence, _columns(clusters)), ids, matrix.index)


class _Gathered:
    """The labels of a job without an output, which the caller wants in memory. With no room, they are dropped."""

    def __init__(self, items: int) -> None:
        self.labels, self.confidence = np.empty(items, np.int64), np.empty(items)

    def __call__(self, lo: int, labels: np.ndarray, confidence: np.ndarray) -> None:
        if len(self.labels):
            self.labels[lo : lo + len(labels)], self.confidence[lo : lo + len(labels)] = labels, confidence


def _details(host: Any, head: dict[str, Any], matrix: Matrix, options: Search, part: np.ndarray) -> Details:
    census, within = host.one("compare inputs", assess.census, part)
    confidence, clusters, overview = host.one("assess", assess.assess, part)
    whole = head | summary.details(head, matrix, options, census, within)
    return Details(whole, overview, confidence, _columns(clusters))
