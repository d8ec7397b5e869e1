"""Zarr on any fsspec back end."""

from typing import Any

from zarr.storage import FsspecStore


class RemoteStore(FsspecStore):
    """Zarr takes every back end for an object store. Some have real folders, which must be made first."""

    async def set(self, key: str, value: Any, *args: Any) -> None:
        try:
            await super().set(key, value, *args)
        except FileNotFoundError:
            await self.fs._makedirs(f"{self.path}/{key}".rpartition("/")[0], exist_ok=True)
            await super().set(key, value, *args)
