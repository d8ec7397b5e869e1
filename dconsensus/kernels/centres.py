"""The nearest centre of each point, for several sets of centres. Test matrices are made with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import kernel
from .simd import repeated, vector_at

POINTS = 32  # at a time, side by side in registers


@intrinsic
def _nearest(typing: Any, points: Any, centres: Any, out: Any) -> Any:
    """For points that are dimension × POINTS, the row of `centres` that has the highest dot product with each."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = context.make_array(centres)(context, builder, args[1])
        count, dimensions = cgutils.unpack_tuple(builder, table.shape)
        address, old = vector_at(context, builder, out, args[2], count.type(0), POINTS)
        floats = ir.VectorType(ir.FloatType(), POINTS)
        nearest = cgutils.alloca_once_value(builder, old.type(None))
        highest = cgutils.alloca_once_value(builder, floats([-np.inf] * POINTS))
        with cgutils.for_range(builder, count) as centre:
            total = cgutils.alloca_once_value(builder, floats(None))
            with cgutils.for_range(builder, dimensions) as dimension:
                offset = builder.mul(dimension.index, count.type(POINTS))
                _, theirs = vector_at(context, builder, points, args[0], offset, POINTS)
                at = builder.add(builder.mul(centre.index, dimensions), dimension.index)
                own = repeated(builder, builder.load(builder.gep(table.data, [at])), POINTS)
                product = builder.fmul(theirs, own, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
            is_nearer = builder.fcmp_ordered(">", builder.load(total), builder.load(highest))
            number = repeated(builder, builder.trunc(centre.index, old.type.element), POINTS)
            builder.store(builder.select(is_nearer, number, builder.load(nearest)), nearest)
            builder.store(builder.select(is_nearer, builder.load(total), builder.load(highest)), highest)
        builder.store(builder.load(nearest), address, align=1)
        return context.get_dummy_value()

    return types.void(points, centres, out), generate


@kernel
def _for_all(batches: np.ndarray, centres: np.ndarray, out: np.ndarray) -> None:
    for batch in range(len(batches)):
        _nearest(batches[batch], centres, out[batch])


def nearest_centres(points: np.ndarray, centres: Sequence[np.ndarray]) -> np.ndarray:
    """Points × sets of centres. The nearest centre c has the highest x·c − c·c/2, which is (1, x)·(−c·c/2, c)."""
    n = len(points)
    padded = np.pad(points.astype(np.float32, copy=False), ((0, -n % POINTS), (1, 0)), constant_values=1)
    batches = np.ascontiguousarray(padded.reshape(-1, POINTS, padded.shape[1]).transpose(0, 2, 1))
    out = np.empty((len(centres), len(batches), POINTS), np.int32)
    for own, nearest in zip(centres, out):
        _for_all(batches, np.column_stack([-np.square(own).sum(axis=1) / 2, own]).astype(np.float32, "C"), nearest)
    return out.reshape(len(centres), -1)[:, :n].T
