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
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from distributed import Future, KilledWorker

from ..errors import JobError
from .pieces import Held, Piece
from .runner import Runner

PARCEL = 1 << 23  # Dask warns about larger graphs
# Scheduling a task takes some 6 ms, so quick calls share one, within these limits.
BATCH_CALLS, BATCH_SECONDS, BATCH_BYTES = 16, 0.5, 1 << 22


class _Remote:
    """The index-th array that a finished task holds."""

    def __init__(self, future: Future, index: int) -> None:
        self.future, self.index = future, index


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, reference: Callable[[Any], Any]) -> None:
        super().__init__(file, 5)
        self.reference, self.listed = reference, list[Any]()

    def persistent_id(self, part: Any) -> int | None:
        if (found := self.reference(part)) is None:
            return None
        self.listed.append(found)
        return len(self.listed) - 1


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, resolve: Callable[[int], Any]) -> None:
        super().__init__(io.BytesIO(data))
        self.resolve = resolve

    def persistent_load(self, index: int) -> Any:
        return self.resolve(index)


def _dumps(value: Any, reference: Callable[[Any], Any]) -> tuple[bytes, list[Any]]:
    """Pickle a value but for the parts for which `reference` returns something; those are listed."""
    file = io.BytesIO()
    pickler = _Pickler(file, reference)
    pickler.dump(value)
    return file.getvalue(), pickler.listed


def _loads(data: bytes, resolve: Callable[[int], Any]) -> Any:
    return _Unpickler(data, resolve).load()


def _by_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """The scheduler unpickles every task but need not have this package, so only a worker may import it."""
    path = f"{function.__module__}:{function.__name__}"

    def task(*args: Any) -> Any:
        import pkgutil

        return pkgutil.resolve_name(path)(*args)

    return task


def _join(parcels: int, *parts: Any) -> Any:
    return _loads(b"".join(parts[:parcels]), parts[parcels:].__getitem__)


def _call(parcels: int, *parts: Any) -> Any:
    function, args = _join(parcels, *parts)
    return function(*args)


def _call_each(parcels: int, *parts: Any) -> tuple[bytes, list[np.ndarray]]:
    """The pickle of the results and their seconds, and the arrays that stay in this worker."""
    function, calls, holding = _join(parcels, *parts)
    began = time.perf_counter()
    results = [function(*call) for call in calls]
    seconds = time.perf_counter() - began
    return _dumps((results, seconds), lambda part: part.array if holding and isinstance(part, Held) else None)


def _cut(outcome: tuple[bytes, list[np.ndarray]], index: int, lo: int, hi: int) -> Piece:
    return Piece.held(outcome[1][index][lo:hi].copy())


