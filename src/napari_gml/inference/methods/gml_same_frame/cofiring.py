"""Two statistics of each pair of cells, with all other cells and any stimuli regressed out.

Firing *together* is a partial correlation, and grows with a link in either direction. The *lead*
of one cell over the other is the same with one side differentiated in time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods.gml_same_frame.series import Series
from napari_gml.inference.solver.cholesky import symmetric_inverse

_STRETCH_STEPS = 128  # 2 s at 33 Hz: far longer than a synapse, shorter than a change of state
_BLOCKS = (8, 64)  # at least, at most; the scatter between blocks of time gives the errors
_MIN_BLOCK_STEPS = 24  # a block must be much longer than one blurred event
_ROWS_PER_TASK = 256
_RIDGE = 1.0  # keeps twins from being singular, and steadies cells with few events
_LABEL = "Measuring co-firing"


@dataclass(frozen=True, eq=False)
class CoFiring:
    """Targets × sources. ``lead`` is positive where the source fires first."""

    together: Floats
    together_variance: Floats
    lead: Floats
    lead_variance: Floats
    spreads: Floats  # per cell, the root of its own unexplained activity
    isolated_events: Floats  # per cell, how many events outside bursts that activity is worth


def measure_cofiring(series: Series, progress: Progress) -> CoFiring:
    """Both statistics of every pair, with variances from the scatter between blocks of time."""
    cells = series.events.shape[1]
    events = sparse.hstack([series.events, series.stimuli], format="csr")
    total = series.events.sum(axis=1)
    # The variance of a count is its mean, so a burst says less per event than quiet time does.
    usual = 1 + total[series.valid].mean()
    weights = series.valid / (usual + total)
    roots = np.sqrt(weights)[:, None].astype(np.float32)
    # Each stretch has its own mean rates, so that slow changes shared by cells are no link.
    stretch = np.arange(len(weights)) // _STRETCH_STEPS
    summing = sparse.csr_array((weights, (stretch, np.arange(len(weights)))))
    lengths = summing.sum(axis=1)[:, None] + 1e-12
    means = (summing @ events).toarray() / lengths
    busy = np.flatnonzero(series.valid & ndimage.maximum_filter1d(np.diff(events.indptr) > 0, 3))
    blocks = np.array_split(busy, int(np.clip(len(busy) // _MIN_BLOCK_STEPS, *_BLOCKS)))

    scatter = -(means * lengths).T @ means
    for done, rows in enumerate(blocks):
        progress(_LABEL, 0.2 * done / len(blocks))
        _add_scatter(events[rows].toarray() * roots[rows], scatter)
    scatter.flat[:: len(scatter) + 1] += _RIDGE
    precision = symmetric_inverse(scatter)[:, :cells]
    scale = np.sqrt(np.diag(precision))
    whiten = np.ascontiguousarray(precision / scale, np.float32)
    del scatter, precision
    white_means = (means @ whiten).astype(np.float32)

    together = _mirrored(np.divide(-whiten[:cells], scale[:, None], dtype=np.float32))
    np.fill_diagonal(together, 0)
    sums = np.zeros((2, 2, cells, cells), np.float32)  # of together and of lead, and their squares
    for done, rows in enumerate(blocks):
        portion(progress, 0.3, 1.0)(_LABEL, done / len(blocks))
        values, changes = _whitened(events, rows, whiten)
        values = (values - white_means[stretch[rows]]) * roots[rows]
        _add_block(values, changes * roots[rows] / 2, together, sums)
    variances = [
        _mirrored(np.maximum(len(blocks) * squares - total**2, 0) / (len(blocks) - 1))
        for total, squares in sums
    ]
    lead = _mirrored(sums[1, 0], -1)
    for statistic in (lead, *variances):
        np.fill_diagonal(statistic, 0)
    isolated = usual * (scale**-2 - _RIDGE)
    return CoFiring(together, variances[0], lead, variances[1], 1 / scale, isolated)


def _add_block(values: Floats, changes: Floats, together: Floats, sums: Floats) -> None:
    """Add one block's share of both statistics, and its square, on and above the diagonal."""
    energy = np.einsum("tc,tc->c", values, values)
    left, right = np.vstack([changes, -values]), np.vstack([values, changes])

    def add(rows: slice, columns: slice) -> None:
        # Each cell's residual has its partner regressed out too, which hides their coincidences.
        # The error must be that of a pair with no link, so the partner is put back.
        rho, product = together[rows, columns], values[:, rows].T @ values[:, columns]
        product = (1 + rho**2) * product + rho * (energy[rows, None] + energy[columns])
        shares = product / (1 - rho**2 + np.float32(1e-6)), left[:, rows].T @ right[:, columns]
        for (total, squares), share in zip(sums[:, :, rows, columns], shares, strict=True):
            total += share
            squares += share**2

    _over_upper_triangle(add, len(together))


def _whitened(events: sparse.csr_array, rows: Ints, whiten: Floats) -> tuple[Floats, Floats]:
    """These rows of events · whiten, and the row after each less the row before it."""
    needed = np.unique(rows[:, None] + np.arange(-1, 2))
    inside = np.flatnonzero((needed >= 0) & (needed < events.shape[0]))
    white = np.zeros((len(needed), whiten.shape[1]), np.float32)

    def multiply(places: Ints) -> None:
        part = events[needed[places]]
        is_dense = 20 * part.nnz > part.shape[0] * part.shape[1]  # BLAS is about 20 times quicker
        white[places] = (part.toarray() if is_dense else part) @ whiten

    if len(whiten) <= _ROWS_PER_TASK:
        multiply(inside)
    else:
        parallel_map(multiply, np.array_split(inside, len(inside) // _ROWS_PER_TASK + 1))
    places = np.searchsorted(needed, rows)
    return white[places], white[places + 1] - white[places - 1]


def _add_scatter(block: Floats, scatter: Floats) -> None:
    def add(rows: slice, columns: slice) -> None:
        scatter[rows, columns] += block[:, rows].T @ block[:, columns]

    _over_upper_triangle(add, len(scatter))


def _over_upper_triangle(add: Callable[[slice, slice], None], size: int) -> None:
    """Call ``add`` on bands of rows. They write apart, so no sum depends on the threads."""
    bands = [
        (slice(top, top + _ROWS_PER_TASK), slice(top, size))
        for top in range(0, size, _ROWS_PER_TASK)
    ]
    if len(bands) == 1:
        add(*bands[0])
    else:
        parallel_map(lambda band: add(*band), bands)


def _mirrored(upper: Floats, sign: int = 1) -> Floats:
    return np.triu(upper) + sign * np.triu(upper, 1).T
