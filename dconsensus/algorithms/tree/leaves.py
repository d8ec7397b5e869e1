"""The tree's similarity, and its leaves: small sets of like items, one of which every item joins."""

from typing import NamedTuple

import numpy as np

from ...assess.kinship import spread_evenly
from ...core.partition import canonical
from ...core.profiles import Profiles
from ...core.rows import reserved_labels, subset
from ...kernels.between import between
from ...kernels.codes import FIRST, MISSING, Rows
from ...kernels.crosstab import Contingency, crosstab, label_rows
from ...kernels.information import bits
from ...kernels.linkage import link
from ...kernels.pace import tell
from .constants import (
    ENTROPY_INPUTS,
    ENTROPY_SCALE,
    LOOSEST,
    MISFIT_ROUNDS,
    MISFITS,
    MOST_LEAVES,
    NO_FIT,
    POOR_FIT,
    SMALLEST,
    UNLABELLED,
    UNSEEN_ROUNDS,
)


def _mean_entropy(rows: Rows, count: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Of these inputs' labels among the items of each label, in bits. Each noise cell is a label of its own."""
    total = np.zeros(len(count))
    counted = np.zeros(len(count))
    for j in inputs:
        counts = crosstab(
            rows, rows.codes[:, j].astype(np.int64), clusters=max(FIRST, rows.start[j + 1] - rows.start[j])
        )
        missing = slice(counts.first[MISSING], counts.first[MISSING + 1])
        labelled = count - np.bincount(counts.label[missing], counts.count[missing], len(count))
        named = slice(counts.first[FIRST], None)
        total += rows.weight[j] * (
            bits(labelled) - np.bincount(counts.label[named], bits(counts.count[named]), len(count))
        )
        counted += rows.weight[j] * labelled
        tell("weighing labels", 0, 0)
    return total / np.maximum(counted, 1)


def _typical_size(rows: Rows, count: np.ndarray) -> float:
    """Of the label that an item has, in the median input."""
    count = count.astype(np.float64)
    count[reserved_labels(rows)] = 0
    squares, items = (np.add.reduceat(count**power, rows.start[:-1])[rows.weight > 0] for power in (2, 1))
    return float(np.median(squares / np.maximum(items, 1)))


def label_weights(rows: Rows) -> np.ndarray:
    """A shared label says much if few items have it, and if the other inputs do not cut it up."""
    active = np.flatnonzero(rows.weight)
    count = label_rows(rows)
    entropy = _mean_entropy(rows, count, inputs=active[spread_evenly(len(active), ENTROPY_INPUTS)])
    size = np.maximum(count, max(SMALLEST * _typical_size(rows, count), 1))
    labelled = np.maximum(len(rows.codes) - count[rows.start[:-1] + MISSING], 1)
    label_weight = np.exp(-entropy / ENTROPY_SCALE) * np.repeat(labelled, np.diff(rows.start)) / size
    label_weight[reserved_labels(rows)] = 1
    return label_weight


def _self_similarity(rows: Rows, label_weight: np.ndarray) -> np.ndarray:
    named = (label_weight[rows.start[:-1] + rows.codes.astype(np.int64)] * (rows.codes >= FIRST)) @ rows.weight
    return named / np.maximum((rows.codes != MISSING) @ rows.weight, 1)


def _linked(rows: Rows, label_weight: np.ndarray | None, least: int, loosest: float) -> np.ndarray:
    """Average linkage of single rows, until `least` clusters are left or the next merge is less similar."""
    order, similarity = link(
        *between(crosstab(rows, np.arange(len(rows.codes))), rows.start, rows.weight, label_weight)
    )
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


class _Seeds(NamedTuple):
    """The rows that make up the leaves."""

    row: np.ndarray
    leaf: np.ndarray

    @property
    def room(self) -> int:
        return MOST_LEAVES - int(self.leaf.max()) - 1

    def counts(self, rows: Rows) -> Contingency:
        return crosstab(subset(rows, self.row), self.leaf)

    def with_new(self, row: np.ndarray, new: np.ndarray) -> "_Seeds":
        """`new` numbers their leaves from 0, and is -1 for a row that starts none."""
        starts = (new >= 0) & (new < self.room)
        return _Seeds(np.append(self.row, row[starts]), np.append(self.leaf, new[starts] + self.leaf.max() + 1))


def _weight_of(cells: np.ndarray, rows: Rows) -> np.ndarray:
    return np.einsum("ij,j->i", cells, rows.weight.astype(np.float64))


def _with_misfits(rows: Rows, values: np.ndarray, seeds: _Seeds) -> _Seeds:
    """Items that fit no leaf start more."""
    named, present = _weight_of(rows.codes >= FIRST, rows), _weight_of(rows.codes != MISSING, rows)
    doubtful = np.setdiff1d(np.flatnonzero(2 * named > present), seeds.row, assume_unique=True)
    for _ in range(MISFIT_ROUNDS):
        if seeds.room <= 0 or not len(doubtful):
            break
        plain = Profiles(seeds.counts(rows), rows.start, values, rows.weight)
        fit = plain.closest_and_fit(rows.codes[doubtful])[1] * present[doubtful] / named[doubtful]
        doubtful = doubtful[fit < POOR_FIT]
        fit = fit[fit < POOR_FIT]
        worst = np.argsort(fit, kind="stable")[:MISFITS]
        new = _new_leaves(subset(rows, doubtful[worst]), fit[worst]) if len(worst) else worst
        if not (new >= 0).any():
            break
        seeds = seeds.with_new(doubtful[worst], new)
    return seeds


def _commonest_labels(counts: Contingency, start: np.ndarray) -> np.ndarray:
    """Those that half of some leaf's items have, among the items that their input labels."""
    of_input = start.searchsorted(counts.label, "right") - 1
    cell = np.repeat(np.arange(len(counts.size)), np.diff(counts.first)) * len(start) + of_input
    labelled = np.bincount(cell, counts.count * (counts.label != start[of_input] + MISSING))
    return counts.label[2 * counts.count >= labelled[cell]]


def _with_unseen_groups(rows: Rows, seeds: _Seeds) -> _Seeds:
    """Items that agree, in labels that are mostly the majority's in no leaf, start more.

    A coarse input can make such items fit another group's leaf too well for misfits.
    """
    left = np.setdiff1d(np.arange(len(rows.codes)), seeds.row, assume_unique=True)
    is_shared = label_rows(rows) > 1
    is_shared[reserved_labels(rows)] = False
    for _ in range(UNSEEN_ROUNDS):
        is_unseen = is_shared.copy()
        is_unseen[_commonest_labels(seeds.counts(rows), rows.start)] = False
        if seeds.room <= 0 or not is_unseen.any():
            break
        codes = rows.codes[left]
        unseen = _weight_of(is_unseen[rows.start[:-1] + codes.astype(np.int64)], rows)
        left = left[2 * unseen > _weight_of(codes != MISSING, rows)]
        if not len(left):
            break
        partition = _linked(subset(rows, left[:MISFITS]), None, least=1, loosest=0.5)
        starting = np.bincount(partition) > 1
        if not starting.any():
            break
        seeds = seeds.with_new(left[:MISFITS], np.where(starting, np.cumsum(starting) - 1, -1)[partition])
        left = np.setdiff1d(left, seeds.row, assume_unique=True)
    return seeds


def _without_sparse_leaves(rows: Rows, values: np.ndarray, seeds: _Seeds) -> _Seeds:
    """Leaves that many inputs miss are given up. Each row goes to a fuller one, if most inputs agree to that."""
    counts = seeds.counts(rows)
    leaf = np.repeat(np.arange(len(counts.size)), np.diff(counts.first))
    missed = np.zeros(rows.start[-1])
    missed[rows.start[:-1] + MISSING] = rows.weight
    unlabelled = np.bincount(leaf, missed[counts.label] * (counts.count == counts.size[leaf]))
    is_full = unlabelled <= UNLABELLED * rows.weight.sum()
    if is_full.all() or not is_full.any():
        return seeds
    full = Profiles(counts, rows.start, values, rows.weight).only(np.flatnonzero(is_full))
    closest, fit = full.closest_and_fit(rows.codes[seeds.row])
    kept = (fit >= 0.5) | is_full[seeds.leaf]
    new = np.where(fit >= 0.5, np.flatnonzero(is_full)[closest], seeds.leaf)
    return _Seeds(seeds.row[kept], canonical(new[kept]))


def find_leaves(rows: Rows, values: np.ndarray, label_weight: np.ndarray, linked: int, least: int) -> Profiles:
    """For rows in random order. The first are linked into leaves; those of the others that fit none start more."""
    first = np.flatnonzero(((rows.codes >= FIRST) & (rows.weight > 0)).any(axis=1))[:linked]
    first = first if len(first) else np.arange(1)
    usual = float(np.median(_self_similarity(subset(rows, first), label_weight)))
    seeds = _Seeds(first, _linked(subset(rows, first), label_weight, least, LOOSEST * usual))
    for _ in range(2):  # the first moves can leave other leaves sparse
        seeds = _without_sparse_leaves(rows, values, seeds)
    seeds = _with_misfits(rows, values, seeds)
    seeds = _with_unseen_groups(rows, seeds)
    return Profiles(seeds.counts(rows), rows.start, values, rows.weight, label_weight)
