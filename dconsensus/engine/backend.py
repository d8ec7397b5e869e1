"""Where graphs run: the interface, and Dask's threaded scheduler behind it."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

from dask.task_spec import DataNode, Task, TaskRef

from ..kernels import pace
from .process import give_back_memory
from .progress import Progress

Node = TaskRef | DataNode  # a value as a task's argument: a key of the graph, a future, or the value itself
Graph = dict[Any, Any]


class Backend(Protocol):
    remote: bool

    def threads(self) -> int:
        """How many tasks can run at once just now."""

    def task(self, key: Any, function: Callable[..., Any], inputs: Sequence[Node]) -> Task:
        """A task of a graph, which calls `function` with the values of `inputs`."""

    def compute(self, graph: Graph, keys: list[Any], marks: list[Any], progress: Progress) -> list[Node]:
        """Run a graph to its end. The values of `keys` stay where they are; the `marks` measure its progress."""

    def submit(self, name: str, function: Callable[..., Any], inputs: Sequence[Node]) -> Node:
        """A graph of one task, which need not have run yet."""

    def lend(self, value: Any, total_bytes: int) -> Node:
        """Hand over one part of some data that only the driver has."""

    def fetch(self, node: Node) -> Any: ...


class _Stopped(Exception):
    """Ends a task whose job has failed or was interrupted."""


class Threads:
    """This machine's cores. The kernels release the GIL."""

    remote = False

    def __init__(self, count: int, memory: int | None = None) -> None:
        self.count = count
        self.memory = memory  # the budget of this process

    def threads(self) -> int:
        return self.count

    def task(self, key: Any, function: Callable[..., Any], inputs: Sequence[Node]) -> Task:
        return Task(key, function, *inputs)

    def compute(self, graph: Graph, keys: list[Any], marks: list[Any], progress: Progress) -> list[Node]:
        from dask.threaded import get

        stop = threading.Event()
        marked = set(marks)

        def listen(activity: str, done: int, total: int) -> None:
            if stop.is_set():
                raise _Stopped
            progress.within_task(activity, done, total)

        def finished(key: Any, *_: Any) -> None:
            if self.memory:
                give_back_memory(above=self.memory * 3 // 4)
            if key in marked:
                progress.advance(1 / len(marked))

        pool = ThreadPoolExecutor(self.count, initializer=partial(pace.listener.set, listen))
        try:
            values = get(graph, keys, pool=pool, callbacks=[(None, None, None, finished, None)])
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
        return [DataNode(None, value) for value in values]

    def submit(self, name: str, function: Callable[..., Any], inputs: Sequence[Node]) -> Node:
        return DataNode(None, function(*map(self.fetch, inputs)))

    def lend(self, value: Any, total_bytes: int) -> Node:
        return DataNode(None, value)

    def fetch(self, node: Node) -> Any:
        assert isinstance(node, DataNode)
        return node.value
