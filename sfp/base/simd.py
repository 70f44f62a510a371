"""Short vectors for Numba, as portable LLVM IR.

LLVM maps each operation to the registers that the processor has, or to scalar code. Memory is
addressed by flat index into a C-contiguous array, and checked under NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

_INT32 = ir.IntType(32)


class Vector(types.Type):
    """`width` numbers of one type, held in registers."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def shuffle(builder: Any, left: Any, right: Any, lanes: Iterable[int]) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(left, right, ir.VectorType(_INT32, len(order))(order))


def pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    """The address of `vector` at args[1] in the array args[0]."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        for end in (args[1], builder.add(args[1], args[1].type(vector.width - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    address = builder.gep(array.data, [args[1]])
    return builder.bitcast(address, context.get_value_type(vector).as_pointer())


@intrinsic
def flat(typing: Any, array: Any) -> Any:
    """The array with one axis, so that a function is compiled once for arrays of any shape."""
    line = array.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        view, size = context.make_array(line)(context, builder), whole.itemsize
        populate_array(view, whole.data, [whole.nitems], [size], size, None)
        return view._getvalue()

    return line(array), generate


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """The `width` entries from `index` on."""
    vector = Vector(array.dtype, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(pointer(context, builder, signature, args, vector), align=1)

    return vector(array, types.intp, width), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], pointer(context, builder, signature, args, vector), align=1)

    return types.none(array, types.intp, Vector(array.dtype, vector.width)), generate


@intrinsic
def add(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add a `vector` of floats to the entries from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = pointer(context, builder, signature, args, vector)
        sums = builder.fadd(builder.load(address, align=1), args[2], flags=["contract"])
        builder.store(sums, address, align=1)

    return types.none(array, types.intp, Vector(array.dtype, vector.width)), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an entry into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INT32] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(fetch, [address, *map(_INT32, (0, 2, 1))])  # to read, into L2, as data

    return types.none(array, types.intp), generate


@intrinsic(prefer_literal=True)
def splat(typing: Any, value: Any, like: Any, width: Any) -> Any:
    """`width` copies of `value`, in the number type of the array or vector `like`."""
    vector = Vector(like.dtype, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(context.get_value_type(vector)(None), args[0], _INT32(0))
        return shuffle(builder, first, first, [0] * vector.width)

    return vector(like.dtype, like, width), generate


@intrinsic
def join(typing: Any, left: Any, right: Any) -> Any:
    """Two vectors of one width, end to end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[1], range(2 * left.width))

    return Vector(left.dtype, 2 * left.width)(left, left), generate


@intrinsic(prefer_literal=True)
def part(typing: Any, vector: Any, start: Any, width: Any, step: Any) -> Any:
    """`width` lanes, `step` apart, from lane `start` on."""
    lanes = [start.literal_value + k * step.literal_value for k in range(width.literal_value)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[0], lanes)

    return Vector(vector.dtype, len(lanes))(vector, start, width, step), generate


@intrinsic
def interleave(typing: Any, left: Any, right: Any) -> Any:
    """The lanes of two vectors in turn."""
    lanes = [k // 2 + k % 2 * left.width for k in range(2 * left.width)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[1], lanes)

    return Vector(left.dtype, len(lanes))(left, left), generate


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """One number of the vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def convert(typing: Any, vector: Any, like: Any) -> Any:
    """Integers as floats, or floats truncated to integers, in the number type of `like`."""
    result = Vector(like.dtype, vector.width)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cast = builder.sitofp if isinstance(like.dtype, types.Float) else builder.fptosi
        return cast(args[0], context.get_value_type(result))

    return result(vector, like), generate


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    """The absolute values of floats."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, kind = f"llvm.fabs.v{vector.width}f{vector.dtype.bitwidth}", args[0].type
        fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(fabs, args)

    return vector(vector), generate


@intrinsic
def exceeds(typing: Any, vector: Any, limit: Any) -> Any:
    """1 in the lanes where a number is over its limit, and 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, is_float = args[0].type, isinstance(vector.dtype, types.Float)
        is_over = (builder.fcmp_ordered if is_float else builder.icmp_signed)(">", *args)
        return builder.select(is_over, kind([1] * kind.count), kind(None))

    return vector(vector, vector), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of floats whose number is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while half := sums.type.count // 2:
            halves = (shuffle(builder, sums, sums, range(k, k + half)) for k in (0, half))
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, _INT32(0))

    return vector.dtype(vector), generate


def _chooser(comparison: str) -> Any:
    def choose(typing: Any, vector: Any, limit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *args), *args)

        return vector(vector, vector), generate

    return intrinsic(choose)


# Floats, or vectors of them, held to a limit. NaN becomes the limit.
at_least, at_most = _chooser(">"), _chooser("<")


def _define(operation: Callable[..., Any], on_floats: str, on_integers: str) -> None:
    @type_callable(operation)
    def type_operation(typing: Any) -> Any:
        return lambda left, right: left if isinstance(left, Vector) and left == right else None

    @lower_builtin(operation, Vector, Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(signature.return_type.dtype, types.Float):
            return getattr(builder, on_floats)(*args, flags=["contract"])
        return getattr(builder, on_integers)(*args)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "sdiv")
