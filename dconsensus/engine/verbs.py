"""Broadcast, map, reduce and shuffle."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, TypeVar

from ..io.storage.locations import Location
from ..kernels import pace
from . import checkpoints, shuffle, tasks
from .backend import Backend, Node
from .graph import StageGraph, holders_of, key_for
from .progress import Progress
from .scratch import Scratch
from .shuffle import Layer, Spans
from .tasks import Step
from .values import Each, Outcome, Partitioned, Records, Shared, with_slots

T = TypeVar("T")


class Engine:
    """Runs a job's stages. With a `folder` they keep their arrays there, and else in the workers' memory."""

    def __init__(
        self, backend: Backend, folder: Location | None = None, *, resumable: bool = False, progress: bool = True
    ) -> None:
        self.backend = backend
        self.folder = folder
        self.progress = progress
        # On a cluster a checkpoint also spares a lost outcome its whole history, whose files may be gone.
        self.checkpointing = folder is not None and (resumable or backend.remote)
        self.replaying = resumable  # until a stage is found that was not finished
        self.stages = 0

    def broadcast(self, value: T) -> Shared[T]:
        return Shared(self.backend, self.backend.lend(value, 0))

    def run(self, name: str, function: Callable[..., T], *args: Any) -> Shared[T]:
        """One task, whose value stays where it ran."""
        plain, inputs = with_slots(args)
        with Progress(name, shown=self.progress, quiet=True) as progress:
            if self.backend.remote:
                key = key_for(name)
                graph = {key: self.backend.task(key, partial(tasks.apply, function, plain), inputs)}
                return Shared(self.backend, self.backend.compute(graph, [key], [], progress)[0])
            with pace.listening(progress.within_task):
                return Shared(self.backend, self.backend.submit(name, partial(tasks.apply, function, plain), inputs))

    def map(
        self,
        steps: Sequence[Step],
        calls: int,
        *,
        per_task: int = 1,
        items: int = 0,
        lasting: bool = True,
        quiet: bool = False,
        backend: Backend | None = None,
    ) -> list[Outcome[Any]]:
        """One stage: each step on each of `calls` parts, and its results reduced by a tree.

        Args:
            per_task: The most calls that share a task.
            items: What the progress counts; by default, the calls.
            lasting: Whether a resumed job takes this stage as done.
            quiet: Whether its progress shows only if it is slow.
            backend: Threads of the driver to run on instead, for data that only the driver has.
        """
        self.stages += lasting
        number = self.stages
        holders = list[Node]()
        folder = self.folder if lasting and self.checkpointing else None  # for the checkpoint
        save = partial(checkpoints.save, folder, number) if folder else None
        self.replaying = self.replaying and (not folder or checkpoints.exists(folder, number))
        if not (save and self.replaying):
            with Progress(steps[0].name, items, calls, steps[0].round, shown=self.progress, quiet=quiet) as progress:
                plan = StageGraph(backend or self.backend, self.folder, str(number), steps)
                if backend and self.backend.remote and not save:
                    node, holders = plan.run_and_lend(calls, self.backend, progress)
                else:
                    node, holders = plan.run(calls, per_task, save, progress)
        if folder:
            node = self.backend.submit("checkpoint", partial(checkpoints.load, folder, number), [])
        results: Shared[list[Any]] = Shared(self.backend, node)
        return [
            Outcome(self.backend, results.apply(itemgetter(i)).node, f"{number}.{i}", holders, calls)
            for i in range(len(steps))
        ]

    def each(self, name: str, function: Callable[..., T], calls: Sequence[tuple], *shared: Any) -> list[T]:
        """`function(*shared, *call)` for each call, brought to the driver."""
        if len(calls) <= 1:
            return [self.run(name, function, *shared, *call).fetch() for call in calls]
        step = Step(name, _spread, (function, Each(calls), *shared))
        return self.map([step], len(calls), lasting=False, quiet=True)[0].fetch()

    def shuffle(self, records: Records, most: int, *, any_ranges: bool = False) -> Partitioned:
        """Ranges of keys with up to about `most` records each. Records with one key stay together, and in order.

        Say `any_ranges` if no label or cost depends on where they are cut. That may then depend on the storage.
        """
        readers = -(-records.count // most)
        if not any_ranges:
            records = self._merged(records, most * shuffle.MERGE_LOAD, readers)
        elif not self._is_quick_to_read(records, readers):
            records = self._merged(records, 2 * most, readers)
        return self._partition(records, shuffle.even_ranges, most)

    def shuffle_to(self, records: Records, width: int, count: int, most: int) -> Partitioned:
        """Part i gets the records with key // width == i. A call can work on `most` records."""
        return self.shuffle_at(records, range(0, width * count + 1, width), most * shuffle.MERGE_LOAD)

    def shuffle_at(self, records: Records, edges: Sequence[int], most: int) -> Partitioned:
        """Part i gets the records with keys from edge i up to the next. A call can copy `most` records."""
        if not self._is_quick_to_read(records, len(edges) - 1):
            records = self._merged(records, most, len(edges) - 1)
        return self._partition(records, shuffle.ranges_at, edges)

    def shuffle_alike(self, kinds: Sequence[Records], most: int) -> list[Partitioned]:
        """Several kinds of records by the same ranges of keys, which hold up to about `most` of all kinds."""
        spans = self._partition(sum(kinds, Records()), shuffle.even_ranges, most).layout.field("spans").fetch()
        return [self.shuffle_at(records, [*(span.lo for span in spans), shuffle.END], 2 * most) for records in kinds]

    def _is_quick_to_read(self, records: Records, readers: int) -> bool:
        is_local = self.folder is not None and self.folder.local
        return is_local and records.count >= shuffle.LOCAL_PIECE * records.layers * readers

    def batches(self, records: Records, most: int) -> Partitioned:
        """Parts of up to about `most` records, in which only those with one key from one call stay together."""
        return self._partition(records, shuffle.batches, most)

    def _partition(self, records: Records, cut: Callable[..., Spans], *args: Any) -> Partitioned:
        layout = self.run("plan a shuffle", _cut_layers, cut, args, *records.sources)
        return Partitioned(layout, layout.field("spans").apply(len).fetch(), records.folders)

    def _merged(self, records: Records, most: int, readers: int) -> Records:
        """The same records, in so few layers that each reader has few pieces to ask for."""
        folders = dict(records.folders)
        while shuffle.needs_merging(records.layers, readers):
            ranges = self._partition(records, shuffle.merge_ranges, most)
            [merged] = self.map([Step("merge runs", shuffle.merge, (ranges,))], ranges.count)
            records = merged.records("merged", merged.apply(shuffle.merged_layers, ranges.layout))
            folders |= records.folders
        return Records(records.sources, records.count, records.layers, folders)

    def stream(self, data: Partitioned) -> Iterator[Any]:
        """Bring the parts to the driver, one at a time."""
        layout = data.layout.fetch()
        for index in range(data.count):
            scratch = Scratch(self.folder)
            if self.folder is None:
                for holder, wanted in holders_of(data, layout, [index]):
                    scratch.given |= Shared(self.backend, holder).apply(_cut_from, wanted).fetch()
            yield layout.assemble(index, [scratch.load(piece) for piece in layout.pieces(index)])

    def discard(self, *old: Partitioned | Records | None, keep: Sequence[Partitioned | Records | None] = ()) -> None:
        """Delete data that no stage will read again. What is held in memory goes with its last handle."""
        names = {name for data in old if data for name in data.folders}
        names -= {name for data in keep if data for name in data.folders}
        self._remove(names)

    def discard_all(self) -> None:
        """The workers delete the job's data sooner than the driver would."""
        if self.folder is not None:
            self._remove({name for name in self.folder.names() if name[0].isdigit()})

    def _remove(self, names: set[str]) -> None:
        if self.folder is not None and names:
            step = Step("delete", tasks.remove_folder, (self.folder, Each(sorted(names))))
            self.map([step], len(names), per_task=len(names), lasting=False, quiet=True)


def _spread(_: Any, function: Callable[..., T], call: tuple, *shared: Any) -> list[T]:
    return [function(*shared, *call)]


def _cut_layers(cut: Callable[..., Spans], args: tuple, *sources: list[Layer]) -> Spans:
    return cut(tasks.concatenate(list(sources)), *args)


def _cut_from(held: Any, wanted: list[tuple[str, int, int]]) -> Any:
    return tasks.cut_held(wanted, held)
