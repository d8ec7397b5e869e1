"""Rerun the experiments of Cordner and Kollios (2023), as Dask tasks, and draw their figures.

python jobs/paper.py --mushroom FILE --facebook FILE -o FOLDER

Mushroom:  archive.ics.uci.edu/ml/datasets/mushroom (agaricus-lepiota.data; its class column is dropped).
Facebook:  snap.stanford.edu/data/gemsec-Facebook.html (government_edges.csv, given as --edges), or the paper's own
           100 clusterings from github.com/nathan-cordner/cc-local-search, as a label matrix (--facebook).
An experiment whose data is not given is left out.
"""

import argparse
import re
from itertools import product
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from measure import heading, load, row, timed

import dconsensus
from dconsensus.commands.recipe import Recipe
from dconsensus.core.moves import pivot
from dconsensus.core.objective import Objective
from dconsensus.core.rows import permutation
from dconsensus.kernels.hashing import derive

METHODS = ("pivot", "ils", "ls", "vote")


def graph_pivot_runs(path: Path, runs: int) -> np.ndarray:
    """Clusterings of a graph: in random order, each free node takes its free neighbours."""
    pairs = [pair for line in path.read_text().splitlines() if len(pair := re.split(r"[,\s]+", line.strip())) == 2]
    edges = pd.DataFrame([list(map(int, p)) for p in pairs if all(map(str.isdigit, p))], columns=["left", "right"])

    def one(seed: int) -> np.ndarray:
        found = dconsensus.consensus(edges, pairs="left,right", method="pivot", seed=seed, progress=False)
        return found.to_frame()["cluster"].sort_index().to_numpy()

    return np.array([one(seed) for seed in range(runs)]).T


def trial(labels: np.ndarray, method: str, sample: int, runs: int, seed: int = 0) -> tuple[np.ndarray, float]:
    """Each run's cost, and the time of one. All methods see the same samples and orders."""
    options = {"method": method, "sample": sample, "passes": 1, "progress": False}
    dconsensus.consensus(labels[:3000], **options)
    results = [timed(lambda s=s: dconsensus.consensus(labels, seed=seed + s, **options)) for s in range(runs)]
    return np.array([result.cost for _, result in results], float), float(np.median([time for time, _ in results]))


def sampling(name: str, labels: np.ndarray, samples: range, runs: int, folder: Path) -> dict[Any, float]:
    """Cost and time of the four methods against the number of sampled inputs. Returns the mean costs."""
    shared = dask.delayed(labels)
    [done] = dask.compute({(m, r): dask.delayed(trial)(shared, m, r, runs) for m, r in product(METHODS, samples)})
    figure = Figure((10, 3.6), layout="constrained")
    cost, time = figure.subplots(1, 2)
    for method in METHODS:
        costs = np.array([done[method, r][0] for r in samples])
        cost.errorbar(samples, costs.mean(axis=1), costs.std(axis=1), label=method, capsize=2)
        time.plot(samples, [1000 * done[method, r][1] for r in samples], label=method)
    cost.set(title=name, xlabel="sampled inputs R", ylabel="cost against all inputs")
    time.set(xlabel="sampled inputs R", ylabel="milliseconds a run", ylim=(0, None))
    cost.legend(frameon=False)
    figure.savefig(folder / f"paper-{name.lower()}.png", dpi=90)
    return {key: costs.mean() for key, (costs, _) in done.items()}


def precomputed(labels: np.ndarray) -> list[tuple[str, str, str]]:
    """Pivot on a stored n × n matrix, which only this experiment builds, against Pivot on the fly."""
    order = permutation(len(labels), 0)

    def on_matrix() -> np.ndarray:
        part = np.full(len(order), -1)
        while len(free := order[part[order] < 0]):
            part[free[accepts[free[0], free]]] = free[0]
        return part

    building, accepts = timed(lambda: np.array([2 * (labels == item).sum(axis=1) >= len(item) for item in labels]))
    coding, rows = timed(lambda: Objective.of(labels.shape[1]).rows(labels + 3), 9)
    (stored, a), (flying, b) = timed(on_matrix, 9), timed(lambda: pivot(rows, order), 9)
    assert dconsensus.cost(labels, a) == dconsensus.cost(labels, b)
    return [
        ("Mushroom: precomputing, then one Pivot run", "57.59 s, 8.2 ms", f"{building:.2f} s, {1000 * stored:.2f} ms"),
        (
            "Mushroom: labels, then one Pivot run on the fly",
            "29 ms, 12.9 ms",
            f"{1000 * coding:.2f} ms, {1000 * flying:.2f} ms",
        ),
    ]


def binary_costs(mean: float, correlation: float, seed: int, samples: range, items: int) -> np.ndarray:
    """Pivot's costs, samples × 10 runs, on one data set. Each run keeps its order at every sample size."""
    seed = derive(seed, round(10 * mean), round(10 * correlation)) >> 1
    labels = Recipe(items, 1000, sizes="binary", mean=mean, correlation=correlation, seed=seed).chunk(0, items)[0]
    options = {"method": "pivot", "runs": 10, "seed": seed, "progress": False}
    return np.array([dconsensus.consensus(labels, sample=r, **options).run_costs for r in samples], float)


