"""The functions that Dask's tasks call."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..io.storage.locations import Location
from ..kernels.pace import tell
from .scratch import Call, Held, Scratch

Combine = Callable[[list[Any]], Any]


def concatenate(results: list[list[Any]]) -> list[Any]:
    return list(chain.from_iterable(results))


def concatenate_fields(results: list[Any]) -> Any:
    """For named tuples of lists."""
    return results[0]._make(concatenate(list(field)) for field in zip(*results))


class Step(NamedTuple):
    """`function(call, *args)` for each call of a stage.

    `combine` makes one result of several that follow each other. It must be exact, so that how calls are grouped
    changes nothing, and must leave them as they are.
    """

    name: str
    function: Callable[..., Any]
    args: tuple = ()
    combine: Combine = concatenate
    round: int = 0  # from 1, of a step that is repeated


class Slot(NamedTuple):
    """Stands for a shared value among a task's dependencies."""

    number: int


class Part(NamedTuple):
    """Stands for the call's own part of partitioned data, whose layout is shared."""

    number: int


class Own(NamedTuple):
    """Stands for a value that comes with the call."""

    number: int


def apply(function: Callable[..., Any], args: tuple, *shared: Any) -> Any:
    return function(*(shared[arg.number] if isinstance(arg, Slot) else arg for arg in args))


class Stage(NamedTuple):
    """All that a stage's tasks have in common. It is one key, so that Dask sees them as a wide, even layer."""

    name: str
    steps: list[Step]
    folder: Location | None
    shared: tuple = ()


def bundle(stage: Stage, *shared: Any) -> Stage:
    return stage._replace(shared=shared)


def _call_steps(stage: Stage, scratch: Scratch, index: int, own: Sequence[Any]) -> list[Any]:
    parts: dict[int, Any] = {}  # steps share each read

    def argument(arg: Any) -> Any:
        if isinstance(arg, Part):
            if arg.number not in parts:
                layout = stage.shared[arg.number]
                parts[arg.number] = layout.assemble(index, [scratch.load(piece) for piece in layout.pieces(index)])
            return parts[arg.number]
        return stage.shared[arg.number] if isinstance(arg, Slot) else own[arg.number] if isinstance(arg, Own) else arg

    return [
        step.function(Call(index, scratch, f"{stage.name}.{number}"), *map(argument, step.args))
        for number, step in enumerate(stage.steps)
    ]


def combine_results(combines: list[Combine], *results: list[Any]) -> list[Any]:
    """Each result has one entry for each step."""
    return [combine(list(entries)) for combine, entries in zip(combines, zip(*results))]


def run_calls(
    calls: dict[int, list[Any]], computed: int, stage: Stage, *inputs: Any
) -> list[Any] | tuple[list[Any], dict[str, np.ndarray]]:
    """Make these calls, each with its own values. `inputs` are `computed` more of those, and then held pieces."""
    scratch = Scratch(stage.folder, {key: array for held in inputs[computed:] for key, array in held.items()})
    scratch.prove()
    combines = [step.combine for step in stage.steps]
    total = None
    for index, own in calls.items():
        tell("", 0, 0)
        results = _call_steps(stage, scratch, index, [*own, *inputs[:computed]])
        total = results if total is None else combine_results(combines, total, results)
    assert total is not None
    return total if stage.folder else (total, scratch.made)


def cut_held(wanted: list[tuple[str, int, int]], held: tuple[Any, dict[str, np.ndarray]]) -> Held:
    """Runs where the arrays are, so that only these rows travel."""
    return {(name, lo, hi): held[1][name][lo:hi] for name, lo, hi in wanted}


def remove_folder(call: Call, folder: Location, name: str) -> list[None]:
    (folder / name).tidy()
    return []
