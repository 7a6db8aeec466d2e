"""The inner loop of extraction: sums over regions, and each pixel's total and maximum.

For integer pixels a running sum goes down each column. A region's sum is then what that holds
along its lower edges less what it held above its upper ones, so the cost is one addition for
each pixel of the frame however many regions there are and however they overlap. For floats the
subtraction would leave rounding noise in a flat trace, so their pixels are summed run by run.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_gml.arrays import Array, Floats, Ints
from napari_gml.compute import kernel


def working_type(dtype: Any) -> np.dtype[Any]:
    """The nearest type that the kernel is compiled for."""
    native = np.dtype(dtype).newbyteorder("=")
    return native if native.name in ("uint8", "uint16", "int16", "float32") else np.dtype(float)


class Regions:
    """Sets of pixels, as the stretches of each row that are added to or taken from their sums."""

    def __init__(self, pixels: Sequence[Ints], shape: tuple[int, int], dtype: Any) -> None:
        self.sizes = np.array([len(region) for region in pixels])
        self.cumulative = working_type(dtype).kind != "f"
        height, width = shape
        stretches: list[Ints] = [np.zeros((0, 5), np.int64)]
        for number, region in enumerate(pixels):
            flat = np.sort(np.asarray(region, np.int64))
            if self.cumulative:
                above, below = flat - width, flat + width
                stretches.append(_runs(flat[~_among(below, flat)], width, number, 1))
                stretches.append(
                    _runs(above[(above >= 0) & ~_among(above, flat)], width, number, -1)
                )
            else:
                stretches.append(_runs(flat, width, number, 1))
        table = np.concatenate(stretches)
        self.stretches = table[np.argsort(table[:, 0], kind="stable")]
        self.row_starts = np.searchsorted(self.stretches[:, 0], np.arange(height + 1))


class Tally:
    """Measures blocks of frames, and keeps the total and the maximum of each pixel.

    Totals of integers have 32 bits, which is enough for 32,768 frames or rows.
    """

    def __init__(self, regions: Regions, shape: tuple[int, int], dtype: Any) -> None:
        self.regions = regions
        self.total = np.zeros(shape, np.int32 if regions.cumulative else np.float64)
        lowest = np.iinfo(dtype).min if regions.cumulative else -np.inf
        self.maximum = np.full(shape, lowest, dtype)
        self.unknown: Ints | None = None  # per pixel, the frames in which it was NaN

    def means(self, block: Array) -> Floats:
        """Frames × regions. Pixels that are not finite are left out."""
        if self.regions.cumulative or (finite := np.isfinite(block)).all():
            sums, counts = self._sums(block, self.total, self.maximum), self.regions.sizes
        else:
            unused_total, unused_maximum = np.zeros_like(self.total), self.maximum.copy()
            sums = self._sums(np.where(finite, block, 0), self.total, unused_maximum)
            counts = self._sums(finite.astype(block.dtype), unused_total, unused_maximum)
            np.maximum(self.maximum, block.max(0, where=finite, initial=-np.inf), out=self.maximum)
            self.unknown = (~finite).sum(axis=0) + (0 if self.unknown is None else self.unknown)
        return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)

    def _sums(self, block: Array, total: Array, maximum: Array) -> Floats:
        regions = self.regions
        sums = np.zeros((len(block), len(regions.sizes)))
        columns = np.zeros((len(block), block.shape[2]), total.dtype)
        rows = regions.row_starts
        _add(block, regions.stretches, rows, regions.cumulative, columns, sums, total, maximum)
        return sums


def _among(values: Ints, ordered: Ints) -> Array:
    return ordered.take(np.searchsorted(ordered, values), mode="clip") == values


def _runs(flat: Ints, width: int, region: int, sign: int) -> Ints:
    """Row, first column, stop column, region and sign of each run of adjacent pixels."""
    firsts = np.flatnonzero((np.diff(flat, prepend=-2) != 1) | (flat % width == 0))
    runs = np.empty((len(firsts), 5), np.int64)
    runs[:, 0], runs[:, 1] = np.divmod(flat[firsts], width)
    runs[:, 2] = runs[:, 1] + np.diff(firsts, append=len(flat))
    runs[:, 3:] = region, sign
    return runs


@kernel
def _add(
    block: Array,
    stretches: Ints,
    row_starts: Ints,
    cumulative: bool,
    columns: Array,
    sums: Floats,
    total: Array,
    maximum: Array,
) -> None:
    # Rows are the outer loop, so that a row of the total and the maximum stays in the cache.
    for y in range(block.shape[1]):
        total_row, maximum_row = total[y], maximum[y]
        for t in range(block.shape[0]):
            row, column = block[t, y], columns[t]
            if not cumulative:
                column[:] = 0
            for x in range(len(row)):
                column[x] += row[x]
                total_row[x] += row[x]
            for x in range(len(row)):
                maximum_row[x] = max(maximum_row[x], row[x])
            for k in range(row_starts[y], row_starts[y + 1]):
                stretch = column[stretches[k, 1] : stretches[k, 2]]
                amount = 0.0
                for x in range(len(stretch)):
                    amount += stretch[x]
                sums[t, stretches[k, 3]] += stretches[k, 4] * amount
