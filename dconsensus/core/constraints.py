"""What people know about some items, and the search for a contradiction in it."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from ..kernels.codes import FIRST, MISSING
from ..kernels.components import unite


class Verdicts(NamedTuple):
    """As they are given, by rows."""

    together: np.ndarray  # two rows in each
    apart: np.ndarray
    known: np.ndarray  # rows,
    classes: np.ndarray  # and their codes


class Contradiction(NamedTuple):
    """The first and the last item of the chain must be apart, and each step says that two must be together."""

    chain: list[int]
    steps: list[str]  # the options that say so,
    against: str  # and the one that parts the ends


class Constraints(NamedTuple):
    rows: np.ndarray  # in order: those that must be with another, or have a class
    group: np.ndarray  # for each, the least row that it must be with
    lead_of_class: np.ndarray  # one row of each class, in order; no two of them may share a cluster
    together: np.ndarray  # the given pairs, and then each known item with the lead of its class
    given: int  # so many of those pairs
    apart: np.ndarray

    def group_of(self, rows: np.ndarray) -> np.ndarray:
        at = np.minimum(self.rows.searchsorted(rows), len(self.rows) - 1)
        return np.where(self.rows[at] == rows, self.group[at], rows) if len(self.rows) else rows


def _distinct(pairs: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(pairs, axis=1)[:, ::-1], axis=0)


def constraints_of(verdicts: Verdicts) -> Constraints:
    is_known = verdicts.classes >= FIRST
    known, which = verdicts.known[is_known], np.unique(verdicts.classes[is_known], return_inverse=True)[1]
    lead = np.full(which.max(initial=-1) + 1, np.iinfo(np.int64).max)
    np.minimum.at(lead, which, known)
    parts = [_distinct(pairs[pairs[:, 0] != pairs[:, 1]]) for pairs in (verdicts.together, np.c_[known, lead[which]])]
    together = np.concatenate(parts)
    rows = np.unique(np.concatenate([together.ravel(), lead]))
    root = np.arange(len(rows))
    unite(root, 0, *rows.searchsorted(together).T)
    return Constraints(rows, rows[root], np.sort(lead), together, len(parts[0]), _distinct(verdicts.apart))


def _chain(constraints: Constraints, start: int, end: int, against: str) -> Contradiction:
    """A shortest one."""
    pairs = constraints.together
    neighbours = defaultdict(list)
    for i in np.flatnonzero(constraints.group_of(pairs[:, 0]) == constraints.group_of(np.array([start]))).tolist():
        a, b = pairs[i].tolist()
        option = "together" if i < constraints.given else "known"
        neighbours[a].append((b, option))
        neighbours[b].append((a, option))
    came_from = {end: (end, "")}
    waiting = deque([end])
    while start not in came_from:
        for other, option in neighbours[item := waiting.popleft()]:
            if other not in came_from:
                came_from[other] = item, option
                waiting.append(other)
    chain = [start]
    while chain[-1] != end:
        chain.append(came_from[chain[-1]][0])
    return Contradiction(chain, [came_from[item][1] for item in chain[:-1]], against)


def _alike_in_a_group(constraints: Constraints, rows: np.ndarray, labels: np.ndarray) -> tuple[int, int] | None:
    rows, labels = rows[labels != MISSING], labels[labels != MISSING]
    order = np.lexsort((labels, group := constraints.group_of(rows)))
    alike = np.flatnonzero((np.diff(group[order]) == 0) & (labels[order][1:] == labels[order][:-1]))
    return (int(rows[order[alike[0]]]), int(rows[order[alike[0] + 1]])) if len(alike) else None


def find_contradiction(constraints: Constraints, sources: np.ndarray) -> Contradiction | None:
    """`sources` are the codes of the constraints' `rows` under `--one-per`."""
    apart = constraints.apart
    if len(joined := np.flatnonzero(constraints.group_of(apart[:, 0]) == constraints.group_of(apart[:, 1]))):
        return _chain(constraints, int(apart[joined[0], 1]), int(apart[joined[0], 0]), "apart")
    leads = constraints.lead_of_class
    if ends := _alike_in_a_group(constraints, leads, np.full(len(leads), FIRST)):
        return _chain(constraints, *ends, "known")
    ends = _alike_in_a_group(constraints, constraints.rows, sources)
    return _chain(constraints, *ends, "one_per") if ends else None
