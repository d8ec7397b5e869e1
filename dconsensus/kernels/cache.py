"""Numba's cache of compiled kernels, made safe to share between processes and quick to load.

It builds on Numba's private classes, so it is imported only under releases on which it has been checked.
"""

import hashlib
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class _Files(IndexDataCacheFile):
    def _load_index(self) -> dict[Any, str]:
        """An index from another release can name types that are gone, and Numba loads it before it checks its age."""
        try:
            return super()._load_index()
        except (AttributeError, ImportError):
            return {}

    def save(self, key: Any, data: Any) -> None:
        """Numba takes the next free number, so two processes can put different code under one name."""
        name = self._data_name(int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:8]))
        self._save_data(name, data)
        self._save_index({**self._load_index(), key: name})


class KernelCache(FunctionCache):
    """Raises RuntimeError if no folder is writable. Code is loaded only if it was compiled from these `sources`."""

    def __init__(self, function: Any, sources: str) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, sources)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler and SciPy, which takes longer than most jobs."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def is_empty(self) -> bool:
        return not self._cache_file._load_index()

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk is no reason to stop, but only to compile again next time
            super().save_overload(sig, data)
