"""How many groups? Each cut of the tree gets a score, and a stability under resampling of the inputs."""

from typing import Any

import numpy as np

from .dendrogram import Dendrogram, sums_within

RESOLUTION = 0.5  # of modularity: a pair counts for a cut if it is this many times as similar as chance would have it
CLOSE, RIVALS = 0.97, 3  # the chosen cut's rivals are the best few with this share of its score
# There is no structure if the best cut is under both of these; under STEADY alone, it is called unstable.
FAINT_SCORE, FAINT_STABILITY, STEADY = 0.15, 0.5, 0.7
LISTED = 40  # cuts are listed up to this many clusters, or to twice the number chosen
# An island is a few items that most inputs put together, and hardly any with their neighbours in the tree.
ISLAND_ITEMS, ISLAND_COHESION, ISLAND_SHORE = 3, 0.5, 0.2


def modularity(tree: Dendrogram, similarity: np.ndarray) -> np.ndarray:
    """Of each cut, from one cluster on, for the similarity summed between leaves. One cluster scores 0."""
    degree = similarity.sum(axis=1)
    total = degree.sum() or 1
    score = sums_within(tree.partings(), similarity - RESOLUTION * np.outer(degree, degree) / total) / total
    return (score - score[0]) / RESOLUTION


def stability(tree: Dendrogram, others: list[Dendrogram], size: np.ndarray) -> np.ndarray:
    """Of each cut, its mean adjusted Rand index to the same cut of the other trees."""
    pairs, partings = np.outer(size, size) - np.diag(size), tree.partings()
    ours, indices = sums_within(partings, pairs), []
    for other in others:
        theirs, shared = (sums_within(p, pairs) for own in [other.partings()] for p in (own, np.minimum(own, partings)))
        chance = ours * theirs / max(ours[0], 1)
        room = (ours + theirs) / 2 - chance
        indices.append(np.divide(shared - chance, room, out=np.ones(len(room)), where=room > 1e-9 * ours))
    return np.mean(indices, axis=0)


def _frees_an_island(tree: Dendrogram, clusters: int, sums: np.ndarray, size: np.ndarray) -> bool:
    """Whether the step to so many clusters does. `sums` is the plain agreement between leaves."""
    gap, part = int(np.argmax(tree.parting() == clusters)), tree.cut(clusters)
    small, large = sorted((part == part[leaf] for leaf in tree.order[gap : gap + 2]), key=lambda side: size[side].sum())
    (inside, all_inside), (shore, all_shore) = (sums[:, small][:, :, side].sum(axis=(1, 2)) for side in (small, large))
    cohesion = inside / max(all_inside, 1)
    apart = shore <= ISLAND_SHORE * cohesion * all_shore
    return bool(size[small].sum() >= ISLAND_ITEMS and cohesion >= ISLAND_COHESION and apart)


def choose(tree: Dendrogram, score: np.ndarray, sums: np.ndarray, size: np.ndarray, most: int) -> int:
    """The cut with the best score. A rare group hardly moves the score, so a close cut that frees one is preferred."""
    best = int(score[:most].argmax()) + 1
    for clusters in range(best + 1, min(most, tree.leaves) + 1):
        if score[clusters - 1] < CLOSE * score[:most].max():
            break
        best = clusters if _frees_an_island(tree, clusters, sums, size) else best
    return best


def cut_table(score: np.ndarray, stable: np.ndarray, best: int, chosen: int, most: int) -> dict[str, Any]:
    """The summary's account of the cuts."""
    listed, allowed = min(len(score), max(LISTED, 2 * best, 2 * chosen)), score[:most]
    close = [int(i) + 1 for i in np.argsort(-allowed, kind="stable") if allowed[i] >= CLOSE * allowed[best - 1] > 0]
    return {
        "best": best,
        "rivals": sorted([clusters for clusters in close if clusters != best][:RIVALS]),
        "k": list(range(1, listed + 1)),
        "score": score[:listed].round(4).tolist(),
        "stability": stable[:listed].round(4).tolist(),
    }
