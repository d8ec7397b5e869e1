"""Machine operations that LLVM does not find by itself in loops as short as ours.

Offsets count elements from the start of a C-contiguous array, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR_BYTES = 32
ADD_LANES = 8


def _vector(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: int) -> tuple[Any, Any]:
    """The address of `lanes` elements at an offset, and their value."""
    vector = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    data = context.make_array(kind)(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())
    return address, builder.load(address, align=1, typ=vector)


@intrinsic
def count_equal(typing: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """How many elements are equal in the VECTOR_BYTES bytes from a[i] and from b[j]."""
    if a.dtype != b.dtype:
        return None
    lanes = 8 * VECTOR_BYTES // a.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, left = _vector(context, builder, a, args[0], args[1], lanes)
        _, right = _vector(context, builder, b, args[2], args[3], lanes)
        bits = builder.bitcast(builder.icmp_unsigned("==", left, right), ir.IntType(lanes))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(a, types.int64, b, types.int64), generate


@intrinsic
def add_lanes(typing: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """Add the ADD_LANES elements from b[j] to those from a[i]."""
    if a.dtype != b.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, left = _vector(context, builder, a, args[0], args[1], ADD_LANES)
        _, right = _vector(context, builder, b, args[2], args[3], ADD_LANES)
        builder.store(builder.add(left, right), address, align=1)
        return context.get_dummy_value()

    return types.void(a, types.int64, b, types.int64), generate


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
