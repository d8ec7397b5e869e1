"""Running tasks on a dask.distributed cluster.

Arguments and results travel as pickles in which futures are references. Dask thereby sees every dependency,
however deep it lies, and never mistakes a label for a key. Nothing is scattered: whatever a worker holds can be
computed again when that worker is lost.
"""

import io
import operator
import pickle
import re
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from distributed import Future, KilledWorker

from ..errors import JobError
from .pieces import Held, Piece
from .runner import Runner

PARCEL = 1 << 23  # Dask warns about larger graphs


class _Remote:
    """The index-th array that a finished task holds."""

    def __init__(self, future: Future, index: int) -> None:
        self.future, self.index = future, index


def _dumps(value: Any, reference: Callable[[Any], Any]) -> tuple[bytes, list[Any]]:
    """Pickle a value but for the parts for which `reference` returns something; those are listed."""
    listed: list[Any] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if (found := reference(part)) is None:
                return None
            listed.append(found)
            return len(listed) - 1

    file = io.BytesIO()
    Pickler(file, 5).dump(value)
    return file.getvalue(), listed


def _loads(data: bytes, resolve: Callable[[int], Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return resolve(index)

    return Unpickler(io.BytesIO(data)).load()


def _join(parcels: int, *parts: Any) -> Any:
    return _loads(b"".join(parts[:parcels]), parts[parcels:].__getitem__)


def _call(parcels: int, *parts: Any) -> Any:
    function, args = _join(parcels, *parts)
    return function(*args)


def _call_and_hold(parcels: int, *parts: Any) -> tuple[bytes, list[np.ndarray]]:
    return _dumps(_call(parcels, *parts), lambda part: part.array if isinstance(part, Held) else None)


def _cut(outcome: tuple[bytes, list[np.ndarray]], index: int, lo: int, hi: int) -> Piece:
    array = outcome[1][index][lo:hi].copy()
    return Piece(Held(array), array.dtype, array.shape[1:], 0, len(array), np.empty(0, np.uint32))


class ClusterRunner(Runner):
    remote = True

    def __init__(self, client: Any, slots: int, progress: bool, patience: float) -> None:
        super().__init__(slots, progress)
        self.client, self.patience = client, patience
        self.holding = False  # whether pieces stay in the workers' memory

    def _submit(self, stage: str, function: Callable[..., Any], *args: Any) -> Future:
        name = "-".join(re.findall(r"[a-z]+", stage.lower()))  # the dashboard groups by the words before the hash
        return self.client.submit(function, *args, key=f"{name}-{uuid.uuid4().hex}", pure=False)

    def _reference(self, part: Any) -> Future | None:
        if isinstance(part, Piece) and isinstance(part.where, _Remote):
            return self._submit("cut", _cut, part.where.future, part.where.index, part.lo, part.hi)
        return part if isinstance(part, Future) else None

    def _send(self, stage: str, opener: Callable[..., Any], value: Any) -> Future:
        data, futures = _dumps(value, self._reference)
        parcels: list[Any] = [data[at : at + PARCEL] for at in range(0, len(data), PARCEL)]
        if len(parcels) > 1:
            parcels = [self._submit("send", bytes, parcel) for parcel in parcels]
        return self._submit(stage, opener, len(parcels), *parcels, *futures)

    def share(self, value: Any) -> Any:
        return self._send("broadcast", _join, value)

    def hold(self, stage: str, function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
        both = self._send(stage, _call, (function, args))
        data, value = (self._submit(stage, operator.getitem, both, i) for i in (0, 1))
        return data, self._wait(value)

    def _wait(self, future: Future) -> Any:
        manned = time.monotonic()
        while True:
            try:
                return future.result(timeout=2)
            except (CancelledError, KilledWorker) as error:
                raise JobError(
                    "a task killed several workers in a row, probably for lack of memory. Lower --block-rows."
                    if isinstance(error, KilledWorker)
                    else "the job's tasks were cancelled, or the scheduler was lost."
                ) from None
            except TimeoutError:
                if future.status == "error":
                    raise
            if self.client.status != "running":
                raise JobError("the connection to the scheduler was lost.")
            if self.client.nthreads():
                manned = time.monotonic()
            elif time.monotonic() - manned > self.patience:
                raise JobError(f"the cluster has had no worker for {self.patience:g} s (see --timeout).")

    def _results(self, stage: str, function: Callable[..., Any], calls: Iterator[tuple], total: int) -> Any:
        pending: deque[tuple[Future, Future]] = deque()

        def oldest() -> Any:
            task, answer = pending[0]
            result = self._wait(answer)
            pending.popleft()
            return result if task is answer else _loads(result, lambda index: _Remote(task, index))

        try:
            window = 3 * max(self.slots, sum(self.client.nthreads().values())) if total > 2 else 2
            for call in calls:
                task = self._send(stage, _call_and_hold if self.holding else _call, (function, call))
                pending.append((task, self._submit(stage, operator.getitem, task, 0) if self.holding else task))
                if len(pending) > window:
                    yield oldest()
            while pending:
                yield oldest()
        finally:
            if pending and self.client.status == "running":
                self.client.cancel([future for pair in pending for future in pair])
