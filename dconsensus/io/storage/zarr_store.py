"""Zarr on any fsspec back end."""

from contextlib import suppress
from typing import Any

from zarr.storage import FsspecStore


class RemoteStore(FsspecStore):
    """Zarr takes every back end for an object store. Some have real folders, which must be made first."""

    @classmethod
    def at(cls, url: str, options: dict[str, Any]) -> FsspecStore:
        if "::" not in url:  # in a chain, the inner file system would run on another event loop than Zarr's
            with suppress(ValueError):  # a wrapper such as dir:// is asynchronous only if what it wraps is
                return cls.from_url(url, options)
        from fsspec import url_to_fs
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

        plain, path = url_to_fs(url, **options)
        return cls(AsyncFileSystemWrapper(plain, asynchronous=True), path=path)

    async def set(self, key: str, value: Any, *args: Any) -> None:
        try:
            await super().set(key, value, *args)
        except FileNotFoundError:
            await self.fs._makedirs(f"{self.path}/{key}".rpartition("/")[0], exist_ok=True)
            await super().set(key, value, *args)
