"""Spike times in seconds, for the steps that look more finely than the raster's bins."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.activity.binning import MAX_CLOCK_STEP_S
from napari_gml.model.activity import Activity

_FINEST_LAG_S = 0.0005
_CLOCK_RATES_HZ = np.arange(1 / MAX_CLOCK_STEP_S, 26_000, 10)  # faster clocks leave no ripple
_MAX_GAP_S = 0.03  # well under the reciprocal of that grid's spacing
_GAPS, _MIN_GAPS = 300, 30


def has_spike_times(activity: Activity) -> bool:
    """Whether events are timed to a millisecond or two: as spikes, or in a raster that fine."""
    fine = activity.transients is None and (activity.bin_s or 1) <= MAX_CLOCK_STEP_S
    return activity.spikes is not None or fine


@dataclass(frozen=True, eq=False)
class SpikeTrains:
    """The spikes of ``count`` cells, in order of time."""

    times_s: Floats
    cells: Ints
    count: int

    @classmethod
    def sorted(cls, times_s: Floats, cells: Ints, count: int) -> "SpikeTrains":
        order = np.argsort(times_s, kind="stable")
        return cls(times_s[order], cells[order].astype(np.int32), count)

    @classmethod
    def of(cls, activity: Activity) -> "SpikeTrains":
        """The spikes in valid bins, from the start of the first bin."""
        assert activity.bin_s is not None
        if activity.spikes is None:
            times, cells = activity.events.nonzero()
        else:
            bins = activity.spikes.times.astype(int)
            spikes = activity.spikes.where(activity.valid_bins.take(bins, mode="clip"))
            times, cells = spikes.times, spikes.cells
        return cls.sorted(times * activity.bin_s, cells, activity.raster.shape[1])

    def by_cell(self) -> list[Ints]:
        """Each cell's spikes, as indices."""
        ends = np.cumsum(np.bincount(self.cells, minlength=self.count))
        return np.split(np.argsort(self.cells, kind="stable"), ends[:-1])

    def lag_step_s(self) -> float:
        """The whole number of the clock's steps that is nearest to 0.5 ms.

        Any other step would put more ticks into some lags of a correlogram than into others.
        """
        times, rng = self.times_s, np.random.default_rng(0)
        starts = times[rng.integers(len(times), size=20 * _GAPS)]
        later = np.searchsorted(times, starts + rng.uniform(0.001, _MAX_GAP_S / 2, len(starts)))
        gaps = times[np.minimum(later, len(times) - 1)] - starts
        gaps = gaps[(gaps > 0) & (gaps < _MAX_GAP_S)]
        if len(np.unique(starts)) < _MIN_GAPS or len(gaps) < _MIN_GAPS:
            return 2 * _FINEST_LAG_S
        gaps = gaps[:_GAPS]
        on_clock = np.cos(2 * np.pi * _CLOCK_RATES_HZ[:, None] * gaps).mean(axis=1) > 0.7
        if not on_clock.any():
            return _FINEST_LAG_S
        ticks = np.round(gaps * _CLOCK_RATES_HZ[np.argmax(on_clock)])
        step = float(gaps @ ticks / (ticks @ ticks))
        return float(f"{step * max(1, round(_FINEST_LAG_S / step)):.4g}")
