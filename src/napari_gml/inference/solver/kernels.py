"""The logistic likelihood's derivatives, for a block of targets at once.

The inputs X are compressed rows (``pointers``, ``columns``, ``values``). Every dense array is
C-ordered float32, and inputs × `BLOCK` or rows × `BLOCK`.
"""

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel

BLOCK = 64  # targets: each sparse entry that is read feeds several vector instructions


@kernel
def log_odds(pointers: Ints, columns: Ints, values: Floats, weights: Floats, out: Floats) -> None:
    """X · weights into ``out``, clipped so that its exponential is finite."""
    for row in range(len(pointers) - 1):
        for lane in range(BLOCK):
            out[row, lane] = 0
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                out[row, lane] += value * weights[column, lane]
        for lane in range(BLOCK):
            out[row, lane] = min(max(out[row, lane], np.float32(-40)), np.float32(40))


@kernel
def derivatives(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    trials: Floats,
    curvature: Floats,
    width: int,
) -> tuple[Floats, Floats]:
    """Each input summed over the expected events, and the Hessian's diagonal.

    ``curvature`` comes in as each row's odds of an event, and leaves as n p (1 − p).
    """
    sums, diagonal = np.zeros((width, BLOCK)), np.zeros((width, BLOCK), np.float32)
    expected = np.empty(BLOCK, np.float32)
    for row in range(len(pointers) - 1):
        for lane in range(BLOCK):
            silent = np.float32(1) / (np.float32(1) + curvature[row, lane])
            expected[lane] = trials[row, lane] * curvature[row, lane] * silent
            curvature[row, lane] = expected[lane] * silent
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                sums[column, lane] += value * expected[lane]
                diagonal[column, lane] += value * value * curvature[row, lane]
    return sums.astype(np.float32), diagonal


@kernel
def hessian_product(
    pointers: Ints, columns: Ints, values: Floats, curvature: Floats, vectors: Floats
) -> Floats:
    """Xᵀ diag(curvature) X · vectors, without forming the matrix."""
    out, work = np.zeros(vectors.shape, np.float32), np.empty(BLOCK, np.float32)
    for row in range(len(pointers) - 1):
        for lane in range(BLOCK):
            work[lane] = 0
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                work[lane] += value * vectors[column, lane]
        for lane in range(BLOCK):
            work[lane] *= curvature[row, lane]
        for entry in range(pointers[row], pointers[row + 1]):
            column, value = columns[entry], values[entry]
            for lane in range(BLOCK):
                out[column, lane] += value * work[lane]
    return out


@kernel
def hessian(
    pointers: Ints,
    columns: Ints,
    values: Floats,
    entries: Ints,
    rows: Ints,
    curvature: Floats,
    packed: Floats,
) -> None:
    """Write the columns of Xᵀ diag(curvature) X that ``entries`` cover into ``packed``.

    ``packed`` is targets × the upper triangle. ``entries`` (in ``rows``) come column by column,
    which keeps the sums in the cache.
    """
    if len(entries) == 0:
        return
    sums = np.zeros((np.int64(columns[entries[-1]]) + 1, BLOCK), np.float32)
    work = np.empty(BLOCK, np.float32)
    for index in range(len(entries)):
        entry, row = entries[index], rows[index]
        for lane in range(BLOCK):
            work[lane] = values[entry] * curvature[row, lane]
        for other in range(pointers[row], np.uint32(entry + 1)):
            column, value = columns[other], values[other]
            for lane in range(BLOCK):
                sums[column, lane] += value * work[lane]
        own = np.int64(columns[entry])
        if index + 1 == len(entries) or columns[entries[index + 1]] != own:
            start = own * (own + 1) // 2
            for lane in range(BLOCK):
                for column in range(own + 1):
                    packed[lane, start + column] = sums[column, lane]
            sums[: own + 1] = 0
