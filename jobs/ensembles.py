"""Made ensembles of several families, with known classes, to try the tree on data that did not shape its rules.

python jobs/ensembles.py FOLDER [SEED]   writes FAMILY_NAME.npz, with `labels` (-2 is missing) and `truth`
"""

import random
import sys
from collections.abc import Iterator
from pathlib import Path

import igraph
import numpy as np
from sklearn import datasets
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import scale

MISSING = -2
Points = tuple[np.ndarray, np.ndarray]  # features and classes
Made = Iterator[tuple[str, np.ndarray, np.ndarray]]  # name, labels and classes


def round_groups(rng: np.random.Generator, sizes: list[int], dimensions: int, apart: float) -> Points:
    """Unit Gaussians whose two closest centres are so many standard deviations apart."""
    side = max(2, int(np.ceil((2 * len(sizes)) ** (1 / dimensions))))
    cells = rng.choice(side**dimensions, len(sizes), replace=False)
    centres = np.array([cells // side**axis % side for axis in range(dimensions)], float).T
    centres += rng.uniform(-0.15, 0.15, centres.shape)
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    centres *= apart / distances[np.triu_indices(len(sizes), 1)].min()
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return centres[truth] + rng.normal(size=(len(truth), dimensions)), truth


def without_groups(rng: np.random.Generator, shape: str, items: int, dimensions: int) -> np.ndarray:
    if shape == "uniform":
        return rng.random((items, dimensions))
    widths = np.geomspace(1, 0.2, dimensions) if shape == "oval" else 1
    return rng.normal(size=(items, dimensions)) * widths


def kmeans_runs(rng: np.random.Generator, points: np.ndarray, runs: int = 20) -> np.ndarray:
    """With up to the root of the items as K, each fitted on four fifths of them."""
    most = min(int(np.sqrt(len(points))), 100)
    columns = []
    for clusters in np.linspace(max(2, most // 6), most, runs).astype(int):
        sample = rng.permutation(len(points))[: len(points) * 4 // 5]
        columns.append(KMeans(clusters, n_init=1, random_state=rng.integers(2**31)).fit(points[sample]).predict(points))
    return np.stack(columns, axis=1)


def _gaussians(rng: np.random.Generator, items: int, groups: int, dimensions: int, spread: float) -> Points:
    """Of unequal sizes, around centres that are drawn at random."""
    truth = rng.choice(groups, items, p=rng.dirichlet(np.full(groups, 4)))
    return rng.normal(0, spread, (groups, dimensions))[truth] + rng.normal(size=(items, dimensions)), truth


def bulk(rng: np.random.Generator) -> Made:
    """The classic resampling consensus: k-means and two linkages with K from 2 to 8, on four fifths of few items."""
    sets = {f"made{k}": _gaussians(rng, 25 * k, k, 200, 0.3) for k in (2, 3, 4, 6)}
    wine, iris = datasets.load_wine(), datasets.load_iris()
    for name, (points, truth) in (
        sets | {"wine": (scale(wine.data), wine.target), "iris": (iris.data, iris.target)}
    ).items():
        labels = np.full((len(points), 63), MISSING)
        for run in range(63):
            clusters, sample = 2 + run % 7, rng.permutation(len(points))[: len(points) * 4 // 5]
            clusterer = [
                KMeans(clusters, n_init=1, random_state=run),
                AgglomerativeClustering(clusters, linkage="ward"),
                AgglomerativeClustering(clusters, linkage="complete"),
            ][run // 21]
            labels[sample, run] = clusterer.fit_predict(points[sample])
        yield name, labels, truth


def _leiden(graph: igraph.Graph, resolution: float) -> list[int]:
    return graph.community_leiden("modularity", resolution=resolution).membership


def sc(rng: np.random.Generator) -> Made:
    """Leiden at resolutions from 0.2 to 2, on a graph of nearest neighbours."""
    digits, cancer = datasets.load_digits(), datasets.load_breast_cancer()
    sets = {f"made{k}": _gaussians(rng, 2500, k, 20, spread) for k, spread in [(3, 1.2), (8, 0.8), (15, 0.9)]}
    sets |= {
        "digits": (PCA(30).fit_transform(digits.data), digits.target),
        "cancer": (scale(cancer.data), cancer.target),
    }
    for name, (points, truth) in sets.items():
        graph = igraph.Graph(len(points), np.transpose(kneighbors_graph(points, 15).nonzero()).tolist()).simplify()
        yield name, np.transpose([_leiden(graph, resolution) for resolution in np.linspace(0.2, 2, 20)]), truth


def graph(rng: np.random.Generator) -> Made:
    """Four community finders on graphs with planted communities and unequal degrees."""
    for groups, mixing in [(2, 0.2), (5, 0.35), (12, 0.45), (30, 0.5), (40, 0.35)]:
        truth = rng.choice(groups, 1500, p=rng.dirichlet(np.full(groups, 3)))
        pull = 1 + rng.pareto(3, len(truth))
        same = truth[:, None] == truth
        chance = pull * (same * (1 - mixing) / (same @ pull)[:, None] + mixing / pull.sum()) * pull[:, None] * 4
        made = igraph.Graph(len(truth), np.argwhere(rng.random(same.shape) < chance).tolist()).simplify()
        finders = [
            lambda g: _leiden(g, 1),
            lambda g: g.community_multilevel().membership,
            lambda g: g.community_infomap(trials=1).membership,
            lambda g: g.community_label_propagation().membership,
        ]
        yield f"made{groups}", np.transpose([find(made) for find in finders * 5]), truth


def mcmc(rng: np.random.Generator) -> Made:
    """Gibbs draws from a mixture of unit Gaussians with more components than groups."""
    for groups, apart in [(2, 3), (4, 3), (6, 4), (9, 3.5)]:
        points, truth = round_groups(rng, [45] * groups, 2, apart)
        points -= points.mean(axis=0)
        part, draws = KMeans(3 * groups, n_init=1, random_state=0).fit_predict(points), []
        for _ in range(1500):
            member = np.eye(3 * groups)[part]
            precision = member.sum(axis=0)[:, None] + 1 / points.var()
            means = rng.normal(member.T @ points / precision, precision**-0.5)
            odds = (
                np.log(rng.dirichlet(member.sum(axis=0) + 0.1) + 1e-300) - ((points[:, None] - means) ** 2).sum(2) / 2
            )
            part = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
            draws.append(part)
        yield f"made{groups}", np.transpose(draws[500::5]), truth


def shape(rng: np.random.Generator) -> Made:
    seed = int(rng.integers(2**31))
    points, truth = round_groups(rng, [300] * 4, 2, 9)
    uneven, classes = round_groups(rng, [1500, 300, 60, 60], 2, 9)
    sets = {
        "moons": datasets.make_moons(1500, noise=0.07, random_state=seed),
        "rings": datasets.make_circles(1500, noise=0.05, factor=0.5, random_state=seed),
        "stretched": (points @ [[1, 0.6], [0, 0.4]], truth),
        "uneven": (uneven, classes),
        "touching": round_groups(rng, [250] * 9, 2, 4.5),
        "digits": datasets.load_digits(return_X_y=True),
        "iris": datasets.load_iris(return_X_y=True),
    }
    for name, (points, truth) in sets.items():
        yield name, kmeans_runs(rng, points), truth


def blob(rng: np.random.Generator) -> Made:
    for groups, dimensions in [(2, 2), (2, 12), (4, 3), (8, 8), (20, 4), (40, 15)]:
        points, truth = round_groups(rng, rng.integers(2000, 6000, groups) // groups, dimensions, 10)
        yield f"{groups}x{dimensions}", kmeans_runs(rng, points), truth


def overlap(rng: np.random.Generator) -> Made:
    for groups, dimensions, spread in [(3, 6, 1.4), (7, 10, 1.2), (15, 20, 0.9), (25, 16, 1.2)]:
        points, truth = _gaussians(rng, 4000, groups, dimensions, spread)
        yield f"{groups}x{dimensions}", kmeans_runs(rng, points), truth


def mixed(rng: np.random.Generator) -> Made:
    """Classes that lie apart, beside many that touch."""
    for touching, apart, dimensions, spread in [(9, 1, 12, 1.1), (7, 3, 8, 1.4), (14, 2, 20, 0.9), (4, 1, 5, 1.6)]:
        for size in (15, 250):
            points, truth = _gaussians(rng, 250 * touching, touching, dimensions, spread)
            own = np.repeat(np.arange(apart), size)
            far = 15 * np.eye(dimensions)[own] + rng.normal(size=(len(own), dimensions))
            name = f"{touching}and{apart}of{size}"
            yield name, kmeans_runs(rng, np.vstack([points, far]), runs=10), np.append(truth, touching + own)


def null(rng: np.random.Generator) -> Made:
    for form in ("round", "oval", "uniform"):
        for dimensions in (1, 2, 3, 5, 10, 20, 50):
            items = int(rng.choice([200, 600, 2000, 5000]))
            points = without_groups(rng, form, items, dimensions)
            yield f"{form}{dimensions}x{items}", kmeans_runs(rng, points), np.zeros(items, int)


def write(folder: Path, seed: int) -> None:
    folder.mkdir(exist_ok=True)
    random.seed(seed)  # igraph draws from it
    for family in (bulk, sc, graph, mcmc, shape, blob, overlap, mixed, null):
        for name, labels, truth in family(np.random.default_rng(seed)):
            np.savez_compressed(folder / f"{family.__name__}_{name}.npz", labels=labels, truth=truth)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    write(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0)
