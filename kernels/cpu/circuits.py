"""Sums of products, as a list of gates: (out, left, right) means `values[out] += values[left] * values[right]`.

A value is a row of four doubles, so one pass serves four nodes or four pairs of languages. Lanes
never meet, so what a lane gives does not depend on what the others hold. Gates name a value by
where its row starts in `values.flat`, which saves a quarter of their instructions.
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
Values = Float[np.ndarray, "values width"]


@intrinsic
def _add_product(_: Any, sums: Any, out: Any, lefts: Any, left: Any, rights: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), WIDTH)
        rows = []
        for array, index in zip(arguments[::2], arguments[1::2], strict=True):
            data = context.make_array(signature.args[0])(context, builder, array).data
            rows.append(builder.bitcast(builder.gep(data, [index]), vector.as_pointer()))
        total, *factors = (builder.load(row, align=8) for row in rows)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{WIDTH}f64"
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
def clear(values: Values, size: int) -> None:
    for value in range(size):
        for lane in range(WIDTH):
            values.flat[value * WIDTH + lane] = 0.0


def blank(size: int) -> Values:
    """Room for values, with no row across two cache lines."""
    flat = np.empty((size + 1) * WIDTH)
    skip = -flat.ctypes.data % (8 * WIDTH) // 8
    return flat[skip : skip + size * WIDTH].reshape(size, WIDTH)
