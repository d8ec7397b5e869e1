"""Speed at every shape: `auto`, VI and the tree beside SciPy's average linkage, the fastest peer where any finishes.

python jobs/plane.py [-o MAP.png]

Up to 200 inputs are k-means runs on overlapping Gaussians, and more are draws on a ring. Every call is warm.
"""

import argparse
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import zarr
from benchmark import average_linkage
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from measure import generate, heading, row, timed

from dconsensus import consensus

ITEMS = [100, 300, 1000, 3000, 10_000, 30_000, 100_000, 10**6, 10**7]
MOST_ITEMS = {5: 10**7, 20: 10**7, 200: 100_000, 2000: 30_000, 10_000: 10_000}  # by the number of inputs
MOST_KMEANS_RUNS = 200
PEER_ITEMS = 30_000  # more would take over 12 GB
PEER_SECONDS = 60  # it is not started where its last time, grown with the square of the items, is longer
QUICK_SECONDS = 2  # a quicker call is repeated, as is thereby one that had a kernel to compile
OURS = {"auto": {}, "VI": {"loss": "vi"}, "tree": {"method": "tree"}}
PEER = "average linkage"


def ring_draws(items: int, draws: int, clusters: int = 10) -> np.ndarray:
    """Each item has a random place on a ring of clusters. Each draw moves it by about a quarter of a cluster."""
    rng = np.random.default_rng(0)
    place = rng.random((items, 1), np.float32) * clusters
    return (np.floor(place + rng.standard_normal((items, draws), np.float32) / 4) % clusters).astype(np.int8)


def labels_for(inputs: int) -> np.ndarray:
    if inputs > MOST_KMEANS_RUNS:
        return ring_draws(MOST_ITEMS[inputs], inputs)
    with TemporaryDirectory() as folder:
        return zarr.open_array(generate(Path(folder), MOST_ITEMS[inputs], inputs, "--sizes", "disputed"))[:]


def seconds_of(call: partial) -> float:
    seconds = timed(call)[0]
    return timed(call, repeats=3)[0] if seconds < QUICK_SECONDS else seconds


def measured() -> dict[str, np.ndarray]:
    """For each tool its seconds, by inputs × items."""
    seconds = {tool: np.full((len(MOST_ITEMS), len(ITEMS)), np.nan) for tool in [*OURS, PEER]}
    heading("inputs", "items", *(f"{tool}, s" for tool in seconds))
    for i, inputs in enumerate(MOST_ITEMS):
        labels = labels_for(inputs)
        for options in OURS.values():  # these load the kernels, in memory and out of core
            consensus(labels[:2000, :600], progress=False, **options)
            consensus(labels[:30_000, :20], block_rows=15_000, progress=False, **options)
        for j, items in enumerate(n for n in ITEMS if n <= len(labels)):
            for tool, options in OURS.items():
                seconds[tool][i, j] = seconds_of(partial(consensus, labels[:items], progress=False, **options))
            expected = seconds[PEER][i, j - 1] * (items / ITEMS[j - 1]) ** 2 if j else 0
            if items <= PEER_ITEMS and expected <= PEER_SECONDS:
                seconds[PEER][i, j] = seconds_of(partial(average_linkage, labels[:items]))
            row(inputs, f"{items:,}", *(f"{own[i, j]:.3g}" for own in seconds.values()))
    return seconds


def worst_inversion(seconds: np.ndarray) -> float:
    """How many times as long some number of items takes as the next larger one."""
    return float(np.nanmax([fewer / more for own in seconds for fewer, more in pairwise(own)]))


def draw(seconds: dict[str, np.ndarray], path: str) -> None:
    figure = Figure((8, 8.5), layout="constrained")
    figure.suptitle("Seconds, and times as fast as average linkage (grey where that is over its limits)")
    for axes, tool in zip(figure.subplots(len(OURS)), OURS):
        ratio = seconds[PEER] / seconds[tool]
        axes.imshow(np.where(np.isnan(seconds[tool]), np.nan, 0.2), cmap="Greys", vmin=0, vmax=1, aspect="auto")
        axes.imshow(ratio, cmap="RdBu", norm=LogNorm(1e-3, 1e3), aspect="auto")
        for i, j in np.argwhere(~np.isnan(seconds[tool])):
            figures = [f"{float(f'{seconds[tool][i, j]:.2g}'):g} s", f"{float(f'{ratio[i, j]:.2g}'):g}×"]
            axes.text(j, i, "\n".join(figures[: 1 if np.isnan(ratio[i, j]) else 2]), ha="center", va="center", size=8)
        axes.set_xticks(range(len(ITEMS)), [f"{items:,}" for items in ITEMS], size=8)
        axes.set_yticks(range(len(MOST_ITEMS)), [f"{inputs:,}" for inputs in MOST_ITEMS], size=8)
        axes.set(title=tool, ylabel="inputs")
    axes.set(xlabel="items")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-o", "--output", default="plane.png")
    output = parser.parse_args().output
    times = measured()
    for name in OURS:
        print(f"{name}: fewer items take at most {worst_inversion(times[name]):.2f} times as long as more")
    draw(times, output)
