"""Settings of the whole process, which calls on several threads must share and then restore."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class _ProcessWide:
    """A context that the first thread enters, and the last leaves."""

    def __init__(self, make: Callable[[], AbstractContextManager[Any]]) -> None:
        self._make = make
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._users = 0

    def __enter__(self) -> Any:
        with self._lock:
            if not self._users:
                self._value = self._stack.enter_context(self._make())
            self._users += 1
            return self._value

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


def _limit(library: str) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api=library).limit(limits=1)


_ONE_BLAS_THREAD = _ProcessWide(lambda: _limit("blas"))
_RECORDED_WARNINGS = _ProcessWide(lambda: warnings.catch_warnings(record=True, action="always"))


@contextmanager
def one_thread() -> Iterator[None]:
    """Dask supplies the threads. And k-means sums in another order on each number of them."""
    import sklearn.cluster  # which loads the libraries that are limited

    # OpenMP's limit belongs to each thread. The features were checked as they were read.
    with _ONE_BLAS_THREAD, _limit("openmp"), sklearn.config_context(assume_finite=True):
        yield


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """The list is filled when the block ends."""
    own: list[warnings.WarningMessage] = []
    with _RECORDED_WARNINGS as caught:
        before = len(caught)
        yield own
        own += caught[before:]
