"""`ensemble` and then the tree, from features. A set is an .npz file with `features` and `truth`.

python jobs/features.py sets SET.npz...      each kind of inputs, beside one Leiden run; scikit-learn's digits too
python jobs/features.py subtypes SET.npz     the recipe for subtypes, with the true K, on logarithms of expression
python jobs/features.py foreign SET.npz...   how many new samples are rejected, genuine ones and others
python jobs/features.py large                10^6 × 50 under --memory 2GB, beside scanpy's neighbours and Leiden
"""

import argparse
import logging
import sys
from collections.abc import Iterator

import numpy as np
from measure import dconsensus, heading, main, measure, name_of, row, timed
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score as ari

from dconsensus import consensus, ensemble, load
from dconsensus.features.clusterers import Leiden

SEEDS = range(3)
RECIPE = {"top_features": 1000, "scale": True, "pca": 20, "inputs": 100}
SCANPY = """
import sys, numpy as np, scanpy as sc
cells = sc.AnnData(np.load(sys.argv[1]))
sc.pp.neighbors(cells, use_rep="X")
sc.tl.leiden(cells, flavor="igraph", n_iterations=2)
np.save(sys.argv[2], cells.obs["leiden"].cat.codes)
"""


def _sets(given: argparse.Namespace) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for path in given.matrices:
        arrays = np.load(path)
        yield name_of(path), arrays["features"], arrays["truth"]


def _groups(points: np.ndarray, clusters: int | None = None, **options: object) -> np.ndarray:
    return consensus(ensemble(points, progress=False, **options), method="tree", clusters=clusters).labels


def sets(given: argparse.Namespace) -> None:
    heading("set", "items × features", "no option", "k-means", "hierarchical", "one Leiden run", "seconds, no option")
    for name, points, truth in [*_sets(given), ("digits", *load_digits(return_X_y=True))]:
        runs = [
            [timed(lambda x=points, s=seed, m=kind: _groups(x, members=m, seed=s)) for seed in SEEDS]
            for kind in (None, "kmeans", "hierarchical")
        ]
        indices = [np.mean([ari(truth, labels) for _, labels in own]) for own in runs]
        indices.append(np.mean([ari(truth, Leiden(15, 1.0, seed).fit_predict(points)) for seed in SEEDS]))
        row(name, "{:,} × {}".format(*points.shape), *(f"{own:.3f}" for own in indices), f"{runs[0][-1][0]:.1f}")


def subtypes(given: argparse.Namespace) -> None:
    heading("set", "options", "index with each seed")
    classic = {"members": "hierarchical", "metric": "correlation", "pca": None}
    for name, points, truth in _sets(given):
        for options in (RECIPE, RECIPE | {"top_features": None}, RECIPE | classic):
            found = (_groups(points, len(set(truth)), seed=seed, **options) for seed in range(5))
            row(name, options, ", ".join(f"{ari(truth, labels):.2f}" for labels in found))


def foreign(given: argparse.Namespace) -> None:
    """A quarter of each set is new. It is shifted by twice the usual spread, or exponentiated, or drawn at random."""
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(0)
    heading("set", "genuine", "shifted", "not logged", "random", "columns shuffled")
    for name, points, _ in [*_sets(given), ("digits", *load_digits(return_X_y=True))]:
        is_wide = points.shape[1] > RECIPE["top_features"]
        points = rng.permutation(points)
        new, old = np.split(points, [len(points) // 4])
        labels = ensemble(old, progress=False, **(RECIPE if is_wide else {}))
        result = consensus(labels, method="tree")
        kinds = [
            new,
            new + 2 * np.sqrt(old.var(axis=0).mean()),
            np.exp2(np.minimum(new, 30)),
            rng.uniform(old.min(), old.max(), new.shape),
            rng.permuted(new, axis=1),
        ]
        row(name, *(f"{np.mean(result.assign(ensemble(own, like=labels, progress=False)) < 0):.1%}" for own in kinds))


def large(given: argparse.Namespace) -> None:
    """Thirty overlapping Gaussians of unequal sizes."""
    items, rng = int(1e6 * given.scale), np.random.default_rng(0)
    truth = rng.choice(30, items, p=rng.dirichlet(np.full(30, 4)))
    points = rng.normal(0, 0.7, (30, 50)).astype(np.float32)[truth] + rng.standard_normal((items, 50), np.float32)
    path, store, result, theirs = (given.folder / name for name in ("x.npy", "runs.zarr", "out.zarr", "leiden.npy"))
    np.save(path, points)
    heading("job", "seconds", "peak, GB", "ARI")
    made = dconsensus("ensemble", path, "--members", "graph", "--memory", "2GB", "-o", store)
    tree = dconsensus("run", store, "--method", "tree", "--memory", "2GB", "-o", result)
    index = ari(truth, load(result).labels.compute())
    row("ours", f"{made.seconds:.0f} + {tree.seconds:.0f}", f"{max(made.peak, tree.peak) / 1e9:.2f}", f"{index:.3f}")
    peer = measure([sys.executable, "-c", SCANPY, path, theirs])
    row("scanpy", f"{peer.seconds:.0f}", f"{peer.peak / 1e9:.2f}", f"{ari(truth, np.load(theirs)):.3f}")


if __name__ == "__main__":
    main(__doc__, sets, subtypes, foreign, large)
