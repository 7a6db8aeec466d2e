"""What labs publish of a recording: its transients, its synchrony and its responses."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Transients:
    """One entry per calcium transient, however many spikes it holds; by cell, then by time."""

    cells: Annotated[Ints, "transients"]  # the index of each one's cell
    time_s: Annotated[Floats, "transients"]  # of its onset
    amplitude_dff: Annotated[Floats, "transients"]  # above the level just before it
    rise_s: Annotated[Floats, "transients"]  # from 10% to 90% of the amplitude
    width_s: Annotated[Floats, "transients"]  # at half height; NaN if the next one cuts it off
    # False for a trace that wanders with no single transients, or is excluded or empty.
    rated: Annotated[Bools, "cells"]
    # From the onset of the cell's last; NaN for its first, and across missing time.
    since_last_s: Annotated[Floats, "transients"]
    analysed_s: Annotated[Floats, "cells"]  # the time that was searched
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph

    def __post_init__(self) -> None:
        if ((self.cells < 0) | (self.cells >= len(self.rated))).any():
            raise ValueError("A transient belongs to a cell that does not exist.")

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def rate_per_min(self) -> Floats:
        """Per cell, its transients per minute; NaN if it is not rated."""
        counts = np.bincount(self.cells, minlength=len(self.rated))
        return 60 * counts / np.where(self.rated, self.analysed_s, np.nan)

    @property
    def interval_s(self) -> Floats:
        """Per cell, the mean time from one onset to the next; NaN with fewer than two."""
        return self.cell_means(self.since_last_s)

    @property
    def interval_cv(self) -> Floats:
        """Per cell, the SD of its intervals over their mean; NaN with fewer than two intervals."""
        deviations = self.since_last_s / self.interval_s[self.cells] - 1
        return np.sqrt(self.cell_means(deviations**2, lost=1))

    def cell_means(self, values: Floats, lost: int = 0) -> Floats:
        """Per cell, the mean of ``values``, which has one entry per transient and may hold NaN.

        ``lost`` is taken off each cell's count, as for a variance.
        """
        known = ~np.isnan(values)
        counts = np.bincount(self.cells[known], minlength=len(self.rated)) - lost
        sums = np.bincount(self.cells[known], values[known], len(self.rated))
        return sums / np.where(counts > 0, counts, np.nan)


@dataclass(frozen=True, eq=False)
class Synchrony:
    """How much pairs of cells fire together. This is co-activity, and says nothing of links."""

    name: str  # of the measure, for an axis
    pairs: Annotated[Floats, "cells × cells"]  # from −1 to 1; NaN for a silent or excluded cell
    mean: float  # over all pairs
    shifted_mean: float  # the same after each cell was shifted in time by its own amount
    p_value: float  # one-sided, against 99 such copies, so 0.01 at the least
    steps: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Responses:
    """How each cell's activity changes with each kind of stimulus, or with a drug.

    Attributes
    ----------
    names
        Of the treatments: each kind of stimulus, and then each stretch of time with a drug.
    q_value, responds
        The p value, corrected over all cells and treatments, and whether it is at most 0.05.
    """

    names: tuple[str, ...]
    unit: str  # of ``baseline`` and ``change``
    baseline: Annotated[Floats, "treatments × cells"]  # between the stimuli, or before the drug
    change: Annotated[Floats, "treatments × cells"]  # from the baseline; negative for a fall
    q_value: Annotated[Floats, "treatments × cells"]  # NaN where no test was possible
    responds: Annotated[Bools, "treatments × cells"]
    steps: tuple[str, ...] = ()
