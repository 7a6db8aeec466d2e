"""Network bursts: the moments at which many cells fire together."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from napari_gml._utils.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Bursts:
    """One entry per burst, in order of time, and the signal that they were found in.

    Attributes
    ----------
    start_s, duration_s
        On the recording's clock. From calcium, the duration leaves out the decay.
    population, step_s
        How active the whole culture is, from 0 s on, in steps of this length.
    """

    start_s: Annotated[Floats, "bursts"]
    duration_s: Annotated[Floats, "bursts"]
    size: Annotated[Floats, "bursts"]  # the share of the analysed cells that took part
    took_part: Annotated[Bools, "bursts × cells"]
    population: Annotated[Floats, "own steps"]  # activity from 0 to 1; NaN in excluded time
    step_s: float  # of ``population``
    threshold: float  # in the unit of ``population``
    gap_s: float  # peaks less than this apart are one burst
    event_share: float  # of all events, in any burst
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph

    def __post_init__(self) -> None:
        if not self.step_s > 0:
            raise ValueError("The step of the population's activity must be positive.")
        if not (np.isfinite(self.start_s).all() and (self.duration_s >= 0).all()):
            raise ValueError("Each burst needs a start and a duration.")

    def __len__(self) -> int:
        return len(self.start_s)

    @property
    def analysed_s(self) -> float:
        """The time that was searched for bursts: the recording, less gaps and excluded time."""
        return float(np.count_nonzero(~np.isnan(self.population)) * self.step_s)

    @property
    def intervals_s(self) -> Floats:
        """Per burst, the time from the start of the one before.

        It is NaN for the first, and where enough time is missing in between to hide a burst.
        """
        missing_s = np.r_[0, np.cumsum(np.isnan(self.population))] * self.step_s
        steps = np.clip(self.start_s / self.step_s, 0, len(self.population)).astype(int)
        intervals = np.diff(self.start_s, prepend=np.nan)
        hidden = np.diff(missing_s[steps], prepend=0) > np.maximum(self.gap_s, 0.1 * intervals)
        return np.where(hidden, np.nan, intervals)
