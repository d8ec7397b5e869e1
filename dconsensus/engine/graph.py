"""The Dask graph of one stage."""

import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from ..io.storage.locations import Location
from . import tasks
from .backend import Backend, Graph, Node, Threads
from .progress import Progress
from .scratch import made_by
from .tasks import Own, Part, Slot, Stage, Step
from .values import Computed, Each, Partitioned, Shared

BRANCHES = 4  # results that one task of the reducing tree combines
TASKS_PER_THREAD = 3  # calls share a task only while each thread still gets this many
WIDE_LAYER = 2  # Dask spreads a layer by itself only if it has more than this many tasks for each thread
MARKS = 8  # tasks by which a cluster's progress is measured, and one in every hundred: the driver hears of no others


def key_for(name: str) -> str:
    """Dask's dashboard groups tasks by the words before the hash."""
    return "-".join([*re.findall(r"[a-z]+", name.lower()), uuid.uuid4().hex])


def holders_of(data: Partitioned, layout: Any, indices: Sequence[int]) -> list[tuple[Node, list[tuple[str, int, int]]]]:
    """The tasks whose arrays these calls need, each with the rows that are wanted of it."""
    wanted = defaultdict(list)
    nodes = {}
    for piece in (piece for index in indices for piece in layout.pieces(index)):
        folder, call = made_by(piece)
        holder = data.folders[folder][call]
        nodes[id(holder)] = holder
        wanted[id(holder)].append((piece.name, piece.lo, piece.hi))
    return [(nodes[key], rows) for key, rows in wanted.items()]


class StageGraph:
    """The graph of one stage: a bundle of all that is shared, a layer of tasks, and a tree that reduces them."""

    def __init__(self, backend: Backend, folder: Location | None, name: str, steps: Sequence[Step]) -> None:
        self.backend = backend
        self.name = steps[0].name
        self.graph = Graph()
        args = list({id(arg): arg for step in steps for arg in step.args}.values())
        shared = [arg for arg in args if isinstance(arg, Shared | Partitioned)]
        self.each = [arg for arg in args if isinstance(arg, Each)]
        self.computed = [arg for arg in args if isinstance(arg, Computed)]
        stand_ins: dict[int, Any] = {id(arg): Own(i) for i, arg in enumerate([*self.each, *self.computed])}
        stand_ins |= {id(arg): Slot(i) if isinstance(arg, Shared) else Part(i) for i, arg in enumerate(shared)}
        plain = [step._replace(args=tuple(stand_ins.get(id(arg), arg) for arg in step.args)) for step in steps]
        self.stage = Stage(name, plain, folder)
        self.shared = [(arg if isinstance(arg, Shared) else arg.layout).node for arg in shared]
        self.combine = partial(tasks.combine_results, [step.combine for step in steps])
        # Without shared storage Dask must be told which task needs which array, so the driver has to know.
        self.held = [(arg, arg.layout.fetch()) for arg in shared if isinstance(arg, Partitioned) and folder is None]

    def _layer(self, name: str, work: Sequence[tuple[Callable[..., Any], Sequence[Node]]]) -> list[Any]:
        keys = [(layer, i) for layer in [key_for(name)] for i in range(len(work))]
        self.graph.update({key: self.backend.task(key, *task) for key, task in zip(keys, work)})
        return keys

    def _task(self, indices: range, bundle: Any, anchored: bool) -> tuple[Callable[..., Any], list[Node]]:
        """Dask runs a task near its inputs, and so all beside the bundle. An empty *anchor* lets it go elsewhere."""
        holders = [found for data, layout in self.held for found in holders_of(data, layout, indices)]
        cuts = self._layer("cut", [(partial(tasks.cut_held, wanted), [holder]) for holder, wanted in holders])
        if anchored and not cuts:
            cuts = self._layer("anchor", [(dict, [])])
        calls = {index: [each.values[index] for each in self.each] for index in indices}
        inputs = [bundle, *(computed.keys[indices[0]] for computed in self.computed), *cuts]
        return partial(tasks.run_calls, calls, len(self.computed)), [TaskRef(key) for key in inputs]

    def run(
        self, calls: int, per_task: int, save: Callable[[Any], None] | None, progress: Progress
    ) -> tuple[Node, list[Node]]:
        """The results of all steps and, without shared storage, the task that holds each call's arrays."""
        threads = max(1, self.backend.threads()) if calls > 1 else 1
        per_task = max(1, min(per_task, calls // (TASKS_PER_THREAD * threads)))
        for computed in self.computed:
            self.graph.update(computed.graph)
        [bundle] = self._layer("broadcast", [(partial(tasks.bundle, self.stage), self.shared)])
        spans = [range(calls)[at : at + per_task] for at in range(0, calls, per_task)]
        anchored = self.backend.remote and 1 < len(spans) <= WIDE_LAYER * threads
        level = leaves = self._layer(self.name, [self._task(span, bundle, anchored) for span in spans])
        holding = leaves if self.stage.folder is None else []
        if holding:
            level = self._layer("result", [(itemgetter(0), [TaskRef(key)]) for key in leaves])
        while len(level) > 1:
            groups = [level[at : at + BRANCHES] for at in range(0, len(level), BRANCHES)]
            level = self._layer("combine", [(self.combine, [TaskRef(key) for key in group]) for group in groups])
        if save:
            level = self._layer("save", [(save, [TaskRef(level[0])])])
        count = MARKS + len(leaves) // 100 if self.backend.remote else len(leaves)
        marks = [leaves[i] for i in np.unique(np.linspace(0, len(leaves) - 1, count).round().astype(int))]
        root, *holders = self.backend.compute(self.graph, [*level, *holding], marks, progress)
        return root, [holder for holder, span in zip(holders, spans) for _ in span]

    def run_and_lend(self, calls: int, cluster: Backend, progress: Progress) -> tuple[Node, list[Node]]:
        """Make the calls here, and hand each one's arrays to the cluster before the next is made."""
        assert isinstance(self.backend, Threads)
        results = []
        holders = []
        for index in range(calls):
            own = {index: [each.values[index] for each in self.each]}
            result, made = tasks.run_calls(own, 0, self.stage._replace(folder=None))
            results.append(result)
            holders.append(cluster.lend((None, made), calls * sum(array.nbytes for array in made.values())))
            progress.advance(1 / calls)
        return cluster.lend(self.combine(*results), 0), holders
