"""What a result keeps in order to place new items."""

from typing import NamedTuple

import numpy as np

from ..kernels.codes import MISSING, Rows
from ..kernels.frozen import freeze_table, judge
from ..options import Search
from . import information as vi
from .objective import Objective
from .profiles import Profiles


class Placer(NamedTuple):
    profiles: Profiles  # of the clusters or, for a tree, of its leaves
    cluster: np.ndarray  # the label of each profile
    rule: str  # an item goes by its mean agreement for "tree", and else by its gain under that loss
    threshold: tuple[int, int]
    forced: bool  # whether no cluster may be added, so that an item takes the one in which it loses least
    adopts: bool = False  # whether an item that is best alone joins the closest cluster, as the result's own did

    def place(self, codes: np.ndarray) -> np.ndarray:
        """Each item's best cluster, or -1 if it is best alone."""
        best = self.profiles.closest(codes) if self.rule == "tree" else self._cheapest(codes)
        if self.adopts and (alone := best < 0).any():
            best[alone] = np.maximum(self.profiles.closest(codes[alone]), 0)
        return np.append(self.cluster, -1)[best]

    def _rows(self, codes: np.ndarray) -> Rows:
        profiles = self.profiles
        return Rows(
            profiles.dense(codes), profiles.start, profiles.weight, np.ones(len(codes), np.int64), *self.threshold
        )

    def _cheapest(self, codes: np.ndarray) -> np.ndarray:
        if not len(self.cluster):
            return np.full(len(codes), -1)
        rows, counts = self._rows(codes), self.profiles.counts
        if self.rule == "vi":
            vi.check_complete((rows.codes == MISSING).sum(axis=0), rows.weight)
            return vi.choose(vi.frozen(counts, rows.start, rows.weight), rows, None, self.forced)[0]
        return judge(freeze_table(rows, counts), rows, forced=self.forced)[0]


def placer_of(
    profiles: Profiles, cluster: np.ndarray, objective: Objective, options: Search, clusters: int, strays: int | None
) -> Placer:
    """For a result with so many `clusters`. Of a tree, `strays` counts the items that fit no leaf."""
    threshold = objective.threshold.as_integer_ratio()
    if strays is not None:
        return Placer(profiles, cluster, "tree", threshold, forced=False, adopts=strays > 0)
    forced = clusters >= options.limits[1]
    return Placer(profiles, cluster, options.loss, threshold, forced, adopts=(options.min_size or 1) > 1)
