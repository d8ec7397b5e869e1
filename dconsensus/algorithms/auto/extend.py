"""Carrying a solved sample over to all items, in time that is linear in their number.

A cluster's weight in the cost goes with the square of its size. So every item is compared with the few *heavy*
clusters, but only with the *light* ones in its own window.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.breeding import recombine_window
from ...core.effort import Effort, Gain, should_recombine
from ...core.partition import canonical, compact, with_lone_items
from ...core.recombine import recombine
from ...core.rows import FREE, own_gains, permutation, score, score_of_agreement, subset
from ...core.windows import Solver, move_once, solve_in_windows
from ...kernels.codes import Rows
from ...kernels.crosstab import crosstab
from ...kernels.frozen import best_clusters, freeze_table
from ...kernels.hashing import derive, scramble
from ...kernels.keys import neighbour_keys
from ...kernels.moves import move_items
from .search import shifted_vote

GROWTH = 6  # each step takes on this many times the items, so that most moves are made while they are few
MOST_VOTES = 4  # fresh ones on the heavy clusters' rows show what the sample was too small for,
VOTED_ROWS = 40_000  # and ever fewer towards so many rows, of which the rounds show it too
BORROWED_CLUSTERS = 64  # of another solution, only these largest clusters are carried over: they hold its cost


class Draw(NamedTuple):
    """The rows in random order. One that stands for many items comes early, as one of those would."""

    order: np.ndarray
    share: np.ndarray  # of all items that the rows up to each are a sample of

    @classmethod
    def of(cls, rows: Rows, seed: int) -> "Draw":
        share = scramble(np.arange(len(rows.mult)), seed) / 2.0**64 / rows.mult
        order = np.argsort(share)
        return cls(order, share[order])

    def first(self, rows: Rows, count: int) -> Rows:
        """The first rows, each standing for as many items as a sample would hold."""
        some = subset(rows, self.order[:count])
        share = self.share[count] if count < len(self.order) else 1
        return some._replace(mult=np.maximum(1, np.rint(some.mult * share)).astype(np.int64))


def _keys(rows: Rows, partition: np.ndarray, seed: int, turn: int) -> np.ndarray:
    """Each row's key, which is that of its cluster."""
    partition = with_lone_items(partition)
    inputs = np.arange(len(rows.weight))
    return neighbour_keys(rows.codes, partition, np.arange(partition.max() + 1), inputs, seed, turn)[partition]


def _heavy_only(rows: Rows, partition: np.ndarray, most: int) -> np.ndarray:
    """For canonical clusters: the same, with -1 for all light ones."""
    heavy = min(most, np.count_nonzero(np.bincount(partition + 1, rows.mult)[1:] > 1))
    return np.where(partition < heavy, partition, -1)


def _place(rows: Rows, solved: np.ndarray, heavy_clusters: int) -> np.ndarray:
    """`solved` is a partition of the first rows. Each other one joins its best heavy cluster, or is left in -1."""
    first = subset(rows, slice(len(solved)))
    new = subset(rows, slice(len(solved), None))
    solved = canonical(solved, first.mult)
    heavy = _heavy_only(first, solved, heavy_clusters)
    best = best_clusters(freeze_table(first, crosstab(first, heavy)), new)[0]
    return np.concatenate([solved, best])


def _move_heavy(rows: Rows, partition: np.ndarray, effort: Effort, passes: int) -> tuple[np.ndarray, np.ndarray]:
    """Single moves into, out of and between heavy clusters. Returns the partition, and which items are light."""
    heavy = _heavy_only(rows, partition, effort.heavy_clusters)
    in_light = (heavy < 0) & (partition >= 0)
    outside = np.zeros(len(partition))
    if in_light.any():
        outside[in_light] = own_gains(subset(rows, in_light), compact(partition[in_light]))
    heavy = move_items(rows, heavy, np.arange(len(partition)), passes=passes, limits=FREE, outside=outside)
    return np.where(in_light & (heavy < 0), partition + len(partition), heavy), heavy < 0


