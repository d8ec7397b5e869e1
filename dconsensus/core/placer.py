"""What a result keeps in order to place new items."""

from typing import NamedTuple

import numpy as np

from ..kernels.between import between
from ..kernels.codes import MISSING, NOISE, Rows
from ..kernels.crosstab import Contingency, confidences
from ..kernels.frozen import best_clusters, freeze_table, relate
from ..options import SearchOptions
from . import information
from .objective import Objective
from .profiles import Profiles, merged


class Placer(NamedTuple):
    profiles: Profiles  # of the clusters or, for a tree, of its leaves
    cluster: np.ndarray  # the label of each profile
    rule: str  # an item goes by its mean agreement for "tree", by its labels for "vote", and else by that loss
    threshold: tuple[int, int]
    forced: bool  # whether no cluster may be added, so that an item takes the one in which it loses least
    adopts: bool = False  # whether an item that is best alone joins the closest cluster, as the result's own did
    rejects: bool = False  # whether an item that is alone in every input is unlike the fitted ones, and never joins

    def place(self, codes: np.ndarray) -> np.ndarray:
        """Each item's best cluster, or -1 if it is best alone."""
        best = {"tree": self.profiles.closest, "vote": self._by_vote}.get(self.rule, self._cheapest)(codes)
        if self.adopts and (alone := best < 0).any():
            best[alone] = np.maximum(self.profiles.closest(codes[alone]), 0)
        best[self.rejected(codes)] = -1
        return np.append(self.cluster, -1)[best]

    def rejected(self, codes: np.ndarray) -> np.ndarray:
        return (codes == NOISE).all(axis=1) if self.rejects else np.zeros(len(codes), bool)

    def _of_clusters(self) -> tuple[Contingency, np.ndarray]:
        """The counts of the clusters, and their labels in order. A tree's count the items that made its leaves."""
        labels, number = np.unique(self.cluster, return_inverse=True)
        if len(labels) < len(number):
            return merged(self.profiles.counts, number), labels
        return self.profiles.only(np.argsort(self.cluster)).counts, labels

    def confidence(self, codes: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Each item's mean agreement with the cluster that it was given; NaN for one that is alone."""
        if not len(self.cluster):
            return np.full(len(codes), np.nan, np.float32)
        counts, known = self._of_clusters()
        rows = self._rows(codes)
        partition = np.where(labels < 0, -1, known.searchsorted(labels))
        return confidences(relate(freeze_table(rows, counts), rows, partition, is_counted=False))

    def cohesion(self) -> float:
        """The mean confidence of the items that the counts are of."""
        counts, _ = self._of_clusters()
        agree, both = (np.diag(sums) for sums in between(counts, self.profiles.start, self.profiles.weight))
        return float(np.average(agree / np.maximum(both, 1), weights=counts.size))

    def _rows(self, codes: np.ndarray) -> Rows:
        profiles = self.profiles
        return Rows(
            profiles.dense(codes), profiles.start, profiles.weight, np.ones(len(codes), np.int64), *self.threshold
        )

    def _by_vote(self, codes: np.ndarray) -> np.ndarray:
        """Each input gives each cluster the share that it has of the items with the new item's label."""
        profiles = self.profiles
        first, label, count, size = profiles.counts
        count = np.where(np.isin(label, profiles.start[:-1] + MISSING), 0, count)
        label_weight = 1 / np.maximum(np.bincount(label, count, profiles.start[-1]), 1)
        votes = profiles._replace(
            counts=Contingency(first, label, count, np.full_like(size, size.max())), label_weight=label_weight
        )
        return votes.closest_and_fit(profiles.dense(codes))[0]

    def _cheapest(self, codes: np.ndarray) -> np.ndarray:
        if not len(self.cluster):
            return np.full(len(codes), -1)
        rows = self._rows(codes)
        counts = self.profiles.counts
        if self.rule == "vi":
            information.check_rows_complete(rows)
            return information.choose(information.frozen(counts, rows.start, rows.weight), rows, None, self.forced)[0]
        return best_clusters(freeze_table(rows, counts), rows, forced=self.forced)[0]


def placer_of(
    profiles: Profiles,
    cluster: np.ndarray,
    objective: Objective,
    options: SearchOptions,
    clusters: int,
    strays: int | None,
    rule: str,
) -> Placer:
    """For a result with so many `clusters`. A tree has `strays`, the items that fit no leaf; else `rule` holds."""
    threshold = objective.threshold.as_integer_ratio()
    if strays is not None:
        return Placer(profiles, cluster, "tree", threshold, forced=False, adopts=strays > 0)
    forced = clusters >= options.limits[1]
    return Placer(profiles, cluster, rule, threshold, forced, adopts=(options.min_size or 1) > 1)
