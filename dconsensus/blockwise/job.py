"""An out-of-core job: its input in blocks, and the algorithms that share each read of them.

An algorithm is a generator. It yields a `Step` whenever it needs to visit all blocks, and is sent the outcome.
"""

import logging
from collections.abc import Generator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from ..assess.figures import Census
from ..core.effort import EFFORTS, Effort
from ..core.objective import Objective
from ..engine.backend import Threads
from ..engine.scratch import Call, Piece
from ..engine.tasks import Step
from ..engine.values import Outcome, Partitioned, Records
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.ids import hashes_at, is_shared
from ..io.matrix import Cells, Ids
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


def _hash_ids(call: Call, ids: Ids, plan: Plan) -> list[Piece]:
    return [call.keep("hashes", hashes_at(ids, *plan.bounds(call.index)))]


class Job:
    fingerprint: int  # of the input, once it has been read
    census: Census  # likewise
    input_distances: Any = None  # as `copies.distances` gives them, if labels are tiny

    def __init__(
        self, engine: Engine, plan: Plan, cells: Cells, ids: Ids | None, reading_threads: int, one_machine: bool
    ) -> None:
        self.engine = engine
        self.plan = plan
        self.cells = cells
        self.ids = ids
        self.reading_threads = reading_threads
        self.one_machine = one_machine
        self.blocks: Partitioned
        self.reads = 0  # passes over the input or over its working copy
        self._is_open = self._is_read = False

    def on_blocks(self, plan: Plan, blocks: Partitioned) -> "Job":
        """Another job, whose input this one has made."""
        job = Job(self.engine, plan, self.cells, None, self.reading_threads, self.one_machine)
        job.blocks = blocks
        job._is_open = job._is_read = True
        return job

    def open(self) -> None:
        """Set `blocks`. An input that tasks cannot read in place is copied for that."""
        if self._is_open:
            return
        self._is_open = True
        if blocks.is_read_in_place(self.engine, self.cells, self.plan):
            layout = blocks.InputBlocks([], self.cells, self.plan)
            self.blocks = Partitioned(self.engine.broadcast(layout), self.plan.blocks)
        else:
            self.reads += 1
            self._take_note(blocks.read_tiles(self.engine, self.cells, self.plan, self.reading_threads, copy=True))

    def read_input(self) -> Steps[None]:
        """The first algorithm of any job. Where it can, it lets the others share its read."""
        self.open()
        if not self._is_read:
            copy = blocks.copy_pays(self.engine, self.cells, self.plan, self.one_machine)
            self._take_note((yield Step("read input", blocks.note_block, (self.blocks, copy))))

    def _take_note(self, tiles: Outcome[list[blocks.Tile]]) -> None:
        engine = self.engine
        self._is_read = True
        # Whether there is a copy is read from the tiles, as a job may be resumed where it would decide otherwise.
        top, self.fingerprint, is_copied = tiles.apply(blocks.content_of).fetch()
        self.plan = replace(self.plan, top=top)
        log.debug("%s; up to %d tasks at once", self.plan.describe(), engine.backend.threads())
        if engine.replaying and self.fingerprint != self.read_fingerprint():
            raise ChangedInput("the input has changed since the job began. To start anew, give --force.")
        if is_copied:
            self.blocks = blocks.copied_blocks(tiles, self.plan)
        else:
            self.blocks = Partitioned(tiles.apply(blocks.InputBlocks, self.cells, self.plan), self.plan.blocks)

    @cached_property
    def id_hashes(self) -> Partitioned | None:
        """For each block, the hashes of its ids."""
        if self.ids is None:
            return None
        engine = self.engine
        here = None if is_shared(self.ids) or not engine.backend.remote else Threads(self.reading_threads)
        step = Step("read ids", _hash_ids, (engine.broadcast(self.ids) if here is None else self.ids, self.plan))
        [hashed] = engine.map([step], self.plan.blocks, items=self.plan.items, quiet=True, backend=here)
        return hashed.arrays("hashes", hashed)

    def by_block(self, records: Records) -> Partitioned:
        """Records whose keys are rows, for the blocks of those."""
        return self.engine.shuffle_to(records, self.plan.block_rows, self.plan.blocks, self.plan.shuffle_records)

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
        per_task = max(1, min(8, 100_000 // self.plan.memory_rows))
        return self.engine.map([step], parts.count, per_task=per_task, items=items, lasting=lasting)[0]
