"""Parts of a recording: ranges of bins, halves, and the cells that take part."""

from dataclasses import replace

import numpy as np

from napari_gml.arrays import Bools, Ints
from napari_gml.inference.network import Activity


def valid_bins(activity: Activity) -> Bools:
    return np.ones(len(activity.raster), bool) if activity.valid is None else activity.valid


def included_cells(activity: Activity) -> Bools:
    count = activity.raster.shape[1]
    return np.ones(count, bool) if activity.included is None else activity.included


def with_valid_past(valid: Bools, lags: int) -> Bools:
    """The valid bins whose ``lags`` predecessors are valid too."""
    usable = valid.copy()
    usable[:lags] = False
    for lag in range(1, lags + 1):
        usable[lag:] &= valid[:-lag]
    return usable


def cut(activity: Activity, start: int, stop: int) -> Activity:
    """The bins from ``start`` up to ``stop``."""
    return replace(
        activity,
        raster=activity.raster[start:stop],
        sizes=None if activity.sizes is None else activity.sizes[start:stop],
        valid=None if activity.valid is None else activity.valid[start:stop],
    )


def halves(activity: Activity) -> tuple[Activity, Activity]:
    """Two stretches with the same amount of valid time."""
    valid = np.flatnonzero(valid_bins(activity))
    middle = int(valid[len(valid) // 2])
    return cut(activity, 0, middle), cut(activity, middle, len(activity.raster))


def of_cells(activity: Activity, cells: Ints) -> Activity:
    """The activity of these cells only, in this order."""
    if np.array_equal(cells, np.arange(activity.raster.shape[1])):
        return activity
    return replace(
        activity,
        raster=activity.raster.take(cells, axis=1),
        sizes=None if activity.sizes is None else activity.sizes.take(cells, axis=1),
        included=None if activity.included is None else activity.included[cells],
        positions_um=None if activity.positions_um is None else activity.positions_um[cells],
        modules=None if activity.modules is None else activity.modules[cells],
    )