def binary(items: int, folder: Path) -> list[tuple[str, str, str]]:
    means, correlations, samples = (0.1, 0.3, 0.5), (0.1, 0.3, 0.5, 0.7, 0.9), range(50, 1001, 50)
    task = dask.delayed(binary_costs)
    [done] = dask.compute({c: [task(*c, s, samples, items) for s in range(5)] for c in product(means, correlations)})
    figure, ratio = Figure((10, 6), layout="constrained"), {}
    bound = np.array([dconsensus.sampling_factor(r) for r in samples])
    for mean, (top, bottom) in zip(means, figure.subplots(2, 3, sharex=True).T):
        for correlation in correlations:
            costs = np.array(done[mean, correlation])
            middle = np.median(costs, axis=2, keepdims=True)  # the paper pulls outliers in like this
            reach = 2 * np.median(abs(costs - middle), axis=2, keepdims=True)
            curve = np.clip(costs, middle - reach, middle + reach).mean(axis=(0, 2))
            ratio[mean, correlation] = curve / curve[-1]
            top.plot(samples, curve, label=f"correlation {correlation}")
            bottom.plot(samples, curve / curve[-1])
        bottom.plot(samples, bound, "k--", label="g(R)")
        top.set(title=f"mean {mean}", ylabel="cost")
        bottom.set(xlabel="sampled inputs R", ylabel="÷ cost with all inputs")
    top.legend(frameon=False, fontsize=8), bottom.legend(frameon=False)
    figure.savefig(folder / "paper-binary.png", dpi=90)
    ours = ", ".join(f"{ratio[0.3, c][0]:.3f}" for c in correlations)
    return [
        ("Binary, mean 0.3, R = 50: ratio at each correlation", "1.059, 1.032, 1.029, 1.019, 1.017", ours),
        ("Binary, mean 0.3, correlation 0.1, R = 100: ratio", "1.039", f"{ratio[0.3, 0.1][1]:.3f}"),
        ("Binary: points above g(R), of 300", "6", str(sum(int((r > bound).sum()) for r in ratio.values()))),
    ]


def bounds(folder: Path) -> list[tuple[str, str, str]]:
    figure, samples = Figure((10, 3.2), layout="constrained"), np.unique(np.geomspace(2, 1000, 60).astype(int))
    curves = [(dconsensus.sampling_factor, 1, "g(R)"), (dconsensus.best_of_bound, 11 / 7, "bound of best-of")]
    for axes, (function, full, name) in zip(figure.subplots(1, 2), curves):
        axes.semilogx(samples, [function(r) for r in samples], label="sampled")
        axes.axhline(full, color="k", linestyle="--", label="all inputs")
        axes.set(xlabel="sampled inputs R", ylabel=name)
        axes.legend(frameon=False)
    figure.savefig(folder / "paper-bounds.png", dpi=90)
    ours = ", ".join(f"{dconsensus.sampling_factor(r):.3f}" for r in (2, 10, 50, 100))
    return [("g(R) at R = 2, 10, 50, 100", "1.434, 1.139, 1.054, 1.037", ours)]


def compared(
    name: str, mean: dict[Any, float], least: int, most: int, published: list[str]
) -> list[tuple[str, str, str]]:
    full = mean["pivot", most]
    figures = [(f"Pivot at R = {least} ÷ at R = {most}", f"{mean['pivot', least] / full:.3f}")]
    figures += [(f"{method} ÷ Pivot", f"{mean[method, most] / full:.2%}") for method in METHODS[1:]]
    return [(f"{name}: {what}", theirs, ours) for (what, ours), theirs in zip(figures, published)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("--mushroom", "--facebook", "--edges"):
        parser.add_argument(name, type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("."))
    parser.add_argument("--binary-items", type=int, default=10_000, help="0 leaves the binary grid out")
    parser.add_argument("--scheduler", help="a Dask scheduler's address (default: this machine's threads)")
    given = parser.parse_args()
    if given.scheduler:
        from distributed import Client

        given.client = Client(given.scheduler)
        given.client.upload_file(str(Path(__file__).with_name("measure.py")))
    given.output.mkdir(parents=True, exist_ok=True)
    table = bounds(given.output)
    if given.mushroom:
        labels = np.ascontiguousarray(load(given.mushroom)[:, -22:])
        mean = sampling("Mushroom", labels, range(2, 23, 2), 50, given.output)
        table += compared("Mushroom", mean, 2, 22, ["1.131", "98.2%", "92.5%", "just under ls"]) + precomputed(labels)
    for name, path in (("Facebook", given.facebook), ("Edges", given.edges)):
        if path:
            labels = load(path) if name == "Facebook" else graph_pivot_runs(path, 100)
            mean = sampling(name, labels, range(10, 101, 10), 10, given.output)
            table += compared(name, mean, 10, 100, ["1.038", "99.8%", "99.45%", "near ls"])
    table += binary(given.binary_items, given.output) if given.binary_items else []
    heading("figure", "published", "ours")
    for cells in table:
        row(*cells)


if __name__ == "__main__":
    main()
