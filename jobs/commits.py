"""Time two commits side by side. They take turns, and each one's best time counts. `.` is the working tree.

python jobs/commits.py BEFORE AFTER call MATRIX... [--options JSON]   a warm call of `consensus`
python jobs/commits.py BEFORE AFTER command -- run MATRIX ...         a whole command, with absolute paths
python jobs/commits.py BEFORE AFTER first -- run MATRIX ...           the same with nothing compiled, and once more
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measure import dconsensus, heading, load, measure, name_of, row

ROOT = Path(__file__).resolve().parents[1]

# Runs in a process that imports one of the two packages. A quick call is repeated, and its median time counts.
CALL = """
import json, sys, time
import numpy as np
from dconsensus import consensus
labels, options, times = np.load(sys.argv[1]), json.loads(sys.argv[2]), []
consensus(labels[:10_000], **options)
while sum(times) < 2 and len(times) < 7:
    began = time.perf_counter()
    result = consensus(labels, **options)
    times.append(time.perf_counter() - began)
print(json.dumps({"seconds": np.median(times), "loss": result.summary.get("loss_value", result.cost)}))
"""


def package_of(commit: str) -> Path:
    """The folder that holds it. It is kept, with the kernels that it compiles."""
    if commit == ".":
        return ROOT
    name = subprocess.check_output(["git", "rev-parse", commit], cwd=ROOT, text=True).strip()
    folder = ROOT / "build" / "commits" / name
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", name, "dconsensus"], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def show(name: str, turns: list[list[tuple[float, float]]]) -> None:
    """Each turn has the seconds and the loss of both commits."""
    (seconds_before, loss_before), (seconds_after, loss_after) = map(min, zip(*turns))
    change = f"{loss_after / loss_before - 1:+.4%}" if loss_before else ""
    row(name, f"{seconds_before:.3f}", f"{seconds_after:.3f}", f"{seconds_before / seconds_after:.2f}×", change)


def call(packages: list[Path], given: argparse.Namespace) -> None:
    for path in map(Path, given.arguments):
        with TemporaryDirectory() as folder:
            np.save(Path(folder, "labels.npy"), load(path))
            script = [sys.executable, "-c", CALL, Path(folder, "labels.npy"), given.options]
            turns = [[measure(script, package=package).answer for package in packages] for _ in range(given.turns)]
        show(name_of(path), [[(answer["seconds"], answer["loss"]) for answer in turn] for turn in turns])


def _whole(package: Path, arguments: list[str]) -> tuple[float, float]:
    done = dconsensus(*arguments, package=package)
    return done.seconds, done.answer.get("loss_value", done.answer.get("cost", 0))


def command(packages: list[Path], given: argparse.Namespace) -> None:
    show("command", [[_whole(package, given.arguments) for package in packages] for _ in range(given.turns)])


def first(packages: list[Path], given: argparse.Namespace) -> None:
    first_runs, later_runs = [], []
    for _ in range(given.turns):
        with TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
            for runs in (first_runs, later_runs):
                runs.append([_whole(package, given.arguments) for package in packages])
    show("first run", first_runs)
    show("later run", later_runs)


def main() -> None:
    jobs = {job.__name__: job for job in (call, command, first)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commits", nargs=2, metavar="COMMIT")
    parser.add_argument("job", choices=jobs)
    parser.add_argument("arguments", nargs="+")
    parser.add_argument("--options", default="{}", help="keywords of the call")
    parser.add_argument("--turns", type=int, default=3)
    given = parser.parse_args()
    heading("", "before, s", "after, s", "faster", "loss")
    jobs[given.job]([package_of(commit) for commit in given.commits], given)


if __name__ == "__main__":
    main()
