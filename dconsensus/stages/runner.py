"""Running tasks on this machine's cores, through Dask's threaded scheduler."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any

from .progress import tracked


class Runner:
    """Tasks are pure functions. Results come back in the order of the calls, whatever the timing."""

    remote = False

    def __init__(self, slots: int, progress: bool) -> None:
        self.slots, self.progress = slots, progress

    def share(self, value: Any) -> Any:
        """Something that stands for `value` in the arguments of tasks, and that is sent to each worker once."""
        return value

    def hold(self, stage: str, function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
        """For a function that returns (data, value): a stand-in for the data, which stays put, and the value."""
        return function(*args)

    def run(
        self, stage: str, function: Callable[..., Any], calls: Iterable[tuple], total: int, quiet: bool = False
    ) -> Iterator[Any]:
        results = self._results(stage, function, iter(calls), total)
        try:
            yield from tracked(results, stage, total, quiet) if self.progress else results
        finally:
            results.close()

    def _results(self, stage: str, function: Callable[..., Any], calls: Iterator[tuple], total: int) -> Any:
        if total == 1 or self.slots == 1:
            yield from (function(*call) for call in calls)
            return
        from dask.threaded import get

        pool, feeders = ThreadPoolExecutor(self.slots), ThreadPoolExecutor(2)

        def compute(wave: list[tuple]) -> Any:
            graph: Any = {(stage, i): (partial(function, *call),) for i, call in enumerate(wave)}
            return get(graph, list(graph), pool=pool, callbacks=())

        # Waves bound the results that wait to be taken. Two overlap, so that no thread idles between them.
        size, waves = 4 * self.slots, deque[Future]()
        try:
            if total <= 2 * size:
                yield from compute(list(calls))
            while wave := list(islice(calls, size)):
                waves.append(feeders.submit(compute, wave))
                if len(waves) > 1:
                    yield from waves.popleft().result()
            if waves:
                yield from waves.pop().result()
        finally:
            pool.shutdown(cancel_futures=True)
            feeders.shutdown()
