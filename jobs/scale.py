"""Out-of-core benchmarks. Each makes its own data under --folder, and removes it.

python jobs/scale.py few | workers | mixed | billion | runs | import
python jobs/scale.py blocks MATRIX.csv...
"""

import argparse
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv
import pyarrow.parquet as pq
import zarr
from measure import Measured, dconsensus, heading, load, measure, row, timed

from dconsensus import consensus

REPEATS = 3


def generate(folder: Path, items: int, inputs: int, *more: object) -> Path:
    path = folder / f"matrix-{items}.zarr"
    dconsensus("generate", "-o", path, "-n", items, "-k", inputs, *more)
    return path


def run(matrix: Path, *more: object) -> Measured:
    done = dconsensus("run", matrix, "-o", matrix.with_name("out.zarr"), "--force", "-v", *more)
    print(done.log, file=sys.stderr)
    return done


def read_once(path: Path) -> float:
    array = zarr.open_array(path, mode="r")
    step = array.chunks[0]
    with ThreadPoolExecutor(2) as pool:
        starts = range(0, array.shape[0], step)
        return timed(lambda: list(pool.map(lambda lo: len(array[lo : lo + step]), starts)))[0]


def figures(done: Measured) -> list[object]:
    answer, traffic = done.answer, " / ".join(f"{count / 1e9:.2f}" for count in done.traffic)
    return [
        f"{done.seconds:.1f}",
        f"{done.peak / 1e9:.2f}",
        answer["plan"]["reads"],
        traffic,
        f"{answer['n_clusters']:,}",
    ]


FIGURES = ("seconds", "peak GB", "reads", "GB read / written / sent", "clusters")


def few_clusters(folder: Path, scale: float) -> Path:
    small = generate(folder, 200_000, 32)
    for method in ("pivot", "auto"):  # compile, with weights that call for the wide counts of a huge matrix too
        for weights in ([], ["--weights", ",".join(["1000", "1001"] * 16)]):
            run(small, "--method", method, "--block-rows", 50_000, *weights)
    return generate(folder, int(1e8 * scale), 32)


