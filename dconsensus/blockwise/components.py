"""Connected components of a graph on the items, with one array of parents for each block.

Each block unites what it can, and passes the edges that lead out of it down to the blocks of lower items. Then the
blocks ask each other for their parents' parents, until all are roots. Small components take a few rounds of each.
"""

from typing import NamedTuple

import numpy as np

from ..engine.scratch import Call, Piece
from ..engine.shuffle import Layer, emit_finely, records_of
from ..engine.tasks import Step, concatenate_fields
from ..engine.values import Outcome, Partitioned, Records
from ..kernels.components import unite
from ..kernels.keys import stable_order
from .job import Job
from .plan import Plan

EDGES = "edges"


class _Parents(NamedTuple):
    parents: list[Piece | None]
    edges: list[Layer]


def emit_edges(call: Call, upper: np.ndarray, lower: np.ndarray) -> list[Layer]:
    """Each edge leads from an item to a lower one, or to a negative number, which is then its component's root."""
    return emit_finely(call, EDGES, records_of(key=upper, lower=lower))


def _ends(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return edges["key"].view(np.int64), edges["lower"]


def _unite(call: Call, parent: np.ndarray | None, edges: np.ndarray | None, plan: Plan) -> _Parents:
    lo, hi = plan.bounds(call.index)
    parent = np.arange(lo, hi) if parent is None else parent.copy()
    passed: list[Layer] = []
    if edges is not None:
        upper, lower = unite(parent, lo, *_ends(edges))
        order = stable_order(lower.view(np.uint64) + np.uint64(1))
        order = order[stable_order(upper.view(np.uint64)[order])]
        upper, lower = upper[order], lower[order]
        is_new = np.diff(upper, prepend=-1).astype(bool) | np.diff(lower, prepend=-1).astype(bool)
        passed = emit_edges(call, upper[is_new], lower[is_new])
    return _Parents([call.keep("parents", parent)], passed)


def _jump(call: Call, parent: np.ndarray, answers: np.ndarray | None, plan: Plan, is_first: bool) -> _Parents:
    """Take the grandparents that have come, and ask in turn whether those are roots. A question is sent as an edge."""
    lo, _ = plan.bounds(call.index)
    unsure = parent if is_first else parent[:0]
    if answers is not None:
        answers = answers[np.argsort(answers["parent"])]
        rows = np.flatnonzero(np.isin(parent, answers["parent"]))
        parent = parent.copy()
        parent[rows] = unsure = answers["grandparent"][answers["parent"].searchsorted(parent[rows])]
    asked = np.sort(unsure[(unsure >= 0) & (unsure < lo)])
    asked = asked[np.diff(asked, prepend=-1) > 0]
    return _Parents([call.keep("parents", parent)], emit_edges(call, asked, np.full(len(asked), lo)))


def _answer(call: Call, parent: np.ndarray, questions: np.ndarray | None, plan: Plan) -> list[Layer]:
    """Only for items that are no roots."""
    if questions is None:
        return []
    item, asker = _ends(questions)
    above = parent[item - plan.bounds(call.index)[0]]
    moved = above != item
    return emit_finely(call, "answers", records_of(key=asker[moved], parent=item[moved], grandparent=above[moved]))


class Components:
    """Edges come from `emit_edges`, and are discarded once they are added."""

    def __init__(self, job: Job, edges: Records | None = None) -> None:
        self.job = job
        self.parents: Partitioned | None = None  # each item's is in its component, and not above it
        self.waiting = edges or Records()

    def _stage(self, step: Step) -> Outcome:
        plan = self.job.plan
        return self.job.engine.map([step], plan.blocks, per_task=plan.blocks_per_task, items=plan.items, quiet=True)[0]

    def add(self, edges: Records) -> None:
        """One round, after which some edges may still be waiting."""
        own = self.job.by_block(self.waiting + edges)
        united = self._stage(Step("connect pieces", _unite, (self.parents, own, self.job.plan), concatenate_fields))
        self.job.engine.discard(self.parents, own)
        self.parents, self.waiting = united.arrays("parents"), united.records(EDGES)

    def roots(self) -> Partitioned:
        """For each block, the least node of each item's component."""
        job = self.job
        while self.parents is None or self.waiting.count:
            self.add(Records())
        parents = self.parents
        answers = Records()
        is_first = True
        while is_first or answers.count:
            own = job.by_block(answers)
            jumped = self._stage(Step("find roots", _jump, (parents, own, job.plan, is_first), concatenate_fields))
            job.engine.discard(parents, own)
            parents, questions = jumped.arrays("parents"), job.by_block(jumped.records(EDGES))
            answered = self._stage(Step("find roots", _answer, (parents, questions, job.plan)))
            job.engine.discard(questions)
            answers, is_first = answered.records("answers", answered), False
        return parents
