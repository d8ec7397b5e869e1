"""One consensus job, from the user's input to the output: in memory, or out of core."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from ..blockwise.job import ChangedInput
from ..blockwise.plan import Plan
from ..core import information
from ..core.objective import Objective
from ..engine.scratch import DamagedScratch
from ..errors import InputError, LostWorker
from ..io.limits import MOST_ITEMS
from ..io.matrix import Matrix
from ..io.meaning.matching import Side, options_for
from ..io.sources import OnlyPairs, PairSearch
from ..io.storage import results, tables
from ..io.storage.destination import new_job_folder
from ..io.storage.locations import Location
from ..options.linking import CONSTRAINTS, LinkOptions
from ..options.review import ReviewOptions
from ..options.search import SearchOptions
from ..output.write import Output
from ..registry import METHODS
from ..result import Result
from .annotation import annotation_for, open_annotation
from .deliver import deliver
from .given import checksum, open_partition, partition_for
from .in_memory import InMemory
from .load import load
from .out_of_core import OutOfCore
from .predecessor import Predecessor, open_predecessor
from .request import Product, Request
from .resume import is_done, job_record, resumable
from .session import Session, input_locations
from .weighing import automatic_weights

if TYPE_CHECKING:
    from ..io.meaning.pairs import IdTable
    from ..io.meaning.tables import Tables
    from .link_tables import LinkTables

log = logging.getLogger("dconsensus")

RESTARTS = 3  # after a worker has frozen, or was lost with input that only the driver has


@dataclass
class _Order:
    """A job whose input is open. Large tables are yet to be joined, which happens in the job's folder."""

    session: Session
    source: "Matrix | Tables | None"  # the clusterings
    links: "LinkTables | None"
    options: SearchOptions
    output: Output
    predecessor: Predecessor | None
    record: dict[str, Any]
    began: float
    partition: Side | None
    annotation: Side | None
    sources: list[str]

    def plan(self, matrix: Matrix, memory: int) -> Plan:
        options = self.options
        plan = self.session.plan(matrix, memory)
        if METHODS[options.method].most_rows and not plan.in_memory:
            options.check_rows(plan.items)
            return replace(plan, memory_rows=plan.items)
        return replace(plan, memory_rows=min(plan.memory_rows, information.MOST_ROWS)) if options.loss == "vi" else plan

    def _matrix(self, memory: int) -> Matrix | None:
        if self.source is None or isinstance(self.source, Matrix):
            return self.source
        destination = self.output.destination
        folder = destination.folder if destination else self.session.scratch()
        matrix = self.session.join(self.source, folder, memory, resumable=bool(destination))
        self.session.notify(matrix)
        return matrix

    def _request(self, matrix: Matrix, automatic_weights: Callable[[], list[Fraction]]) -> Request:
        options = options_for(self.options, matrix)
        weights = automatic_weights() if options.weighs_itself else options.weights
        objective = Objective.of(matrix.cells.shape[1], weights, options.threshold, options.loss)
        options = replace(options, weights=list(map(float, weights))) if options.weighs_itself else options
        return Request(
            session=self.session,
            matrix=matrix,
            options=options,
            objective=objective,
            output=self.output,
            record=self.record,
            began=self.began,
            predecessor=self.predecessor,
            partition=None,
            annotation=None,
            sources=self.sources,
        )

    def _with_given(self, request: Request) -> Request:
        if self.partition:
            request = request._replace(partition=partition_for(self.session, self.partition, request.matrix))
        if self.annotation:
            request = request._replace(annotation=annotation_for(self.session, self.annotation, request.matrix))
        return request

    def _attempt(self, memory: int) -> Result:
        matrix = self._matrix(memory)
        product: Product
        if self.links:
            from .linked import WithLinks

            product = WithLinks(self.session, self.output, matrix, self.links, memory, self._request)
            request = self._with_given(product.request)
        else:
            assert matrix is not None
            request = self._with_given(self._request(matrix, partial(automatic_weights, self.session, matrix, memory)))
            plan = self.plan(matrix, memory)
            product = InMemory(request, plan) if plan.in_memory else OutOfCore(request, plan)
        return deliver(request, product)

    def solve(self, memory: int) -> Result:
        for _ in range(RESTARTS):
            try:
                return self._attempt(memory)
            except LostWorker as error:
                if self.output.destination and self.output.destination.is_swapping:
                    raise
                log.warning("%s The job starts again from what it has kept", error)
        return self._attempt(memory)


