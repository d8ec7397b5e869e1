"""Large jobs on this machine. Each makes its own data under --folder, and removes it.

python jobs/scale.py shapes     the time of ten times the items, for many kinds of ensemble
python jobs/scale.py planted    10^8 × 32 planted labels, in reads of the input
python jobs/scale.py billion    10^9 × 20 k-means runs on overlapping Gaussians for the tree, and 10^8 for auto
python jobs/scale.py rare       2×10^7 of those items, with a group of 1 in 10,000 and with groups of five
python jobs/scale.py ensemble   10^7 × 16 features: made anew, by stored fits, and by a plain loop
python jobs/scale.py ids        2×10^7 items in 4 million clusters, without and with --ids-from
python jobs/scale.py blocks MATRIX.csv...   the cost in small blocks, against that in memory
"""

import argparse
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import zarr
from measure import (
    Measured,
    compile_kernels,
    dconsensus,
    generate,
    heading,
    load,
    main,
    name_of,
    row,
    run,
    timed,
    truth_of,
)

from dconsensus import compare, consensus

REPEATS, BUDGET, DISPUTED = 3, ("--memory", "1.5GB"), ("--sizes", "disputed")
FIGURES = ("seconds", "peak GB", "reads", "GB read / written", "clusters")


def figures(done: Measured) -> list[object]:
    answer, traffic = done.answer, " / ".join(f"{count / 1e9:.1f}" for count in done.traffic[:2])
    reads = answer["plan"].get("reads", "in memory")
    return [f"{done.seconds:.1f}", f"{done.peak / 1e9:.2f}", reads, traffic, f"{answer['n_clusters']:,}"]


def over_chunks(path: Path, function: object = len) -> float:
    """The seconds in which two threads read an array, and give each chunk to the function."""
    array = zarr.open_array(path, mode="r")
    step = array.chunks[0]
    with ThreadPoolExecutor(2) as pool:
        starts = range(0, array.shape[0], step)
        return timed(lambda: list(pool.map(lambda lo: function(array[lo : lo + step]), starts)))[0]


SHAPES = {
    "2 dimensions": (20, "--dimensions", 2),
    "50 dimensions": (20, "--dimensions", 50),
    "5 inputs": (5,),
    "200 inputs": (200,),
    "5 labels": (20, "--labels", 5),
    "1,000 labels": (20, "--labels", 1000),
    "30% missing": (20, "--missing-share", 0.3),
    "30% noise": (20, "--noise-share", 0.3),
    "8 random inputs": (20, "--random-inputs", 8),
    "only random inputs": (20, "--random-inputs", 20),
    "only random inputs, 5 labels": (20, "--random-inputs", 20, "--labels", 5),
}


def leiden_runs(items: int, inputs: int = 10) -> np.ndarray:
    """On the neighbour graph of the 3 × 3 patches of a photograph that comes with scikit-learn."""
    import random

    import igraph
    from scipy.spatial import KDTree
    from sklearn.datasets import load_sample_image

    grey = load_sample_image("china.jpg").mean(axis=2)
    patches = np.lib.stride_tricks.sliding_window_view(grey, (3, 3)).reshape(-1, 9)
    patches = np.random.default_rng(0).permutation(patches)[:items]
    near = KDTree(patches).query(patches, 11, eps=1, workers=-1)[1][:, 1:]
    graph = igraph.Graph(len(patches), np.c_[np.repeat(np.arange(len(near)), 10), near.ravel()]).simplify()
    random.seed(0)
    runs = (graph.community_leiden("modularity", resolution=r, n_iterations=1) for r in np.geomspace(0.5, 4, inputs))
    return np.stack([own.membership for own in runs], axis=1)


