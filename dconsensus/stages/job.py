"""An out-of-core job: its stages, its scratch data and its checkpoints.

An algorithm is a generator that yields a `Sweep` whenever it needs to visit the blocks of the input. `together`
advances several of them in step, so that they share each read.
"""

import shutil
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from ..errors import InputError
from ..io.matrix import ArrayCells, Cells
from ..io.storage.places import Place
from .blocks import Block, Blocks, Tile, read_tile, tile_count, tiles
from .journal import Journal
from .pieces import Piece, Run, Shelf, ranges, span
from .plan import Plan
from .runner import Runner

T = TypeVar("T")
SLIGHT_BLOCKS = 16


def _append(results: list[Any] | None, result: Any) -> list[Any]:
    results = [] if results is None else results
    results.append(result)
    return results


class Sweep(NamedTuple):
    """`function(shelf, block, *shared, *each(block.index))` on every block. Results are folded in order, from None."""

    name: str
    function: Callable[..., Any]
    shared: tuple
    each: Callable[[int], tuple] = lambda index: ()
    fold: Callable[[Any, Any], Any] = _append
    reads: bool = True  # whether it may need the blocks' codes
    slight: bool = False  # whether a block takes less time than scheduling a task does


Steps = Generator[Sweep, Any, T]


def _visit(shelf: Shelf, *blocks: tuple[Block, list[tuple[Any, tuple, tuple]]]) -> list[tuple[list[Any], bool]]:
    done = []
    for block, visits in blocks:
        results = [function(shelf, block, *shared, *own) for function, shared, own in visits]
        done.append((results, block.loaded is not None))
        block.loaded = None
    return done