def _move_light(
    rows: Rows, partition: np.ndarray, light: np.ndarray, solve: Solver, seed: int, turn: int
) -> tuple[np.ndarray, Gain]:
    if not light.any():
        return partition, Gain()
    rows = subset(rows, light)
    before = compact(partition[light])
    after = solve_in_windows(rows, before, _keys(rows, before, seed, turn), solve, seed)
    moved = partition.copy()
    moved[light] = after + len(partition)
    light_score, agreement = score_of_agreement(rows, after)
    return moved, Gain(light=light_score - score(rows, before), light_score=light_score, light_agreement=agreement)


def _recombine_heavy(rows: Rows, partitions: list[np.ndarray], effort: Effort, seed: int) -> np.ndarray:
    """Single moves cannot merge or split large clusters, and what was best for a sample need not be for all."""
    lead = _heavy_only(rows, canonical(partitions[0], rows.mult), effort.heavy_clusters)
    heavy = np.flatnonzero(lead >= 0)
    if not len(heavy):
        return partitions[0]
    partition = partitions[0] + len(lead)
    parents = [compact(parent[heavy] + 1) for parent in partitions]
    voters = subset(rows, heavy)
    for run in range(min(MOST_VOTES, (VOTED_ROWS - len(rows.codes)) * 10 // VOTED_ROWS)):
        parents.append(shifted_vote(voters, permutation(len(heavy), derive(seed, run)), run + 1))
    partition[heavy] = recombine(voters, parents, effort.steps, FREE, seed)
    return partition


def improve(rows: Rows, partitions: list[np.ndarray], effort: Effort, rounds: int, seed: int) -> np.ndarray:
    """Rounds of moves among the heavy clusters and then among the light, until they stop paying.

    They begin at the first of the partitions, and borrow from any others. An item that is in -1 gets a cluster.
    """
    partition = partitions[0]
    alone = (rows.q - rows.p) * joined_weight(rows)
    best = None
    best_score = 0
    gain = Gain()
    for turn in range(rounds):
        before = score(rows, partition)
        if turn == 1:
            partition = _recombine_heavy(rows, [partition, *partitions[1:]], effort, derive(seed, turn, 0))
        partition, light = _move_heavy(rows, canonical(partition, rows.mult), effort, passes=2)
        solve = partial(recombine_window, steps=effort.steps) if should_recombine(gain, turn, effort) else move_once
        partition, gain = _move_light(rows, partition, light, solve, derive(seed, turn), turn)
        after = score(rows, partition)
        if best is None or after > best_score:  # items that leave a light cluster together may each overrate the gain
            best = partition
            best_score = after
        gain = gain._replace(total=after - before, cost=alone - after)
        if turn and not gain.pays(effort):
            break
    assert best is not None
    return canonical(best, rows.mult)


def extend(rows: Rows, draw: Draw, solved: list[np.ndarray], effort: Effort, rounds: int, seed: int) -> np.ndarray:
    """A partition of all rows. `solved` are partitions of the first rows drawn: the best, and others to learn from."""
    sample = len(solved[0])
    reached = len(solved[0])
    partition = solved[0]
    order = draw.order
    while reached < len(order):
        reached = reached * GROWTH if 2 * reached * GROWTH < len(order) else len(order)
        some = draw.first(rows, reached)
        step_seed = derive(seed, reached)
        placed = _place(some, partition, effort.heavy_clusters)
        # Like items follow each other, so that their part of the table stays in the cache.
        near = np.argsort(_keys(some, np.arange(reached), seed, turn=-1))
        others = (
            [_place(some, other, BORROWED_CLUSTERS)[near] for other in solved[1:]] if len(partition) == sample else []
        )
        partition = np.empty_like(placed)
        partition[near] = improve(subset(some, near), [placed[near], *others], effort, rounds, step_seed)
    return partition[np.argsort(order)]


def joined_weight(rows: Rows) -> int:
    return score(rows._replace(p=0, q=1), np.zeros(len(rows.codes), np.int64))
