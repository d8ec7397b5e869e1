"""A bitmap of which clusters have which labels, to find the few that share many labels with an item.

Where labels are few, lists by label are long, and reading them takes several cycles an entry. A bitmap answers for
512 clusters with one cache line a label. It is an array of band × label × word, where a band is 512 clusters.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from .jit import inlined
from .simd import aligned_zeros, vector_at

BAND = 512
WORDS = BAND // 64
GROUP = 4  # labels are added this many at a time, so their list is padded with one that no cluster has
_COUNTER_BITS = 8
MOST_NEEDED = 1 << _COUNTER_BITS


def empty_bitmap(clusters: int, labels: int) -> np.ndarray:
    return aligned_zeros((-(-clusters // BAND), labels, WORDS), np.uint64)


@inlined
def mark(bitmap: np.ndarray, label: int, cluster: int, has: bool) -> None:
    band = cluster >> 9
    word = (cluster >> 6) & 7
    bit = np.uint64(1) << np.uint64(cluster & 63)
    bitmap[band, label, word] = bitmap[band, label, word] | bit if has else bitmap[band, label, word] & ~bit


@intrinsic
def _reach(typing: Any, out: Any, bitmap: Any, first: Any, labels: Any, needed: Any) -> Any:
    """Set a bit of `out` for each cluster of one band that has at least `needed` of the labels; say if any has.

    Bit b of all 512 counters is one vector. They start `needed` below their overflow, and carry-save adders count.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, old = vector_at(context, builder, out, args[0], ir.Constant(ir.IntType(64), 0), WORDS)
        zeros = ir.Constant(old.type, None)
        ones = ir.Constant(old.type, [-1] * WORDS)
        number = args[2].type
        bias = builder.sub(number(MOST_NEEDED), args[4])
        bits = [builder.trunc(builder.lshr(bias, number(b)), ir.IntType(1)) for b in range(_COUNTER_BITS)]
        counter = [cgutils.alloca_once_value(builder, builder.select(bit, ones, zeros)) for bit in bits]
        reached = cgutils.alloca_once_value(builder, zeros)
        listed = context.make_array(labels)(context, builder, args[3])

        def add(bit: Any, a: Any, b: Any) -> Any:
            """Add two vectors to one bit of the counters, and return the carry."""
            before = builder.load(bit)
            either = builder.xor(a, b)
            builder.store(builder.xor(before, either), bit)
            return builder.or_(builder.and_(a, b), builder.and_(before, either))

        with cgutils.for_range(builder, builder.udiv(listed.nitems, number(GROUP))) as loop:
            has = []
            for i in range(GROUP):
                place = builder.add(builder.mul(loop.index, number(GROUP)), number(i))
                label = builder.add(builder.load(builder.gep(listed.data, [place])), args[2])
                has.append(vector_at(context, builder, bitmap, args[1], builder.mul(label, number(WORDS)), WORDS)[1])
            carry = add(counter[1], add(counter[0], *has[:2]), add(counter[0], *has[2:]))
            for bit in counter[2:]:
                carry = add(bit, carry, zeros)
            builder.store(builder.or_(builder.load(reached), carry), reached)
        builder.store(builder.load(reached), address, align=1)
        differing = builder.bitcast(builder.icmp_unsigned("!=", builder.load(reached), zeros), ir.IntType(WORDS))
        return builder.icmp_unsigned("!=", differing, differing.type(0))

    return types.boolean(out, bitmap, types.int64, labels, types.int64), generate


@inlined
def sharing(bitmap: np.ndarray, band: int, labels: np.ndarray, needed: int, words: np.ndarray, out: np.ndarray) -> int:
    """List, in order, the clusters of one band that have at least `needed` of the labels. Returns their number."""
    found = 0
    if _reach(words, bitmap, band * bitmap.shape[1], labels, min(needed, MOST_NEEDED)):
        for i in range(WORDS):
            word = words[i]
            while word:
                out[found] = band * BAND + 64 * i + np.int64(trailing_zeros(word))
                word &= word - np.uint64(1)
                found += 1
    return found


def heaviest(weight: np.ndarray) -> np.ndarray:
    """The most that one, two, … inputs weigh together."""
    return np.cumsum(np.sort(weight)[::-1])


@inlined
def fewest_inputs(heaviest: np.ndarray, weight: int) -> int:
    """The fewest inputs that can weigh more than `weight`."""
    count = 1
    for i in range(len(heaviest)):
        count += heaviest[i] <= weight
    return count
