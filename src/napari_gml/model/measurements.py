"""What labs publish of a recording: its transients, its synchrony and its responses."""

from dataclasses import dataclass
from typing import Annotated

from napari_gml._utils.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Transients:
    """One entry per calcium transient, however many spikes it holds; by cell, then by time."""

    cells: Annotated[Ints, "transients"]
    time_s: Annotated[Floats, "transients"]  # of its onset
    amplitude_dff: Annotated[Floats, "transients"]
    rise_s: Annotated[Floats, "transients"]
    width_s: Annotated[Floats, "transients"]  # at half height; NaN if the next one cuts it off
    rated: Annotated[Bools, "cells"]  # False for a trace that wanders, with no single transients
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph


@dataclass(frozen=True, eq=False)
class Synchrony:
    """How much pairs of cells fire together. This is co-activity, and says nothing of links."""

    name: str  # of the measure, for an axis
    pairs: Annotated[Floats, "cells × cells"]  # NaN for a silent or excluded cell
    mean: float  # over all pairs
    shifted_mean: float  # the same after each cell was shifted in time by its own amount
    p_value: float
    steps: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Responses:
    """How each cell's activity changes with each kind of stimulus, or with a drug."""

    names: tuple[str, ...]
    unit: str  # of ``baseline`` and ``change``
    baseline: Annotated[Floats, "treatments × cells"]
    change: Annotated[Floats, "treatments × cells"]
    q_value: Annotated[Floats, "treatments × cells"]
    responds: Annotated[Bools, "treatments × cells"]
    steps: tuple[str, ...] = ()
