"""Requests to remote storage. Each library reports failures in its own way; here they become three kinds.

`FileNotFoundError` means that the storage said so, `PermissionError` that it refused, and `JobError` that it kept
failing with transient errors.
"""

import io
import time
from collections.abc import Callable
from typing import IO, Any, TypeVar

from ...errors import JobError

T = TypeVar("T")
ATTEMPTS = 5
FIRST_PAUSE = 0.25  # seconds; each is twice the last
_LIBRARIES = ("aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "google", "paramiko", "requests", "urllib3")
_ABSENT = (404, 410)
_DENIED = (401, 403)


def _status(error: BaseException | None) -> int | None:
    found = (getattr(error, name, None) for name in ("status", "status_code", "code"))
    return next((status for status in found if isinstance(status, int)), None)


def _from_a_library(error: BaseException | None) -> bool:
    return type(error).__module__.startswith(_LIBRARIES)


def _is_transient(error: Exception) -> bool:
    """Raises the error, in its plain form, if it is an answer and no accident."""
    cause = error
    if isinstance(error, FileNotFoundError):  # over HTTP, fsspec says this of any failure
        over_http = type(error.__cause__).__module__.startswith("aiohttp") or isinstance(error.__cause__, TimeoutError)
        if not over_http:
            return False
        cause = error.__cause__  # type: ignore[assignment]
    if _status(cause) in _DENIED or "Credential" in type(cause).__name__ or str(cause).startswith("Forbidden"):
        raise PermissionError(str(cause)) from None
    if _status(cause) in _ABSENT:
        raise FileNotFoundError(str(error)) from None
    lasting = PermissionError | FileExistsError | IsADirectoryError | NotADirectoryError
    return not isinstance(cause, lasting) and (isinstance(cause, OSError) or _from_a_library(cause))


def retried(action: Callable[[], T]) -> T:
    """Retry a request after a transient error."""
    for attempt in range(ATTEMPTS):
        try:
            return action()
        except Exception as error:
            if not _is_transient(error):
                raise
            failure = error.__cause__ if isinstance(error, FileNotFoundError) else error
        if attempt + 1 < ATTEMPTS:
            time.sleep(FIRST_PAUSE * 2**attempt)
    raise JobError(f"the storage keeps failing ({type(failure).__name__}: {failure}). Try again later.")


class RetriedFile(io.RawIOBase):
    """A remote file that is opened anew, at the same place, when a read fails."""

    def __init__(self, opener: Callable[[], IO[bytes]]) -> None:
        self._opener = opener
        self._offset = 0
        self._file: IO[bytes] | None = retried(opener)

    def _use(self, action: Callable[[IO[bytes]], T]) -> T:
        def attempt() -> T:
            file = self._file or self._opener()
            self._file = None
            if file.tell() != self._offset:
                file.seek(self._offset)
            result = action(file)
            self._file = file
            self._offset = file.tell()
            return result

        return retried(attempt)

    def readinto(self, buffer: Any) -> int:
        data = self._use(lambda file: file.read(len(buffer)))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        self._use(lambda file: file.seek(offset, whence))
        return self._offset

    def tell(self) -> int:
        return self._offset

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        if getattr(self, "_file", None):
            self._file.close()  # type: ignore[union-attr]
        super().close()