class Job:
    blocks: Blocks

    def __init__(self, runner: Runner, plan: Plan, scratch: Place | None, journal: Journal | None) -> None:
        self.runner, self.plan, self.scratch, self.journal = runner, plan, scratch, journal
        self.stages = 0
        self.reads = 0  # passes over the input or over its working copy

    def stage(
        self,
        name: str,
        function: Callable[..., Any],
        calls: Callable[[], Iterable[tuple]],
        total: int,
        fold: Callable[[Any, Any], Any] = _append,
        lasting: bool = True,
    ) -> Any:
        """Fold the results of `function(shelf, *call)`. A stage that is not `lasting` is run again on resuming."""
        self.stages += lasting
        journal = self.journal if lasting else None
        if journal and (recalled := journal.recall(self.stages)):
            return recalled[0]
        shelved = ((Shelf(self.scratch, f"{self.stages}/{i}"), *call) for i, call in enumerate(calls()))
        outcome: Any = None if total or fold is not _append else []
        results = self.runner.run(name, function, shelved, total) if total else (_ for _ in ())
        try:
            for result in results:
                outcome = fold(outcome, result)
        finally:
            results.close()  # type: ignore[attr-defined]
        if journal:
            journal.record(self.stages, outcome)
        return outcome

    def over(
        self,
        name: str,
        function: Callable[..., Any],
        runs: Sequence[Run],
        cuts: list[tuple[int, int]] | int,
        shared: tuple,
        each: Callable[[int], tuple] = lambda index: (),
        fold: Callable[[Any, Any], Any] = _append,
    ) -> Any:
        """The reading side of a shuffle: `function(shelf, records, index, *shared, *each(index))` on ranges of keys.

        `cuts` gives the ranges, or the most records in one. An empty range gives the result None.
        """
        cuts = ranges(runs, cuts) if isinstance(cuts, int) else cuts

        def calls() -> Iterable[tuple]:
            sent = self.runner.share(shared) if cuts else ()
            return ((function, span(runs, *cut), i, sent, each(i)) for i, cut in enumerate(cuts))

        return self.stage(name, _on_records, calls, len(cuts), fold)

    def sweep(self, sweeps: Sequence[Sweep], lasting: bool = True) -> list[Any]:
        step = max(1, SLIGHT_BLOCKS // len(sweeps)) if all(sweep.slight for sweep in sweeps) else 1
        tasks = [range(len(self.blocks))[at : at + step] for at in range(0, len(self.blocks), step)]

        def calls() -> Iterable[tuple]:
            shared = [(sweep, self.runner.share(sweep.shared)) for sweep in sweeps]
            for task in tasks:
                yield tuple((self.blocks[i], [(s.function, sent, s.each(i)) for s, sent in shared]) for i in task)

        def fold(outcome: Any, done: list[tuple[list[Any], bool]]) -> tuple[list[Any], bool]:
            folded, read = outcome or ([None] * len(sweeps), False)
            for results, was_read in done:
                folded, read = [sweep.fold(*pair) for sweep, *pair in zip(sweeps, folded, results)], read or was_read
            return folded, read

        outcomes, read = self.stage(sweeps[0].name, _visit, calls, len(tasks), fold, lasting)
        self.reads += read
        return outcomes

    def together(self, algorithms: Sequence[Steps[Any]]) -> list[Any]:
        results: list[Any] = [None] * len(algorithms)
        answers: dict[int, Any] = dict.fromkeys(range(len(algorithms)))
        waiting: dict[int, Sweep] = {}
        while True:
            for i in list(answers):
                try:
                    waiting[i] = algorithms[i].send(answers.pop(i))
                except StopIteration as stop:
                    results[i] = stop.value
            if not waiting:
                return results
            # Those that can go on without a read do so first, so that all share the next one.
            due = [i for i in sorted(waiting) if not waiting[i].reads] or sorted(waiting)
            answers = dict(zip(due, self.sweep([waiting.pop(i) for i in due])))

    def discard(self, old: Iterable[Piece | Run | None], still: Iterable[Piece | Run | None] = ()) -> None:
        """Delete pieces that no stage will read again. Call it only once the last reader has finished."""

        def names(kept: Iterable[Piece | Run | None]) -> set[Any]:
            return {(item.piece if isinstance(item, Run) else item).where for item in kept if item}

        if self.scratch is not None and not (self.journal and self.journal.replaying):
            for name in names(old) - names(still):
                (self.scratch / name).remove_file()

    def read(self, cells: Cells, plan: Plan, slots: int | None = None, copy: bool | None = None) -> list[Tile]:
        """The first read of an input. On resuming it is repeated, to notice a changed input."""

        def stage(name: str, copy: bool, lasting: bool) -> list[Tile]:
            calls = ((tile, copy) for tile in tiles(self.runner, cells, plan))
            return self.stage(name, read_tile, lambda: calls, tile_count(plan), lasting=lasting)

        usual, self.runner.slots = self.runner.slots, min(slots or self.runner.slots, self.runner.slots)
        read = stage("read input", self._wants_copy(cells, plan) if copy is None else copy, True)
        if self.journal and self.journal.replaying:
            again = stage("check input", False, False)
            if [tile[:2] for tile in read] != [tile[:2] for tile in again]:
                raise InputError(
                    "the input has changed since the job began. To start anew, give --force without --resume."
                )
        self.runner.slots = usual
        self.reads += 1
        return read

    def _wants_copy(self, cells: Cells, plan: Plan) -> bool:
        """A plain copy in the narrowest type reads many times faster than compressed chunks, if the disk has room."""
        if cells.place is None:
            return self.runner.remote or (isinstance(cells, ArrayCells) and cells.lazy)
        if plan.chunk_rows > plan.pool_rows and (plan.tile[1] < plan.inputs or plan.chunk_rows > 4 * plan.pool_rows):
            return True
        if self.scratch is None or not self.scratch.local:
            return False
        return shutil.disk_usage(self.scratch.existing()).free > 3 * plan.items * plan.inputs * cells.itemsize


def _on_records(shelf: Shelf, function: Callable[..., Any], where: Any, index: int, shared: tuple, own: tuple) -> Any:
    records = shelf.gather(where)
    return None if records is None else function(shelf, records, index, *shared, *own)
