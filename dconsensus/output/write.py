"""Where a job's named columns go: a table, a Zarr group, or nowhere."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from ..engine.verbs import Engine
from ..errors import InputError, JobError
from ..io.matrix import Ids
from ..io.storage import results
from ..io.storage.destination import Destination, copy_files
from ..io.storage.locations import Location
from ..io.storage.results import CLUSTER_CHUNK, OutputGroup
from ..io.storage.store import StoredText
from ..options.running import RunOptions
from .columns import Columns, Items, column_named

COPIED_FILES = 64  # in one task


class Output:
    """Making one refuses, before any work, what must not be written. What only `--resume` can decide is left open."""

    def __init__(self, location: Location | None, running: RunOptions, inputs: list[Location], kind: str) -> None:
        self.location = location
        self.force = running.force
        self.destination: Destination | None = None  # of a Zarr output
        self.group: OutputGroup | None = None  # once that is begun
        if running.resume and (location is None or location.suffix != ".zarr"):
            raise InputError("--resume needs a Zarr output: give -o OUT.zarr.")
        if location is None:
            return
        if location.suffix in results.TABLES:
            results.check_file(location, running.force, inputs)
            return
        if location.suffix != ".zarr":
            raise InputError(f"the output {location} must end in .csv, .tsv, .parquet or .zarr.")
        results.check_apart(location, inputs)
        self.destination = Destination(location, kind, running.force)
        self.destination.prepare(running.resume)
        if not (running.resume or running.force) and self.destination.unfinished():
            raise InputError(
                f"{self.destination.work} holds an unfinished job. Give --resume to go on, or --force to start anew."
            )

    def begin(
        self, names: Iterable[str], items: int, clusters: int, chunk: int, memberships: bool = False
    ) -> OutputGroup | None:
        """The group with an array for each of these columns, if the output is one."""
        if self.destination is None:
            return None
        self.group = group = OutputGroup(self.destination.aside, self.destination.kind, items, chunk)
        for name in names:
            dtype = "i8" if name == "labels" and clusters >= 2**31 else column_named(name).dtype
            group.add(name, (items,), (chunk,), dtype)
        if memberships:
            at_once = max(1, results.MEMBERSHIP_CELLS // min(chunk, items))
            group.add("memberships", (items, clusters), (chunk, at_once), "f4")
        return group

    def write(self, blocks: Iterable[Items], ids: Ids | None, clusters: int, summary: dict[str, Any] | None) -> None:
        """A table is then whole, with its summary beside it. A group has yet to be published."""
        if self.destination:
            assert self.group is not None
            for block in blocks:
                write_items(self.group, block)
        elif self.location:
            with results.table_writer(self.location, ids, self.force, summary) as write:
                for block in blocks:
                    for lo, columns in _table_rows(block, clusters):
                        write(lo, columns)

    def publish(self, engine: Engine, ids: Ids | None, attributes: dict[str, Any], marks: dict[str, Any]) -> None:
        """What grows with the items is left to the engine's workers, if they share the job's folder."""
        group = self.group
        destination = self.destination
        assert group is not None and destination is not None
        if ids:
            group.add("item", (group.items,), (CLUSTER_CHUNK,), str, lost="\n")
        chunks = [(ids, chunk) for chunk in range(group.arrays["item"].nchunks)] if ids else []
        if engine.folder and isinstance(ids, StoredText):
            engine.each("write ids", group.write_ids, chunks)
        else:
            for chunk in chunks:
                group.write_ids(*chunk)
        group.finish(attributes, marks)

        def copy(source: Location, target: Location, names: list[str]) -> None:
            shares = [(names[at : at + COPIED_FILES],) for at in range(0, len(names), COPIED_FILES)]
            engine.each("publish", copy_files, shares, source, target)

        destination.publish(copy if engine.folder else copy_files)
        with suppress(OSError, JobError):  # the output is whole, and the next job clears what is left
            if engine.folder:
                destination.retire()
                engine.discard_all()
        destination.clear()


def write_items(group: OutputGroup, block: Items) -> None:
    group.write(block.lo, block.columns)
    if block.memberships:
        group.write_memberships(block.lo, partial(block.memberships, slice(None)))


def _table_rows(block: Items, clusters: int) -> Iterator[tuple[int, Columns]]:
    """Columns by their headings; with memberships, for a few rows at a time."""
    headings = {name: heading for name in block.columns if (heading := column_named(name).heading)}
    step = max(1, results.MEMBERSHIP_CELLS // clusters) if block.memberships else block.rows
    for lo in range(0, block.rows, step):
        rows = slice(lo, lo + step)
        columns = {heading: block.columns[name][rows] for name, heading in headings.items()}
        if block.memberships:
            columns |= {f"membership_{c}": own for c, own in enumerate(block.memberships(rows, range(clusters)).T)}
        yield block.lo + lo, columns


def lazy_column(group: Any, name: str, location: Location, version: Any = None) -> Any:
    """One array of a group that we wrote, read when it is computed."""
    from .lazy import from_column

    return from_column(results.Column(group, name, location, version))


def lazy_table_column(location: Location, version: Any, names: str | list[str], items: int) -> Any:
    """Likewise one column of a table, or several as a matrix."""
    from .lazy import from_table

    if isinstance(names, str):
        return from_table(location, version, [names], items)[:, 0]
    return from_table(location, version, names, items)
