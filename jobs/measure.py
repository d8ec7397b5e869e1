"""What the benchmarks share: timing a command with its peak memory, loading matrices, and printing tables."""

import argparse
import csv
import gzip
import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any, NamedTuple

import numpy as np
import psutil

DCONSENSUS = [sys.executable, "-m", "dconsensus"]


class Measured(NamedTuple):
    seconds: float
    peak: int  # the resident bytes of the process and all its children, sampled every 25 ms
    answer: Any  # the JSON on its last line of output, if any
    log: str
    traffic: tuple[int, int, int]  # bytes read and written by those processes, and sent over loopback; on Linux


def _loopback() -> int:
    return getattr(psutil.net_io_counters(pernic=True).get("lo"), "bytes_sent", 0)


def measure(
    command: Sequence[Any], limit: float = float("inf"), most_bytes: float = float("inf"), package: Path | None = None
) -> Measured:
    """Raises TimeoutError or MemoryError, after ending the command, if it passes a limit."""
    with TemporaryFile("w+") as out, TemporaryFile("w+") as log:
        began, peak, sent, counters = time.perf_counter(), 0, _loopback(), {}
        process = psutil.Popen(list(map(str, command)), stdout=out, stderr=log, cwd=package)
        family, looks = [process], 0
        while True:
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.025)
                break
            with suppress(psutil.Error):
                looks += 1
                family = [process, *process.children(recursive=True)] if looks % 10 == 0 else family
                peak = max(peak, sum(member.memory_info().rss for member in family))
                if sys.platform == "linux" and looks % 10 == 1:
                    counters = {member.pid: member.io_counters() for member in family}
            if time.perf_counter() - began > limit or peak > most_bytes:
                process.kill()
                process.wait()
                raise MemoryError if peak > most_bytes else TimeoutError
        seconds = time.perf_counter() - began
        out.seek(0), log.seek(0)
        if status:
            raise subprocess.SubprocessError(f"{command} failed:\n{log.read()}")
        last = (out.read().splitlines() or [""])[-1]
        files = (sum(getattr(io, name) for io in counters.values()) for name in ("read_chars", "write_chars"))
        answer = json.loads(last) if last.startswith("{") else None
        return Measured(seconds, peak, answer, log.read(), (*files, _loopback() - sent))


def dconsensus(*arguments: Any, package: Path | None = None) -> Measured:
    """`package` is a folder with another copy of dconsensus."""
    return measure([*DCONSENSUS, *arguments, "--json"], package=package)


def generate(folder: Path, items: float, inputs: int, *more: object) -> Path:
    path = folder / "matrix.zarr"
    dconsensus("generate", "-o", path, "-n", int(items), "-k", inputs, "--force", *more)
    return path


def truth_of(matrix: Path) -> Path:
    return matrix.with_suffix(".truth.zarr")


def run(matrix: Path, *more: object) -> Measured:
    """A whole job, whose output is out.zarr beside the matrix."""
    done = dconsensus("run", matrix, "-o", matrix.with_name("out.zarr"), "--force", "-v", *more)
    print(done.log, file=sys.stderr)
    return done


def compile_kernels(folder: Path, inputs: int, kind: Sequence[object], *methods: str) -> None:
    """Also with weights that call for the wide counts of a huge matrix."""
    small = generate(folder, 100_000, inputs, *kind)
    for method in methods:
        for weights in ([], ["--weights", ",".join(str(1000 + j % 2) for j in range(inputs))]):
            run(small, "--method", method, "--block-rows", 40_000, *weights)


def main(description: str | None, *jobs: Callable[[argparse.Namespace], None]) -> None:
    """Runs the job that the command line names, with a new `folder` for its data."""
    by_name = {job.__name__.rstrip("_"): job for job in jobs}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=by_name)
    parser.add_argument("matrices", nargs="*", type=lambda path: Path(path).resolve())
    parser.add_argument("--folder", help="where the data goes (default: the temporary folder)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every size")
    given = parser.parse_args()
    with TemporaryDirectory(dir=given.folder) as folder:
        given.folder = Path(folder).resolve()
        by_name[given.job](given)


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of the calls, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return float(np.median(times)), result


def load(path: Path) -> np.ndarray:
    """A complete label matrix without header or ids, as int32."""
    if path.suffix == ".npy":
        return np.load(path)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        cells = np.array(list(csv.reader(file)))
    return np.stack([np.unique(column, return_inverse=True)[1] for column in cells.T], axis=1).astype(np.int32)


def name_of(path: Path) -> str:
    return path.name.partition(".")[0]


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names), flush=True)
