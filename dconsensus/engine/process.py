"""Settings for processes that are ours: the command's own, and the local workers that it starts."""

import gc
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

GRACE = 1.8  # seconds for an interrupted command to end in good order
_temporary: set[str] = set()
_keeps_memory = threading.Event()


def _keep_freed(array_bytes: int) -> None:
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(-3, array_bytes)  # M_MMAP_THRESHOLD
            mallopt(-1, 2 * array_bytes)  # M_TRIM_THRESHOLD


def keep_freed_memory() -> None:
    """By default glibc returns each block's arrays to the system, and faults them in again for the next task."""
    _keep_freed(1 << 25)
    _keeps_memory.set()


def give_back_memory(above: int) -> None:
    """If the process has more than so many bytes. Each thread's allocators else keep the most that it ever needed."""
    if sys.platform != "linux":
        return
    with open("/proc/self/statm") as file:
        if int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") <= above:
            return
    import ctypes

    if _keeps_memory.is_set():  # else the process is the user's, and so are its settings
        _keep_freed(1 << 20)
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()


@contextmanager
def temporary_folder(parent: str | None) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="dconsensus-", dir=parent, ignore_cleanup_errors=True) as folder:
        _temporary.add(folder)
        try:
            yield folder
        finally:
            _temporary.discard(folder)


def end_soon_after_a_signal(last_words: Callable[[], None]) -> None:
    """Python handles a signal only between two instructions, and a compiler or a solver may not return for long.

    So a thread hears of it at once, and ends the process if it has not ended by itself. That is as safe as being
    killed, which no output or checkpoint minds.
    """
    if os.name != "posix":
        return
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told)

    def watch() -> None:
        while os.read(heard, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        time.sleep(GRACE)
        last_words()
        for child in sys.modules["multiprocessing"].active_children() if "multiprocessing" in sys.modules else ():
            child.kill()
        for folder in list(_temporary):
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def exit_quickly() -> None:
    """Collecting the libraries' objects at exit takes longer than a small job."""
    gc.freeze()


def dask_setup(worker: Any) -> None:
    """Dask calls this and the next in each worker that preloads this module."""
    keep_freed_memory()


def dask_teardown(worker: Any) -> None:
    exit_quickly()
