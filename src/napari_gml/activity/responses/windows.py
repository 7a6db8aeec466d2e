"""One cell's activity in chosen windows of time: its firing rate, or its mean dF/F."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.analysed import analysed_events
from napari_gml.model.analysis import Analysis


@dataclass(frozen=True, eq=False)
class Effect:
    """What one treatment did."""

    name: str
    values: Floats  # cells × (baseline, change, p-value); NaN where unknown


class CellActivity:
    """Measures windows that are given in ticks: frames, or fine bins of spike times.

    A window that is mostly missing or excluded gives NaN.
    """

    def __init__(self, analysis: Analysis, analysed: Bools, valid: Bools | None = None) -> None:
        events = analysed_events(analysis, analysed, valid)
        self.analysis, self.analysed = analysis, analysed
        self.tick_s, self.valid = events.tick_s, events.valid
        self._valid_before = np.r_[0, np.cumsum(self.valid)]
        order = np.lexsort((events.ticks, events.cells))
        firsts = np.searchsorted(events.cells[order], np.arange(1, len(analysed)))
        self._ticks = np.split(events.ticks[order], firsts)

    def ticks(self, times_s: Floats | float) -> Ints:
        """The tick that holds each time."""
        return np.floor(np.asarray(times_s) / self.tick_s + 1e-6).astype(np.int64)

    def valid_ticks(self, starts: Ints, stops: Ints) -> Ints:
        """How many ticks of each window are valid."""
        return _between(self._valid_before, starts, stops)

    def valid_from(self, starts: Ints) -> Ints:
        """The first valid tick at or after each start, or the end of the recording."""
        return np.searchsorted(self._valid_before, self._valid_before[starts], side="right") - 1

    def rate(self, cell: int, starts: Ints, stops: Ints) -> Floats:
        """The cell's events per second."""
        counts = np.searchsorted(self._ticks[cell], stops)
        counts -= np.searchsorted(self._ticks[cell], starts)
        return _per_tick(counts, self.valid_ticks(starts, stops), stops - starts) / self.tick_s

    def dff(self, cell: int) -> Floats:
        """The cell's dF/F in every frame, NaN in invalid ones."""
        assert self.analysis.signals is not None
        return np.where(self.valid, self.analysis.signals.dff[:, cell], np.nan)


def window_means(trace: Floats, starts: Ints, stops: Ints) -> Floats:
    """The mean of ``trace`` from each start index up to its stop; NaN if most values there are."""
    known = np.isfinite(trace)
    sums = _between(np.r_[0, np.cumsum(np.where(known, trace, 0), dtype=float)], starts, stops)
    return _per_tick(sums, _between(np.r_[0, np.cumsum(known)], starts, stops), stops - starts)


def _between(running: Ints, starts: Ints, stops: Ints) -> Ints:
    return running.take(stops, mode="clip") - running.take(starts, mode="clip")


def _per_tick(sums: Floats | Ints, known: Ints, lengths: Ints) -> Floats:
    return np.where(2 * known >= np.maximum(lengths, 1), sums / np.maximum(known, 1), np.nan)
