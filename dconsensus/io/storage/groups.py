"""What our two kinds of Zarr group, the store and the result, have in common: versions and checksums."""

import json
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from . import parts
from .locations import Location

KEY = parts.KEY
VERSION = 1


def open_node(location: Location, mode: Any = "r") -> Any:
    import zarr

    try:
        return location.attempt(lambda: zarr.open(location.zarr_store(), mode=mode))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{location} cannot be read as Zarr: {error}") from None


def marker_of(location: Location) -> str:
    """The file that says what a folder of ours holds, and whether it is whole."""
    return parts.SUMMARY if location.suffix == ".parquet" else "zarr.json"


def stamp(location: Location, marker: str | None = None) -> dict[str, Any]:
    """Our kind, version and completeness mark of a group or of parts; empty for anything else."""
    try:
        if (marker or marker_of(location)) == parts.SUMMARY and (attributes := parts.attributes_of(location)):
            found = attributes[KEY]
        else:
            found = json.loads((location / "zarr.json").read())["attributes"][KEY]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
    return found if isinstance(found, dict) else {}


def unfinished_marker(folder: Location, marker: str) -> bytes:
    """What stands in the marker's place while a copy of this folder is not whole."""
    mark = {name: value for name, value in stamp(folder, marker).items() if name != "parts"} | {"complete": False}
    if marker == parts.SUMMARY:
        return json.dumps({KEY: mark}).encode()
    return json.dumps(json.loads((folder / marker).read()) | {"attributes": {KEY: mark}}).encode()


def check_unchanged(location: Location, version: Any, output: Location) -> None:
    if location.version() != version:
        raise InputError(f"{output} has been replaced since it was opened. Load it again.")


def check_finished(location: Location, kind: str) -> None:
    found = stamp(location)
    if not found and location.kind() is None:
        unfinished = (location + ".partial").kind()
        raise InputError(
            f"{location} is unfinished: its job was cut off." if unfinished else f"{location} does not exist."
        )
    if found.get("kind") != kind:
        hint = f"it is a {found['kind']}" if found.get("kind") else "if it is a Zarr group, name the array in it"
        hint = f"it has no {parts.SUMMARY}" if not found and location.suffix == ".parquet" else hint
        raise InputError(f"{location} is not a dconsensus {kind}: {hint}.")
    if not isinstance(found.get("version"), int) or found["version"] > VERSION:
        raise InputError(
            f"{location} has format version {found.get('version')}, and this dconsensus reads up to {VERSION}. "
            "Upgrade to a newer dconsensus."
        )
    if not found.get("complete"):
        raise InputError(
            f"{location} is unfinished: the job that wrote it was cut off. Run that job again to finish it."
        )


def open_group(location: Location, kind: str) -> Any:
    check_finished(location, kind)
    return open_node(location)


def member(group: Any, name: str, location: Location) -> Any:
    try:
        return group[name]
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{location} is damaged: its array {name!r} is lost or unreadable.") from None


def create_group(location: Location, kind: str) -> Any:
    import zarr

    mark = {"kind": kind, "version": VERSION, "complete": False}
    location.remove()
    return zarr.create_group(location.zarr_store(), zarr_format=3, attributes={KEY: mark})


def create_array(group: Any, name: str, shape: Any, chunks: Any, dtype: Any, lost: Any) -> Any:
    """`lost` is a value that the data never takes, so that a chunk that is not there cannot pass for data."""
    from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
    from zarr.errors import ContainsArrayError

    # Most bytes of a wide number say nothing. Shuffling them apart is many times quicker than modelling them.
    wide = dtype is not str and np.dtype(dtype).itemsize >= 4
    codecs = [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle") if wide else ZstdCodec(level=1), Crc32cCodec()]
    chunks = tuple(max(1, min(chunk, size)) for chunk, size in zip(chunks, shape))
    config = {"write_empty_chunks": True}  # no chunk is empty, and Zarr's search for one is slow
    create = partial(
        group.create_array, name, shape=shape, chunks=chunks, dtype=dtype, fill_value=lost, compressors=codecs
    )
    try:
        return create(config=config)
    except ContainsArrayError:  # an earlier attempt got halfway; only then may storage be asked to delete
        return create(config=config, overwrite=True)


def complete(group: Any, attributes: dict[str, Any], marks: dict[str, Any] | None = None) -> None:
    group.update_attributes({**attributes, KEY: {**group.attrs[KEY], **(marks or {}), "complete": True}})
