"""Numba's cache of compiled kernels, made safe to share between processes and quick to load."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

# Numba's own steps are skipped only in checked releases: another one might make compiled code depend on them.
CHECKED_NUMBA = numba.version_info.short == (0, 68)


@cache
def _sources() -> str:
    """Kernels inline each other, so a change to any of their files outdates them all."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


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
    """Raises RuntimeError if no folder is writable, or if the package is in a zip."""

    def __init__(self, function: Any) -> None:
        if not os.path.isfile(__file__):
            raise RuntimeError("the kernels' sources are not files")
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, _sources())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler and SciPy, which takes longer than most jobs."""
        if not CHECKED_NUMBA:
            return super().load_overload(sig, target_context)
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk is no reason to stop, but only to compile again next time
            super().save_overload(sig, data)
