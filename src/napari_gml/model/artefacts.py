"""What the rig, a drug or another program did to a recording."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Artefact:
    """One finding of the check that comes before events are found."""

    kind: str  # a few words for a plot, such as "Brightness step"
    message: str  # the cause, the times or cells, and the remedy
    corrected: bool  # it was taken out of the data, and not just reported
    starts_s: tuple[float, ...] = ()  # empty if it lasts throughout
    stops_s: tuple[float, ...] = ()  # equal to the start, for a single moment
    cells: tuple[int, ...] = ()  # empty if it concerns all
    fakes_links: bool = False  # it is still in the data, and links may be its work

    def __post_init__(self) -> None:
        if len(self.starts_s) != len(self.stops_s):
            raise ValueError("An artefact needs a stop for each start.")
