"""`Lanes`: a numba type that holds one number for each of 16 rows, in SIMD registers.

It lets fused.py read like the arithmetic of a single row. LLVM maps it to whatever vector
instructions the processor has. numba's cache does not watch this file: after a change here,
delete `__pycache__`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _broadcast(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    single = context.cast(builder, value, numba_type, types.float32)
    vector = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _INTS(None))


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two arguments, each Lanes or a number."""

    @intrinsic
    def function(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

        return _LANES(a, b), generate

    return function


def _operator(instruction: str, *operators: Any) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_operator("fadd", operator.add, operator.iadd)
_operator("fsub", operator.sub)
_operator("fmul", operator.mul)
_operator("fdiv", operator.truediv)

maximum = _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered(">", a, b), a, b))
minimum = _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), a, b))
greater = _lanewise(lambda ops, a, b: ops.uitofp(ops.fcmp_ordered(">", a, b), _FLOATS))
_truncate = _lanewise(lambda ops, a, _: ops.sitofp(ops.fptosi(a, _INTS), _FLOATS))
_from_bits = _lanewise(lambda ops, a, _: ops.bitcast(ops.fptosi(a, _INTS), _FLOATS))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """To array[i, j] of a contiguous float32 array of shape (any, any, WIDTH)."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    i, j = (context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2))
    line = builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)
    return builder.gep(builder.bitcast(array.data, _FLOATS.as_pointer()), [line])


@intrinsic
def get(typing: Any, array: Any, i: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=4)

    return _LANES(array, i, j), generate


@intrinsic
def put(typing: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _broadcast(context, builder, args[3], signature.args[3])
        builder.store(lanes, _pointer(context, builder, signature, args), align=4)

    return types.void(array, i, j, value), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], signature.args[0])

    return _LANES(value), generate


@intrinsic
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum over the lanes of each argument. Four at once share their shuffles."""
    result = types.UniTuple(types.float32, 4)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fold(x: Any, y: Any, run: int) -> Any:
            """Add neighbouring runs of lanes in x, then y, into one vector."""
            low = [k for k in range(2 * WIDTH) if k // run % 2 == 0]
            halves = (_INTS([k + offset for k in low]) for offset in (0, run))
            return builder.fadd(*(builder.shuffle_vector(x, y, half) for half in halves))

        sums = fold(fold(args[0], args[1], 8), fold(args[2], args[3], 8), 4)
        for run in (2, 1):
            sums = fold(sums, sums, run)
        scalars = [builder.extract_element(sums, ir.IntType(32)(k)) for k in range(4)]
        return context.make_tuple(builder, result, scalars)

    return result(a, b, c, d), generate


@njit(forceinline=True)
def total(x: Any) -> Any:
    return totals(x, x, x, x)[0]


@njit(forceinline=True)
def sigmoid(x: Any) -> Any:
    """exp(-x) is 2**n exp(r) with |r| <= log(2) / 2, where 7 Taylor terms fill a float32."""
    minus_x = minimum(40, maximum(-40, 0 - x))
    exponent = _truncate(minus_x * (1 / math.log(2)) + 127.5, 0)  # n, biased as a float32's is
    r = minus_x - (exponent - 127) * math.log(2)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return 1 / (1 + series * _from_bits(exponent * 2.0**23, 0))


@njit(forceinline=True)
def tanh(x: Any) -> Any:
    return 2 * sigmoid(2 * x) - 1
