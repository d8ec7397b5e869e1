"""Checking a cluster's workers before any work, and sending them the package."""

import io
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..errors import InputError, JobError
from ..io.storage.locations import Location
from .connect import TIMEOUT, answered
from .pulse import Pulse, worker_facts

if TYPE_CHECKING:
    from distributed import Client

LEAST_VERSIONS = {"numpy": "2.0", "numba": "0.61", "zarr": "3.1.6", "fsspec": "2024.10", "google_crc32c": "0"}
UNSTATED_MEMORY = 2 * 10**9  # of a thread whose worker has no limit


def _refuse(problems: dict[str, list[str]]) -> None:
    """One error that lists all that the workers lack."""
    holders: dict[str, list[str]] = {}
    for worker, found in problems.items():
        for problem in found:
            holders.setdefault(problem, []).append(worker)
    if holders:
        lines = [f"on {len(workers)} worker(s), such as {workers[0]}, {text}" for text, workers in holders.items()]
        raise InputError("; ".join(lines) + ".")


def check_python(client: "Client", timeout: float) -> None:
    """Code that is sent to another Python can crash it. This question sends none."""
    versions: Any = answered(client.get_versions, timeout)
    ours = ".".join(map(str, sys.version_info[:2]))
    for who, found in {"scheduler": versions["scheduler"], **versions["workers"]}.items():
        theirs = ".".join(found["host"]["python"].split(".")[:2])
        if theirs != ours:
            name = "the scheduler" if who == "scheduler" else f"the worker {who}"
            raise InputError(f"{name} runs Python {theirs}, but this is Python {ours}. Use the same on all.")


def _check_packages(client: "Client", libraries: tuple[str, ...], timeout: float) -> None:
    from packaging.version import Version

    def versions(names: list[str]) -> dict[str, str | None]:  # nested, so that it runs where this package is absent
        import importlib
        import importlib.util

        importlib.invalidate_caches()
        found: dict[str, str | None] = {}
        for name in names:
            try:
                found[name] = str(getattr(importlib.import_module(name), "__version__", "0"))
            except Exception:
                found[name] = None
        return found

    least = LEAST_VERSIONS | dict.fromkeys(libraries, "0")
    problems = dict[str, list[str]]()
    for worker, found in _ask_workers(client, partial(versions, ["dconsensus", *least]), timeout).items():
        ours = found.pop("dconsensus")
        problems[worker] = []
        if ours != __version__:
            state = f"is version {ours}, not {__version__}" if ours else "is not installed"
            shipping = "install the same version there, or send it with dconsensus.ship(client) or --ship"
            problems[worker].append(f"dconsensus {state}: {shipping}")
        for name, version in found.items():
            if version is None:
                problems[worker].append(f"{name} is not installed: install it there")
            elif Version(version) < Version(least[name]):
                problems[worker].append(f"{name} is version {version}: install {least[name]} or later there")
    _refuse(problems)


def _ask_workers(client: "Client", question: Any, timeout: float) -> dict[str, Any]:
    """A worker that does not answer is passed over: each task checks again what it relies on."""
    return answered(partial(client.run, question, on_error="ignore"), timeout)


class _Looker:
    """Looks for places from a worker. Dask logs a failed call's arguments, so it never fails, and shows nothing."""

    def __init__(self, locations: list[Location]) -> None:
        self.locations = locations

    def __call__(self) -> list[tuple[str, bool]]:
        """Each problem, and whether it is transient."""
        problems = []
        for location in self.locations:
            name = location.url if location.local else location
            try:
                if location.kind() is None:
                    problems.append(
                        (f"{name} is not there: use a path or URL that the workers share with this machine", False)
                    )
            except Exception as error:
                lasting = isinstance(error, PermissionError | InputError) or "Credential" in type(error).__name__
                problems.append((f"{name} cannot be read ({type(error).__name__})", not lasting))
        return problems


def _despite_frozen(client: "Client", patience: float, ask: Callable[[], None]) -> None:
    """A question to all workers waits for a frozen one, which is therefore dropped."""
    pulse = Pulse(client, patience)
    pulse.drop_frozen()
    try:
        ask()
    except JobError:
        if not pulse.drop_frozen():
            raise
        ask()


def check_workers(
    client: "Client", locations: list[Location], libraries: tuple[str, ...] = (), timeout: float = 10 * TIMEOUT
) -> None:
    _despite_frozen(client, timeout, partial(check_python, client, timeout))
    _check_packages(client, libraries, timeout)
    answers = _ask_workers(client, _Looker(locations), timeout) if locations else {}
    _refuse({worker: [text for text, is_transient in found if not is_transient] for worker, found in answers.items()})
    for worker, found in answers.items():
        if found:
            raise JobError(f"on the worker {worker}, {found[0][0]}. The storage may be down; try again.")


def can_see(client: "Client | None", locations: list[Location], timeout: float) -> bool:
    """Without a client, the workers are on this machine."""
    return client is None or not any(_ask_workers(client, _Looker(locations), timeout).values())


def memory_per_thread(client: "Client", timeout: float) -> int:
    """The least that any worker's thread has."""
    workers = worker_facts(client, timeout).values()
    shares = ((worker["memory_limit"] or 0) // worker["nthreads"] or UNSTATED_MEMORY for worker in workers)
    return min(shares, default=UNSTATED_MEMORY)


def ship(client: Any) -> None:
    """Send this copy of dconsensus to the cluster's workers, present and future.

    They must have its dependencies. Unlike a zip on the import path, an unpacked copy can cache its kernels.

    Parameters
    ----------
    client : distributed.Client
        Of the cluster.

    Examples
    --------
    >>> from distributed import Client
    >>> with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
    ...     dconsensus.ship(client)
    """
    from distributed import WorkerPlugin

    check_python(client, 10 * TIMEOUT)
    root = Path(sys.modules["dconsensus"].__path__[0])
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for path in sorted(root.rglob("*.py")):
            name = zipfile.ZipInfo(path.relative_to(root.parent).as_posix())
            archive.writestr(name, path.read_bytes(), zipfile.ZIP_DEFLATED)
    data = file.getvalue()

    class Package(WorkerPlugin):  # nested, so that it is sent by value
        def setup(self, worker: Any) -> None:
            import hashlib
            import importlib
            import io
            import os
            import sys
            import zipfile

            folder = os.path.join(worker.local_directory, "dconsensus-" + hashlib.sha256(data).hexdigest()[:16])
            if folder not in sys.path:
                zipfile.ZipFile(io.BytesIO(data)).extractall(folder)
                sys.path.insert(0, folder)
                if not getattr(worker, "address", "").startswith("inproc"):
                    for name in [name for name in sys.modules if name.partition(".")[0] == "dconsensus"]:
                        del sys.modules[name]
                importlib.invalidate_caches()

    client.register_plugin(Package(), name="dconsensus")
