"""Rows of `LANES` numbers as single vector operations, for use inside numba kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16


def _add_row(_: Any, out: Any, row: Any, factor: Any, source: Any, source_row: Any) -> Any:
    """``out[row] += factor * source[source_row]`` as one vector operation.

    Written as a loop, it is two to four times slower: the compiler must allow for overlap.
    """
    if not all(a.layout == "C" and a.dtype == types.float64 for a in (out, source)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(array: int, index: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [values[index]])

        spread = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            spread = builder.insert_element(spread, values[2], ir.IntType(32)(lane))
        term = builder.fmul(spread, builder.load(address(3, 4), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0, 1), align=8), term, flags=["contract"])
        builder.store(total, address(0, 1), align=8)

    return types.void(out, types.int64, types.float64, source, types.int64), generate


def _row_on_stack(_: Any) -> Any:
    """A pointer to one row that overlaps no array, so that the compiler keeps it in registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = cgutils.alloca_once(builder, ir.VectorType(ir.DoubleType(), LANES))
        return builder.bitcast(row, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(), generate


add_row: Any = intrinsic(_add_row)
row_on_stack: Any = intrinsic(_row_on_stack)
