"""Rows of `LANES` numbers, for use inside numba kernels.

``add_row(out, row, factor, source, source_row)`` does ``out[row] += factor * source[source_row]``,
and ``carray(row_on_stack(), (1, LANES))`` makes a row to work in. As single vector operations they
need numba's internals. Where those have changed, plain loops stand in, which are slower.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from napari_gml._utils.compute import kernel

LANES = 16


def _plain() -> tuple[Any, Any, Any]:
    def add_row(out: Any, row: int, factor: float, source: Any, source_row: int) -> None:
        for lane in range(LANES):
            out[row, lane] += factor * source[source_row, lane]

    def row_on_stack() -> Any:
        return np.empty(LANES)

    def carray(row: Any, shape: tuple[int, int]) -> Any:
        return row.reshape(shape)

    return register_jitable(add_row), register_jitable(row_on_stack), register_jitable(carray)


def _vectorised() -> tuple[Any, Any, Any]:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic
    from numba.np.numpy_support import carray

    vector = ir.VectorType(ir.DoubleType(), LANES)

    def add_row(_: Any, out: Any, row: Any, factor: Any, source: Any, source_row: Any) -> Any:
        """Written as a loop this is slower, as the compiler must allow for overlap."""
        if not all(a.layout == "C" and a.dtype == types.float64 for a in (out, source)):
            return None

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            def address(array: int, index: int) -> Any:
                data = context.make_array(signature.args[array])(context, builder, values[array])
                return builder.gep(builder.bitcast(data.data, vector.as_pointer()), [values[index]])

            spread = ir.Constant(vector, ir.Undefined)
            for lane in range(LANES):
                spread = builder.insert_element(spread, values[2], ir.IntType(32)(lane))
            term = builder.fmul(spread, builder.load(address(3, 4), align=8), flags=["contract"])
            total = builder.fadd(builder.load(address(0, 1), align=8), term, flags=["contract"])
            builder.store(total, address(0, 1), align=8)

        return types.void(out, types.int64, types.float64, source, types.int64), generate

    def row_on_stack(_: Any) -> Any:
        """A pointer to one row that overlaps no array, so the compiler keeps it in registers."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            row = cgutils.alloca_once(builder, vector)
            return builder.bitcast(row, ir.DoubleType().as_pointer())

        return types.CPointer(types.float64)(), generate

    return intrinsic(add_row), intrinsic(row_on_stack), carray


def _probe(rows: Any) -> None:
    work = carray(row_on_stack(), (1, LANES))
    for lane in range(LANES):
        work[0, lane] = lane
    add_row(rows, 1, 2.0, work, 0)


try:
    add_row, row_on_stack, carray = _vectorised()
    _rows = np.zeros((2, LANES))
    kernel(_probe)(_rows)
    VECTORISED = np.array_equal(_rows, np.outer([0, 2], range(LANES)))
except Exception:  # whatever a new numba or llvmlite raises
    VECTORISED = False
if not VECTORISED:
    add_row, row_on_stack, carray = _plain()
