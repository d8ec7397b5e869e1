"""What our two kinds of Zarr group, the store and the result, have in common: versions, checksums, publishing."""

import json
import os
from typing import Any

import numpy as np

from ...errors import InputError
from .places import Place, retried

KEY = "dconsensus"
VERSION = 1
MARKER = "dconsensus-job.json"  # marks a work folder as ours


def open_node(place: Place, mode: Any = "r") -> Any:
    import zarr

    try:
        return retried(lambda: zarr.open(place.zarr_store(), mode=mode))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{place} cannot be read as Zarr: {error}") from None


def stamp(place: Place) -> dict[str, Any]:
    """Our kind, version and completeness mark of a group; empty for anything else."""
    try:
        found = json.loads((place / "zarr.json").read())["attributes"][KEY]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}
    return found if isinstance(found, dict) else {}


def open_group(place: Place, kind: str) -> Any:
    found = stamp(place)
    if not found and place.kind() is None:
        unfinished = (place + ".partial").kind()
        raise InputError(f"{place} is unfinished: its job was cut off." if unfinished else f"{place} does not exist.")
    if found.get("kind") != kind:
        hint = f"it is a {found['kind']}" if found.get("kind") else "if it is a Zarr group, name the array in it"
        raise InputError(f"{place} is not a dconsensus {kind}: {hint}.")
    if not isinstance(found.get("version"), int) or found["version"] > VERSION:
        raise InputError(
            f"{place} has format version {found.get('version')}, and this dconsensus reads up to {VERSION}. "
            "Upgrade to a newer dconsensus."
        )
    if not found.get("complete"):
        raise InputError(f"{place} is unfinished: the job that wrote it was cut off. Run that job again.")
    return open_node(place)


def member(group: Any, name: str, place: Place) -> Any:
    try:
        return group[name]
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{place} is damaged: its array {name!r} is lost or unreadable.") from None


def create_group(place: Place, kind: str) -> Any:
    import zarr

    mark = {"kind": kind, "version": VERSION, "complete": False}
    return zarr.create_group(place.zarr_store(), zarr_format=3, overwrite=True, attributes={KEY: mark})


def create_array(group: Any, name: str, shape: Any, chunks: Any, dtype: Any, lost: Any) -> Any:
    """`lost` is a value that the data never takes, so that a chunk that is not there cannot pass for data."""
    from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

    # Most bytes of a wide number say nothing. Shuffling them apart is many times quicker than modelling them.
    wide = dtype is not str and np.dtype(dtype).itemsize >= 4
    codecs = [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle") if wide else ZstdCodec(level=1), Crc32cCodec()]
    chunks = tuple(max(1, min(chunk, size)) for chunk, size in zip(chunks, shape))
    config = {"write_empty_chunks": True}  # no chunk is empty, and Zarr's search for one is slow
    return group.create_array(
        name, shape=shape, chunks=chunks, dtype=dtype, fill_value=lost, compressors=codecs, config=config
    )


def complete(group: Any, attributes: dict[str, Any], marks: dict[str, Any] | None = None) -> None:
    group.update_attributes({**attributes, KEY: {**group.attrs[KEY], **(marks or {}), "complete": True}})


class Destination:
    """A Zarr output. It is built in `OUT.partial`, and takes the place of an old one only when it is whole."""

    def __init__(self, place: Place, kind: str) -> None:
        self.place, self.kind = place, kind
        self.work = place + ".partial"
        self.aside = self.work / "new"

    def check(self, force: bool) -> None:
        """Refuse, before any work, to replace what must not be replaced."""
        if self.work.kind() and not (self.work / MARKER).kind() and (self.work.kind() == "file" or self.work.names()):
            raise InputError(f"{self.work} is in the way, and is not from dconsensus. Move it.")
        if self.place.kind() is None or (self.place.kind() == "directory" and not self.place.names()):
            return
        found = stamp(self.place)
        if found.get("kind") != self.kind:
            raise InputError(f"{self.place} exists and is not a dconsensus {self.kind}, so it is never replaced.")
        if not force:
            raise InputError(f"{self.place} exists. Give --force to replace it.")

    def begin(self, record: dict[str, Any] | None = None) -> None:
        self.work.remove()
        (self.work / MARKER).write(json.dumps(record or {}).encode())

    def record(self) -> dict[str, Any]:
        """What `begin` was given by the job that left the work folder."""
        try:
            return json.loads((self.work / MARKER).read())
        except (FileNotFoundError, ValueError):
            return {}

    def publish(self) -> None:
        """May be repeated after being cut off: a whole copy exists at every moment."""
        if self.place.local:
            if os.path.lexists(self.place.url):
                (self.work / "old").remove()
                os.rename(self.place.url, (self.work / "old").url)
            os.rename(self.aside.url, self.place.url)
        else:
            self._copy()
        self.clear()

    def _copy(self) -> None:
        from concurrent.futures import ThreadPoolExecutor

        import zarr

        meta = json.loads((self.aside / "zarr.json").read())
        meta["attributes"] = {KEY: {**meta["attributes"][KEY], "complete": False}}
        (self.place / "zarr.json").write(json.dumps(meta).encode())
        for name in self.place.names():
            if name != "zarr.json":
                (self.place / name).remove()
        keys = []
        for name, node in zarr.open_group(self.aside.zarr_store(), mode="r").members(max_depth=None):
            keys.append(f"{name}/zarr.json")
            if isinstance(node, zarr.Array):  # chunks are counted, not listed
                keys += [f"{name}/c/{i}" + "/0" * (node.ndim - 1) for i in range(node.cdata_shape[0])]
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda key: (self.aside / key).copy_to(self.place / key), keys))
        (self.aside / "zarr.json").copy_to(self.place / "zarr.json")

    def clear(self) -> None:
        """Remove the work folder, its marker last."""
        if self.work.kind():
            (self.aside / "zarr.json").remove()
            for name in sorted(self.work.names(), key=MARKER.__eq__):
                (self.work / name).remove()
            self.work.remove()
