"""How well the true groups are found: the adjusted Rand index to known classes, beside two n × n methods.

python jobs/accuracy.py pools POOL.csv TRUTH.csv ...   20 draws of 10 inputs from each pool
python jobs/accuracy.py seeds MATRIX.csv TRUTH.csv     the tree, with five seeds
python jobs/accuracy.py features                       `ensemble` and then the tree, on scikit-learn's data
"""

import argparse

import numpy as np
from measure import heading, load, main, name_of, row, timed
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn import datasets
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.preprocessing import scale

from dconsensus import consensus, ensemble

DRAWS, DRAWN, THETA = 20, 10, 0.4


def indicators(labels: np.ndarray) -> np.ndarray:
    """Items × the labels of all inputs."""
    return np.hstack([np.eye(column.max() + 1, dtype=np.float32)[column] for column in labels.T])


def average_linkage(labels: np.ndarray, clusters: int, weighted: bool) -> np.ndarray:
    """With weights it is LWEA (Huang, Wang and Lai 2018): a label counts less the more other inputs cut it up."""
    member, inputs = indicators(labels), labels.shape[1]
    shares = member.T @ member / member.sum(axis=0)[:, None]
    entropy = -(shares * np.log2(np.where(shares > 0, shares, 1))).sum(axis=1)
    weight = np.exp(-entropy / (THETA * inputs)) if weighted else np.ones_like(entropy)
    similarity = squareform((member * weight) @ member.T, checks=False)
    return fcluster(linkage(inputs - similarity, "average"), clusters, "maxclust")


def pools(given: argparse.Namespace) -> None:
    heading("pool", "K", "average linkage", "LWEA", "tree", "tree, K chosen", "auto", "LWEA, s", "tree, s")
    means = []
    for path, truth_path in zip(given.matrices[::2], given.matrices[1::2]):
        pool, truth, rng, found = load(path), load(truth_path)[:, 0], np.random.default_rng(0), []
        true_k = int(truth.max()) + 1
        consensus(pool[:, :DRAWN], method="tree")  # loads the kernels
        for _ in range(max(1, round(DRAWS * given.scale))):
            labels = pool[:, rng.choice(pool.shape[1], DRAWN, replace=False)]
            slow, lwea = timed(lambda x=labels, k=true_k: average_linkage(x, k, weighted=True))
            quick, tree = timed(lambda x=labels: consensus(x, method="tree"))
            parts = [average_linkage(labels, true_k, weighted=False), lwea, tree.cut(true_k), tree.labels]
            found.append([ari(truth, part) for part in [*parts, consensus(labels).labels]] + [slow, quick])
        means.append(np.mean(found, axis=0))
        row(name_of(path).removeprefix("kmeans_"), true_k, *(f"{value:.3f}" for value in means[-1]))
    row("mean", "", *(f"{value:.3f}" for value in np.mean(means, axis=0)[:5]), "", "")


def seeds(given: argparse.Namespace) -> None:
    labels, truth = load(given.matrices[0]), load(given.matrices[1])[:, 0]
    heading("seed", "true K", "K chosen", "K", "seconds")
    for seed in range(5):
        result = consensus(labels, method="tree", seed=seed)
        indices = (f"{ari(truth, part):.3f}" for part in (result.cut(int(truth.max()) + 1), result.labels))
        row(seed, *indices, result.n_clusters, f"{result.summary['seconds']:.1f}")


def features(given: argparse.Namespace) -> None:
    wine, cancer = datasets.load_wine(), datasets.load_breast_cancer()
    sets = {
        "digits": datasets.load_digits(return_X_y=True),
        "iris": datasets.load_iris(return_X_y=True),
        "wine, scaled": (scale(wine.data), wine.target),
        "breast cancer, scaled": (scale(cancer.data), cancer.target),
        "25 blobs": datasets.make_blobs(20_000, 10, centers=25, cluster_std=3.5, random_state=0),
        "two moons": datasets.make_moons(3000, noise=0.07, random_state=0),
    }
    heading("data", "K", "k-means, true K", "tree, true K", "tree, K chosen", "its range", "K chosen")
    for name, (points, truth) in sets.items():
        true_k = int(truth.max()) + 1
        trees = [consensus(ensemble(points, seed=seed, progress=False), method="tree") for seed in range(5)]
        single = [ari(truth, KMeans(true_k, n_init=1, random_state=seed).fit_predict(points)) for seed in range(5)]
        told, chosen = [ari(truth, t.cut(true_k)) for t in trees], [ari(truth, t.labels) for t in trees]
        counts = [tree.n_clusters for tree in trees]
        means = (f"{np.mean(own):.2f}" for own in (single, told, chosen))
        row(name, true_k, *means, f"{min(chosen):.2f} to {max(chosen):.2f}", f"{min(counts)} to {max(counts)}")


if __name__ == "__main__":
    main(__doc__, pools, seeds, features)