def shapes(given: argparse.Namespace) -> None:
    """Warm calls. With this budget the larger of each pair runs out of core."""

    def pair(name: str, small: np.ndarray, large: np.ndarray) -> None:
        def call(labels: np.ndarray, **options: object) -> float:
            return timed(lambda: consensus(labels, memory="1.5GB", progress=False, **options).confidence)[0]

        call(small), call(small, block_rows=len(small) // 2)
        first, second = call(small), call(large)
        row(name, f"{len(small):,}", f"{first:.2f}", f"{second:.1f}", f"{second / first:.1f}")

    heading("ensemble", "items", "seconds", "ten times the items", "ratio")
    for name, (inputs, *more) in SHAPES.items():
        items = int(min(1e5, 4e6 / inputs) * given.scale)
        labels = zarr.open_array(generate(given.folder, 10 * items, inputs, *DISPUTED, *more))[:]
        pair(name, labels[:items], labels)
    pair("Leiden on a photograph's patches", leiden_runs(27_000), leiden_runs(270_000))


def planted(given: argparse.Namespace) -> None:
    """Each job stands between two reads. The row is the repeat with the median ratio."""
    compile_kernels(given.folder, 32, (), "pivot", "auto")
    matrix = generate(given.folder, 1e8 * given.scale, 32)
    heading("job", *FIGURES, "one read, s", "× one read (range)")
    for method in ("pivot", "auto"):
        trials = []
        for _ in range(REPEATS):
            before = over_chunks(matrix)
            done = run(matrix, "--method", method, *BUDGET)
            read = (before + over_chunks(matrix)) / 2
            trials.append((done.seconds / read, read, done))
        trials.sort(key=lambda trial: trial[0])
        ratio, read, done = trials[REPEATS // 2]
        row(method, *figures(done), f"{read:.1f}", f"{ratio:.1f} ({trials[0][0]:.1f} to {trials[-1][0]:.1f})")


def billion(given: argparse.Namespace) -> None:
    """The index is to the Gaussians, on the first items."""
    compile_kernels(given.folder, 20, DISPUTED, "tree", "auto")
    heading("job", *FIGURES, "ARI")
    for method, items in [("auto", 1e8), ("tree", 1e9)]:
        matrix = generate(given.folder, items * given.scale, 20, *DISPUTED)
        done = run(matrix, "--method", method, "--memory", "4GB")
        found, truth = (zarr.open_array(path)[: 10**6] for path in (given.folder / "out.zarr/labels", truth_of(matrix)))
        row(method, *figures(done), f"{compare(found, truth)['ari']:.2f}")
        shutil.rmtree(given.folder / "out.zarr")


def rare(given: argparse.Namespace) -> None:
    """Each added group has a label of its own in every input, but for a tenth of its cells."""
    items, rng = int(2e7 * given.scale), np.random.default_rng(0)
    labels = zarr.open_array(generate(given.folder, items, 20, *DISPUTED))[:].astype(np.int16)
    heading("job", "groups", "of items", "seconds", "found", "ARI on their items")
    for method, groups, size in [("tree", 1, items // 10_000), ("auto", 1000, 5)]:
        members = rng.choice(items, (groups, size), replace=False)
        truth = np.repeat(np.arange(groups), size)
        added = labels.copy()
        is_kept = rng.random((truth.size, 20)) < 0.1
        added[members.ravel()] = np.where(is_kept, labels[members.ravel()], 100 + truth[:, None])
        matrix = given.folder / f"{method}.zarr"
        zarr.create_array(matrix, data=added, chunks=(1 << 18, 20))
        done = run(matrix, "--method", method, *BUDGET)
        part = zarr.open_array(given.folder / "out.zarr/labels")[:]
        main_cluster = np.median(part[members], axis=1).astype(int)
        shared = (part[members] == main_cluster[:, None]).sum(axis=1)
        is_found = shared >= 0.8 * np.maximum(size, np.bincount(part)[main_cluster])
        index = compare(part[members.ravel()], truth)["ari"] if groups > 1 else np.nan
        row(method, groups, size, f"{done.seconds:.1f}", is_found.sum(), f"{index:.3f}")


def ids(given: argparse.Namespace) -> None:
    """The second night has the same items in another order."""
    items = int(2e7 * given.scale)
    labels = zarr.open_array(generate(given.folder, items, 8, "--clusters", items // 5, "--redraw", 0.05))[:]
    for night, order in [("first", np.arange(items)), ("second", np.random.default_rng(0).permutation(items))]:
        names = pc.binary_join_element_wise("record", pa.array(order).cast("string"), "")
        table = pa.table({"id": names, **{f"model{j}": labels[order, j] for j in range(8)}})
        pq.write_table(table, given.folder / "night.parquet")
        dconsensus("import", given.folder / "night.parquet", "-o", given.folder / f"{night}.zarr")
    run(given.folder / "first.zarr", "--memory", "2GB")
    old = (given.folder / "out.zarr").rename(given.folder / "old.zarr")
    heading("job", *FIGURES, "ids")
    for name, more in [("plain", []), ("--ids-from", ["--ids-from", old])]:
        done = run(given.folder / "second.zarr", "--memory", "2GB", *more)
        row(name, *figures(done), done.answer.get("stable_ids", ""))


def ensemble(given: argparse.Namespace) -> None:
    """The loop reads each chunk and predicts, on two threads. It neither fits nor writes."""
    from dconsensus.features.fits import read_fits
    from dconsensus.features.threads import one_thread

    items, step, rng = int(1e7 * given.scale), 1 << 18, np.random.default_rng(0)
    path, means = given.folder / "features.zarr", rng.standard_normal((12, 16), np.float32)
    array = zarr.create_array(path, shape=(items, 16), chunks=(step, 16), dtype="f4")
    for lo in range(0, items, step):
        count = min(step, items - lo)
        array[lo : lo + count] = means[rng.integers(12, size=count)] + rng.standard_normal((count, 16), np.float32)
    store = given.folder / "store.zarr"
    anew = dconsensus("ensemble", path, "-o", store, "--memory", "2GB")
    alike = dconsensus("ensemble", path, "--like", store, "-o", given.folder / "like.zarr", "--memory", "2GB")
    models = [own.member.clusterer for own in read_fits(store, None)[0].model.fitted]
    with one_thread():
        loop = over_chunks(path, lambda chunk: len([model.predict(chunk) for model in models]))
    heading("job", "seconds", "peak GB", "÷ a plain loop")
    for name, done in [("ensemble", anew), ("--like", alike)]:
        row(name, f"{done.seconds:.1f}", f"{done.peak / 1e9:.2f}", f"{done.seconds / loop:.2f}")


def blocks(given: argparse.Namespace) -> None:
    """How much more each method costs in blocks of 700 rows than in memory."""
    methods = ("auto", "ls", "ils", "vote")
    heading("matrix", *methods)
    for path in given.matrices:
        labels = load(path)
        ratios = [consensus(labels, method=m, block_rows=700).cost / consensus(labels, method=m).cost for m in methods]
        row(name_of(path), *(f"{100 * (ratio - 1):+.3f}%" for ratio in ratios))


if __name__ == "__main__":
    main(__doc__, shapes, planted, billion, rare, ensemble, ids, blocks)
