"""Where each burst starts, and how it spreads. Places are (y, x) in pixels; NaN is not known."""

from dataclasses import dataclass
from typing import Annotated

from napari_gml._utils.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Fronts:
    """The front of each burst, and what the fronts have in common. Intervals hold 95%.

    Attributes
    ----------
    speed_px_s, speed_low_px_s, speed_high_px_s
        Per burst, how fast its front travels, and the ends of that speed's interval.
    origin_px
        Per burst, where it started.
    zone_centres_px, zone_radii_px
        The places in which more bursts start than chance would put there.
    """

    onsets_s: Annotated[Floats, "bursts × cells"]  # when each cell joined, on the recording's clock
    origin_px: Annotated[Floats, "bursts × yx"]
    origin_error_px: Annotated[Floats, "bursts"]  # the radius of the origin's interval
    direction_deg: Annotated[Floats, "bursts"]  # of travel: 0 is rightwards, 90 upwards
    direction_error_deg: Annotated[Floats, "bursts"]  # half of the interval
    speed_px_s: Annotated[Floats, "bursts"]
    speed_low_px_s: Annotated[Floats, "bursts"]
    speed_high_px_s: Annotated[Floats, "bursts"]
    zone: Annotated[Ints, "bursts"]  # the zone that it started in, from 0; −1 for none
    zone_centres_px: Annotated[Floats, "zones × yx"]
    zone_radii_px: Annotated[Floats, "zones"]
    lag_s: Annotated[Floats, "cells"]  # how long after the typical cell it usually joins
    leaders: Annotated[Bools, "cells"]  # it leads more reliably than chance or its rise explains
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph

    def __post_init__(self) -> None:
        if ((self.zone < -1) | (self.zone >= len(self.zone_radii_px))).any():
            raise ValueError("A burst starts in a zone that does not exist.")
