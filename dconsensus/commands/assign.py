"""Placing new items into a consensus, which does not change: each block by itself, against the broadcast table."""

import logging
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..blockwise.blocks import Block
from ..blockwise.job import Steps
from ..core.placer import Placer
from ..engine.scratch import Call, Piece
from ..engine.tasks import Step, concatenate
from ..engine.values import Outcome
from ..io.matrix import Matrix
from ..io.storage import groups
from ..io.storage.results import OutputGroup
from ..options.declare import keywords_for
from ..options.reading import ReadOptions
from ..options.running import RunOptions
from ..output.columns import Columns, Items, as_records, column_named, gathered
from ..output.write import Output, lazy_column, lazy_table_column
from ..report.text import counted
from .session import Session, input_locations, open_session
from .target import Target, open_new_items, placer_for

log = logging.getLogger("dconsensus")
COLUMNS = ("labels", "confidence")
FEW_FIT = 0.5  # a note comes if the new items' mean confidence is under this share of the clusters' cohesion


class _NewItems(NamedTuple):
    kept: list[Piece | None]
    alone: int
    confidence: float  # summed, with 0 for an item alone


class Assignment(NamedTuple):
    columns: Callable[[str], Any]
    items: int
    alone: int
    confidence: float  # the mean


def _placed(placer: Placer, codes: np.ndarray) -> tuple[Columns, _NewItems]:
    labels = placer.place(codes)
    confidence = placer.confidence(codes, labels)
    counts = _NewItems([], int(np.count_nonzero(labels < 0)), float(np.nansum(confidence, dtype=np.float64)))
    return {"labels": labels, "confidence": confidence}, counts


def _place_block(call: Call, block: Block, placer: Placer, group: OutputGroup | None) -> _NewItems:
    columns, counts = _placed(placer, block.codes)
    if group:
        group.write(block.lo, columns)
        return counts
    return counts._replace(kept=[call.keep("kept", as_records(columns))])


def _add(parts: list[_NewItems]) -> _NewItems:
    kept, alone, confidence = zip(*parts)
    return _NewItems(concatenate(list(kept)), sum(alone), sum(confidence))


def _over_blocks(session: Session, new: Matrix, placer: Placer, output: Output) -> tuple[Iterable[Items], _NewItems]:
    plan = session.plan(new)
    destination = output.destination
    group = output.begin(COLUMNS, plan.items, int(placer.cluster.max(initial=0)), plan.block_rows)
    engine = session.engine(plan, [new], destination.folder if destination else session.scratch())
    job = session.job(engine, plan, new)
    job.one_machine = False  # for one read, no working copy pays

    def place() -> Steps[Outcome[_NewItems]]:
        return (yield Step("place items", _place_block, (job.blocks, engine.broadcast(placer), group), _add))

    _, placed = job.together([job.read_input(), place()])
    counts = _NewItems([], placed.field("alone").fetch(), placed.field("confidence").fetch())
    if group:
        output.publish(engine, new.ids, {"n_items": plan.items, "alone": counts.alone}, {})
        return [], counts
    kept = enumerate(engine.stream(placed.arrays("kept")))
    return (Items(plan.bounds(index)[0], {name: own[name] for name in COLUMNS}) for index, own in kept), counts


def _assign(session: Session, new: Matrix, placer: Placer, output: Output) -> Assignment:
    items = new.cells.shape[0]
    location = output.location
    blocks: Iterable[Items]
    if session.plan(new).in_memory and not output.destination and not session.client:
        columns, counts = _placed(placer, new.cells.read(0, items))
        blocks = [Items(0, columns)]
    else:
        blocks, counts = _over_blocks(session, new, placer, output)
    output.write(blocks if location else [], new.ids, clusters=0, summary=None)
    whole = gathered(blocks, items, clusters=0) if session.gather and not location else {}

    def column(name: str) -> Any:
        if location is None:
            return whole[name]
        if output.destination:
            return lazy_column(groups.open_group(location, "assignment"), name, location)
        return lazy_table_column(location, location.version(), str(column_named(name).heading), items)

    return Assignment(column, items, counts.alone, counts.confidence / items)


def assign(session: Session, target: Target, source: Any, reading: dict[str, Any], path: Any = None) -> Assignment:
    """`reading` holds the options for reading that the user has set."""
    output = Output(
        None if path is None else session.location(path),
        session.running,
        input_locations(session, source),
        "assignment",
    )
    new = open_new_items(session, target, source, reading)
    if lacking := target.clusters - len(np.unique(target.placer.cluster)):
        small = counted(lacking, "small cluster")
        log.warning("the result had no room for the counts of %s, which no new item can join", small)
    if output.destination:
        output.destination.begin()
    session.is_under_way = True
    try:
        done = _assign(session, new, placer_for(new, target), output)
    finally:
        if output.destination:
            output.destination.clear()
    if target.placer.rule == "tree" and done.confidence < FEW_FIT * (usual := target.placer.cohesion()):
        log.warning(
            "the new items' mean confidence is %.2f, and that of the result's own %.2f. They are unlike its groups, or "
            "their labels come from other fits; `dconsensus ensemble NEW --like STORE.zarr` uses the same",
            done.confidence,
            usual,
        )
    return done


def assign_in_python(
    target: Any, labels: Any, output: str | os.PathLike[str] | None, confidence: bool, options: dict[str, Any]
) -> Any:
    """`Result.assign`. It runs on this machine, unless the options name a cluster."""
    known: Target = target() if callable(target) else target
    reading, running = keywords_for("assign", options, ReadOptions, RunOptions)
    local = not {"client", "scheduler", "scheduler_file"} & set(running)
    storage = reading.get("storage_options", known.reading.storage_options)
    with open_session(ReadOptions(storage_options=storage), RunOptions(**running), local) as session:
        done = assign(session, known, labels, reading, output)
        return (done.columns("labels"), done.columns("confidence")) if confidence else done.columns("labels")
