"""Paths and URLs, behind one small interface that never relies on renaming a remote object."""

import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any, TypeVar

from ...errors import InputError, need, redact

T = TypeVar("T")
ATTEMPTS = 4


def retried(action: Callable[[], T]) -> T:
    """Repeat a request to remote storage after an error that may pass."""
    for attempt in range(ATTEMPTS - 1):
        try:
            return action()
        except (FileNotFoundError, PermissionError):
            raise
        except OSError:
            time.sleep(0.5 * 2**attempt)
    return action()


def _remove_folder(path: str) -> None:
    """Freeing gigabytes of cached pages takes seconds, so threads share the large files."""
    with os.scandir(path) as entries:
        large = [e.path for e in entries if e.is_file(follow_symlinks=False) and e.stat().st_size > 1 << 20]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(os.remove, large))
    shutil.rmtree(path)


@dataclass(frozen=True)
class Place:
    """A file or folder. Local paths are absolute, since workers have their own working folders."""

    url: str
    options: dict[str, Any] | None = field(default=None, repr=False, compare=False)
    given: str = field(default="", compare=False)

    @classmethod
    def of(cls, path: Any, options: dict[str, Any] | None = None) -> "Place":
        given = os.fspath(path)
        url = given.removeprefix("file://")
        return cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)), options, given)

    def __str__(self) -> str:
        return redact(self.given or self.url)

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.url}/{name}", self.options)

    def __add__(self, suffix: str) -> "Place":
        return Place(self.url + suffix, self.options, self.given and self.given.rstrip("/") + suffix)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def suffix(self) -> str:
        return os.path.splitext(redact(self.url).lower().removesuffix(".gz"))[1]

    def resolve(self) -> tuple[Any, str]:
        """The fsspec file system, and the path in it."""
        import fsspec

        if self.local:
            return fsspec.filesystem("file", auto_mkdir=True), self.url
        try:
            return fsspec.url_to_fs(self.url, **self.remote_options())
        except (ImportError, ValueError) as error:
            raise InputError(f"{self}: {error}") from None

    def remote_options(self) -> dict[str, Any]:
        if self.url.startswith("s3"):
            need("s3fs", "s3", "an s3:// URL")
        return {"use_listings_cache": False, **(self.options or {})}  # other processes write here too

    def _ask(self, method: str, *args: Any, **keywords: Any) -> Any:
        fs, path = self.resolve()
        return retried(lambda: getattr(fs, method)(path, *args, **keywords))

    def kind(self) -> str | None:
        """'file', 'directory' or None. Denied access raises, rather than passing for absence."""
        if self.local:
            return "directory" if os.path.isdir(self.url) else "file" if os.path.lexists(self.url) else None
        try:
            return self._ask("info")["type"]
        except FileNotFoundError:
            return None

    def size(self) -> int:
        return os.path.getsize(self.url) if self.local else self._ask("size")

    def holds(self, other: "Place") -> bool:
        mine, theirs = (os.path.realpath(p.url) if p.local else p.url for p in (self, other))
        return (theirs + "/").startswith(mine.rstrip("/") + "/")

    def names(self) -> list[str]:
        """What lies directly in this folder."""
        return [path.rstrip("/").rpartition("/")[2] for path in self._ask("ls", detail=False)]

    def open(self) -> IO[bytes]:
        return open(self.url, "rb") if self.local else self._ask("open", "rb")

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        return self._ask("cat_file", start=start, end=end)

    def write(self, data: Any) -> None:
        if not self.local:
            self._ask("pipe_file", bytes(data))
            return
        os.makedirs(os.path.dirname(self.url), exist_ok=True)
        with self.writing() as file:
            file.write(data)

    @contextmanager
    def writing(self) -> Iterator[IO[bytes]]:
        """A file that appears, or replaces the old one, only once it is whole."""
        if not self.local:
            import tempfile

            with tempfile.NamedTemporaryFile() as spool:
                yield spool
                spool.flush()
                fs, path = self.resolve()
                retried(lambda: fs.put_file(spool.name, path))
            return
        aside = f"{self.url}.{uuid.uuid4().hex[:8]}.tmp"
        try:
            with open(aside, "wb") as file:
                yield file
            os.replace(aside, self.url)
        finally:
            with suppress(FileNotFoundError):
                os.remove(aside)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            if not self.local:
                self._ask("rm", recursive=True)
            elif os.path.isdir(self.url) and not os.path.islink(self.url):
                _remove_folder(self.url)
            else:
                os.remove(self.url)

    def remove_file(self) -> None:
        with suppress(FileNotFoundError):
            os.remove(self.url) if self.local else self._ask("rm_file")

    def existing(self) -> str:
        """The nearest folder above a local path that exists."""
        path = self.url
        while not os.path.isdir(path):
            path = os.path.dirname(path)
        return path

    def copy_to(self, other: "Place") -> None:
        fs, path = self.resolve()
        retried(lambda: fs.cp_file(path, other.resolve()[1]))

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        return LocalStore(self.url) if self.local else FsspecStore.from_url(self.url, self.remote_options())
