"""Checking a cluster's workers before any work, and sending them the package."""

import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import InputError
from ..io.storage.places import Place

LIBRARIES = ("numba", "zarr", "fsspec", "google_crc32c")


def check_workers(client: Any, places: list[Place], libraries: tuple[str, ...] = ()) -> None:
    """Raise one error that lists all that the workers lack."""

    def inspect(modules: list[str], paths: list[tuple[str, Any]]) -> tuple[Any, list[str], list[int]]:
        # Nested, so that it is sent by value and runs where this package is absent.
        import importlib
        import importlib.util
        import os

        importlib.invalidate_caches()
        lacking = [name for name in modules if importlib.util.find_spec(name) is None]
        try:
            version = importlib.import_module("dconsensus").__version__
        except (ImportError, AttributeError):
            version = None
        unseen = []
        for i, (url, options) in enumerate(paths):
            try:
                if options is None:
                    os.stat(url)
                else:
                    fs, path = importlib.import_module("fsspec").url_to_fs(url, **options)
                    fs.info(path)
            except Exception:
                unseen.append(i)
        return version, lacking, unseen

    paths = [(place.url, None if place.local else place.remote_options()) for place in places]
    problems: dict[str, list[str]] = {}
    shipping = "install the same version there, or send it with dconsensus.ship(client) or --ship"
    for worker, answer in client.run(inspect, [*LIBRARIES, *libraries], paths, on_error="ignore").items():
        version, lacking, unseen = answer
        found = [f"{name} is not installed: install it there" for name in lacking]
        found += [f"{places[i].url if places[i].local else places[i]} is not there: use a path or URL that the workers "
                  "share with this machine" for i in unseen]  # fmt: skip
        if version != __version__:
            state = f"is version {version}, not {__version__}" if version else "is not installed"
            found.insert(0, f"dconsensus {state}: {shipping}")
        for problem in found:
            problems.setdefault(problem, []).append(worker)
    if problems:
        lines = [f"on {len(workers)} worker(s), such as {workers[0]}, {text}" for text, workers in problems.items()]
        raise InputError("; ".join(lines) + ".")


def ship(client: Any) -> None:
    """Send this copy of dconsensus to the cluster's workers, present and future.

    They must have its dependencies. Unlike a zip on the import path, an unpacked copy can cache its kernels.
    """
    from distributed import WorkerPlugin

    root = Path(sys.modules["dconsensus"].__path__[0])
    with tempfile.TemporaryFile() as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(root.rglob("*.py")):
                archive.writestr(zipfile.ZipInfo(path.relative_to(root.parent).as_posix()), path.read_bytes())
        file.seek(0)
        data = file.read()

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
