"""An out-of-core job: its input in blocks, and the algorithms that share each read of them.

An algorithm is a generator. It yields a `Step` whenever it needs to visit all blocks, and is sent the outcome.
"""

import logging
from collections.abc import Generator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from ..assess.figures import Census
from ..core.effort import EFFORTS, Effort
from ..core.objective import Objective
from ..engine.tasks import Step
from ..engine.values import Outcome, Partitioned
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Cells
from ..kernels.hashing import derive
from ..options import SearchOptions
from . import blocks
from .plan import Plan

T = TypeVar("T")
log = logging.getLogger("dconsensus")
Steps = Generator[Step, Outcome[Any], T]


class ChangedInput(InputError):
    """The checkpoints are those of another input."""


class Run(NamedTuple):
    """One randomized run of a method."""

    objective: Objective
    options: SearchOptions
    seed: int

    @property
    def effort(self) -> Effort:
        return EFFORTS[self.options.effort]

    def seed_for(self, purpose: str, turn: int = 0) -> int:
        return derive(self.seed, turn, *purpose.encode())


class Job:
    fingerprint: int  # of the input, once it has been read
    census: Census  # likewise

    def __init__(self, engine: Engine, plan: Plan, cells: Cells, reading_threads: int, one_machine: bool) -> None:
        self.engine = engine
        self.plan = plan
        self.cells = cells
        self.reading_threads = reading_threads
        self.one_machine = one_machine
        self.blocks: Partitioned
        self.reads = 0  # passes over the input or over its working copy

    def read_input(self) -> Steps[None]:
        """The first algorithm of any job. Where it can, it lets the others share its read."""
        engine = self.engine
        cells = self.cells
        if blocks.is_read_in_place(engine, cells, self.plan):
            copy = blocks.copy_pays(engine, cells, self.plan, self.one_machine)
            self.blocks = Partitioned(engine.broadcast(blocks.InputBlocks([], cells, self.plan)), self.plan.blocks)
            tiles = yield Step("read input", blocks.note_block, (self.blocks, copy))
        else:
            tiles = blocks.read_tiles(engine, cells, self.plan, self.reading_threads, copy=True)
            self.reads += 1
        # Whether there is a copy is read from the tiles, as a job may be resumed where it would decide otherwise.
        top, self.fingerprint, is_copied = tiles.apply(blocks.content_of).fetch()
        self.plan = replace(self.plan, top=top)
        log.debug("%s; up to %d tasks at once", self.plan.describe(), engine.backend.threads())
        if engine.replaying and self.fingerprint != self.read_fingerprint():
            raise ChangedInput("the input has changed since the job began. To start anew, give --force.")
        if is_copied:
            self.blocks = blocks.copied_blocks(tiles, self.plan)
        else:
            self.blocks = Partitioned(tiles.apply(blocks.InputBlocks, cells, self.plan), self.plan.blocks)

    def read_fingerprint(self) -> int:
        tiles = blocks.read_tiles(
            self.engine, self.cells, self.plan, self.reading_threads, copy=False, name="check input"
        )
        return tiles.apply(blocks.content_of).fetch().fingerprint

    def cost(self, objective: Objective, within: Any) -> Fraction:
        return objective.cost(self.census.together, within)

    def loss(self, objective: Objective, within: Any) -> Fraction:
        """What the search minimises, in the unit of its score."""
        return (
            objective.information(self.census.bits, within) if objective.loss == "vi" else self.cost(objective, within)
        )

    def _reads_blocks(self, step: Step) -> bool:
        return any(arg is self.blocks for arg in step.args)

    def sweep(self, steps: Sequence[Step], lasting: bool = True) -> list[Outcome[Any]]:
        """Visit every block once, for all these steps."""
        plan = self.plan
        self.reads += any(map(self._reads_blocks, steps))
        per_task = max(1, plan.blocks_per_task // max(1, plan.runs))
        return self.engine.map(steps, plan.blocks, per_task=per_task, items=plan.items, lasting=lasting)

    def together(self, algorithms: Sequence[Steps[Any]]) -> list[Any]:
        """Advance the algorithms in step, and return what each returns."""
        results: list[Any] = [None] * len(algorithms)
        answers: dict[int, Any] = dict.fromkeys(range(len(algorithms)))
        waiting: dict[int, Step] = {}
        while True:
            for i in list(answers):
                try:
                    waiting[i] = algorithms[i].send(answers.pop(i))
                except StopIteration as stop:
                    results[i] = stop.value
            if not waiting:
                return results
            # Those that can go on without a read do so first, so that all share the next one.
            due = [i for i in sorted(waiting) if not self._reads_blocks(waiting[i])] or sorted(waiting)
            answers = dict(zip(due, self.sweep([waiting.pop(i) for i in due])))

    def over(self, step: Step, parts: Partitioned, items: int = 0, lasting: bool = True) -> Outcome[Any]:
        """A stage on the parts of a shuffle, each of which is about a second's work at the planned size."""
        per_task = max(1, min(8, 100_000 // self.plan.pool_rows))
        return self.engine.map([step], parts.count, per_task=per_task, items=items, lasting=lasting)[0]