def _check_changes(session: Session, options: SearchOptions, others: list[Location]) -> None:
    location = session.location(options.changes)
    if location.suffix not in tables.TABLES:
        raise InputError(f"--changes {location} must end in .csv, .tsv or .parquet.")
    results.check_file(location, session.running.force, [*others, session.location(options.ids_from)])


def _open(session: Session, labels: Any, linking: LinkOptions) -> "tuple[Matrix | Tables | None, list[IdTable]]":
    """The clusterings, and the tables of pairs."""
    pairs = PairSearch(linking.pairs, [])
    reading = session.reading
    # Lines of two ids could pass for clusters of two.
    reading = replace(reading, layout="table") if linking.pairs and reading.layout == "auto" else reading
    try:
        return session.survey(labels, reading, pairs=pairs), pairs.found
    except OnlyPairs:
        return None, pairs.found


def _take_order(
    session: Session, labels: Any, options: SearchOptions, linking: LinkOptions, review: ReviewOptions, path: Any
) -> _Order:
    """Open the input, and refuse what can be refused before any work."""
    began = time.perf_counter()
    side_tables = [getattr(linking, name) for name in ("items", *CONSTRAINTS)] + [review.partition, review.annotate]
    inputs = input_locations(session, labels) + input_locations(session, side_tables)
    output = Output(None if path is None else session.location(path), session.running, inputs, "result")
    if options.changes:
        _check_changes(session, options, [*inputs, output.location] if output.location else inputs)
    source, pairs = _open(session, labels, linking)
    linking.check(options, has_pairs=bool(pairs))
    review.check(options, has_links=bool(pairs or linking.constraints))
    partition = None if review.partition is None else open_partition(session, review.partition)
    annotation = None if review.annotate is None else open_annotation(session, review.annotate)
    links = None
    if pairs or linking.constraints:
        from .link_tables import open_link_tables

        links = open_link_tables(session, pairs, linking)
    has_ids = True
    if isinstance(source, Matrix):
        session.notify(source)
        if output.location and source.cells.location:
            results.check_apart(output.location, [source.cells.location])
        options = options if pairs else options_for(options, source)
        has_ids = source.ids is not None or bool(pairs)
    elif source:
        if source.inputs and not isinstance(options.weights, dict):
            options.check_shape(MOST_ITEMS, source.inputs + len(pairs))
        has_ids = source.sources[0].columns.ids is not None or bool(pairs)
    earlier = None
    if options.ids_from:
        earlier = open_predecessor(session, session.location(options.ids_from), output.location, has_ids)
    record = {}
    if output.destination:
        record = job_record(
            links.version(source) if links else source, options, session.reading, session.running, earlier
        )
        record |= {name: checksum(own) for name, own in [("partition", partition), ("annotate", annotation)] if own}
    sources = list(map(str, input_locations(session, labels)))
    return _Order(session, source, links, options, output, earlier, record, began, partition, annotation, sources)


def run(
    session: Session,
    labels: Any,
    options: SearchOptions,
    linking: LinkOptions,
    review: ReviewOptions,
    path: Any,
    when_open: Callable[[], None] = lambda: None,
) -> Result:
    order = _take_order(session, labels, options, linking, review, path)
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
    has_checkpoints = not (isinstance(source, Matrix) and not order.links and order.plan(source, memory).in_memory)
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
