"""What goes into inference: binned events, and what else is known about the cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.model.recording import Stimuli


@dataclass(frozen=True, eq=False)
class TimedEvents:
    """Calcium events or spikes, timed more finely than their bins. One entry per event."""

    times: Floats  # in bins: 2.5 is the middle of bin 2
    cells: Ints  # the index of each event's cell
    sizes: Floats  # 1 for the cell's usual event
    error: float = 0.0  # the usual SD of a time, in bins

    def where(self, kept: Bools) -> "TimedEvents":
        """Only the events that ``kept`` marks."""
        return TimedEvents(self.times[kept], self.cells[kept], self.sizes[kept], self.error)


@dataclass(frozen=True, eq=False)
class Activity:
    """Binned events, and what else is known about the cells.

    Attributes
    ----------
    raster, bin_s
        Boolean, bins × cells; and the width of a bin, which is None where the caller did not state
        it.
    valid, included
        Which bins and which cells count. None means all: see `valid_bins` and `included_cells`.
    transients, spikes
        The events, timed within their bins. At most one of the two is given.
    """

    raster: Bools
    bin_s: float | None = None
    transients: TimedEvents | None = None  # from calcium only
    valid: Bools | None = None  # per bin; False where time was excluded or is missing
    included: Bools | None = None  # per cell; False where the user excluded it
    positions_um: Floats | None = None  # cells × 2
    modules: Ints | None = None  # each cell's stripe number, −1 for none
    given_types: Ints | None = None  # per cell: +1 or −1 where known beforehand, else 0
    electrodes: Ints | None = None  # per cell, −1 where unknown
    stimuli: Stimuli | None = None  # in seconds from the start of the first bin
    onset_errors_s: Floats | None = None  # per cell, the SD of the error that all its times share
    rates_only: Bools | None = None  # per cell: its trace shows no single transients
    tiles: bool = False  # the nodes are the tiles of a grid
    spikes: TimedEvents | None = None  # from spike times only: the raster's events, timed exactly
    # In nats: what surrogate copies have already called for, so that a refit need make none.
    chance_margin: float | None = None
    # Likewise, the size of an unseen cell's effect, which planted links must not change.
    unseen_size: float | None = None

    @property
    def valid_bins(self) -> Bools:
        """Per bin: whether it counts."""
        return np.ones(len(self.raster), bool) if self.valid is None else self.valid

    @property
    def included_cells(self) -> Bools:
        """Per cell: whether it counts."""
        return np.ones(self.raster.shape[1], bool) if self.included is None else self.included

    @cached_property
    def events(self) -> sparse.csr_array:
        """The raster as sparse ones, with nothing in invalid bins."""
        bins, cells = np.divmod(np.flatnonzero(self.raster), self.raster.shape[1])
        kept = self.valid_bins[bins]
        return sparse.csr_array(
            (np.ones(kept.sum()), (bins[kept], cells[kept])), shape=self.raster.shape
        )

    def with_valid_past(self, lags: int) -> Bools:
        """Per bin: whether it is valid, and the ``lags`` bins before it are too."""
        valid = self.valid_bins
        usable = valid.copy()
        usable[:lags] = False
        for lag in range(1, lags + 1):
            usable[lag:] &= valid[:-lag]
        return usable

    def cut(self, start: int, stop: int) -> "Activity":
        """The bins from ``start`` up to ``stop``."""

        def within(timed: TimedEvents) -> TimedEvents:
            timed = timed.where((timed.times >= start) & (timed.times < stop))
            return replace(timed, times=timed.times - start)

        valid = None if self.valid is None else self.valid[start:stop]
        stimuli = self.stimuli
        if stimuli is not None and self.bin_s is not None:
            stimuli = replace(stimuli, times_s=stimuli.times_s - start * self.bin_s)
        return replace(
            self._retimed(within), raster=self.raster[start:stop], valid=valid, stimuli=stimuli
        )

    def of_cells(self, cells: Ints) -> "Activity":
        """The activity of the cells with these indices only, in this order."""
        count = self.raster.shape[1]
        if np.array_equal(cells, np.arange(count)):
            return self
        place = np.full(count, -1)
        place[cells] = np.arange(len(cells))

        def renumbered(timed: TimedEvents) -> TimedEvents:
            return replace(timed, cells=place[timed.cells]).where(place[timed.cells] >= 0)

        return replace(
            self._retimed(renumbered),
            raster=self.raster[:, cells],
            included=None if self.included is None else self.included[cells],
            positions_um=None if self.positions_um is None else self.positions_um[cells],
            modules=None if self.modules is None else self.modules[cells],
            given_types=None if self.given_types is None else self.given_types[cells],
            onset_errors_s=None if self.onset_errors_s is None else self.onset_errors_s[cells],
            rates_only=None if self.rates_only is None else self.rates_only[cells],
            electrodes=None if self.electrodes is None else self.electrodes[cells],
        )

    def timed_events(self) -> TimedEvents:
        """The events in valid bins, timed as finely as is known, or else at mid-bin."""
        timed = self.spikes if self.transients is None else self.transients
        if timed is None:
            bins, cells = self.events.nonzero()
            return TimedEvents(bins + 0.5, cells, np.ones(len(bins)))
        return timed.where(self.valid_bins[timed.times.astype(int)])

    def moved(self, new_times: Callable[[Floats, Ints], Floats]) -> "Activity":
        """A copy in which the events of the valid bins have other times.

        Parameters
        ----------
        new_times
            Takes the time and the cell index of each event, and gives its new time. Times are in
            bins. An event that is moved out of the recording is lost.
        """

        def move(timed: TimedEvents) -> TimedEvents:
            timed = timed.where(self.valid_bins[timed.times.astype(int)])
            times = new_times(timed.times, timed.cells)
            return replace(timed, times=times).where((times >= 0) & (times < len(self.raster)))

        copy, raster = self._retimed(move), np.zeros(self.raster.shape, bool)
        binned = copy.spikes
        if binned is None:
            bins, cells = self.events.nonzero()
            binned = move(TimedEvents(bins + 0.5, cells, np.ones(len(bins))))
        raster[binned.times.astype(int), binned.cells] = True
        return replace(copy, raster=raster)

    def shifted(self, shifts: Ints) -> "Activity":
        """A copy in which each cell's events are shifted circularly through the valid bins.

        Parameters
        ----------
        shifts
            Per cell, the number of valid bins by which its events come later.
        """
        valid = np.flatnonzero(self.valid_bins)

        def rotated(times: Floats, cells: Ints) -> Floats:
            places = np.searchsorted(valid, times.astype(int)) + shifts[cells]
            return valid[places % len(valid)] + times % 1

        return self.moved(rotated)

    def _retimed(self, change: Callable[[TimedEvents], TimedEvents]) -> "Activity":
        """With ``change`` applied to the finely timed events, of whichever kind there are."""
        return replace(
            self,
            transients=None if self.transients is None else change(self.transients),
            spikes=None if self.spikes is None else change(self.spikes),
        )
