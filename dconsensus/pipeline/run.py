"""One consensus job, from the user's input to the output: in memory, or out of core."""

import logging
import os
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..engine.scratch import DamagedScratch
from ..engine.verbs import Engine
from ..errors import InputError, JobError, LostInput
from ..io.matrix import ArrowIds, Matrix
from ..io.storage import groups, results
from ..io.storage.destination import Destination, copy_files
from ..io.storage.places import Place
from ..io.storage.store import StoredText
from ..methods import assess, lp
from ..methods.host import Host
from ..methods.objective import Objective
from ..methods.solve import solve
from ..options import Search
from ..result import Details, Result
from ..stages import in_memory, runs
from ..stages.finish import finish
from ..stages.plan import Plan
from . import summary
from .assign import assign
from .output import check_output, difference, job_record, lazy_table_column, stored_result
from .session import Session

log = logging.getLogger("dconsensus")
WRITTEN_ROWS = 1 << 20
COPIED_FILES = 64  # in one task
RESTARTS = 3  # after a worker is lost with input that only the driver has


def input_places(session: Session, labels: Any) -> list[Place]:
    given = labels if isinstance(labels, list | tuple) else [labels]
    return [session.place(path) for path in given if isinstance(path, str | os.PathLike)]


def _columns(figures: np.ndarray) -> dict[str, Any]:
    return {name: figures[name].copy() for name in figures.dtype.names or ()}


