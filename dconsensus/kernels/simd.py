"""Machine operations that LLVM does not find by itself in loops as short as ours.

Offsets count elements from the start of a C-contiguous array, and are not checked.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR_BYTES = 32
NARROW, WIDE = 8, 32  # lanes
TILE_LANES = 32  # of 16 bits, which fill a cache line
FULL_SUM = 65_535
CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts at a cache line, which NumPy's do not by themselves."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(size + CACHE_LINE, np.uint8)
    skip = -room.ctypes.data % CACHE_LINE
    return room[skip : skip + size].view(dtype).reshape(shape)


def vector_at(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: int) -> tuple[Any, Any]:
    """The address of `lanes` elements at an offset, and their value."""
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    data = context.make_array(kind)(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())
    return address, builder.load(address, align=1, typ=vector)


def repeated(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with the value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


@intrinsic
def word_at(typing: Any, text: Any, offset: Any) -> Any:
    """Eight bytes as one number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(vector_at(context, builder, text, *args, 8)[1], ir.IntType(64))

    return types.uint64(text, types.int64), generate


@intrinsic
def lanes_of(typing: Any, a: Any) -> Any:
    """How many elements of `a` fill a vector. Unlike `a.itemsize`, it is a constant to the compiler."""
    lanes = 8 * VECTOR_BYTES // a.dtype.bitwidth
    return types.int64(a), lambda context, builder, signature, args: context.get_constant(types.int64, lanes)


@intrinsic
def count_equal(typing: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """How many elements are equal in the VECTOR_BYTES bytes from a[i] and from b[j]."""
    if a.dtype != b.dtype:
        return None
    lanes = 8 * VECTOR_BYTES // a.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, left = vector_at(context, builder, a, args[0], args[1], lanes)
        _, right = vector_at(context, builder, b, args[2], args[3], lanes)
        bits = builder.bitcast(builder.icmp_unsigned("==", left, right), ir.IntType(lanes))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(a, types.int64, b, types.int64), generate


def _row_summer(lanes: int) -> Any:
    @intrinsic
    def sum_rows(typing: Any, out: Any, at: Any, table: Any, rows: Any, width: Any, column: Any) -> Any:
        """Set out[at:at + lanes] to the sum of table[rows, column:column + lanes], kept in registers meanwhile."""
        if out.dtype != table.dtype:
            return None

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address, old = vector_at(context, builder, out, args[0], args[1], lanes)
            total = cgutils.alloca_once_value(builder, ir.Constant(old.type, None))
            indices = context.make_array(rows)(context, builder, args[3])
            with cgutils.for_range(builder, indices.nitems) as loop:
                row = builder.load(builder.gep(indices.data, [loop.index]))
                offset = builder.add(builder.mul(row, args[4]), args[5])
                _, counts = vector_at(context, builder, table, args[2], offset, lanes)
                builder.store(builder.add(builder.load(total), counts), total)
            builder.store(builder.load(total), address, align=1)
            return context.get_dummy_value()

        return types.void(out, types.int64, table, rows, types.int64, types.int64), generate

    return sum_rows


sum_narrow = _row_summer(NARROW)
sum_wide = _row_summer(WIDE)


@intrinsic
def prefetch(typing: Any, a: Any, i: Any) -> Any:
    """Start loading a[i] into the cache. Any offset is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(a)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(a, types.int64), generate


@intrinsic
def reaching_in_tile(typing: Any, a: Any, i: Any, least: Any) -> Any:
    """A bit for each of TILE_LANES 16-bit numbers from a[i] on: whether it is at least `least`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, values = vector_at(context, builder, a, args[0], args[1], TILE_LANES)
        bar = repeated(builder, args[2], TILE_LANES)
        bits = builder.bitcast(builder.icmp_unsigned(">=", values, bar), ir.IntType(TILE_LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(a, types.int64, types.uint16), generate


@intrinsic
def add_tile(typing: Any, out: Any, table: Any, width: Any, column: Any, start: Any, row: Any) -> Any:
    """Sum the rows `start + row` of a 16-bit table, in TILE_LANES columns, into the same places of `out`.

    Sums stop at FULL_SUM. Returns the highest.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, cells, row_length, first = args[:4]
        starts = context.make_array(start)(context, builder, args[4])
        codes = context.make_array(row)(context, builder, args[5])
        address, old = vector_at(context, builder, out, sums, first, TILE_LANES)
        vector = old.type

        def llvm(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [vector] * len(values))
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{TILE_LANES}i16"), values
            )

        total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range(builder, codes.nitems) as loop:
            code = context.cast(builder, builder.load(builder.gep(codes.data, [loop.index])), row.dtype, types.int64)
            label = builder.add(builder.load(builder.gep(starts.data, [loop.index])), code)
            offset = builder.add(builder.mul(label, row_length), first)
            _, shares = vector_at(context, builder, table, cells, offset, TILE_LANES)
            builder.store(llvm("uadd.sat", vector, builder.load(total), shares), total)
        builder.store(builder.load(total), address, align=1)
        return llvm("vector.reduce.umax", vector.element, builder.load(total))

    return types.uint16(out, table, types.int64, types.int64, start, row), generate
