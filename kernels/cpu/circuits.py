"""Sums of products, as a list of gates: (out, left, right) means `values[out] += values[left] * values[right]`.

A value is a row of four doubles, so one pass serves four nodes or four pairs of languages. Lanes never
meet, so what a lane gives does not depend on what the others hold. Where only one would be filled, a
flat array takes the same gates in a quarter of the cache. Gates hold WIDTH times a value's number, which
a processor can use as an address without a shift.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, UInt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compile import leaf

WIDTH = 4
Gates = UInt[np.ndarray, "gates 3"]
Values = Float[np.ndarray, "values *width"]


@intrinsic
def _add_product(_: Any, sums: Any, out: Any, lefts: Any, left: Any, rights: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        width = WIDTH if sums.ndim == 2 else 1
        vector, unit, rows = ir.VectorType(ir.DoubleType(), width), ir.IntType(64 * width // WIDTH), []
        for array, index in zip(arguments[::2], arguments[1::2], strict=True):
            data = builder.bitcast(context.make_array(sums)(context, builder, array).data, unit.as_pointer())
            rows.append(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()))
        total, *factors = (builder.load(row, align=8) for row in rows)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{width}f64"
        )
        builder.store(builder.call(fused, [*factors, total]), rows[0], align=8)
        return context.get_dummy_value()

    return types.none(sums, types.uint64, lefts, types.uint64, rights, types.uint64), emit


@leaf
def forward(gates: Gates, values: Values) -> None:
    for gate in range(len(gates)):
        out, left, right = gates.flat[3 * gate], gates.flat[3 * gate + 1], gates.flat[3 * gate + 2]
        _add_product(values, out, values, left, values, right)


@leaf
def backward(gates: Gates, values: Values, gradients: Values) -> None:
    for gate in range(len(gates) - 1, -1, -1):
        out, left, right = gates.flat[3 * gate], gates.flat[3 * gate + 1], gates.flat[3 * gate + 2]
        _add_product(gradients, left, gradients, out, values, right)
        _add_product(gradients, right, gradients, out, values, left)


@leaf
def width_of(values: Values) -> int:
    return WIDTH if values.ndim == 2 else 1


@leaf
def clear(values: Values, size: int) -> None:
    for at in range(size * width_of(values)):
        values.flat[at] = 0.0


def blank(size: int, lanes: int) -> Values:
    """Room for values, with no row across two cache lines."""
    if lanes == 1:
        return np.empty(size)
    flat = np.empty((size + 1) * WIDTH)
    skip = -flat.ctypes.data % (8 * WIDTH) // 8
    return flat[skip : skip + size * WIDTH].reshape(size, WIDTH)
