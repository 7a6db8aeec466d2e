"""What the rig, a drug or another program did to a recording."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Artefact:
    """One finding of the check that comes before events are found."""

    kind: str  # a few words for a plot, such as "Brightness step"
    message: str  # the cause, the times or cells, and the remedy
    corrected: bool
    starts_s: tuple[float, ...] = ()  # empty if it lasts throughout
    stops_s: tuple[float, ...] = ()
    cells: tuple[int, ...] = ()  # empty if it concerns all
