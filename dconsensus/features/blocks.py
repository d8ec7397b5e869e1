"""From features to clusterings: draw the samples, fit each input in a task, and label every block in one read."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engine.scratch import Call, Piece
from ..engine.tasks import Step
from ..engine.values import Computed, Each, Partitioned, Shared
from ..engine.verbs import Engine
from ..io.features import Features, dense, is_sparse
from . import fitting
from .fitting import Fitted, Model
from .members import Member

BLOCK_CELLS = 1 << 22  # of features, and of labels
CHUNK_CELLS = 1 << 25  # a chunk of the features is one block, up to this size
KEPT = "features"


class FeatureBlocks(NamedTuple):
    """Their size follows from the features alone, as a label could depend on the rounding in its block."""

    features: Features
    rows: int

    @classmethod
    def of(cls, features: Features, inputs: int) -> "FeatureBlocks":
        items, width = features.array.shape
        chunk = 1
        rows = max(1, BLOCK_CELLS // max(features.cells_a_row, inputs))
        if features.location:
            chunk = min(features.array.chunks[0], max(1, CHUNK_CELLS // width))
        return cls(
            replace(features, ids=None if features.location or features.lazy else features.ids, index=None),
            min(items, max(chunk, rows // chunk * chunk)),
        )

    @property
    def count(self) -> int:  # type: ignore[override]
        return -(-self.features.array.shape[0] // self.rows)

    def pieces(self, index: int) -> list[Piece]:
        return []

    def assemble(self, index: int, arrays: list[np.ndarray]) -> Any:
        return self.features.read(index * self.rows, min((index + 1) * self.rows, self.features.array.shape[0]))


class Drawn(NamedTuple):
    parts: list[Any]
    features: list[Piece]  # of a Dask array, which is computed only once


def _add_drawn(results: list[Drawn]) -> Drawn:
    return Drawn([part for own in results for part in own.parts], [kept for own in results for kept in own.features])


def _draw(call: Call, block: Any, block_rows: int, rows: np.ndarray) -> Drawn:
    lo = call.index * block_rows
    return Drawn([block[rows[slice(*rows.searchsorted([lo, lo + block_rows]))] - lo]], [])


def _draw_and_keep(call: Call, block: Any, block_rows: int, rows: np.ndarray, features: Features) -> Drawn:
    block = features.checked(dense(block), call.index * block_rows)
    return _draw(call, block, block_rows, rows)._replace(features=[call.keep(KEPT, block)])


def _stacked(drawn: Drawn) -> Any:
    from scipy.sparse import vstack

    return vstack(drawn.parts, "csr") if is_sparse(drawn.parts[0]) else np.concatenate(drawn.parts)


def draw(engine: Engine, blocks: FeatureBlocks, rows: np.ndarray) -> tuple[Shared[Any], Partitioned]:
    """The features of these rows, and all blocks for the next read."""
    features = blocks.features
    shared = engine.broadcast(rows)
    if features.lazy:
        import dask

        [array] = dask.optimize(features.array.rechunk((blocks.rows, -1)))
        computed = Computed(dict(array.__dask_graph__()), [key for [key] in array.__dask_keys__()])
        step = Step(
            "draw samples", _draw_and_keep, (computed, blocks.rows, shared, replace(features, array=None)), _add_drawn
        )
    else:
        source = Partitioned(engine.broadcast(blocks), blocks.count)
        step = Step("draw samples", _draw, (source, blocks.rows, shared), _add_drawn)
    [drawn] = engine.map([step], blocks.count, items=features.array.shape[0], lasting=False)
    return drawn.apply(_stacked), drawn.arrays(KEPT) if features.lazy else source


def blocks_for_one_read(engine: Engine, blocks: FeatureBlocks) -> Partitioned:
    if blocks.features.lazy:
        return draw(engine, blocks, np.empty(0, np.int64))[1]
    return Partitioned(engine.broadcast(blocks), blocks.count)


def _fit(call: Call, member: Member, rows: tuple[np.ndarray, np.ndarray], features: Any) -> list[Fitted]:
    return [fitting.fit(member, *rows, features)]


def fit(
    engine: Engine, members: list[Member], rows: np.ndarray, common: np.ndarray, features: Shared[Any]
) -> list[Fitted]:
    step = Step("fit", _fit, (Each(members), engine.broadcast((rows, common)), features))
    return engine.map([step], len(members), lasting=False)[0].fetch()


def _label(call: Call, block: Any, block_rows: int, model: Model, deliver: Callable[..., Any]) -> list[Any]:
    lo = call.index * block_rows
    return [deliver(lo, model.label(block, lo))]


def label(
    engine: Engine, blocks: FeatureBlocks, source: Partitioned, model: Model, deliver: Callable[..., Any]
) -> list[Any]:
    """What `deliver(first row, codes)` returns for each block."""
    step = Step("label", _label, (source, blocks.rows, engine.broadcast(model), deliver))
    return engine.map([step], blocks.count, items=blocks.features.array.shape[0], lasting=False)[0].fetch()
