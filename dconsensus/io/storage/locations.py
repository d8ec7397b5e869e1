"""Paths and URLs, behind one small interface that never relies on renaming a remote object.

A path is literal: no character in it is a pattern.
"""

import glob
import io
import logging
import os
import posixpath
import shutil
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any, TypeVar

from ...errors import InputError, JobError, need, redact
from .remote import RetriedFile, retried

T = TypeVar("T")
log = logging.getLogger("dconsensus")
REQUESTS = 16  # to remote storage at once
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az"}  # they have no folders, and making one would make a bucket
_HTTP_OPTIONS = {
    "headers",
    "auth",
    "ssl",
    "proxy",
    "cookies",
    "params",
    "timeout",
    "client_kwargs",
    "block_size",
    "encoded",
}


def _remove_folder(path: str) -> None:
    """Freeing gigabytes of cached pages takes seconds, so threads share the large files."""
    with os.scandir(path) as entries:
        large = [e.path for e in entries if e.is_file(follow_symlinks=False) and e.stat().st_size > 1 << 20]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(os.remove, large))
    shutil.rmtree(path)


def _version_in(info: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(str(info.get(name)) for name in ("size", "ETag", "etag", "generation", "mtime"))


@dataclass(frozen=True, repr=False)
class Location:
    """A file or folder. Local paths are absolute, since workers have their own working folders."""

    url: str
    options: dict[str, Any] | None = field(default=None, repr=False, compare=False)
    given: str = field(default="", compare=False)

    @classmethod
    def of(cls, path: Any, options: dict[str, Any] | None = None) -> "Location":
        given = os.fspath(path)
        url = given.removeprefix("file://").removeprefix("local://")
        return cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)), options, given)

    def __str__(self) -> str:
        return redact(self.given or self.url)

    __repr__ = __str__  # Dask logs the arguments of failed calls

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}", self.options)

    def __add__(self, suffix: str) -> "Location":
        return Location(self.url + suffix, self.options, self.given and self.given.rstrip("/") + suffix)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def protocol(self) -> str:
        """That of the storage itself, behind any cache."""
        return "file" if self.local else self.url.rpartition("::")[2].partition("://")[0]

    @property
    def over_http(self) -> bool:
        return self.protocol in ("http", "https")

    @property
    def suffix(self) -> str:
        return os.path.splitext((redact(self.url) if self.over_http else self.url).lower().removesuffix(".gz"))[1]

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
        """A job has one set of options. An object store's would break requests to a web server, and leak to it."""
        if self.protocol.startswith("s3"):
            need("s3fs", "s3", "an s3:// URL")
        options = self.options or {}
        if self.over_http:
            names = {*options, *options.get("client_kwargs", {})}
            foreign = set(options) - _HTTP_OPTIONS or any(
                name.startswith(("endpoint", "region", "aws")) for name in names
            )
            options = options.get(self.protocol, {}) if foreign else options
        else:
            options = {name: value for name, value in options.items() if name not in ("http", "https")}
        return {"use_listings_cache": False, **options}  # other processes write here too

    def attempt(self, action: Callable[[], T]) -> T:
        """Requests to remote storage are retried after transient errors."""
        return action() if self.local else retried(action)

    def _ask(self, method: str, *args: Any, **keywords: Any) -> Any:
        fs, path = self.resolve()
        return self.attempt(lambda: getattr(fs, method)(path, *args, **keywords))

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

    def version(self) -> tuple[Any, ...] | None:
        """What changes when a file is replaced; None if it is not there."""
        try:
            if self.local:
                facts = os.stat(self.url)
                return facts.st_size, facts.st_mtime_ns
            info = self._ask("info")
        except (FileNotFoundError, NotADirectoryError):
            return None
        return _version_in(info)

    def _resolved(self) -> tuple[str, str]:
        """The same for every spelling of one place."""
        if self.local:
            return "file", os.path.realpath(self.url)
        fs, path = Location(self.url.rpartition("::")[2], None if "::" in self.url else self.options).resolve()
        return type(fs).__name__, posixpath.normpath("/" + path.lstrip("/"))

    def behind_links(self) -> "Location":
        """An output that is a link is replaced where the link leads."""
        return (
            Location(os.path.realpath(self.url), self.options, str(self))
            if self.local and os.path.islink(self.url)
            else self
        )

    def holds(self, other: "Location") -> bool:
        storage, mine = self._resolved()
        other_storage, theirs = other._resolved()
        return storage == other_storage and (theirs + "/").startswith(mine.rstrip("/") + "/")

    def files(self) -> list[str]:
        """All that lies below this folder, by its path from here."""
        root = self.resolve()[1].rstrip("/") + "/"
        return [path[len(root) :] for path in self._ask("find") if path.startswith(root) and path != root]

    def listing(self) -> dict[str, tuple[int, tuple[Any, ...]]]:
        """The same files, each with its size and its version."""
        if self.local:  # links count as what they lead to
            return {name: ((self / name).size(), (self / name).version() or ()) for name in self.files()}
        root = self.resolve()[1].rstrip("/") + "/"
        found = self._ask("find", detail=True).items()
        return {
            path[len(root) :]: (info["size"], _version_in(info))
            for path, info in found
            if path.startswith(root) and not path.endswith("/")
        }

    def names(self) -> list[str]:
        """What lies directly in this folder."""
        root = self.resolve()[1].rstrip("/")  # an object store lists a folder's own marker too
        paths = (path.rstrip("/") for path in self._ask("ls", detail=False))
        return [path.rpartition("/")[2] for path in paths if path != root]

    def open(self) -> IO[bytes]:
        if self.local:
            return open(self.url, "rb")
        fs, path = self.resolve()
        return io.BufferedReader(RetriedFile(lambda: fs.open(path, "rb")))

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        return self._ask("cat_file", start=start, end=end)

    def _make_folder(self) -> None:
        if self.local:
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
        elif not {self.protocol, self.protocol[:2]} & _OBJECT_STORES:
            Location(self.url.rpartition("/")[0], self.options)._ask("makedirs", exist_ok=True)

    @contextmanager
    def _in_a_bucket(self) -> Iterator[None]:
        """An object store has no folders, so what a write does not find is the bucket. No retry will make one."""
        try:
            yield
        except FileNotFoundError:
            if not {self.protocol, self.protocol[:2], self.protocol[:4]} & _OBJECT_STORES:
                raise
            raise InputError(f"{self} cannot be written: its bucket or container does not exist.") from None

    def write(self, data: Any) -> None:
        self._make_folder()
        if not self.local:
            with self._in_a_bucket():
                self._ask("pipe_file", bytes(data))
            return
        with self.writing() as file:
            file.write(data)

    def refuse_if_there(self) -> None:
        if self.kind():
            raise InputError(f"{self} was written by another job meanwhile, and is kept. Give --force to replace it.")

    @contextmanager
    def writing(self, replace: bool = True) -> Iterator[IO[bytes]]:
        """A file that appears, or replaces the old one, only once it is whole."""
        if not self.local:
            import tempfile

            with tempfile.NamedTemporaryFile() as spool:
                yield spool
                spool.flush()
                if not replace:
                    self.refuse_if_there()
                self._make_folder()
                fs, path = self.resolve()
                with self._in_a_bucket():
                    retried(lambda: fs.put_file(spool.name, path))
            return
        if os.path.islink(self.url):
            with self.behind_links().writing(replace) as target:
                yield target
            return
        aside = f"{self.url}.{uuid.uuid4().hex[:8]}.tmp"
        try:
            with open(aside, "wb") as file:
                yield file
            if not replace:
                with suppress(OSError):  # a link never replaces, but not every disk has links
                    os.link(aside, self.url)
                    return
                self.refuse_if_there()
            os.replace(aside, self.url)
        finally:
            with suppress(FileNotFoundError):
                os.remove(aside)

    def remove(self) -> None:
        """Remove a file, or a folder with all that it holds."""
        with suppress(FileNotFoundError):
            if not self.local:
                self._remove_remote()
            elif os.path.isdir(self.url) and not os.path.islink(self.url):
                _remove_folder(self.url)
            else:
                os.remove(self.url)

    def tidy(self) -> None:
        """Remove what is no longer needed. Storage that refuses is no reason to fail a job."""
        try:
            self.remove()
        except (OSError, JobError) as error:
            log.debug("%s could not be deleted (%s)", self, type(error).__name__)

    def _remove_remote(self) -> None:
        """A bulk delete takes paths as patterns, and does not say if it has failed for some."""
        fs, root = self.resolve()
        paths = self._ask("find")
        if plain := [path for path in paths if not glob.has_magic(path)]:
            with suppress(FileNotFoundError):
                retried(lambda: fs.rm(plain))
            paths = self._ask("find")

        def remove_file(path: str) -> None:
            with suppress(FileNotFoundError):
                retried(lambda: fs.rm_file(path))

        with ThreadPoolExecutor(REQUESTS) as pool:
            list(pool.map(remove_file, paths))
        if paths and (left := self._ask("find")):
            raise JobError(f"{self} could not be deleted: {len(left):,} of its files are still there. Try again.")
        if not {self.protocol, self.protocol[:2]} & _OBJECT_STORES:
            for folder in sorted({root, *self._ask("find", withdirs=True)}, reverse=True):
                with suppress(OSError):
                    fs.rmdir(folder)

    def existing(self) -> str:
        """The nearest folder above a local path that exists."""
        path = self.url
        while not os.path.isdir(path):
            path = os.path.dirname(path)
        return path

    def copy_to(self, other: "Location") -> None:
        other._make_folder()
        try:
            self._ask("cp_file", other.resolve()[1])
        except NotImplementedError:
            other.write(self.read())

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        from .zarr_store import RemoteStore

        return LocalStore(self.url) if self.local else RemoteStore.at(self.url, self.remote_options())

    def zarr_metadata(self) -> "Location | None":
        return next((self / name for name in ("zarr.json", ".zarray", ".zgroup") if (self / name).kind()), None)
