"""The inner loop of extraction: sums over regions, and each pixel's total and maximum.

For integer pixels a running sum goes down each column. A region's sum is then what that holds
along its lower edges less what it held above its upper ones, so the cost is one addition for
each pixel of the frame however many regions there are and however they overlap. For floats the
subtraction would leave rounding noise in a flat trace, so their pixels are summed run by run.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.compute import kernel

MAX_FRAMES = 256  # so that the totals fit their types, which are narrow for speed
_TOTAL_TYPES = {"uint8": "u2", "uint16": "i4", "int16": "i4", "float32": "f8", "float64": "f8"}


def working_type(dtype: Any) -> np.dtype[Any]:
    """The nearest type that the kernel is compiled for."""
    native = np.dtype(dtype).newbyteorder("=")
    return native if native.name in _TOTAL_TYPES else np.dtype(float)


class Regions:
    """Sets of pixels, as the stretches of each row that are added to or taken from their sums."""

    def __init__(self, pixels: Sequence[Ints], shape: tuple[int, int], dtype: Any) -> None:
        self.sizes = np.array([len(region) for region in pixels])
        self.cumulative = working_type(dtype).kind != "f"
        runs = _runs(pixels, self.sizes, shape[1])
        stretches = _edges(runs) if self.cumulative else runs
        self.stretches = stretches[np.argsort(stretches[:, 0], kind="stable")]
        self.row_starts = np.searchsorted(self.stretches[:, 0], np.arange(shape[0] + 1))


class Tally:
    """Measures up to `MAX_FRAMES`, and keeps the total and the maximum of each pixel."""

    def __init__(self, regions: Regions, shape: tuple[int, int], dtype: Any) -> None:
        self.regions = regions
        self.total = np.zeros(shape, _TOTAL_TYPES[np.dtype(dtype).name])
        lowest = np.iinfo(dtype).min if regions.cumulative else -np.inf
        self.maximum = np.full(shape, lowest, dtype)
        self.unknown: Ints | None = None  # per pixel, the frames in which it was NaN

    def means(self, block: Array) -> Floats:
        """Frames × regions. Pixels that are not finite are left out."""
        flat = block.reshape(len(block), -1)
        regions = self.regions
        sums: Floats
        if regions.cumulative and len(block) % 4 == 0:
            sums, counts = np.zeros((len(block), len(regions.sizes))), regions.sizes
            _add_both(block, regions.stretches, regions.row_starts, self.total, self.maximum, sums)
        elif regions.cumulative or (finite := np.isfinite(block)).all():
            sums, counts = self._sums(block), self.regions.sizes
            _add_frames(flat, self.total.ravel(), self.maximum.ravel())
        else:
            sums = self._sums(np.where(finite, block, 0))
            counts = self._sums(finite.astype(block.dtype))
            self.total += block.sum(axis=0, dtype=float, where=finite)
            np.maximum(self.maximum, block.max(0, where=finite, initial=-np.inf), out=self.maximum)
            self.unknown = (~finite).sum(axis=0) + (0 if self.unknown is None else self.unknown)
        return sums / np.where(counts, counts, np.nan)

    def _sums(self, block: Array) -> Floats:
        regions = self.regions
        sums = np.zeros((len(block), len(regions.sizes)))
        columns = np.zeros(block.shape[2], np.int32 if regions.cumulative else float)
        _add_regions(
            block, regions.stretches, regions.row_starts, regions.cumulative, columns, sums
        )
        return sums


def _runs(pixels: Sequence[Ints], sizes: Ints, width: int) -> Ints:
    """Row, first column, stop column, region and sign of each run of adjacent pixels."""
    flat, ends = np.concatenate(pixels, dtype=np.int32, casting="unsafe"), np.cumsum(sizes)
    begins = np.append(flat // width * width == flat, True)
    begins[1:-1] |= flat[1:] != flat[:-1] + 1
    begins[0] = begins[ends] = True
    firsts = np.flatnonzero(begins)
    rows, starts = np.divmod(flat[firsts[:-1]], width)
    regions = np.searchsorted(ends, firsts[:-1], "right")
    return np.column_stack([rows, starts, starts + np.diff(firsts), regions, np.ones_like(rows)])


def _edges(runs: Ints) -> Ints:
    """A run is its row's running sum less the one above; between equal runs the two cancel."""
    equal_below = (runs[1:] - runs[:-1] == (1, 0, 0, 0, 0)).all(axis=1)
    lower = runs[np.append(~equal_below, True)]
    upper = runs[np.append(True, ~equal_below) & (runs[:, 0] > 0)]
    return np.concatenate([lower, upper - (1, 0, 0, 0, 2)])


