"""The record of one analysis. Each step of the pipeline returns a fuller copy."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.version import VERSION
from napari_gml.model.recording import Cells, Spikes, Stimuli, SummaryImages
from napari_gml.settings import Settings

if TYPE_CHECKING:
    from napari_gml.inference.binning import BinCurve
    from napari_gml.model.network import Network, Verdict
    from napari_gml.rois import RoiSet
    from napari_gml.traces.signals import Signals
    from napari_gml.validation.checks import Checks


@dataclass(frozen=True, eq=False)
class Analysis:
    """Settings, input and results. What a step has not made yet is None."""

    settings: Settings  # with the frame rate and pixel size that were really used
    cells: Cells
    source: str = ""
    rois: RoiSet | None = None
    summary: SummaryImages | None = None
    raw_traces: Floats | None = None  # frames × cells, NaN in gaps
    signals: Signals | None = None
    events: Bools | None = None  # frames × cells; None for spike times
    spikes: Spikes | None = None
    bin_curve: BinCurve | None = None
    bin_s: float | None = None
    raster: Bools | None = None  # bins × cells
    network: Network | None = None
    verdict: Verdict | None = None
    checks: Checks | None = None
    notes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # warnings, by step
    stimuli: Stimuli | None = None
    version: str = VERSION  # of the napari-gml that made it
    origin: str = ""  # one sentence: what was read, and from where

    @property
    def ids(self) -> tuple[str, ...]:
        return self.cells.ids

    @property
    def fps(self) -> float | None:
        return self.settings.recording.fps

    @property
    def pixel_size(self) -> float | None:
        return self.settings.recording.pixel_size

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(note for notes in self.notes.values() for note in notes)

    @property
    def duration_s(self) -> float:
        if self.spikes is not None:
            return self.spikes.duration_s
        frames = self.events if self.events is not None else self.raw_traces
        return 0.0 if frames is None or self.fps is None else len(frames) / self.fps

    @property
    def empty(self) -> Bools:
        """Per cell: a tile with no activity of its own, or an ROI that copies another."""
        found = None if self.signals is None else self.signals.empty
        return np.zeros(len(self.cells), bool) if found is None else found

    @property
    def shared_light(self) -> Floats | None:
        """Per cell, the share of its signal that came from others; None if not measured."""
        return None if self.signals is None else self.signals.shared_light

    @property
    def event_counts(self) -> Ints:
        return np.bincount(self.event_times()[1], minlength=len(self.cells))

    def event_times(self) -> tuple[Floats, Ints]:
        """Time in seconds and cell index of every spike or event frame, in no set order."""
        if self.spikes is not None:
            return self.spikes.times_s, self.spikes.cell_index
        if self.events is None or self.fps is None:
            return np.zeros(0), np.zeros(0, np.intp)
        cells, frames = np.divmod(np.flatnonzero(self.events.T), len(self.events))
        return frames / self.fps, cells
