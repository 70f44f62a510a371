"""What linear interpolation reads at a vector of nearby places, with no gathers.

The places fit in a window of two vectors, so the reading is a permutation of its lanes.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from sfp.base import Array
from sfp.base.simd import Vector, convert, load, pointer, shuffle, splat
from sfp.base.workers import inlined

# Numba keeps a separate cache for each set of features, so the width may depend on them.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
WIDTH = 16 if "+avx512f" in _FEATURES else 8
NARROW, WINDOW = WIDTH + 1, 2 * WIDTH
_ON_ARM = binding.get_process_triple().startswith(("aarch64-", "arm64-"))
_LANES = np.arange(WIDTH, dtype=np.int32)


@inlined
def full(value: float, like: Array) -> Any:
    """A vector of `value`, in the number type of `like`."""
    return splat(value, like, WIDTH)


@inlined
def counting(like: Array) -> Any:
    """The vector 0, 1, 2, …"""
    return convert(load(_LANES, 0, WIDTH), like)


def permutes(dtype: Any) -> bool:
    """Whether `neighbours` has instructions for these numbers, or must load them pair by pair."""
    return str(dtype) == "float32" and (_ON_ARM or "+avx2" in _FEATURES)


@intrinsic
def neighbours(typing: Any, array: Any, start: Any, indices: Any, count: Any) -> Any:
    """The entries at `start + indices`, and those after them, among `count` from `start` on.

    It is quick for a `count` up to WINDOW, and quickest up to NARROW. Then an index out of range
    reads any of them; otherwise it reads the last two.
    """
    vector = Vector(array.dtype, WIDTH)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, start, indices, count = args

        def read(offset: Any, width: int) -> Any:
            place = args[0], builder.add(start, offset)
            address = pointer(context, builder, signature, place, Vector(array.dtype, width))
            return builder.load(address, align=1)

        def pair_by_pair() -> list[Any]:
            last = builder.trunc(builder.sub(count, count.type(2)), indices.type.element)
            parts = []
            for lane in range(WIDTH):
                index = builder.extract_element(indices, last.type(lane))
                index = builder.select(builder.icmp_unsigned("<", index, last), index, last)
                parts.append(read(builder.zext(index, start.type), 2))
            while len(parts) > 1:
                lanes = range(2 * parts[0].type.count)
                parts = [
                    shuffle(builder, parts[k], parts[k + 1], lanes) for k in range(0, len(parts), 2)
                ]
            return [shuffle(builder, parts[0], parts[0], range(k, WINDOW, 2)) for k in (0, 1)]

        if not permutes(array.dtype):
            return context.make_tuple(builder, signature.return_type, pair_by_pair())
        look_up = look_up_bytes if _ON_ARM else _look_up_floats
        result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
        with builder.if_else(builder.icmp_signed("<=", count, count.type(WINDOW))) as (near, far):
            with near:
                low, later, high = (read(start.type(k), WIDTH) for k in (0, 1, WIDTH))
                after = builder.add(indices, indices.type([1] * WIDTH))
                narrow = [look_up(builder, [half], indices) for half in (low, later)]
                wide = [look_up(builder, [low, high], order) for order in (indices, after)]
                is_narrow = builder.icmp_signed("<=", count, count.type(NARROW))
                both = (cgutils.pack_array(builder, pair) for pair in (narrow, wide))
                builder.store(builder.select(is_narrow, *both), result)
            with far:
                builder.store(cgutils.pack_array(builder, pair_by_pair()), result)
        return builder.load(result)

    return types.UniTuple(vector, 2)(array, types.intp, indices, types.intp), generate


def _instruction(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _look_up_floats(builder: Any, table: list[Any], indices: Any) -> Any:
    if WIDTH == 16:
        name = "llvm.x86.avx512.vpermi2var.ps.512"
        return _instruction(builder, name, table[0], indices, table[-1])
    found = [_instruction(builder, "llvm.x86.avx2.permps", part, indices) for part in table]
    is_high = builder.icmp_signed(">", indices, indices.type([7] * 8))
    return builder.select(is_high, found[-1], found[0])


def look_up_bytes(builder: Any, table: list[Any], indices: Any) -> Any:
    """Pick eight floats from one vector or two, with NEON's table look-up."""

    def halves(value: Any) -> list[Any]:
        both = builder.bitcast(value, ir.VectorType(ir.IntType(8), 32))
        return [shuffle(builder, both, both, range(k, k + 16)) for k in (0, 16)]

    # Lane i is made of the bytes 4i to 4i + 3.
    places = builder.mul(indices, indices.type([0x04040404] * 8))
    places = builder.add(places, indices.type([0x03020100] * 8))
    parts = [half for vector in table for half in halves(vector)]
    name = f"llvm.aarch64.neon.tbl{len(parts)}.v16i8"
    found = [_instruction(builder, name, *parts, half) for half in halves(places)]
    return builder.bitcast(shuffle(builder, found[0], found[1], range(32)), table[0].type)
