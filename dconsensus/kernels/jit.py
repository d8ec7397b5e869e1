"""The one way in which kernels are compiled: serial, without the GIL, cached, and on first use."""

import logging
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .cache import KernelCache
from .compiling import KernelCompiler

log = logging.getLogger("dconsensus")


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that allocates nothing; its caller passes every array in.

    Without Numba's runtime no reference is counted, which otherwise costs an atomic operation per array of a
    named tuple on every call.
    """
    options |= {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=KernelCompiler, **options)(function)
    try:
        compiled._cache = KernelCache(function)
    except RuntimeError:
        _notice.cached = False
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel's helper. A real call would copy every array descriptor of its named tuples."""
    return kernel(function, forceinline=True, no_cpython_wrapper=True)


class _Notice(event.Listener):
    """Explains the wait, the first time that a kernel is not found in the cache."""

    cached = True
    said = threading.Lock()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("dconsensus.") and self.said.acquire(False):
            advice = (
                "later runs reuse them" if self.cached else "to keep them, set NUMBA_CACHE_DIR to a writable folder"
            )
            log.info("compiling the kernels that this kind of job needs; %s", advice)

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)
