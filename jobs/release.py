"""This tree beside the first release, which is taken from git's history.

python jobs/release.py default MATRIX.csv...   the default: time, cost, and the cost with --effort high
python jobs/release.py large MATRIX.csv...     the same without --effort high
python jobs/release.py methods MATRIX.csv...   ls and ils until no move helps; vote; pivot
python jobs/release.py mixed                   a few giants among millions of tiny clusters, out of core
python jobs/release.py start MATRIX.csv        the first run, which compiles, and a later one
"""

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from operator import itemgetter
from pathlib import Path

import numpy as np
from measure import compile_kernels, dconsensus, generate, heading, load, main, measure, name_of, row, run

RELEASE, HERE = "02ad072", Path(__file__).resolve().parents[1]
TURNS = 3  # on a quick job the packages take turns, and each one's best counts

# Runs in a process that imports one of the two packages. A quick call is repeated, and its median time counts.
CALL = """
import json, sys, time, zlib
import numpy as np
from dconsensus import consensus
labels, options, times = np.load(sys.argv[1]), json.loads(sys.argv[2]), []
if "effort" not in options:
    consensus(labels[:10_000], **options)
while not times or ("effort" not in options and sum(times) < 4 and len(times) < 7):
    began = time.perf_counter()
    result = consensus(labels, **options)
    times.append(time.perf_counter() - began)
print(json.dumps({"seconds": np.median(times), "cost": result.cost, "labels": zlib.crc32(result.labels)}))
"""


def released(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE, "dconsensus"], cwd=HERE)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def both(old: Path, path: Path, **options: str) -> list[dict]:
    np.save(old / "labels.npy", load(path))
    command = [sys.executable, "-c", CALL, old / "labels.npy", json.dumps(options)]
    turns = [[measure(command, package=package).answer for package in (old, HERE)]]
    while len(turns) < TURNS and "effort" not in options and turns[0][0]["seconds"] < 5:
        turns.append([measure(command, package=package).answer for package in (old, HERE)])
    return [min(answers, key=itemgetter("seconds")) for answers in zip(*turns)]


def change(before: dict, now: dict) -> str:
    return f"{100 * (now['cost'] / before['cost'] - 1):+.4f}%"


def figures(before: dict, now: dict) -> list[str]:
    times = [f"{before['seconds']:.2f}", f"{now['seconds']:.2f}", f"{before['seconds'] / now['seconds']:.1f}×"]
    return [*times, f"{now['cost']:,}", change(before, now)]


FIGURES = ("0.1, s", "now, s", "faster", "cost", "against 0.1")


def default(given: argparse.Namespace) -> None:
    old = released(given.folder)
    heading("matrix", *FIGURES, "with --effort high")
    for path in given.matrices:
        row(name_of(path), *figures(*both(old, path)), change(*both(old, path, effort="high")))


def large(given: argparse.Namespace) -> None:
    old = released(given.folder)
    heading("matrix", *FIGURES)
    for path in given.matrices:
        row(name_of(path), *figures(*both(old, path)))


def methods(given: argparse.Namespace) -> None:
    old = released(given.folder)
    heading("matrix", "method", *FIGURES, "same labels")
    for path in given.matrices:
        for method in ("ls", "ils", "vote", "pivot"):
            before, now = both(old, path, method=method)
            row(name_of(path), method, *figures(before, now), before["labels"] == now["labels"])


def mixed(given: argparse.Namespace) -> None:
    packages, items = (released(given.folder), HERE), int(2e7 * given.scale)
    for package in packages:
        compile_kernels(given.folder, 16, ["--sizes", "mixed", "--clusters", 80_000], "auto", package=package)
    matrix = generate(given.folder, items, 16, "--sizes", "mixed", "--clusters", items // 5)
    before, now = (run(matrix, "--memory", "2GB", package=package) for package in packages)
    heading("items", *FIGURES, "peak GB", "clusters", "GB read / written")
    answers = ({"seconds": done.seconds, "cost": done.answer["cost"]} for done in (before, now))
    traffic = " / ".join(f"{count / 1e9:.1f}" for count in now.traffic[:2])
    row(f"{items:,}", *figures(*answers), f"{now.peak / 1e9:.2f}", f"{now.answer['n_clusters']:,}", traffic)


def start(given: argparse.Namespace) -> None:
    packages, seconds = {"0.1": released(given.folder), "now": HERE}, defaultdict(list)
    command = ["run", given.matrices[0], "-o", given.folder / "out.csv", "--force"]
    for turn in range(TURNS):
        for name, package in packages.items():
            os.environ["NUMBA_CACHE_DIR"] = str(given.folder / f"{name}-{turn}")
            seconds[name].append([dconsensus(*command, package=package).seconds for _ in range(2)])
    heading("package", "first run, s", "later run, s")
    for name, times in seconds.items():
        row(name, *(f"{value:.1f}" for value in np.min(times, axis=0)))


if __name__ == "__main__":
    main(__doc__, default, large, methods, mixed, start)