# The kernels take four rows or frames in one step, as storing the result costs the most.


@kernel
def _add_regions(
    block: Array, stretches: Ints, row_starts: Ints, cumulative: bool, columns: Array, sums: Floats
) -> None:
    count, height, width = block.shape
    for t in range(count):
        frame, y = block[t], 0
        while row_starts[y] < len(stretches):
            if y == 0 or not cumulative:
                columns[:] = 0
            if cumulative and y + 3 < height and row_starts[y + 3] == row_starts[y]:
                for x in range(width):
                    columns[x] += frame[y, x] + frame[y + 1, x] + frame[y + 2, x] + frame[y + 3, x]
                y += 3
            else:
                for x in range(width):
                    columns[x] += frame[y, x]
            for k in range(row_starts[y], row_starts[y + 1]):
                stretch = columns[stretches[k, 1] : stretches[k, 2]]
                amount = 0.0
                for x in range(len(stretch)):
                    amount += stretch[x]
                sums[t, stretches[k, 3]] += stretches[k, 4] * amount
            y += 1


@kernel
def _add_frames(block: Array, total: Array, maximum: Array) -> None:
    """``block`` is frames × pixels."""
    for t in range(0, len(block) - 3, 4):
        for i in range(len(total)):
            a, b, c, d = block[t, i], block[t + 1, i], block[t + 2, i], block[t + 3, i]
            total[i] = total[i] + a + b + c + d
            maximum[i] = max(maximum[i], a, b, c, d)
    for t in range(len(block) // 4 * 4, len(block)):
        for i in range(len(total)):
            total[i] += block[t, i]
            maximum[i] = max(maximum[i], block[t, i])


@kernel
def _add_both(
    block: Array, stretches: Ints, row_starts: Ints, total: Array, maximum: Array, sums: Floats
) -> None:
    """Both of the above for integers and a multiple of four frames, fetching each row once."""
    count, height, width = block.shape
    columns = np.zeros((count, width), np.int32)
    for y in range(height):
        totals, maxima = total[y], maximum[y]
        for t in range(0, count, 4):
            a, b, c, d = block[t, y], block[t + 1, y], block[t + 2, y], block[t + 3, y]
            for x in range(width):
                totals[x] = totals[x] + a[x] + b[x] + c[x] + d[x]
                maxima[x] = max(maxima[x], a[x], b[x], c[x], d[x])
        for t in range(count):
            row, running = block[t, y], columns[t]
            for x in range(width):
                running[x] += row[x]
            for k in range(row_starts[y], row_starts[y + 1]):
                stretch = running[stretches[k, 1] : stretches[k, 2]]
                amount = 0
                for x in range(len(stretch)):
                    amount += stretch[x]
                sums[t, stretches[k, 3]] += stretches[k, 4] * amount


@kernel
def patch_sums(block: Array, patch: int) -> Floats:
    """The sum over all frames of each square of ``patch`` pixels a side, as rows × columns."""
    count, height, width = block.shape
    sums = np.zeros((height // patch, width // patch), np.float32)
    columns = np.empty(width, np.float32)
    for row in range(len(sums)):
        columns[:] = 0
        for t in range(count):
            for y in range(row * patch, (row + 1) * patch):
                pixels = block[t, y]
                for x in range(width):
                    columns[x] += np.float32(pixels[x])
        for offset in range(patch):
            for column in range(sums.shape[1]):
                sums[row, column] += columns[column * patch + offset]
    return sums
