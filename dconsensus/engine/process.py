"""Settings for processes that are ours: the command's own, and the local workers that it starts."""

import gc
import sys
from typing import Any


def keep_freed_memory() -> None:
    """By default glibc returns each block's arrays to the system, and faults them in again for the next task."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(-3, 1 << 25)  # M_MMAP_THRESHOLD
            mallopt(-1, 1 << 26)  # M_TRIM_THRESHOLD


def exit_quickly() -> None:
    """Collecting the libraries' objects at exit takes longer than a small job."""
    gc.freeze()


def dask_setup(worker: Any) -> None:
    """Dask calls this and the next in each worker that preloads this module."""
    keep_freed_memory()


def dask_teardown(worker: Any) -> None:
    exit_quickly()
