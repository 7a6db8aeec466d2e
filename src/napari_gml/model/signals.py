"""Traces as the trigger takes them, and how each cell's indicator behaves."""

from dataclasses import dataclass
from typing import Annotated

from napari_gml._utils.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Kinetics:
    """How each cell's indicator answers a spike. One entry per cell."""

    rise_s: Annotated[Floats, "cells"]  # the time constant of a transient's rise
    # The SD of the error that all of its event times share.
    onset_error_s: Annotated[Floats, "cells"]
    # In dF/F: its single spike, or the least that can be told from noise.
    event_size: Annotated[Floats, "cells"]
    # It fires so fast, and each spike adds so little, that only its rate shows.
    dense: Annotated[Bools, "cells"]


@dataclass(frozen=True, eq=False)
class Signals:
    """Conditioned traces. A trace that is empty or constant has a noise of 0, and no events.

    For input that was deconvolved elsewhere, ``dff`` holds it as it came, and the decay is a tenth
    of a frame.
    """

    dff: Annotated[Floats, "frames × cells"]  # NaN in gaps and in time that was left out
    deconvolved: Annotated[Floats, "frames × cells"]  # the rise of dF/F in each frame, 0 in gaps
    noise: Annotated[Floats, "cells"]  # the SD of the noise in dff
    decay_s: Annotated[Floats, "cells"]  # the time constant with which a transient fades
    deconvolved_noise: Annotated[Floats, "cells"]  # the standard error of a rise
    fps: float
    notes: tuple[str, ...] = ()  # warnings
    kinetics: Kinetics | None = None  # None in files of format version 1
    # The share of its signal that came from others.
    shared_light: Annotated[Floats | None, "cells"] = None
    empty: Annotated[Bools | None, "cells"] = None  # it has no activity of its own
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph
    # What ``dff`` holds: "dff"; "subtracted" if the baselines were too near zero to divide by;
    # "mixed" if only some were; or "deconvolved". Files of format versions 1 and 2 do not say.
    scaling: str = ""

    def __post_init__(self) -> None:
        if not self.scaling:
            object.__setattr__(self, "scaling", _scaling_in_old_file(self.notes))
        if self.scaling not in ("dff", "subtracted", "mixed", "deconvolved"):
            raise ValueError("The traces have an unknown scaling.")


def _scaling_in_old_file(notes: tuple[str, ...]) -> str:
    """Format versions 1 and 2 recorded it only in a warning, with these very words."""
    undivided = [note for note in notes if "but not divided by, in: " in note]
    if not undivided:
        return "dff"
    return "subtracted" if undivided[0].endswith("in: all traces.") else "mixed"
