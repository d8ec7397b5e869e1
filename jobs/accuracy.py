"""How well the true groups are found: the adjusted Rand index to known classes, beside two n × n methods.

python jobs/accuracy.py families FOLDER               ensembles as jobs/ensembles.py writes them
python jobs/accuracy.py plain                          `ensemble` and then the tree, on round groups and on none
python jobs/accuracy.py pools POOL.csv TRUTH.csv ...   20 draws of 10 inputs from each pool
python jobs/accuracy.py seeds MATRIX.csv TRUTH.csv     the tree, with five seeds
python jobs/accuracy.py features                       `ensemble` and then the tree, on scikit-learn's data
"""

import argparse
import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from ensembles import MISSING, round_groups, without_groups
from measure import heading, load, main, name_of, row, timed
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn import datasets
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale

from dconsensus import consensus, ensemble

DRAWS, DRAWN, THETA = 20, 10, 0.4
PEER_ITEMS = 4000  # the n × n methods get a sample of more
VERDICTS = "distinct", "overlapping", "continuum"


def indicators(labels: np.ndarray) -> np.ndarray:
    """Items × the labels of all inputs."""
    return np.hstack([column[:, None] == np.unique(column[column >= 0]) for column in labels.T]).astype(np.float32)


def average_linkage(labels: np.ndarray, clusters: int, weighted: bool) -> np.ndarray:
    """With weights it is LWEA (Huang, Wang and Lai 2018): a label counts less the more other inputs cut it up."""
    member, present = indicators(labels), (labels != MISSING).astype(np.float32)
    shares = member.T @ member / member.sum(axis=0)[:, None]
    entropy = -(shares * np.log2(np.where(shares > 0, shares, 1))).sum(axis=1)
    weight = np.exp(-entropy / (THETA * labels.shape[1])) if weighted else np.ones_like(entropy)
    similarity = (member * weight) @ member.T / np.maximum(present @ present.T, 1)
    return fcluster(linkage(1 - squareform(similarity, checks=False), "average"), clusters, "maxclust")


class Outcome(NamedTuple):
    """Of the tree on one ensemble."""

    indices: list[float]  # as in the table of `families`
    verdict: str
    separation: np.ndarray
    is_clear: bool  # whether no other number is said to come close
    is_whole: np.ndarray  # whether each cluster holds 70% of its main class


def outcome(labels: np.ndarray, truth: np.ndarray) -> Outcome:
    known, true_k = truth >= 0, len(np.unique(truth[truth >= 0]))
    tree = consensus(labels, method="tree", missing=MISSING, progress=False)
    parts = [tree.labels, tree.cut(min(true_k, len(tree.tree) + 1))]
    indices = [ari(truth[known], part[known]) for part in parts]
    some = np.random.default_rng(0).permutation(np.flatnonzero(known))[:PEER_ITEMS]
    indices += [ari(truth[some], average_linkage(labels[some], true_k, weighted)) for weighted in (False, True)]
    indices.append(ari(truth[known], consensus(labels, missing=MISSING, effort="low", progress=False).labels[known]))
    shared = np.zeros((tree.n_clusters, truth.max() + 1))
    np.add.at(shared, (tree.labels[known], truth[known]), 1)
    is_whole = shared.max(axis=1) >= 0.7 * np.maximum(shared.sum(axis=0), 1)[shared.argmax(axis=1)]
    account = tree.summary["tree"]
    return Outcome(indices, account["verdict"], tree.clusters["separation"], account["clear"], is_whole)


def _verdicts(outcomes: list[Outcome]) -> str:
    return " / ".join(str(sum(own.verdict == verdict for own in outcomes)) for verdict in VERDICTS)


def families(given: argparse.Namespace) -> None:
    by_family = defaultdict(list)
    for path in sorted(given.matrices[0].glob("*.npz")):
        with np.load(path) as arrays:
            by_family[path.name.partition("_")[0]].append(outcome(arrays["labels"], arrays["truth"].astype(int)))
    without = by_family.pop("null", [])
    peers = "average linkage, true K", "LWEA, true K", "auto"
    heading("family", "tree", "tree, true K", *peers, " / ".join(VERDICTS))
    means = {family: np.mean([own.indices for own in outcomes], axis=0) for family, outcomes in by_family.items()}
    for family, outcomes in by_family.items():
        row(family, *(f"{mean:.3f}" for mean in means[family]), _verdicts(outcomes))
    row("mean", *(f"{mean:.3f}" for mean in np.mean(list(means.values()), axis=0)), "")
    row("no groups", *[""] * 5, _verdicts(without))

    outcomes = list(itertools.chain(*by_family.values()))
    heading("verdict", "ensembles", "mean index", "least")
    for verdict in VERDICTS:
        indices = [own.indices[0] for own in outcomes if own.verdict == verdict] or [np.nan]
        row(verdict, len(indices), f"{np.mean(indices):.2f}", f"{min(indices):.2f}")
    clear = [own.indices[0] for own in outcomes if own.is_clear] or [np.nan]
    row("no other number comes close", len(clear), f"{np.mean(clear):.2f}", f"{min(clear):.2f}")
    separation = np.concatenate([own.separation for own in outcomes + without])
    is_whole = np.concatenate([own.is_whole for own in outcomes + without])
    heading("separation", "clusters", "whole")
    for low, high in itertools.pairwise([0, 0.25, 0.5, 0.75, 1.01]):
        within = (separation >= low) & (separation < high)
        row(f"from {low}", within.sum(), f"{is_whole[within].mean():.0%}")
    print(f"\nAUC {roc_auc_score(is_whole, separation):.3f}")


def plain(given: argparse.Namespace) -> None:
    def account(points: np.ndarray) -> dict:
        return consensus(ensemble(points, progress=False), method="tree", progress=False).summary["tree"]

    rng = np.random.default_rng(0)
    heading("data", "sets", "right", "wrong")
    shapes = list(itertools.product((2, 5, 12, 36), (5, 30, 150, 700), (1, 2, 5, 12)))
    found = [account(round_groups(rng, [size] * groups, width, apart=14)[0])["best"] for groups, size, width in shapes]
    wrong = [f"{best} for {k} × {size} in {width}-D" for (k, size, width), best in zip(shapes, found) if best != k]
    row("round groups: the number", len(shapes), len(shapes) - len(wrong), "; ".join(wrong))
    kinds = list(itertools.product(("round", "oval", "uniform"), (100, 500, 4000), (1, 2, 3, 5, 10, 20, 50)))
    verdicts = [account(without_groups(rng, *kind))["verdict"] for kind in kinds]
    wrong = [f"{form}, {n} in {width}-D" for (form, n, width), word in zip(kinds, verdicts) if word != "continuum"]
    row("no groups: continuum", len(kinds), len(kinds) - len(wrong), "; ".join(wrong))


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
    main(__doc__, families, plain, pools, seeds, features)
