"""A job's output: the checks before any work, resuming, and reading a finished result back."""

import json
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from .._version import __version__
from ..errors import InputError
from ..io.matrix import Matrix
from ..io.storage import groups, results
from ..io.storage.destination import Destination
from ..io.storage.places import Place
from ..methods.assess import CLUSTER
from ..options import Reading, Search, Where, flag
from ..result import Details, Result


def check_output(place: Place | None, where: Where, inputs: list[Place]) -> Destination | None:
    """The destination, for a Zarr output. What only `--resume` can decide is left to `Pipeline`."""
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
    destination = Destination(place, "result", where.force)
    destination.check(where.resume)
    if not (where.resume or where.force) and destination.unfinished():
        raise InputError(
            f"{destination.work} holds an unfinished job. Give --resume to go on, or --force to start anew."
        )
    return destination


def job_record(matrix: Matrix, options: Search, reading: Reading, where: Where) -> dict[str, Any]:
    """What must be the same for a job to be the same, but for the input's content. It holds no secret."""
    given = asdict(options) | asdict(replace(reading, storage_options=None))
    given |= {"memory": where.memory, "block_rows": where.block_rows}
    return json.loads(json.dumps({"options": given, "shape": matrix.cells.shape, "version": __version__}))


def difference(old: dict[str, Any], new: dict[str, Any], finished: bool) -> str | None:
    if old.get("shape") != new["shape"]:
        return "the input has changed"
    changed = [flag(name) for name, value in old["options"].items() if new["options"].get(name) != value]
    if changed:
        return f"the options have changed ({', '.join(changed)})"
    return f"it was begun by dconsensus {old['version']}" if not finished and old["version"] != __version__ else None


def _lazy(column: results.Column) -> Any:
    from .lazy import from_column

    return from_column(column)


def stored_result(place: Place, index: Any = None) -> Result:
    """A finished Zarr result, with lazy arrays."""
    summary, overview = results.read_summary(place)
    group = groups.open_group(place, "result")
    labels, confidence = (partial(_lazy, results.Column(group, name, place)) for name in ("labels", "confidence"))

    def clusters() -> dict[str, Any]:
        return {name: _lazy(results.Column(group, f"clusters/{name}", place)) for name in CLUSTER.names or ()}

    ids = results.Column(group, "item", place) if "item" in group else None
    return Result(summary, labels, Details(summary, overview, confidence, clusters), ids, index)


def lazy_table_column(place: Place, name: str, items: int) -> Any:
    """One column of a table that we wrote, read when it is computed."""
    from .lazy import from_table

    return from_table(place, name, items)
