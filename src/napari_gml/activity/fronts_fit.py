"""One burst's front: the point and the speed that best explain when its cells joined.

The model is ``onset = start + slowness × distance from the origin``. For a given origin that is a
straight line, so only the origin is searched for, on a grid that closes in on the likely places.
The grid reaches far beyond the field, where a front is a plane. Intervals come from the profile
likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, fdtri

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel

MIN_CELLS = 10  # four numbers are fitted
_GRID = np.linspace(0, 1, 21)
_ROUNDS = 5
_TAILS = 4.0  # Student's ν: cells that fired early by themselves count for little
_BLOCKS = 5  # a side; errors are taken to be independent between blocks only
_SEARCHED = 13.8  # the 99.9% quantile of χ² with two degrees of freedom


@dataclass(frozen=True, eq=False)
class FrontFit:
    """A front in the units of the positions and of the times. Intervals hold 95%."""

    origin: Floats  # (y, x); it may lie far outside the field
    origin_error: float  # the radius of its interval
    direction: float  # of travel at the middle of the cells, in radians from rightwards to upwards
    direction_error: float
    slowness: tuple[float, float, float]  # time per distance: the estimate, the least, the most
    crossing: float  # the time from the first cell to the last
    p_value: float  # against onsets that have no order in space


def fit_front(positions: Floats, onsets: Floats, least_error: float) -> FrontFit | None:
    """Fit the origin and the speed of one burst's front to the times at which cells joined it.

    Parameters
    ----------
    positions
        Cells × (y, x), in pixels.
    onsets
        Per cell, in seconds, with no NaN.
    least_error
        The SD in seconds that the clock alone gives to an onset.

    Returns
    -------
    FrontFit or None
        None with too few cells, or if their onsets show no spread from any point.
    """
    if len(onsets) < MIN_CELLS:
        return None
    centre = positions.mean(axis=0)
    size = float(np.sqrt(((positions - centre) ** 2).sum(axis=1).mean()))
    if size == 0 or np.ptp(onsets) == 0:
        return None
    places, times = (positions - centre) / size, onsets - np.median(onsets)
    least_error = max(least_error, 1e-3 * float(times.std()))
    weights = _weights(times, least_error)
    # With one axis along the mean gradient, the likely origins of a distant front lie along it.
    plane = np.column_stack([places, np.ones(len(places))]) * np.sqrt(weights)[:, None]
    angle = np.arctan2(*np.linalg.lstsq(plane, times * np.sqrt(weights), rcond=None)[0][1::-1])
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    along, across = axes @ places.T
    blocks = _BLOCKS * _slices(places[:, 0]) + _slices(places[:, 1])
    low, high = limits = np.array([[-4.0, -2.0], [2.0, 2.0]])
    for _ in range(_ROUNDS):
        sides = low + _GRID[:, None] * (high - low)
        grid = np.array([np.repeat(sides[:, 0], len(_GRID)), np.tile(sides[:, 1], len(_GRID))])
        origins = np.array([np.sinh(grid[0]), grid[1] * np.cosh(grid[0])])
        gain, slowness, leverage = _lines(origins, along, across, times, weights)
        best = int(gain.argmax())
        distances = np.hypot(along - origins[0, best], across - origins[1, best])
        residuals = times - slowness[best] * distances
        residuals -= np.average(residuals, weights=weights)
        unit = _error_variance(residuals, weights, blocks, least_error)
        weights = _weights(residuals, least_error)
        loss = (gain[best] - gain) / unit
        likely, margin = grid[:, loss < _SEARCHED], 1.5 * (sides[1] - sides[0])
        low, high = np.clip([likely.min(axis=1) - margin, likely.max(axis=1) + margin], *limits)
    if gain[best] == 0:
        return None
    free = len(times) - 4
    interval, region = fdtri(1, free, 0.95), 2 * fdtri(2, free, 0.95)
    offsets = size * origins.T @ axes
    near = loss < interval
    slack = np.sqrt((interval - loss[near]) * unit / leverage[near])
    headings = np.arctan2(offsets[:, 0], -offsets[:, 1])
    return FrontFit(
        centre + offsets[best],
        float(np.linalg.norm(offsets[loss < region] - offsets[best], axis=1).max()),
        float(headings[best]),
        float(np.abs(np.angle(np.exp(1j * (headings[near] - headings[best])))).max()),
        (
            slowness[best] / size,
            (slowness[near] - slack).min() / size,
            (slowness[near] + slack).max() / size,
        ),
        float(slowness[best] * np.ptp(distances)),
        float(fdtrc(3, free, gain[best] / unit / 3)),
    )


def _slices(values: Floats) -> Ints:
    """The block of each value, among `_BLOCKS` that hold equally many."""
    return np.searchsorted(np.sort(values), values) * _BLOCKS // len(values)


def _weights(residuals: Floats, least_error: float) -> Floats:
    scale = max(1.4826 * float(np.median(np.abs(residuals))), least_error)
    return 1 / (1 + (residuals / scale) ** 2 / _TAILS)


def _error_variance(residuals: Floats, weights: Floats, blocks: Ints, least_error: float) -> float:
    """The rise in the weighted sum of squares that counts as one unit of χ².

    This is the sandwich variance of a robust fit. Where neighbours err together, as when a front
    is not round, whole blocks of cells count as one observation.
    """
    pulls, count = weights * residuals, len(residuals)
    sums = np.bincount(blocks, pulls)
    filled = len(np.unique(blocks))
    spread = max(pulls @ pulls / (count - 4), sums @ sums / count * filled / max(filled - 4, 1))
    slope = max(float(np.mean(weights * (2 * weights - 1))), 0.1)
    return float(max(spread / slope**2, least_error**2) * weights.mean())


@kernel
def _lines(
    origins: Floats, along: Floats, across: Floats, times: Floats, weights: Floats
) -> Floats:
    """For each origin, the weighted line of time on distance, which may not fall.

    The rows are the sum of squares that it explains, its slope, and that of the distances.
    """
    lines = np.zeros((3, origins.shape[1]))
    total = weights.sum()
    pulls = weights * (times - (weights * times).sum() / total)
    for index in range(origins.shape[1]):
        first = second = product = 0.0
        for cell in range(len(times)):
            distance = np.sqrt(
                (along[cell] - origins[0, index]) ** 2 + (across[cell] - origins[1, index]) ** 2
            )
            first += weights[cell] * distance
            second += weights[cell] * distance * distance
            product += pulls[cell] * distance
        leverage = max(second - first * first / total, 1e-9)
        slope = max(product, 0.0) / leverage
        lines[0, index], lines[1, index], lines[2, index] = slope * product, slope, leverage
    return lines
