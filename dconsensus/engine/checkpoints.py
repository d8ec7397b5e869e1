"""Checkpoints. The driver is deterministic, so a job resumes by running again, and taking each finished stage's
outcome from its file instead of computing it. Workers write and read those files themselves."""

import io
import pickle
import zlib
from typing import Any

from ..io.storage.destination import CHECKPOINTS
from ..io.storage.locations import Location
from .scratch import DamagedScratch, Scratch

_NUMPY = {"dtype", "ndarray", "record", "_reconstruct", "scalar", "_frombuffer"}
_FOLDERS = ("algorithms", "assess", "blockwise", "core", "engine", "join", "kernels")
_OURS = tuple(f"dconsensus.{folder}." for folder in _FOLDERS)


class _Plain(pickle.Unpickler):
    """Loads arrays and our own named tuples, and nothing that could run other code."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _NUMPY:
            return super().find_class(module, name)
        if module.startswith(_OURS) and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module and issubclass(found, tuple):
                return found
        raise pickle.UnpicklingError(f"{module}.{name}")


def exists(folder: Location, stage: int) -> bool:
    return (folder / CHECKPOINTS / str(stage)).kind() is not None


def save(folder: Location, stage: int, outcome: Any) -> None:
    data = pickle.dumps(outcome, 5)
    Scratch(folder).write(f"{CHECKPOINTS}/{stage}", zlib.crc32(data).to_bytes(4) + data)


def load(folder: Location, stage: int) -> Any:
    location = folder / CHECKPOINTS / str(stage)
    try:
        data = location.read()
    except FileNotFoundError:
        Scratch(folder).prove()
        data = b""
    if zlib.crc32(data[4:]).to_bytes(4) != data[:4]:
        raise DamagedScratch(f"the checkpoint {location} is lost or damaged.")
    return _Plain(io.BytesIO(data[4:])).load()
