"""Checkpoints. The driver is deterministic, so a job resumes by running again and taking each finished stage's
outcome from here instead of computing it."""

import io
import pickle
import zlib
from typing import Any

from ..errors import InputError
from ..io.storage.places import Place

_NUMPY = {"dtype", "ndarray", "_reconstruct", "scalar", "_frombuffer"}


class _Plain(pickle.Unpickler):
    """Loads arrays and our own records, and nothing that could run other code."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _NUMPY:
            return super().find_class(module, name)
        if module.startswith("dconsensus.stages.") and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module and (issubclass(found, tuple) or name == "Piece"):
                return found
        raise pickle.UnpicklingError(f"{module}.{name}")


class Journal:
    def __init__(self, folder: Place, replaying: bool) -> None:
        self.folder, self.replaying = folder, replaying

    def recall(self, number: int) -> tuple[Any] | None:
        """The outcome of this stage, if it and all before it were finished."""
        try:
            data = (self.folder / str(number)).read() if self.replaying else None
        except FileNotFoundError:
            data = None
        if data is None:
            self.replaying = False
            return None
        if zlib.crc32(data[4:]).to_bytes(4) != data[:4]:
            raise InputError(f"the checkpoint {self.folder} is damaged. To start anew, give --force without --resume.")
        return (_Plain(io.BytesIO(data[4:])).load(),)

    def record(self, number: int, outcome: Any) -> None:
        data = pickle.dumps(outcome, 5)
        (self.folder / str(number)).write(zlib.crc32(data).to_bytes(4) + data)