class ClusterRunner(Runner):
    remote = True

    def __init__(self, client: Any, slots: int, progress: bool, patience: float) -> None:
        super().__init__(slots, progress)
        self.client, self.patience = client, patience
        self.holding = False  # whether pieces stay in the workers' memory
        self.futures: WeakValueDictionary[int, Future] = WeakValueDictionary()
        self.shared: set[Any] = set()  # the keys of what every worker may need

    def close(self) -> None:
        """Let the cluster forget this job, even if a traceback still refers to its futures."""
        for future in list(self.futures.values()):
            future.release()

    def _own(self, future: Future) -> Future:
        self.futures[id(future)] = future
        return future

    def compute(self, array: Any) -> Future:
        return self._own(self.client.compute(array))

    def _submit(self, stage: str, function: Callable[..., Any], *args: Any, worker: str | None = None) -> Future:
        name = "-".join(re.findall(r"[a-z]+", stage.lower()))  # the dashboard groups by the words before the hash
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return self._own(self.client.submit(function, *args, key=f"{name}-{uuid.uuid4().hex}", pure=False, **where))

    def _reference(self, part: Any) -> Future | None:
        if isinstance(part, Piece) and isinstance(part.where, _Remote):
            return self._submit("cut", _by_name(_cut), part.where.future, part.where.index, part.lo, part.hi)
        return part if isinstance(part, Future) else None

    def _pack(self, value: Any) -> tuple[bytes, list[Future]]:
        return _dumps(value, self._reference)

    def _anywhere(self, futures: list[Future]) -> bool:
        return all(future.key in self.shared for future in futures)

    def _send(
        self, stage: str, opener: Callable[..., Any], data: bytes, futures: list[Future], idlest: str | None = None
    ) -> Future:
        """Left alone, Dask would queue a whole stage on the one worker that has its broadcast."""
        parcels: list[Any] = [data[at : at + PARCEL] for at in range(0, len(data), PARCEL)]
        if len(parcels) > 1:
            parcels = [self._submit("send", bytes, parcel) for parcel in parcels]
        worker = idlest if self._anywhere(futures) else None
        return self._submit(stage, _by_name(opener), len(parcels), *parcels, *futures, worker=worker)

    def share(self, value: Any) -> Any:
        future = self._send("broadcast", _join, *self._pack(value))
        self.shared.add(future.key)
        return future

    def hold(self, stage: str, function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
        both = self._send(stage, _call, *self._pack((function, args)))
        data, value = (self._submit(stage, operator.getitem, both, i) for i in (0, 1))
        self.shared.add(data.key)
        return data, self._wait(value)

    def _wake(self) -> None:
        """Once a cluster has lost all workers, Dask offers new ones no task that merely prefers an old one."""

        def wake(dask_scheduler: Any) -> None:  # nested, so that it is sent by value
            if dask_scheduler.running:
                stranded = {task.key: "processing" for task in dask_scheduler.unrunnable if task.loose_restrictions}
                dask_scheduler.transitions(stranded, "dconsensus-wake")

        self.client.run_on_scheduler(wake)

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
                self._wake()
            elif time.monotonic() - manned > self.patience:
                raise JobError(f"the cluster has had no worker for {self.patience:g} s (see --timeout).")

    def _results(self, stage: str, function: Callable[..., Any], calls: Iterator[tuple], total: int) -> Any:
        pending: deque[tuple[Future, Future, str | None]] = deque()
        threads: dict[str, int] = {}
        asked, left = 0.0, total
        sendable = returnable = 1.0  # how many calls may share a task, going by the last one sent and returned

        def oldest() -> list[Any]:
            nonlocal returnable
            task, answer, _ = pending[0]
            data = self._wait(task)[0] if task is answer else self._wait(answer)
            pending.popleft()
            results, seconds = _loads(data, lambda index: _Remote(task, index))
            returnable = len(results) / max(seconds / BATCH_SECONDS, len(data) / BATCH_BYTES)
            return results

        try:
            while True:
                if total > 1 and time.monotonic() - asked > 2:  # workers come and go
                    threads, asked = self.client.nthreads(), time.monotonic()
                window = 3 * max(self.slots, sum(threads.values()))
                size = max(1, int(min(BATCH_CALLS, sendable, returnable, left / window)))
                if not (batch := list(islice(calls, size))):
                    break
                data, futures = self._pack((function, batch, self.holding))
                left -= len(batch)
                sendable = len(batch) * BATCH_BYTES / len(data) if self._anywhere(futures) and not self.holding else 1
                busy = Counter(worker for _, answer, worker in pending if not answer.done())
                idlest = min(threads, key=lambda worker: busy[worker] / threads[worker], default=None)
                task = self._send(stage, _call_each, data, futures, idlest)
                answer = self._submit(stage, operator.getitem, task, 0) if self.holding else task
                pending.append((task, answer, idlest))
                while len(pending) > window:
                    yield from oldest()
            while pending:
                yield from oldest()
        finally:
            if pending and self.client.status == "running":
                self.client.cancel([future for entry in pending for future in entry[:2]])