def few(folder: Path, scale: float) -> None:
    """Each job stands between two reads. The row is the repeat with the median ratio."""
    matrix = few_clusters(folder, scale)
    heading("job", *FIGURES, "one read, s", "× one read (range)")
    for method in ("pivot", "auto"):
        trials = []
        for _ in range(REPEATS):
            before = read_once(matrix)
            done = run(matrix, "--method", method, "--memory", "1.5GB")
            read = (before + read_once(matrix)) / 2
            trials.append((done.seconds / read, read, done))
        trials.sort(key=lambda trial: trial[0])
        ratio, read, done = trials[REPEATS // 2]
        row(method, *figures(done), f"{read:.1f}", f"{ratio:.1f} ({trials[0][0]:.1f} to {trials[-1][0]:.1f})")


def workers(folder: Path, scale: float) -> None:
    """Left free, a job with one worker also uses a second core: for the scheduler, and for Zarr's codecs."""
    matrix, process = few_clusters(folder, scale), psutil.Process()
    cores = process.cpu_affinity()
    setups = {"2 workers": (2, cores), "1 worker": (1, cores), "1 worker, all on one core": (1, cores[:1])}
    heading("job", *FIGURES, "÷ 2 workers (range)")
    for method in ("pivot", "auto"):
        trials: dict[str, list[Measured]] = {name: [] for name in setups}
        for name, (count, allowed) in REPEATS * list(setups.items()):
            process.cpu_affinity(allowed)
            trials[name].append(run(matrix, "--method", method, "--memory", "1.5GB", "--workers", count))
        for name, done in trials.items():
            ratios = sorted(mine.seconds / two.seconds for mine, two in zip(done, trials["2 workers"]))
            middle = sorted(done, key=lambda trial: trial.seconds)[REPEATS // 2]
            spread = f"{ratios[REPEATS // 2]:.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            row(f"{method}, {name}", *figures(middle), "" if name == "2 workers" else spread)


def mixed(folder: Path, scale: float) -> None:
    heading("items", *FIGURES, "cost equals `dconsensus cost`", "cost ÷ planted truth's")
    for items in (200_000, int(2e6 * scale), int(2e7 * scale)):  # the first compiles
        matrix = generate(folder, items, 16, "--sizes", "mixed", "--clusters", items // 5)
        done = run(matrix, "--memory", "2GB")
        again, truth = (
            dconsensus("cost", matrix, "--labels", labels, "--memory", "2GB").answer["cost"]
            for labels in (folder / "out.zarr", matrix.with_suffix(".truth.zarr"))
        )
        row(f"{items:,}", *figures(done), again == done.answer["cost"], f"{again / truth:.7f}")


def billion(folder: Path, scale: float) -> None:
    done = run(generate(folder, int(1e9 * scale), 16), "--memory", "4GB", "--report", folder / "report.html")
    heading(*FIGURES, "cost", "lower bound", "report kB")
    page = (folder / "report.html").stat().st_size // 1000
    row(*figures(done), done.answer["cost"], done.answer["lower_bound"], page)


def runs(folder: Path, scale: float) -> None:
    matrix = generate(folder, int(5e6 * scale), 32)
    heading("job", *FIGURES)
    row("16 runs", *figures(run(matrix, "--method", "pivot", "--runs", 16, "--memory", "1.5GB")))
    alone = [run(matrix, "--method", "pivot", "--seed", seed, "--memory", "1.5GB") for seed in range(16)]
    row("the slowest of 16 single runs", *figures(max(alone, key=lambda done: done.answer["plan"]["reads"])))


def imports(folder: Path, scale: float) -> None:
    """Files of ids and 20 inputs of 200 labels."""
    rng, step = np.random.default_rng(0), 1 << 20
    heading("file", "GB", "items", "pyarrow s", "import s", "ratio", "peak GB")
    for kind, size in [(kind, size * scale) for kind in ("csv", "parquet") for size in (2e7, 5e8, 2e9)]:
        path, items, writer = folder / f"labels.{kind}", 0, None
        while not items or path.stat().st_size < size:
            ids = pc.binary_join_element_wise("cell", pa.array(np.arange(items, items + step)).cast("string"), "")
            batch = pa.table({"id": ids, **{f"run{j}": rng.integers(200, size=step, dtype="i4") for j in range(20)}})
            writer = writer or (pacsv.CSVWriter if kind == "csv" else pq.ParquetWriter)(path, batch.schema)
            writer.write_table(batch)
            items += step
        writer.close()
        reader = "import pyarrow.csv as p; p.read_csv" if kind == "csv" else "import pyarrow.parquet as p; p.read_table"
        alone = measure([sys.executable, "-c", f"{reader}({str(path)!r})"]).seconds
        done = dconsensus("import", path, "-o", folder / "store.zarr", "--memory", "1GB")
        shutil.rmtree(folder / "store.zarr")
        times = f"{alone:.1f}", f"{done.seconds:.1f}", f"{done.seconds / alone:.1f}"
        row(kind, f"{path.stat().st_size / 1e9:.2f}", f"{items:,}", *times, f"{done.peak / 1e9:.2f}")
        path.unlink()


def blocks(paths: list[Path]) -> None:
    """How much more each method costs in blocks of 700 rows than in memory."""
    methods = ("auto", "ls", "ils", "vote")
    heading("matrix", *methods)
    for path in paths:
        labels = load(path)
        ratios = [consensus(labels, method=m, block_rows=700).cost / consensus(labels, method=m).cost for m in methods]
        row(path.stem, *(f"{100 * (ratio - 1):+.3f}%" for ratio in ratios))


def main() -> None:
    jobs = {"few": few, "workers": workers, "mixed": mixed, "billion": billion, "runs": runs, "import": imports}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=[*jobs, "blocks"])
    parser.add_argument("matrices", nargs="*", type=Path)
    parser.add_argument("--folder", help="where the data goes (default: the temporary folder)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every size")
    given = parser.parse_args()
    if given.job == "blocks":
        return blocks(given.matrices)
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        jobs[given.job](Path(folder), given.scale)


if __name__ == "__main__":
    main()
