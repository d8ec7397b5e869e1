"""Running a long kernel in slices. Between two of them a signal is noticed, and progress is told."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SLICE_SECONDS = 0.1
FIRST_SLICE = 4096  # items; even the slowest kernel takes these within a second

# Told what is under way, how many items are done, and of how many. It may raise, to stop the work.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listen: Callable[[str, int, int], None]) -> Iterator[None]:
    token = listener.set(listen)
    try:
        yield
    finally:
        listener.reset(token)


def tell(activity: str, done: int, total: int) -> None:
    if listen := listener.get():
        listen(activity, done, total)


def slice_lengths() -> Iterator[int]:
    """How many items to take next, going by how long the last slice took. No result may depend on it."""
    length = FIRST_SLICE
    while True:
        began = time.perf_counter()
        yield length
        seconds = time.perf_counter() - began
        length = max(64, int(length * min(4, SLICE_SECONDS / max(seconds, 1e-6))))


def slices(total: int, activity: str) -> Iterator[tuple[int, int]]:
    """Ranges that cover `total` items."""
    lo = 0
    lengths = slice_lengths()
    while lo < total:
        hi = min(total, lo + next(lengths))
        yield lo, hi
        tell(activity, hi, total)
        lo = hi