class Pipeline:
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
                destination.clear(whoever=True)
                return stored_result(destination.place, self.matrix.index)
            old = destination.unfinished()
            if old and (reason := difference(old, self.record, finished=False)):
                raise InputError(f"the job cannot be resumed: {reason}. To start anew, give --force without --resume.")
        plan = self.session.plan(self.matrix, old.get("budget"))
        if self.options.method == "lp" and not plan.in_memory:
            lp.check_size(plan.items)
            plan = replace(plan, pool_rows=plan.items)
        if destination and old:
            log.info("resuming from %s", destination.work)
            destination.take_up(old)
        elif destination:
            destination.begin({**self.record, "budget": plan.memory})
        try:
            return self._solve(plan)
        except BaseException as error:
            if old and isinstance(error, DamagedScratch):  # it has not passed
                raise InputError(f"{error} To start anew, give --force without --resume.") from None
            # A job that was cut off keeps its checkpoints. One that cannot succeed, or has none, leaves nothing.
            with suppress(OSError, JobError):
                if destination and not old and (isinstance(error, InputError) or plan.in_memory):
                    destination.clear()
            raise

    def _solve(self, plan: Plan) -> Result:
        if plan.in_memory:
            return self._in_memory(plan)
        for _ in range(RESTARTS):
            with suppress(LostInput):
                return self._out_of_core(plan)
            log.warning("a worker was lost with part of the input, so the job starts again; --scratch prevents that")
        return self._out_of_core(plan)

    def _is_done(self, destination: Destination) -> bool:
        stamp = groups.stamp(destination.place)
        if not stamp.get("complete"):
            return False
        old, session = stamp.get("job", {}), self.session
        reason = difference(old, self.record, finished=True)
        if reason is None:
            plan = replace(session.plan(self.matrix), tile=tuple(old["tile"]))
            if (
                session.job(session.engine(plan, [self.matrix]), plan, self.matrix).read_fingerprint()
                != old["fingerprint"]
            ):
                reason = "the input has changed"
        if reason and not session.where.force:
            raise InputError(f"{destination.place} is the result of another job: {reason}. Give --force to replace it.")
        return reason is None

    def _seconds(self) -> dict[str, Any]:
        return {"seconds": round(time.perf_counter() - self.began, 4)}

    def _publish(
        self,
        engine: Engine,
        group: results.ResultGroup,
        details: Details,
        tile: tuple[int, int],
        fingerprint: int | None,
    ) -> None:
        """What grows with the items is left to the engine's workers, if they share the job's folder."""
        assert self.destination is not None
        ids = self.matrix.ids
        chunks = [(ids, chunk) for chunk in range(group.add_ids())] if ids else []
        if engine.folder and isinstance(ids, StoredText):
            engine.each("write ids", group.write_ids, chunks)
        else:
            for chunk in chunks:
                group.write_ids(*chunk)
        marks = {"job": self.record | {"tile": list(tile), "fingerprint": fingerprint}}
        group.finish({**details.summary, "overview": details.overview}, marks)

        def copy(source: Place, target: Place, names: list[str]) -> None:
            shares = [(names[at : at + COPIED_FILES],) for at in range(0, len(names), COPIED_FILES)]
            engine.each("publish", copy_files, shares, source, target)

        self.destination.publish(copy if engine.folder else copy_files)
        if engine.folder:
            self.destination.retire()
            engine.discard_all()
        self.destination.clear()

    def _in_memory(self, plan: Plan) -> Result:
        matrix, options, session = self.matrix, self.options, self.session
        log.debug("%s", plan.describe())
        engine = session.engine(plan, [matrix], libraries=("highspy",) * (options.method == "lp"))
        host, loaded = in_memory.load(engine, matrix.cells, self.objective, fingerprinted=bool(self.destination))
        part, costs, bound = solve(host, self.objective, options)
        head = summary.headline(options, plan, int(part.max()) + 1, costs, bound) | self._seconds()
        known = replace(matrix, cells=None, ids=None)  # type: ignore[arg-type]  # a result must not hold the input
        pending, remote = partial(_details, host, head, known, options, part), engine.backend.remote
        placer = None if remote else partial(assign, known, session.reading, options, *loaded.fetch()[:2], part)
        ids = ArrowIds(matrix.ids.read(0, plan.items)) if matrix.ids else None
        result = Result(head, part.copy(), pending() if remote else pending, ids, matrix.index, placer)
        if self.output is None:
            return result
        details = result._details
        if self.destination is None:
            with results.table_writer(self.output, ids, session.where.force) as write:
                write(0, part, details.confidence)
            results.write_sidecar(self.output, details.summary, details.overview)
        else:
            group = results.ResultGroup(
                self.destination.aside, plan.items, result.n_clusters, WRITTEN_ROWS, assess.CLUSTER
            )
            group.write(0, part, details.confidence)
            group.write_clusters(0, details.clusters)
            self._publish(engine, group, details, (plan.items, plan.inputs), loaded.part("fingerprint").fetch())
        return result

    def _out_of_core(self, plan: Plan) -> Result:
        session, matrix, options, output, destination = (
            self.session,
            self.matrix,
            self.options,
            self.output,
            self.destination,
        )
        plan = replace(plan, runs=runs.concurrent_runs(options, plan.inputs))
        engine = session.engine(
            plan, [matrix], destination.folder if destination else session.scratch(), resumable=bool(destination)
        )
        job = session.job(engine, plan, matrix)
        state, costs, bound = runs.solve(job, self.objective, options)

        group = None
        if destination:
            group = results.ResultGroup(destination.aside, plan.items, state.clusters, plan.block_rows, assess.CLUSTER)
        wanted = not destination and bool(output or session.gather)
        clusters, overview, kept = finish(job, state, self.objective, group, keep=wanted)
        head = summary.headline(options, plan, state.clusters, costs, bound) | self._seconds()
        head["plan"] |= {"light_block_rows": plan.pool_rows, "reads": job.reads}
        whole = head | summary.details(head, matrix, options, job.census, state.within)
        if destination and group:
            self._publish(engine, group, Details(whole, overview, None, None), plan.tile, job.fingerprint)
            return stored_result(destination.place, matrix.index)
        blocks = (
            (plan.bounds(i)[0], block["label"], block["confidence"])
            for i, block in enumerate(engine.stream(kept) if wanted else ())
        )
        ids: Any = None
        if output:
            with results.table_writer(output, matrix.ids, session.where.force) as write:
                for block in blocks:
                    write(*block)
            results.write_sidecar(output, whole, overview)
            labels, confidence = (partial(lazy_table_column, output, name, plan.items) for name in results.NAMES[1:])
            ids = results.TableIds(output) if matrix.ids else None
        else:
            labels, confidence = _gathered(blocks, plan.items * wanted)  # type: ignore[assignment]
            ids = ArrowIds(matrix.ids.read(0, plan.items)) if matrix.ids and wanted else None
        return Result(head, labels, Details(whole, overview, confidence, _columns(clusters)), ids, matrix.index)


def _gathered(blocks: Any, items: int) -> tuple[np.ndarray, np.ndarray]:
    labels, confidence = np.empty(items, np.int64), np.empty(items)
    for lo, block_labels, block_confidence in blocks:
        labels[lo : lo + len(block_labels)], confidence[lo : lo + len(block_labels)] = block_labels, block_confidence
    return labels, confidence


def _details(host: Host, head: dict[str, Any], matrix: Matrix, options: Search, part: np.ndarray) -> Details:
    census, within = host.one("compare inputs", assess.census, part)
    confidence, clusters, overview = host.one("assess", assess.assess, part)
    whole = head | summary.details(head, matrix, options, census, within)
    return Details(whole, overview, confidence, _columns(clusters))
