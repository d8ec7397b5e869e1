"""What the driver holds instead of data, and what it gives to a stage."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .backend import Backend, Node
from .scratch import Piece
from .shuffle import Layer, count_records
from .tasks import Slot, apply

T = TypeVar("T")
U = TypeVar("U")
# Per folder of pieces: without shared storage, the task that holds each call's arrays; else nothing.
Folders = Mapping[str, Sequence[Node]]


@dataclass(frozen=True, eq=False)
class Shared(Generic[T]):
    """A value that lies where tasks run. As an argument of a stage it is broadcast; a lost one is computed again."""

    backend: Backend
    node: Node

    def apply(self, function: Callable[..., U], *args: Any) -> "Shared[U]":
        """`function(value, *args)`, computed there. Arguments may be shared too."""
        plain, nodes = with_slots((self, *args))
        return Shared(self.backend, self.backend.submit("derive", partial(apply, function, plain), nodes))

    def field(self, name: str) -> "Shared[Any]":
        return self.apply(attrgetter(name))

    def fetch(self) -> T:
        """Bring the value to the driver, which should ask for small ones only."""
        return self.backend.fetch(self.node)


def with_slots(args: Sequence[Any]) -> tuple[tuple, list[Node]]:
    """The arguments with a numbered slot for each shared one, and what fills those slots."""
    shared = [arg for arg in args if isinstance(arg, Shared)]
    plain = tuple(Slot(shared.index(arg)) if isinstance(arg, Shared) else arg for arg in args)
    return plain, [arg.node for arg in shared]


class Layout(Protocol):
    """Says which pieces each call of a stage needs, and makes its argument from them."""

    def pieces(self, index: int) -> list[Piece]: ...

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Any: ...


class OnePerCall(NamedTuple):
    """The layout of one array, or none, for each call."""

    kept: list[Piece | None]

    def pieces(self, index: int) -> list[Piece]:
        piece = self.kept[index]
        return [piece] if piece else []

    def assemble(self, index: int, arrays: list[np.ndarray]) -> np.ndarray | None:
        return arrays[0] if arrays else None


class Chosen(NamedTuple):
    """Some parts of another layout."""

    layout: Layout
    indices: list[int]

    def pieces(self, index: int) -> list[Piece]:
        return self.layout.pieces(self.indices[index])

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Any:
        return self.layout.assemble(self.indices[index], arrays)


def rows_of(kept: Sequence[Piece], edges: np.ndarray, lo: int, hi: int) -> list[Piece]:
    """Rows lo:hi of arrays that follow each other, and start at these `edges`."""
    spanned = range(int(edges.searchsorted(lo, "right")) - 1, min(int(edges.searchsorted(hi)), len(kept)))
    return [kept[i].cut(max(lo - int(edges[i]), 0), min(hi, int(edges[i + 1])) - int(edges[i])) for i in spanned]


class Stacked:
    """The layout of arrays that follow each other, in parts of so many rows."""

    def __init__(self, kept: list[Piece], rows: int) -> None:
        self.kept = kept
        self.rows = rows
        self.edges = np.cumsum([0, *(piece.hi for piece in kept)])

    def pieces(self, index: int) -> list[Piece]:
        return rows_of(self.kept, self.edges, index * self.rows, (index + 1) * self.rows)

    def assemble(self, index: int, arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays)


@dataclass(frozen=True, eq=False)
class Partitioned:
    """Data in `count` parts. As an argument of a stage, it gives each call its own."""

    layout: Shared[Any]  # a Layout
    count: int
    folders: Folders = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Records:
    """Records that stages have emitted, for a shuffle. `Records()` is none."""

    sources: tuple[Shared[list[Layer]], ...] = ()
    count: int = 0
    layers: int = 0
    folders: Folders = dataclasses.field(default_factory=dict)

    def __add__(self, other: "Records") -> "Records":
        count = self.count + other.count
        layers = self.layers + other.layers
        return Records(self.sources + other.sources, count, layers, {**self.folders, **other.folders})


def _measure(layers: list[Layer]) -> tuple[int, int]:
    return count_records(layers), len(layers)


@dataclass(frozen=True, eq=False)
class Outcome(Shared[T]):
    """The combined results of a step's calls, which also know the arrays that those have kept."""

    prefix: str
    holders: Sequence[Node]
    calls: int

    def folders(self, kind: str) -> Folders:
        return {f"{self.prefix}-{kind}": self.holders}

    def arrays(self, kind: str, kept: Shared[list[Piece | None]] | None = None) -> Partitioned:
        """What the calls kept as `kind`, and listed in their results' field of that name, or else in `kept`."""
        return Partitioned((kept or self.field(kind)).apply(OnePerCall), self.calls, self.folders(kind))

    def records(self, kind: str, layers: Shared[list[Layer]] | None = None) -> Records:
        """Likewise for what they emitted."""
        layers = layers or self.field(kind)
        count, depth = layers.apply(_measure).fetch()
        return Records((layers,), count, depth, self.folders(kind)) if count else Records()


class Each(NamedTuple):
    """An argument of a stage with one value for each call, which travels in that call's task."""

    values: Sequence[Any]


class Computed(NamedTuple):
    """An argument of a stage with one key of another Dask graph for each call. That graph runs once for all."""

    graph: Mapping[Any, Any]
    keys: Sequence[Any]
