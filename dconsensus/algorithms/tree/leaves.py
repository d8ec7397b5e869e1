"""The tree's similarity, and its leaves: small sets of like items, one of which every item joins."""

import numpy as np

from ...assess.kinship import spread_evenly
from ...core.partition import canonical
from ...core.profiles import Profiles
from ...core.rows import subset
from ...kernels.between import between
from ...kernels.codes import FIRST, MISSING, Rows
from ...kernels.information import bits
from ...kernels.linkage import link
from ...kernels.pace import tell
from ...kernels.tally import label_rows, tally

LEAVES = 256
MOST_LEAVES = 2048
JUDGES = 32  # of more inputs, this many judge the labels
ENTROPY_SCALE = 0.5  # bits of mean entropy that divide a label's worth by e
# A label's worth is divided by its size, so that coarse inputs do not drown fine ones.
SMALLEST = 0.05  # but a label under this share of the typical size is worth no more than one of that size
LOOSEST = 0.12  # no leaf is made of items that are less similar than this share of an item's similarity to itself
MISFITS = 1000  # items that are looked at together for new leaves
MISFIT_ROUNDS = 4
# Misfits that agree on most inputs start a leaf: three that agree this little with every leaf, or any that fit nowhere.
POOR_FIT = 0.25
NO_FIT = 0.04
APART = 0.12  # a new leaf that fits worse than this is a rare group, and not the fringe of a common one


def _mean_entropy(rows: Rows, count: np.ndarray, judges: np.ndarray) -> np.ndarray:
    """Of the judges' labels among the items of each label, in bits. Each noise cell is a label of its own."""
    total = np.zeros(len(count))
    judged = np.zeros(len(count))
    for j in judges:
        counts = tally(rows, rows.codes[:, j].astype(np.int64), clusters=max(FIRST, rows.start[j + 1] - rows.start[j]))
        unjudged = slice(counts.first[MISSING], counts.first[MISSING + 1])
        labelled = count - np.bincount(counts.label[unjudged], counts.count[unjudged], len(count))
        named = slice(counts.first[FIRST], None)
        total += rows.weight[j] * (
            bits(labelled) - np.bincount(counts.label[named], bits(counts.count[named]), len(count))
        )
        judged += rows.weight[j] * labelled
        tell("weighing labels", 0, 0)
    return total / np.maximum(judged, 1)


def _typical_size(rows: Rows, count: np.ndarray) -> float:
    """Of the label that an item has, in the median input."""
    count = count.astype(np.float64)
    count[(rows.start[:-1, None] + np.arange(FIRST)).ravel()] = 0
    squares, items = (np.add.reduceat(count**power, rows.start[:-1])[rows.weight > 0] for power in (2, 1))
    return float(np.median(squares / np.maximum(items, 1)))


def label_worth(rows: Rows) -> np.ndarray:
    """A shared label says much if few items have it, and if the other inputs do not cut it up."""
    active = np.flatnonzero(rows.weight)
    count = label_rows(rows)
    entropy = _mean_entropy(rows, count, judges=active[spread_evenly(len(active), JUDGES)])
    size = np.maximum(count, max(SMALLEST * _typical_size(rows, count), 1))
    labelled = np.maximum(len(rows.codes) - count[rows.start[:-1] + MISSING], 1)
    worth = np.exp(-entropy / ENTROPY_SCALE) * np.repeat(labelled, np.diff(rows.start)) / size
    worth[(rows.start[:-1, None] + np.arange(FIRST)).ravel()] = 1
    return worth


def _self_similarity(rows: Rows, worth: np.ndarray) -> np.ndarray:
    named = (worth[rows.start[:-1] + rows.codes.astype(np.int64)] * (rows.codes >= FIRST)) @ rows.weight
    return named / np.maximum((rows.codes != MISSING) @ rows.weight, 1)


def _linked(rows: Rows, worth: np.ndarray | None, least: int, loosest: float) -> np.ndarray:
    """Average linkage of single rows, until `least` clusters are left or the next merge is less similar."""
    order, similarity = link(*between(tally(rows, np.arange(len(rows.codes))), rows.start, rows.weight, worth))
    cuts = max(least - 1, int(np.count_nonzero(similarity < loosest)))
    partition = np.empty(len(order), np.int64)
    partition[order] = np.concatenate([[0], np.cumsum(np.argsort(np.argsort(similarity, kind="stable")) < cuts)])
    return canonical(partition)


def _new_leaves(rows: Rows, fit: np.ndarray) -> np.ndarray:
    """For the items that fit worst: the leaf that each starts, or -1."""
    partition = _linked(rows, None, least=1, loosest=0.5)
    size = np.bincount(partition)
    mean_fit = np.bincount(partition, fit) / size
    starting = np.where(size >= 3, mean_fit < POOR_FIT, mean_fit < NO_FIT)
    return np.where(starting, np.cumsum(starting) - 1, -1)[partition]


def _with_usual_worth(rows: Rows, leaf: np.ndarray, worth: np.ndarray, usual: float) -> np.ndarray:
    """A few stray items in a rare group's labels make those look worthless, and its leaf would then attract nothing."""
    counts = tally(rows, leaf)
    worth = worth.copy()
    size = np.repeat(counts.size, np.diff(counts.first))
    own = counts.label[(2 * counts.count > size) & (size >= 3) & ~np.isin(counts.label, rows.start + MISSING)]
    worth[own] = np.maximum(worth[own], usual)
    return worth


def find_leaves(rows: Rows, values: np.ndarray, worth: np.ndarray, linked: int, least: int) -> Profiles:
    """For rows in random order. The first are linked into leaves; those of the others that fit none start more."""
    seed = np.flatnonzero(((rows.codes >= FIRST) & (rows.weight > 0)).any(axis=1))[:linked]
    seed = seed if len(seed) else np.arange(1)
    first = subset(rows, seed)
    usual = float(np.median(_self_similarity(first, worth)))
    leaf = _linked(first, worth, least, LOOSEST * usual)
    weight = rows.weight.astype(np.float64)
    named, present = (np.einsum("ij,j->i", cells, weight) for cells in (rows.codes >= FIRST, rows.codes != MISSING))
    doubtful = np.setdiff1d(np.flatnonzero(2 * named > present), seed, assume_unique=True)
    for _ in range(MISFIT_ROUNDS):
        room = MOST_LEAVES - int(leaf.max()) - 1
        if room <= 0 or not len(doubtful):
            break
        plain = Profiles(tally(subset(rows, seed), leaf), rows.start, values, rows.weight)
        fit = plain.fit(rows.codes[doubtful]) * present[doubtful] / named[doubtful]
        doubtful = doubtful[fit < POOR_FIT]
        fit = fit[fit < POOR_FIT]
        worst = np.argsort(fit, kind="stable")[:MISFITS]
        new = _new_leaves(subset(rows, doubtful[worst]), fit[worst]) if len(worst) else worst
        starts = (new >= 0) & (new < room)
        if not starts.any():
            break
        apart = starts & (np.bincount(new + 1, fit[worst]) < APART * np.bincount(new + 1))[new + 1]
        if apart.any():
            worth = _with_usual_worth(subset(rows, doubtful[worst[apart]]), new[apart], worth, usual)
        seed = np.append(seed, doubtful[worst[starts]])
        leaf = np.append(leaf, new[starts] + leaf.max() + 1)
    return Profiles(tally(subset(rows, seed), leaf), rows.start, values, rows.weight, worth)
