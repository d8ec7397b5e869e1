"""Running graphs on a dask.distributed cluster."""

import operator
import pickle
import pkgutil
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle
from dask.task_spec import Task
from distributed import Client, Future, KilledWorker, get_worker

from .._version import __version__
from ..errors import JobError, LostWorker
from ..kernels import pace
from .backend import Graph, Node
from .connect import answered
from .progress import Progress
from .pulse import Pulse

PARCEL = 1 << 23  # Dask warns about larger graphs
# A scheduler keeps what comes in a graph, and can so replace it when a worker is lost. More than this is scattered.
KEPT_BY_SCHEDULER = 1 << 26
CHECK_SECONDS = 5  # between checks that the cluster still has workers, and between a long task's reports


def run_sealed(version: str, topic: str, parcels: int, *parts: Any) -> Any:
    """The start of every task on a worker, which may have joined since the workers were checked."""
    if version != __version__:
        raise JobError(f"a worker that joined late has dconsensus {__version__}, not {version}. Use --ship.")
    said = time.monotonic()

    def listen(activity: str, done: int, total: int) -> None:
        nonlocal said
        if total and time.monotonic() - said > CHECK_SECONDS:
            said = time.monotonic()
            get_worker().log_event(topic, [activity, int(done), int(total)])

    with pace.listening(listen):
        return pickle.loads(b"".join(parts[:parcels]))(*parts[parcels:])


def _given(value: Any) -> Any:
    return value


class Cluster:
    remote = True

    def __init__(self, client: Client, patience: float) -> None:
        """`patience` is how many seconds the cluster may be without workers, or its scheduler silent."""
        self.client = client
        self.patience = patience
        self.pulse = Pulse(client, patience)
        self.futures = weakref.WeakSet[Future]()
        self.scattered = weakref.WeakSet[Future]()
        self.topic = f"dconsensus-{client.id}"
        self.progress = Progress("", shown=False)
        client.subscribe_topic(self.topic, lambda event: self.progress.within_task(*event[1]))

    def _release(self) -> None:
        for future in list(self.futures):
            future.release()

    def close(self) -> None:
        """Let the cluster forget this job, even if a traceback still refers to its futures."""
        self._release()
        if self.client.status == "running":
            with suppress(ValueError):  # another job on this client has done so
                self.client.unsubscribe_topic(self.topic)

    def threads(self) -> int:
        return sum(answered(self.client.nthreads, self.patience).values())

    def _start(self, graph: Graph, keys: list[Any]) -> list[Future]:
        if self.client.status != "running":
            raise JobError("the connection to the scheduler was lost.")
        futures = self.client.get(graph, keys, sync=False)
        self.futures.update(futures)
        return futures

    def task(self, key: Any, function: Callable[..., Any], inputs: Sequence[Node]) -> Task:
        """The scheduler opens every task, but need not have this package. So it gets only bytes and a name."""
        data = cloudpickle.dumps(function, 5)
        parcels: list[Any] = [data[at : at + PARCEL] for at in range(0, len(data), PARCEL)]
        if len(parcels) > 1:
            parcels = [self.client.submit(bytes, parcel, key=f"send-{uuid.uuid4().hex}") for parcel in parcels]
            self.futures.update(parcels)
        entry = Task(None, pkgutil.resolve_name, f"{__name__}:{run_sealed.__name__}")
        return Task(key, operator.call, entry, __version__, self.topic, len(parcels), *parcels, *inputs)

    def submit(self, name: str, function: Callable[..., Any], inputs: Sequence[Node]) -> Node:
        key = f"{name}-{uuid.uuid4().hex}"
        return self._start({key: self.task(key, function, inputs)}, [key])[0]

    def lend(self, value: Any, total_bytes: int) -> Node:
        if total_bytes <= KEPT_BY_SCHEDULER:
            return self.submit("send", partial(_given, value), [])
        [future] = self.client.scatter([value], hash=False, direct=False, timeout=self.patience)
        self.futures.add(future)
        self.scattered.add(future)
        return future

    def compute(self, graph: Graph, keys: list[Any], marks: list[Any], progress: Progress) -> list[Node]:
        wanted = list(dict.fromkeys([*keys, *marks]))
        futures = dict(zip(wanted, self._start(graph, wanted)))

        def passed(key: Any, future: Future) -> None:
            if future.status == "finished":
                progress.advance(1 / len(marks))
            if key not in keys:
                future.release()

        for key in marks:
            futures[key].add_done_callback(partial(passed, key))
        self.progress = progress
        for key in keys:
            self._wait(futures[key])
        return [futures[key] for key in keys]

    def _wait(self, future: Future) -> None:
        done = threading.Event()
        manned = time.monotonic()
        if not future.done():
            future.add_done_callback(lambda _: done.set())
        while not future.done() and not done.wait(min(CHECK_SECONDS, self.patience)):
            if self.client.status != "running":
                raise JobError("the connection to the scheduler was lost.")
            if frozen := self.pulse.drop_frozen():  # a task that was fetching from it would wait for ever
                self._release()
                raise LostWorker(f"the worker {frozen[0]} has been silent for {self.patience:g} s (see --timeout).")
            if self.threads():
                manned = time.monotonic()
            elif time.monotonic() - manned > self.patience:
                raise JobError(f"the cluster has had no worker for {self.patience:g} s (see --timeout).")
        if future.status in ("error", "cancelled"):
            self._result(future)

    def _result(self, future: Future) -> Any:
        """A time limit here would count the download, and start it anew."""
        try:
            return future.result()
        except KilledWorker:
            raise JobError(
                "a task killed several workers in a row, probably for lack of memory. Lower --block-rows."
            ) from None
        except CancelledError:
            if any(lent.status != "finished" for lent in self.scattered):
                raise LostWorker("a worker was lost with part of the input. Give --scratch or a Zarr output.") from None
            raise JobError("the job's tasks were cancelled, or the scheduler was lost.") from None
        except ImportError as error:
            raise JobError(f"a worker that joined late lacks a package ({error}). Install it, or use --ship.") from None

    def fetch(self, node: Node) -> Any:
        assert isinstance(node, Future)
        self._wait(node)
        return self._result(node)
