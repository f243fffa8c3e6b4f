"""A SIMD value of eight doubles, so that one pass of a kernel serves eight nodes.

LLVM's loop vectoriser gives up on the subset program, whose inner loops walk the bits of a set.
Its vector types are portable: LLVM splits them to fit whatever registers the machine has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .compile import as_int, kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
Lanes = Any
Intrinsic = tuple[Any, Callable[..., Any]]


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(_: Any, rows: Any, index: Any) -> Intrinsic:
    """Row `index` of a contiguous float64 array of shape (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return _lanes(rows, types.int64), emit


@intrinsic
def store(_: Any, rows: Any, index: Any, value: Any) -> Intrinsic:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(rows, types.int64, _lanes), emit


@intrinsic
def splat(_: Any, value: Any) -> Intrinsic:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _lanes(types.float64), emit


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Intrinsic:
        return _lanes(_lanes, _lanes), lambda context, builder, signature, values: build(builder, *values)

    return apply


def _define(symbol: Any, instruction: str) -> None:
    apply = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"]))

    @overload(symbol)
    def _(left: Any, right: Any) -> Any:
        def call(left: Any, right: Any) -> Any:
            return apply(left, right)

        return call if left == right == _lanes else None


for _symbol, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(_symbol, _instruction)

larger = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))


@intrinsic
def exp(_: Any, value: Any) -> Intrinsic:
    """e^x to the last bits for x <= 0, and exactly 0 below -700."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def constant(number: float) -> Any:
            return ir.Constant(_VECTOR, [number] * LANES)

        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f64"
        )
        vanishes = builder.fcmp_ordered("<", arguments[0], constant(-700.0))
        exponent = builder.select(vanishes, constant(0.0), arguments[0])
        # Adding 1.5 * 2^52 rounds to an integer, and leaves that integer in the low bits.
        rounder = constant(1.5 * 2**52)
        shifted = builder.call(fused, [exponent, constant(1 / math.log(2)), rounder])
        twos = builder.fsub(shifted, rounder)
        for part_of_log_two in (6.93147180369123816490e-01, 1.90821492927058770002e-10):
            exponent = builder.call(fused, [twos, constant(-part_of_log_two), exponent])
        series = constant(1 / math.factorial(13))
        for degree in range(12, -1, -1):
            series = builder.call(fused, [series, exponent, constant(1 / math.factorial(degree))])
        biased = builder.add(builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [1023] * LANES))
        power = builder.bitcast(builder.shl(biased, ir.Constant(_INTEGERS, [52] * LANES)), _VECTOR)
        return builder.select(vanishes, constant(0.0), builder.fmul(series, power))

    return _lanes(_lanes), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Intrinsic:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


@kernel
def rows_of_lanes(count: int) -> np.ndarray:
    """Scratch space whose rows start on cache lines."""
    flat = np.empty((count + 1) * LANES)
    skip = (-as_int(flat.ctypes.data) % 64) // 8
    return flat[skip : skip + count * LANES].reshape(count, LANES)
