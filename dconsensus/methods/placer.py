"""What a result keeps in order to place new items."""

from typing import NamedTuple

import numpy as np

from ..kernels.codes import MISSING, Rows
from ..kernels.frozen import freeze_table, judge
from ..options import Search
from . import vi
from .objective import Objective
from .profiles import Profiles


class Placer(NamedTuple):
    profiles: Profiles  # of the clusters or, for a tree, of its leaves
    cluster: np.ndarray  # the label of each profile
    rule: str  # an item goes by its mean agreement for "tree", and else by its gain under that loss
    threshold: tuple[int, int]
    forced: bool  # whether no item may stay alone

    @classmethod
    def of(
        cls, profiles: Profiles, cluster: np.ndarray, objective: Objective, options: Search, count: int, strays: int = 0
    ) -> "Placer":
        """For a result with `count` clusters, in which so many `strays` fit no leaf of a tree and joined the first."""
        rule = "tree" if options.method == "tree" else options.loss
        forced = strays > 0 if rule == "tree" else count >= options.limits[1] or (options.min_size or 1) > 1
        return cls(profiles, cluster, rule, objective.threshold.as_integer_ratio(), forced)

    def place(self, codes: np.ndarray) -> np.ndarray:
        """Each item's best cluster, or -1 if it is best alone."""
        counts, start, _, weight, _ = self.profiles
        if self.rule == "tree":
            best = np.maximum(self.profiles.closest(codes), 0 if self.forced else -1)
        elif not len(self.cluster):
            best = np.full(len(codes), -1)
        else:
            rows = Rows(self.profiles.dense(codes), start, weight, np.ones(len(codes), np.int64), *self.threshold)
            if self.rule == "vi":
                vi.check_complete((rows.codes == MISSING).sum(axis=0), weight)
                best = vi.choose(vi.frozen(counts, start, weight), rows, None, self.forced)[0]
            else:
                best = judge(freeze_table(rows, counts), rows, forced=self.forced)[0]
        return np.append(self.cluster, -1)[best]
