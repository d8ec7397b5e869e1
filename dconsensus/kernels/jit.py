"""The one way in which kernels are compiled: serial, without the GIL, cached, and on first use."""

import hashlib
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

log = logging.getLogger("dconsensus")

CHECKED_NUMBA = {(0, 68)}  # only these releases get our cache and our compiler; others use Numba's own


@cache
def _sources() -> str:
    """Kernels inline each other, so a change to any of their files outdates them all. Empty inside a zip."""
    texts = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(texts)).hexdigest() if texts else ""


def _with_our_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    from .cache import KernelCache
    from .compiling import KernelCompiler

    compiled = numba.njit(pipeline_class=KernelCompiler, **options)(function)
    compiled._cache = KernelCache(function, _sources())
    return compiled


def _with_numbas_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """That notices only changes to the function's own file. So the name under which it is kept tells the others."""
    function.__qualname__ += f"_{_sources()[:16]}"
    return numba.njit(cache=True, **options)(function)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that allocates nothing; its caller passes every array in.

    Without Numba's runtime no reference is counted, which otherwise costs an atomic operation per array of a
    named tuple on every call.
    """
    options |= {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    with_cache = _with_our_cache if numba.version_info.short in CHECKED_NUMBA else _with_numbas_cache
    if _sources():
        with suppress(RuntimeError):  # no folder is writable
            return with_cache(function, options)
    _notice.cached = False
    return numba.njit(**options)(function)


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


def awaits_compiling(compiled: Any) -> bool:
    """Whether our cache lacks a kernel, and would keep it if another process compiled it."""
    return hasattr(compiled._cache, "is_empty") and compiled._cache.is_empty()
