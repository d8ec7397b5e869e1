"""Where a job's named columns go: a table, a folder of parts, a Zarr group, or nowhere."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ..engine.verbs import Engine
from ..errors import InputError, JobError
from ..io.ids import is_shared
from ..io.matrix import Ids
from ..io.storage import groups, parts, results, tables
from ..io.storage.destination import Destination, copy_files
from ..io.storage.locations import Location
from ..io.storage.results import OutputGroup
from ..options.running import RunOptions
from .columns import ClusterNames, column_named
from .writers import ArrayWriter, GroupWriter, PartsWriter, TableWriter, Writer

COPIED_FILES = 64  # in one task


class Outline(NamedTuple):
    """What a writer must know before the first block."""

    arrays: list[str]
    items: int
    clusters: int
    block_rows: int
    ids: Ids | None
    memberships: bool = False
    names: ClusterNames = None


class Attributes(NamedTuple):
    """What is stored with the columns. It is asked for once they are written."""

    summary: dict[str, Any] | None
    marks: dict[str, Any]  # for `--resume`


class Output:
    """Making one refuses, before any work, what must not be written. What only `--resume` can decide is left open."""

    def __init__(self, location: Location | None, running: RunOptions, inputs: list[Location], kind: str) -> None:
        self.location = location
        self.force = running.force
        self.in_parts = running.parts
        self.destination: Destination | None = None  # of an output that is a folder
        suffix = location and location.suffix
        if running.parts and (location is None or not location.url.lower().endswith(".parquet")):
            raise InputError("--parts needs a Parquet output: give -o OUT.parquet.")
        if running.resume and suffix != ".zarr" and not running.parts:
            raise InputError("--resume needs a Zarr output, or parts: give -o OUT.zarr, or -o OUT.parquet --parts.")
        if location is None:
            return
        if suffix in tables.TABLES and not running.parts:
            results.check_file(location, running.force, inputs)
            return
        if suffix != ".zarr" and not running.parts:
            raise InputError(f"the output {location} must end in .csv, .tsv, .parquet or .zarr.")
        results.check_apart(location, inputs)
        self.destination = Destination(location, kind, running.force)
        self.destination.prepare(running.resume)
        if not (running.resume or running.force) and self.destination.unfinished():
            raise InputError(
                f"{self.destination.work} holds an unfinished job. Give --resume to continue, or --force to start anew."
            )

    @contextmanager
    def writer(
        self, outline: Outline, engine: Engine, finish: Callable[[Writer], Attributes], gather: bool
    ) -> Iterator[Writer]:
        """The output is published when the block ends. Without one, the columns are gathered or dropped."""
        writer: Writer
        if self.location is None:
            yield ArrayWriter(outline.items, outline.clusters) if gather else Writer()
        elif self.destination is None:
            with tables.table_writer(self.location, self.force, lambda: finish(writer).summary) as append:
                yield (writer := TableWriter(append, outline.ids, outline.clusters, outline.names))
        elif self.in_parts:
            folder = self.destination.aside
            folder.remove()
            if folder.local:
                os.mkdir(folder.url)
            yield (writer := PartsWriter(folder, outline.ids, outline.clusters, outline.names))
            summary, marks = finish(writer)
            parts.finish(folder, summary or {}, marks | {"kind": self.destination.kind, "version": groups.VERSION})
            _publish(self.destination, engine)
        else:
            group = _begin_group(self.destination, outline)
            yield (writer := GroupWriter(group))
            summary, marks = finish(writer)
            _write_ids(group, outline.ids, engine)
            group.finish(summary or {}, marks)
            _publish(self.destination, engine)


def _begin_group(destination: Destination, outline: Outline) -> OutputGroup:
    items, chunk = outline.items, outline.block_rows
    group = OutputGroup(destination.aside, destination.kind, items, chunk)
    for name in outline.arrays:
        group.add(
            name,
            (items,),
            (chunk,),
            "i8" if name == "labels" and outline.clusters >= 2**31 else column_named(name).dtype,
        )
    if outline.memberships:
        at_once = max(1, results.MEMBERSHIP_CELLS // min(chunk, items))
        group.add("memberships", (items, outline.clusters), (chunk, at_once), "f4")
    return group


def _write_ids(group: OutputGroup, ids: Ids | None, engine: Engine) -> None:
    if ids is None:
        return
    group.add("item", (group.items,), (ids.step,), str, lost="\n")
    chunks = [(chunk,) for chunk in range(group.arrays["item"].nchunks)]
    if not engine.backend.remote or (engine.folder and is_shared(ids)):
        engine.each("write ids", group.write_ids, chunks, ids)
    else:
        for chunk in chunks:
            group.write_ids(ids, *chunk)


def _publish(destination: Destination, engine: Engine) -> None:
    """What grows with the items is left to the engine's workers, if they share the job's folder."""

    def copy(source: Location, target: Location, names: list[str]) -> None:
        shares = [(names[at : at + COPIED_FILES],) for at in range(0, len(names), COPIED_FILES)]
        engine.each("publish", copy_files, shares, source, target)

    destination.publish(copy if engine.folder else copy_files)
    with suppress(OSError, JobError):  # the output is whole, and the next job clears what is left
        if engine.folder:
            destination.retire()
            engine.discard_all()
    destination.clear()
