"""Network bursts: the moments at which many cells fire together."""

from dataclasses import dataclass
from typing import Annotated

from napari_gml._utils.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Bursts:
    """One entry per burst, in order of time, and the signal that they were found in."""

    start_s: Annotated[Floats, "bursts"]
    duration_s: Annotated[Floats, "bursts"]
    size: Annotated[Floats, "bursts"]  # the share of the analysed cells that took part
    took_part: Annotated[Bools, "bursts × cells"]
    population: Annotated[Floats, "own steps"]  # the activity of all cells; NaN in excluded time
    step_s: float  # of ``population``
    threshold: float  # in the unit of ``population``
    gap_s: float  # peaks less than this apart are one burst
    event_share: float  # of all events, in any burst
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph

    def __len__(self) -> int:
        return len(self.start_s)
