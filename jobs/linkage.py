"""Five matchers' folders of Parquet parts, from the files to the output. Each job makes its own data under --folder.

python jobs/linkage.py peer     3×10^6 and 1.2×10^7 records, beside DuckDB and connected components; and a bad matcher
python jobs/linkage.py large    10^7 and 10^8 records, to parts
python jobs/linkage.py inputs   3×10^5 records, with five matchers and with fifty
python jobs/linkage.py driver   the driver's share of 2×10^6 and 2×10^7 records, on a scheduler with two workers
"""

import argparse
import resource
import shutil
import sys
from pathlib import Path

import matchers
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from measure import Measured, dconsensus, heading, main, measure, row

from dconsensus import compare

SIX = [*matchers.FIVE, matchers.SIXTH]


def figures(done: Measured) -> list[str]:
    return [f"{done.seconds:.1f}", f"{done.peak / 1e9:.2f}"]


def run(folders: list[Path], *more: object) -> Measured:
    """Its output lies beside the folders."""
    output = folders[0].with_name("parts.parquet" if "--parts" in more else "out.parquet")
    done = dconsensus("run", *folders, "-o", output, "--force", *more)
    print(done.log, file=sys.stderr)
    return done


def compile_kernels(folder: Path, *more: object) -> None:
    folders = matchers.write(folder / "small", 400_000, SIX)
    for memory in ("600MB", "4GB"):
        run(folders, "--memory", memory, "--block-rows", 100_000, *more)


def f1_of(output: Path, records: int) -> str:
    truth = output.with_name("truth.parquet")
    pq.write_table(pa.table({"id": matchers.ids_of(np.arange(records)), "cluster": matchers.entities(records)}), truth)
    return f"{compare(output, truth)['f1']:.4f}"


def peer(given: argparse.Namespace) -> None:
    """The F1 is of pairs, against the entities."""
    compile_kernels(given.folder)
    heading("records", "job", "seconds", "peak GB", "÷ the peer", "cost", "proven optimal", "F1")
    for size, memory in [(3e6, "1GB"), (1.2e7, "2GB")]:
        records = int(size * given.scale)
        folders = matchers.write(given.folder / "data", records, SIX)
        output = folders[0].with_name("out.parquet")
        theirs = measure([sys.executable, matchers.__file__, "peer", output, *folders[:5]])
        row(f"{records:,}", "the peer", *figures(theirs), "", "", "", f1_of(output, records))
        for name, count in [("five matchers", 5), ("and a bad sixth", 6)]:
            done = run(folders[:count], "--memory", memory)
            facts = f"{done.answer['cost']:,}", f"{done.answer['proven_share']:.1%}", f1_of(output, records)
            row("", f"{name}, {memory}", *figures(done), f"{done.seconds / theirs.seconds:.2f}", *facts)
        shutil.rmtree(given.folder / "data")


def large(given: argparse.Namespace) -> None:
    compile_kernels(given.folder, "--parts")
    heading("records", "seconds", "peak GB", "GB read / written", "proven optimal")
    for size in (1e7, 1e8):
        folders = matchers.write(given.folder / "data", int(size * given.scale))
        done = run(folders, "--memory", "4GB", "--parts")
        traffic = " / ".join(f"{count / 1e9:.0f}" for count in done.traffic[:2])
        row(f"{done.answer['n_items']:,}", *figures(done), traffic, f"{done.answer['proven_share']:.1%}")
        shutil.rmtree(given.folder / "data")


def inputs(given: argparse.Namespace) -> None:
    compile_kernels(given.folder)
    heading("matchers", "seconds", "peak GB", "proven optimal")
    folders = matchers.write(given.folder / "data", int(3e5 * given.scale), matchers.FIVE * 10)
    for count in (5, 50):
        done = run(folders[:count], "--memory", "1GB")
        row(count, *figures(done), f"{done.answer['proven_share']:.1%}")


def driver(given: argparse.Namespace) -> None:
    """The cluster's time is that of its workers and its scheduler, which runs in this process."""
    from distributed import LocalCluster

    def cpu_seconds() -> tuple[float, float]:
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        running = (sum(own.cpu_times()[:2]) for own in [psutil.Process(), *psutil.Process().children(recursive=True)])
        return ended.ru_utime + ended.ru_stime, sum(running)

    options = {"threads_per_worker": 1, "memory_limit": "2GB", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    heading("records", "seconds", "the driver's peak GB", "its CPU seconds", "the cluster's")
    with LocalCluster(n_workers=2, **options) as cluster:
        compile_kernels(given.folder, "--parts", "--scheduler", cluster.scheduler_address)
        for size in (2e6, 2e7):
            folders = matchers.write(given.folder / "data", int(size * given.scale))
            before = cpu_seconds()
            done = run(folders, "--parts", "--scheduler", cluster.scheduler_address)
            used = (f"{now - then:.1f}" for now, then in zip(cpu_seconds(), before))
            row(f"{done.answer['n_items']:,}", *figures(done), *used)
            shutil.rmtree(given.folder / "data")


if __name__ == "__main__":
    main(__doc__, peer, large, inputs, driver)
