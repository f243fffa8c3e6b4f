"""Reading rows that lie scattered in a table too large for the processor's cache."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch `array.flat[index]`, and do not wait for it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, number = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        # To be read, kept in every cache level, as data.
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *map(number, (0, 3, 1))]
        )
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


def _summer(width: int) -> Any:
    @intrinsic
    def sum_rows(_: Any, table: Any, rows: Any, count: Any, column: Any, sums: Any) -> Any:
        """sums[column:][:width] = table[rows[:count], column:][:width], added from the top, in a float32 register."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            weights, chosen, out = (
                context.make_array(signature.args[at])(context, builder, arguments[at]) for at in (0, 1, 4)
            )
            vector, columns = ir.VectorType(ir.FloatType(), width), builder.extract_value(weights.shape, 1)

            def block(array: Any, start: Any) -> Any:
                return builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer())

            total = cgutils.alloca_once(builder, vector)
            builder.store(ir.Constant(vector, [0.0] * width), total)
            with cgutils.for_range(builder, arguments[2]) as loop:
                row = builder.load(builder.gep(chosen.data, [loop.index]))
                row = context.cast(builder, row, signature.args[1].dtype, types.int64)
                term = builder.load(block(weights, builder.add(builder.mul(row, columns), arguments[3])), align=4)
                builder.store(builder.fadd(builder.load(total), term), total)
            builder.store(builder.load(total), block(out, arguments[3]), align=4)
            return context.get_dummy_value()

        fits = table.dtype == sums.dtype == types.float32 and table.layout == rows.layout == sums.layout == "C"
        return (types.none(table, rows, types.int64, types.int64, sums), emit) if fits else None

    return sum_rows


sum_one, sum_four, sum_eight = _summer(1), _summer(4), _summer(8)
