"""Whether a job is the same as one that is finished, or that was cut off."""

import json
import zlib
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..errors import InputError
from ..io.ids import spans, text_of
from ..io.matrix import Matrix
from ..io.storage import groups
from ..io.storage.destination import Destination
from ..io.storage.locations import Location
from ..options import flag
from ..options.reading import ReadOptions
from ..options.running import RunOptions
from ..options.search import SearchOptions
from .load import load
from .predecessor import Predecessor
from .session import Session

if TYPE_CHECKING:
    from ..io.meaning.tables import Tables


def job_record(
    source: Any,
    options: SearchOptions,
    reading: ReadOptions,
    running: RunOptions,
    predecessor: Predecessor | None,
) -> dict[str, Any]:
    """What must be the same for a job to be the same, but for the input's content. It holds no secret.

    `source` is a matrix, large tables, or the version of all inputs of a job with pairs or constraints.
    """
    given = asdict(options) | asdict(replace(reading, storage_options=None))
    given |= {
        "memory": running.memory,
        "block_rows": running.block_rows,
        "ids_from": predecessor and predecessor.identity,
        "changes": None,
        "max_change": None,
    }
    about: dict[str, Any] = {"links": source}
    if not isinstance(source, str):
        about = {"shape": source.cells.shape} if isinstance(source, Matrix) else {"files": source.version()}
    return json.loads(json.dumps({"options": given, **about, "version": __version__}))


def names_fingerprint(matrix: Matrix) -> int:
    """Of what reaches the output beside the codes and the ids: the names of inputs and labels, and their origin."""
    checksum = zlib.crc32(json.dumps([matrix.names, matrix.fit, matrix.marks]).encode())
    for names in matrix.labels or ():
        from ..io.storage.spool import digests_of

        checksum = zlib.crc32(digests_of(names.cast("string")).data, checksum)
    return checksum


def _difference(old: dict[str, Any], new: dict[str, Any], finished: bool) -> str | None:
    is_resized = "shape" in new and "files" not in old and old.get("shape") != new["shape"]
    if is_resized or old.get("links") != new.get("links"):
        return "the input has changed"
    if changed := [flag(name) for name in ("partition", "annotate") if old.get(name) != new.get(name)]:
        return f"{changed[0]} has changed"
    was = (
        asdict(SearchOptions()) | asdict(ReadOptions()) | old["options"]
    )  # an option that its release lacked had its default
    if was.get("memory") and (new["options"]["memory"] or 0) >= was["memory"]:
        del was["memory"]  # with more room, a job resumes in the blocks that it has recorded
    if changed := [flag(name) for name, value in was.items() if new["options"].get(name) != value]:
        return f"the options have changed ({', '.join(changed)})"
    return f"it was begun by dconsensus {old['version']}" if not finished and old["version"] != __version__ else None


def resumable(destination: Destination, record: dict[str, Any], force: bool) -> dict[str, Any]:
    """The record of the job that was cut off, if there is one. With `force`, another job's is passed over."""
    unfinished = destination.unfinished()
    if unfinished and (reason := _difference(unfinished, record, finished=False)):
        if force:
            return {}
        raise InputError(f"the job cannot be resumed: {reason}. To start anew, give --force.")
    return unfinished


def _has_the_ids(location: Location, matrix: Matrix) -> bool:
    stored = load(location)._ids
    if matrix.ids is None or stored is None:
        return matrix.ids is stored
    rows = spans(stored, 0, matrix.cells.shape[0])
    return all(text_of(stored, *span).equals(text_of(matrix.ids, *span)) for span in rows)


def _changed_input(
    session: Session, source: "Matrix | Tables | None", job: dict[str, Any], location: Location
) -> str | None:
    if "links" in job or source is None:
        return None
    if isinstance(source, Matrix):
        matrix = source
    elif job.get("files") and job["files"] == source.version():
        return None
    else:  # in the way in which that job read them
        matrix = session.join(source, session.scratch(), session.budget()) if "files" in job else source.read_whole()
    plan = replace(session.plan(matrix), tile=tuple(job["tile"]))
    if session.job(session.engine(plan, [matrix]), plan, matrix).read_fingerprint() != job["fingerprint"]:
        return "the input has changed"
    if "names" in job and job["names"] != names_fingerprint(matrix):
        return "the names of inputs or labels have changed"
    return None if _has_the_ids(location, matrix) else "the ids have changed"


def is_done(
    session: Session, source: "Matrix | Tables | None", record: dict[str, Any], destination: Destination
) -> bool:
    location = destination.location
    stamp = groups.stamp(location, destination.marker)
    if not stamp.get("complete"):
        return False
    job = stamp.get("job", {})
    reason = _difference(job, record, finished=True) or _changed_input(session, source, job, location)
    if reason and not session.running.force:
        raise InputError(f"{location} is the result of another job: {reason}. Give --force to replace it.")
    return reason is None
