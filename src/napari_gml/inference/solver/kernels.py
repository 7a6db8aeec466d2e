"""The logistic likelihood and its derivatives, for a block of targets at once.

The inputs X are in compressed rows. Every dense array is C-ordered float64 and `LANES` targets
wide, so each sparse entry that is read feeds whole vector instructions.
"""

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.inference.solver.lanes import LANES, add_row, carray, row_on_stack

_MAX_CG_STEPS = 250
_TIGHTEST, _LOOSEST = 4e-3, 3e-2  # share of the squared residual that a step may leave
_ROWS_PER_LOG = 512  # each factor is at least a half, so the product cannot underflow


@kernel
def _exp_of_negative(x: float) -> float:
    """exp(x) to 12 digits, down to e^−40. Unlike the library's, it compiles to vector code."""
    y = max(x, -40.0) / 1024
    tail = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * tail)))
    for _ in range(10):
        y *= y
    return y


@kernel
def likelihood(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    trials: Floats,
    weights: Floats,
    variances: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Σ n ln(1 + e^log-odds), its gradient and its Hessian's diagonal.

    The negative log-likelihood is that, less the weights times the inputs summed over events.
    ``variances`` receives each row's n p (1 − p), which the other kernels take.
    """
    parts = np.ones((3, LANES))  # the loss, a product of chances, and this row's chance
    parts[0] = 0.0
    gradient, diagonal = np.zeros(weights.shape), np.zeros(weights.shape)
    work = carray(row_on_stack(), (1, LANES))
    for row in range(len(pointers) - 1):
        for lane in range(LANES):
            work[0, lane] = 0.0
        for entry in range(pointers[row], pointers[row + 1]):
            add_row(work, 0, values[entry], weights, columns[entry])
        count = trials[row]
        for lane in range(LANES):
            log_odds = work[0, lane]
            small = _exp_of_negative(-abs(log_odds))
            large = 1 / (1 + small)
            parts[0, lane] += count * max(log_odds, 0.0)
            parts[1, lane] *= large
            parts[2, lane] = large
            variances[row, lane] = count * small * large * large
            work[0, lane] = count * (large if log_odds > 0 else small * large)
        # Most rows stand for one bin, and share the logarithm of a product.
        if count != 1:
            for lane in range(LANES):
                parts[0, lane] -= (count - 1) * np.log(parts[2, lane])
        if row % _ROWS_PER_LOG == 0 or row == len(trials) - 1:
            for lane in range(LANES):
                parts[0, lane] -= np.log(parts[1, lane])
                parts[1, lane] = 1.0
        for entry in range(pointers[row], pointers[row + 1]):
            add_row(gradient, columns[entry], values[entry], work, 0)
            add_row(diagonal, columns[entry], values[entry] ** 2, variances, row)
    return parts[0], gradient, diagonal


@kernel
def hessian_product(
    pointers: Ints, columns: Ints, values: Floats, variances: Floats, vectors: Floats
) -> Floats:
    """Xᵀ diag(variances) X · vectors, without forming the matrix."""
    out = np.zeros(vectors.shape)
    work = carray(row_on_stack(), (1, LANES))
    for row in range(len(pointers) - 1):
        for lane in range(LANES):
            work[0, lane] = 0.0
        for entry in range(pointers[row], pointers[row + 1]):
            add_row(work, 0, values[entry], vectors, columns[entry])
        for lane in range(LANES):
            work[0, lane] *= variances[row, lane]
        for entry in range(pointers[row], pointers[row + 1]):
            add_row(out, columns[entry], values[entry], work, 0)
    return out


@kernel
def hessian(
    pointers: Ints, columns: Ints, values: Floats, by_column: Ints, variances: Floats, width: int
) -> Floats:
    """Xᵀ diag(variances) X, as its lower triangle packed row by row. Columns must be sorted.

    ``by_column`` has the index and row of each entry, in the order of the columns. Going through
    them so keeps the part of the result that is being summed in the cache.
    """
    out = np.zeros((width * (width + 1) // 2, LANES))
    work = carray(row_on_stack(), (1, LANES))
    for index in range(len(by_column)):
        entry, row = by_column[index, 0], by_column[index, 1]
        for lane in range(LANES):
            work[0, lane] = values[entry] * variances[row, lane]
        start = np.int64(columns[entry]) * (columns[entry] + 1) // 2
        for other in range(pointers[row], entry + np.uint64(1)):
            add_row(out, start + columns[other], values[other], work, 0)
    return out


@kernel
def newton_step(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    variances: Floats,
    precision: Floats,
    tie: Floats,
    gradient: Floats,
    diagonal: Floats,
) -> Floats:
    """Solve H step = −gradient by conjugate gradients, the more exactly the nearer the optimum.

    H is the likelihood's Hessian plus diag(precision) plus tie tieᵀ; ``diagonal`` is its diagonal.
    """
    width = len(gradient)
    step, residual, direction = np.zeros((width, LANES)), gradient.copy(), np.zeros((width, LANES))
    sums = np.zeros((6, LANES))
    size, before, enough, tied, curvature, factor = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        sums[4],
        sums[5],
    )
    for done in range(_MAX_CG_STEPS):
        for lane in range(LANES):
            before[lane], size[lane], tied[lane], curvature[lane] = size[lane], 0.0, 0.0, 0.0
        for k in range(width):
            for lane in range(LANES):
                size[lane] += residual[k, lane] ** 2 / diagonal[k, lane]
        going = False
        for lane in range(LANES):
            if done == 0:
                enough[lane] = size[lane] * min(max(size[lane], _TIGHTEST), _LOOSEST)
            if size[lane] <= enough[lane]:
                size[lane] = 0.0  # this lane takes no further step
            going |= size[lane] > 0
            factor[lane] = size[lane] / before[lane] if before[lane] > 0 else 0.0
        if not going:
            break
        for k in range(width):
            for lane in range(LANES):
                kept = factor[lane] * direction[k, lane]
                direction[k, lane] = kept - residual[k, lane] / diagonal[k, lane]
                tied[lane] += tie[k] * direction[k, lane]
        product = hessian_product(pointers, columns, values, variances, direction)
        for k in range(width):
            for lane in range(LANES):
                product[k, lane] += precision[k, lane] * direction[k, lane] + tie[k] * tied[lane]
                curvature[lane] += product[k, lane] * direction[k, lane]
        for lane in range(LANES):
            factor[lane] = size[lane] / curvature[lane] if size[lane] > 0 else 0.0
        for k in range(width):
            for lane in range(LANES):
                step[k, lane] += factor[lane] * direction[k, lane]
                residual[k, lane] += factor[lane] * product[k, lane]
    return step
