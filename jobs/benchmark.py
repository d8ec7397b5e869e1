"""dconsensus beside its peers, measured in one run.

python jobs/benchmark.py speed MATRIX.csv...   a warm call of each of the paper's methods against average linkage
python jobs/benchmark.py peers MATRIX.csv...   cost, time and peak memory of auto, average linkage, Leiden and salso
python jobs/benchmark.py quality MATRIX.csv... auto across seeds, --effort high, and their bounds
python jobs/benchmark.py unseen                auto on freshly made ensembles, across seeds
python jobs/benchmark.py vi MATRIX.csv...      --loss vi against the default loss
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import heading, load, measure, name_of, row, timed

import dconsensus


def average_linkage(labels: np.ndarray) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    return fcluster(linkage(pdist(labels, "hamming"), "average"), 0.5, "distance")


def leiden(labels: np.ndarray) -> np.ndarray:
    """The constant Potts model on the graph of all pairs with A > 0, which is our objective."""
    import igraph
    from scipy.spatial.distance import pdist

    n, k = labels.shape
    agree = np.rint(k - k * pdist(labels, "hamming"))
    graph = igraph.Graph(n, np.stack(np.triu_indices(n, 1), axis=1)[agree > 0])
    return np.array(graph.community_leiden("CPM", agree[agree > 0].tolist(), k / 2, n_iterations=4).membership)


def salso(labels: np.ndarray) -> np.ndarray:
    script = "x <- t(read.csv(file('stdin'), header=FALSE)); cat(salso::salso(x, loss=salso::binder(), nRuns=16))"
    text = "\n".join(",".join(map(str, item)) for item in labels + 1)
    return np.array(subprocess.check_output(["Rscript", "-e", script], input=text, text=True).split(), int)


def has_salso() -> bool:
    return bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", "library(salso)"]).returncode


TOOLS = {
    "auto": lambda labels: dconsensus.consensus(labels).labels,
    "average linkage": average_linkage,
    "Leiden": leiden,
    "salso": salso,
}


def one(tool: str, path: Path) -> None:
    """Runs in a process of its own, so that its peak memory is its own. Imports and kernel loading are not timed."""
    labels, ours = load(path), tool == "auto"
    TOOLS[tool](labels[:20_000] if ours else labels[:20])
    seconds, part = timed(lambda: TOOLS[tool](labels), 5 if ours and len(labels) < 10_000 else 1)
    np.save(path.with_suffix(".part.npy"), part)
    print(json.dumps({"seconds": seconds}))


def attempt(tool: str, labels: np.ndarray, limit: float) -> tuple[int, float, int] | None:
    """Cost, seconds and peak bytes; None if the tool needs over `limit` seconds or 12 GB."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "labels.npy")
        np.save(path, labels)
        try:
            done = measure([sys.executable, __file__, "one", path, "--tool", tool], limit, 12e9)
        except (TimeoutError, MemoryError, subprocess.SubprocessError):
            return None
        return dconsensus.cost(labels, np.load(path.with_suffix(".part.npy"))), done.answer["seconds"], done.peak


def speed(given: argparse.Namespace) -> None:
    methods = ("pivot", "ils", "ls", "vote")
    heading("matrix", "average linkage", *methods)
    for path in given.matrices:
        labels = load(path)
        base, cells = timed(lambda labels=labels: average_linkage(labels), 3)[0], []
        for method in methods:
            seconds = timed(lambda x=labels, m=method: dconsensus.consensus(x, method=m, passes=1), 15)[0]
            cells.append(f"{1000 * seconds:.1f} ms, {base / seconds:.0f}×")
        row(name_of(path), f"{base:.2f} s", *cells)


def peers(given: argparse.Namespace) -> None:
    tools = ["auto", "average linkage", "Leiden"] + ["salso"] * has_salso()
    heading("matrix", *(f"{tool}: cost (s, GB)" for tool in tools), "Leiden ÷ auto")
    for path in given.matrices:
        labels = load(path)
        done = [attempt(tool, labels, given.limit) for tool in tools]
        cells = [f"{d[0]:,} ({d[1]:.2f}, {d[2] / 1e9:.1f})" if d else "over the limit" for d in done]
        row(name_of(path), *cells, f"{done[2][1] / done[0][1]:.1f}×" if done[0] and done[2] else "")


