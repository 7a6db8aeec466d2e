"""The logistic likelihood and its derivatives, for a block of targets at once.

The inputs X are in compressed rows. Every dense array is C-ordered float64 and `LANES` targets
wide, so each sparse entry that is read feeds whole vector instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from napari_gml.arrays import Floats, Ints
from napari_gml.compute import kernel

LANES = 16


def _vector_add_row(_: Any, out: Any, row: Any, factor: Any, source: Any, source_row: Any) -> Any:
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


_add_row: Any = intrinsic(_vector_add_row)


@kernel
def likelihood(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    fired: Floats,
    trials: Floats,
    weights: Floats,
    variances: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The negative log-likelihood, its gradient and its Hessian's diagonal.

    ``variances`` receives each row's n p (1 − p), which the other kernels take.
    """
    loss = np.zeros(LANES)
    gradient, diagonal = np.zeros(weights.shape), np.zeros(weights.shape)
    work = np.empty((1, LANES))
    for row in range(len(pointers) - 1):
        work[:] = 0.0
        for entry in range(pointers[row], pointers[row + 1]):
            _add_row(work, 0, values[entry], weights, columns[entry])
        for lane in range(LANES):
            log_odds, count = work[0, lane], trials[row, lane]
            small = np.exp(-abs(log_odds))
            large = 1 / (1 + small)
            loss[lane] += count * (max(log_odds, 0.0) - np.log(large)) - fired[row, lane] * log_odds
            variances[row, lane] = count * small * large * large
            work[0, lane] = count * (large if log_odds > 0 else small * large) - fired[row, lane]
        for entry in range(pointers[row], pointers[row + 1]):
            _add_row(gradient, columns[entry], values[entry], work, 0)
            _add_row(diagonal, columns[entry], values[entry] ** 2, variances, row)
    return loss, gradient, diagonal


@kernel
def hessian_product(
    pointers: Ints, columns: Ints, values: Floats, variances: Floats, vectors: Floats
) -> Floats:
    """Xᵀ diag(variances) X · vectors, without forming the matrix."""
    out = np.zeros(vectors.shape)
    work = np.empty((1, LANES))
    for row in range(len(pointers) - 1):
        work[:] = 0.0
        for entry in range(pointers[row], pointers[row + 1]):
            _add_row(work, 0, values[entry], vectors, columns[entry])
        for lane in range(LANES):
            work[0, lane] *= variances[row, lane]
        for entry in range(pointers[row], pointers[row + 1]):
            _add_row(out, columns[entry], values[entry], work, 0)
    return out


@kernel
def hessian(pointers: Ints, columns: Ints, values: Floats, variances: Floats, width: int) -> Floats:
    """Xᵀ diag(variances) X, as its lower triangle packed row by row. Columns must be sorted."""
    out = np.zeros((width * (width + 1) // 2, LANES))
    work = np.empty((1, LANES))
    for row in range(len(pointers) - 1):
        for entry in range(pointers[row], pointers[row + 1]):
            work[:] = 0.0
            _add_row(work, 0, values[entry], variances, row)
            start = np.int64(columns[entry]) * (columns[entry] + 1) // 2
            for other in range(pointers[row], entry + 1):
                _add_row(out, start + columns[other], values[other], work, 0)
    return out
