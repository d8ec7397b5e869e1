"""Placing new items into a consensus, which does not change: each block by itself, against the broadcast table."""

import logging
import os
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from ..blockwise.blocks import Block
from ..blockwise.job import Job, Steps
from ..core.placer import Placer
from ..engine.backend import Threads
from ..engine.scratch import Call, Piece
from ..engine.tasks import Step, concatenate
from ..engine.values import Outcome
from ..engine.verbs import Engine
from ..io.matrix import Matrix
from ..io.storage import groups, tables
from ..io.storage.locations import Location
from ..options.declare import keywords_for
from ..options.reading import ReadOptions
from ..options.running import RunOptions
from ..output.columns import ClusterNames, Columns, Items, as_records, column_named
from ..output.write import Attributes, Outline, Output
from ..output.writers import ArrayWriter, Writer
from ..report.text import counted
from .session import Session, input_locations, open_session
from .target import Target, open_new_items, placer_for

log = logging.getLogger("dconsensus")
COLUMNS = ("labels", "confidence")
MOSTLY_ALONE, ENOUGH_ITEMS = 0.8, 20  # a note comes if this share of so many new items join no cluster
FEW_FIT = 0.5  # a note comes if the new items' mean confidence is under this share of the clusters' cohesion


class _NewItems(NamedTuple):
    kept: list[Piece | None]
    alone: int
    confidence: float  # summed, with 0 for an item alone
    rejected: int


class Assignment(NamedTuple):
    columns: Callable[[str], Any]
    items: int
    alone: int
    confidence: float  # the mean
    rejected: int  # of those alone, the ones that are unlike any fitted item


def _placed(placer: Placer, codes: np.ndarray) -> tuple[Columns, _NewItems]:
    labels = placer.place(codes)
    confidence = placer.confidence(codes, labels)
    rejected = int(np.count_nonzero(placer.rejected(codes)))
    counts = _NewItems([], int(np.count_nonzero(labels < 0)), float(np.nansum(confidence, dtype=np.float64)), rejected)
    return {"labels": labels, "confidence": confidence}, counts


def _place_block(call: Call, block: Block, placer: Placer, writer: Writer | None) -> _NewItems:
    columns, counts = _placed(placer, block.codes)
    if writer:
        writer.write(Items(block.lo, columns))
        return counts
    return counts._replace(kept=[call.keep("kept", as_records(columns))])


def _add(parts: list[_NewItems]) -> _NewItems:
    kept, alone, confidence, rejected = zip(*parts)
    return _NewItems(concatenate(list(kept)), sum(alone), sum(confidence), sum(rejected))


def _over_blocks(job: Job, placer: Placer, writer: Writer) -> _NewItems:
    engine = job.engine
    job.one_machine = False  # for one read, no working copy pays
    by_tasks = writer.suits_tasks(engine.backend.remote)

    def place() -> Steps[Outcome[_NewItems]]:
        args = (job.blocks, engine.broadcast(placer), writer if by_tasks else None)
        return (yield Step("place items", _place_block, args, _add))

    _, placed = job.together([job.read_input(), place()])
    for index, own in enumerate(() if by_tasks else engine.stream(placed.arrays("kept"))):
        writer.write(Items(job.plan.bounds(index)[0], {name: own[name] for name in COLUMNS}))
    return _NewItems([], *(placed.field(name).fetch() for name in ("alone", "confidence", "rejected")))


def lazy_column(group: Any, name: str, location: Location, version: Any = None) -> Any:
    """One array of a group that we wrote, read when it is computed."""
    from ..output.lazy import from_group

    return from_group(group, name, location, version)


def lazy_table_column(files: list[tables.TableFile], names: Any, dtype: str) -> Any:
    """Likewise one column of a table, or several as a matrix. Tables hold numbers of 64 bits."""
    from ..output.lazy import from_table

    return from_table(files, names, np.float64 if np.dtype(dtype).kind == "f" else np.int64)


def _assign(session: Session, new: Matrix, placer: Placer, output: Output, names: ClusterNames) -> Assignment:
    items = new.cells.shape[0]
    location, destination = output.location, output.destination
    plan = session.plan(new)
    is_small = plan.in_memory and not destination and not session.client
    if is_small:
        engine = Engine(Threads(1))
    else:
        engine = session.engine(plan, [new], destination.folder if destination else session.scratch())

    def finish(writer: Writer) -> Attributes:
        facts = {"n_items": items, "alone": counts.alone} | ({"cluster_names": names} if names else {})
        return Attributes(facts if destination else None, {})

    outline = Outline(list(COLUMNS), items, int(placer.cluster.max(initial=0)), plan.block_rows, new.ids, names=names)
    with output.writer(outline, engine, finish, session.gather) as writer:
        if is_small:
            columns, counts = _placed(placer, new.cells.read(0, items))
            writer.write(Items(0, columns))
        else:
            counts = _over_blocks(session.job(engine, plan, new), placer, writer)

    def column(name: str) -> Any:
        if location is None:
            return cast(ArrayWriter, writer).columns[name]
        if writer.group:
            return lazy_column(groups.open_group(location, "assignment"), name, location)
        return lazy_table_column(tables.files_of(location, items), column_named(name).heading, column_named(name).dtype)

    return Assignment(column, items, counts.alone, counts.confidence / items, counts.rejected)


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
        done = _assign(session, new, placer_for(new, target), output, target.cluster_names)
    finally:
        if output.destination:
            output.destination.clear()
    if done.rejected:
        log.warning(
            "%s of the %s new items are unlike any that was fitted, and get -1", f"{done.rejected:,}", f"{done.items:,}"
        )
    elif target.placer.rule == "tree" and done.confidence < FEW_FIT * (usual := target.placer.cohesion()):
        log.warning(
            "the new items' mean confidence is %.2f, and that of the result's own %.2f. They are unlike its groups, or "
            "their labels come from other fits; `dconsensus ensemble NEW --like STORE.zarr` uses the same",
            done.confidence,
            usual,
        )
    elif target.placer.rule != "tree" and done.items >= ENOUGH_ITEMS and done.alone > MOSTLY_ALONE * done.items:
        log.warning(
            "only %s of the %s new items join a cluster. If more should, have the inputs numbered their clusters anew? "
            "Labels must mean what they did; else run all items together, with --ids-from",
            f"{done.items - done.alone:,}",
            f"{done.items:,}",
        )
    return done


def assign_in_python(
    target: Callable[[], Any],
    labels: Any,
    output: str | os.PathLike[str] | None,
    confidence: bool,
    options: dict[str, Any],
) -> Any:
    """`Result.assign`. It runs on this machine, unless the options name a cluster."""
    known: Target = target()
    reading, running = keywords_for("assign", options, ReadOptions, RunOptions)
    local = not {"client", "scheduler", "scheduler_file"} & set(running)
    storage = reading.get("storage_options", known.reading.storage_options)
    with open_session(ReadOptions(storage_options=storage), RunOptions(**running), local) as session:
        done = assign(session, known, labels, reading, output)
        return (done.columns("labels"), done.columns("confidence")) if confidence else done.columns("labels")