def quality(given: argparse.Namespace) -> None:
    heading("matrix", "auto, worst of 5 seeds", "bound's share of the time", "its gap", "--effort high", "its gap")
    for path in given.matrices:
        labels = load(path)
        runs, high = (
            [dconsensus.consensus(labels, seed=s) for s in range(5)],
            dconsensus.consensus(labels, effort="high"),
        )
        share = np.median([run.summary["bound_seconds"] / run.summary["seconds"] for run in runs])
        gaps = [f"{result.cost / result.lower_bound - 1:.2%}" for result in (runs[0], high)]
        row(name_of(path), f"{max(run.cost for run in runs):,}", f"{share:.0%}", gaps[0], f"{high.cost:,}", gaps[1])


def kmeans_ensemble(points: np.ndarray, inputs: int, most: int, seed: int) -> np.ndarray:
    from sklearn.cluster import KMeans

    sizes = np.random.default_rng(seed).integers(2, most + 1, inputs)
    fits = (KMeans(size, n_init=1, max_iter=10, random_state=seed + j) for j, size in enumerate(sizes))
    return np.stack([fit.fit_predict(points) for fit in fits], axis=1)


def unseen(given: argparse.Namespace) -> None:
    from sklearn import datasets

    rng = np.random.default_rng(1)
    truth = rng.zipf(1.5, 3000) % 300
    ensembles = {
        "digits, 60 k-means": kmeans_ensemble(datasets.load_digits().data, 60, 40, 1),
        "uniform square, 30 k-means": kmeans_ensemble(rng.random((3000, 2)), 30, 50, 2),
        "one Gaussian, 20 k-means": kmeans_ensemble(rng.normal(size=(2500, 6)), 20, 10, 3),
        "swiss roll, 80 k-means": kmeans_ensemble(datasets.make_swiss_roll(3000, random_state=0)[0], 80, 60, 4),
        "power law, 30% redrawn": np.where(
            rng.random((3000, 15)) < 0.3, rng.integers(20, size=(3000, 15)), truth[:, None]
        ),
        "random categories": rng.integers(3, size=(1000, 12)),
    }
    heading("ensemble", "best found", "auto, worst of 8 seeds", "--effort high", "Leiden")
    for name, labels in ensembles.items():
        worst = max(costs := [dconsensus.consensus(labels, seed=seed).cost for seed in range(8)])
        others = [
            dconsensus.consensus(labels, effort="high", bound=False).cost,
            dconsensus.cost(labels, leiden(labels)),
        ]
        best = min(*costs, *others)
        row(name, f"{best:,}", *(f"+{100 * (cost / best - 1):.3f}%" for cost in (worst, *others)))


def vi(given: argparse.Namespace) -> None:
    heading("matrix", "mean VI, bits", "clusters", "seconds", "÷ the default loss")
    for path in given.matrices:
        labels = load(path)
        (base, _), (seconds, result) = (
            timed(lambda x=labels, loss=loss: dconsensus.consensus(x, loss=loss), 5) for loss in ("binder", "vi")
        )
        row(
            name_of(path),
            f"{result.summary['loss_value']:.7f}",
            result.n_clusters,
            f"{seconds:.2f}",
            f"{seconds / base:.1f}",
        )


def main() -> None:
    jobs = {job.__name__: job for job in (speed, peers, quality, unseen, vi)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=[*jobs, "one"])
    parser.add_argument("matrices", nargs="*", type=Path)
    parser.add_argument("--limit", type=float, default=150, help="seconds after which a tool has given out")
    parser.add_argument("--tool", help=argparse.SUPPRESS)
    given = parser.parse_args()
    one(given.tool, given.matrices[0]) if given.job == "one" else jobs[given.job](given)


if __name__ == "__main__":
    main()
