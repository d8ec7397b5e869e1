"""A job's output: the checks before any work, resuming, and publishing."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from .._version import __version__
from ..engine.budget import check_least
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Ids, Matrix
from ..io.storage import results
from ..io.storage.destination import Destination, copy_files
from ..io.storage.places import Place
from ..io.storage.store import StoredText
from ..options import Reading, Search, Where, flag
from .session import Session

COPIED_FILES = 64  # in one task


def input_places(session: Session, labels: Any) -> list[Place]:
    given = labels if isinstance(labels, list | tuple) else [labels]
    return [session.place(path) for path in given if isinstance(path, str | os.PathLike)]


def check_output(place: Place | None, where: Where, inputs: list[Place], kind: str = "result") -> Destination | None:
    """The destination, for a Zarr output. What only `--resume` can decide is left to `run`."""
    if where.resume and (place is None or place.suffix != ".zarr"):
        raise InputError("--resume needs a Zarr output: give -o OUT.zarr.")
    if place is None:
        return None
    if place.suffix in results.TABLES:
        results.check_file(place, where.force, inputs)
        return None
    if place.suffix != ".zarr":
        raise InputError(f"the output {place} must end in .csv, .tsv, .parquet or .zarr.")
    results.check_apart(place, inputs)
    destination = Destination(place, kind, where.force)
    destination.check(where.resume)
    if not (where.resume or where.force) and destination.unfinished():
        raise InputError(
            f"{destination.work} holds an unfinished job. Give --resume to go on, or --force to start anew."
        )
    return destination


@contextmanager
def new_store(session: Session, place: Place, inputs: list[Place]) -> Iterator[Destination]:
    """What is written aside becomes the store, unless an error comes first."""
    if place.suffix != ".zarr":
        raise InputError(f"the store {place} must end in .zarr.")
    check_least(session.local_memory)
    results.check_apart(place, inputs)
    destination = Destination(place, "store", session.where.force)
    destination.check()
    destination.begin()
    try:
        if place.local and not session.where.scratch:  # the system's temporary folder may be small, or in memory
            session.where.scratch = destination.folder.url
        yield destination
        destination.publish()
    finally:
        destination.clear()


def job_record(matrix: Matrix, options: Search, reading: Reading, where: Where) -> dict[str, Any]:
    """What must be the same for a job to be the same, but for the input's content. It holds no secret."""
    given = asdict(options) | asdict(replace(reading, storage_options=None))
    given |= {"memory": where.memory, "block_rows": where.block_rows}
    return json.loads(json.dumps({"options": given, "shape": matrix.cells.shape, "version": __version__}))


def difference(old: dict[str, Any], new: dict[str, Any], finished: bool) -> str | None:
    if old.get("shape") != new["shape"]:
        return "the input has changed"
    was = asdict(Search()) | asdict(Reading()) | old["options"]  # an option that its release lacked had its default
    changed = [flag(name) for name, value in was.items() if new["options"].get(name) != value]
    if changed:
        return f"the options have changed ({', '.join(changed)})"
    return f"it was begun by dconsensus {old['version']}" if not finished and old["version"] != __version__ else None


def publish(
    engine: Engine,
    destination: Destination,
    group: results.LabelGroup,
    ids: Ids | None,
    attributes: dict[str, Any],
    marks: dict[str, Any],
) -> None:
    """What grows with the items is left to the engine's workers, if they share the job's folder."""
    chunks = [(ids, chunk) for chunk in range(group.add_ids())] if ids else []
    if engine.folder and isinstance(ids, StoredText):
        engine.each("write ids", group.write_ids, chunks)
    else:
        for chunk in chunks:
            group.write_ids(*chunk)
    group.finish(attributes, marks)

    def copy(source: Place, target: Place, names: list[str]) -> None:
        shares = [(names[at : at + COPIED_FILES],) for at in range(0, len(names), COPIED_FILES)]
        engine.each("publish", copy_files, shares, source, target)

    destination.publish(copy if engine.folder else copy_files)
    if engine.folder:
        destination.retire()
        engine.discard_all()
    destination.clear()


def lazy_column(group: Any, name: str, place: Place) -> Any:
    """One array of a group that we wrote, read when it is computed."""
    from ..output.lazy import from_column

    return from_column(results.Column(group, name, place))


def lazy_table_column(place: Place, names: str | list[str], items: int) -> Any:
    """Likewise one column of a table, or several as a matrix."""
    from ..output.lazy import from_table

    return from_table(place, [names], items)[:, 0] if isinstance(names, str) else from_table(place, names, items)
