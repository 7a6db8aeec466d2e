"""The record of one analysis. Each step of the pipeline returns a fuller copy."""

from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Annotated

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted
from napari_gml._utils.version import VERSION
from napari_gml.model.artefacts import Artefact
from napari_gml.model.bursts import Bursts
from napari_gml.model.checks import Checks
from napari_gml.model.fronts import Fronts
from napari_gml.model.measurements import Responses, Synchrony, Transients
from napari_gml.model.modules import Groups, ModuleWiring
from napari_gml.model.network import BinCurve, Network
from napari_gml.model.recording import Cells, Sources, Spikes, Stimuli, SummaryImages
from napari_gml.model.rois import RoiSet
from napari_gml.model.signals import Signals
from napari_gml.model.verdict import Verdict
from napari_gml.settings import Settings


@dataclass(frozen=True, eq=False)
class Analysis:
    """A recording's settings, traces, events and network. What was not made is None.

    Times are in seconds from the start of the recording, and every array has the cells in the order
    of ``cells``.

    Attributes
    ----------
    settings, cells, source, origin, version
        What was analysed, from which path, how, and by which release.
    rois, summary, sources
        From a movie: its regions, its mean and maximum images, and a grid's spots of light.
    raw_traces, signals, events
        Each ROI's brightness, its dF/F with the rises, and the frames in which it fired.
    spikes
        In place of those three, where the input was spike times.
    stimuli, artefacts
        What was done to the culture, and what the rig did to the recording.
    bursts, fronts, groups, transients, synchrony, responses
        The activity, as far as that needs no network.
    bin_curve, bin_s, raster
        How the time bin was chosen, its width, and the events in such bins.
    network, module_wiring
        The links between cells, and those between modules.
    verdict, checks
        How far the links between cells can be trusted: judged in every run, and tested on request.
    notes
        Warnings, by the name of the step that gave them.
    """

    settings: Settings  # with the frame rate and pixel size that were really used
    cells: Cells
    source: str = ""
    rois: RoiSet | None = None
    summary: SummaryImages | None = None
    raw_traces: Annotated[Floats | None, "frames × cells"] = None  # NaN in gaps
    signals: Signals | None = None
    events: Annotated[Bools | None, "frames × cells"] = None  # None for spike times
    spikes: Spikes | None = None
    bin_curve: BinCurve | None = None
    bin_s: float | None = None
    raster: Annotated[Bools | None, "bins × cells"] = None
    network: Network | None = None
    verdict: Verdict | None = None
    checks: Checks | None = None
    notes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # warnings, by step
    stimuli: Stimuli | None = None
    version: str = VERSION  # of the napari-gml that made it
    sources: Sources | None = None  # for a grid
    origin: str = ""  # one sentence: what was read, and from where
    artefacts: tuple[Artefact, ...] = ()
    bursts: Bursts | None = None
    fronts: Fronts | None = None
    groups: Groups | None = None
    transients: Transients | None = None
    synchrony: Synchrony | None = None
    responses: Responses | None = None
    module_wiring: ModuleWiring | None = None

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
        if self.spikes is None and self.events is not None and self.fps is not None:
            return self.events.sum(axis=0, dtype=np.intp)  # far quicker than listing their times
        return np.bincount(self.event_times()[1], minlength=len(self.cells))

    @property
    def event_rates_hz(self) -> Floats:
        """Per cell, over the time in which events could be found: from traces, all but the gaps."""
        seconds = self.duration_s
        if self.signals is not None and (known := ~np.isnan(self.signals.dff).all(axis=1)).any():
            seconds *= float(known.mean())
        return self.event_counts / (seconds or np.nan)

    def event_times(self) -> tuple[Floats, Ints]:
        """Time in seconds and cell index of every spike or event frame, in no set order."""
        if self.spikes is not None:
            return self.spikes.times_s, self.spikes.cell_index
        if self.events is None or self.fps is None:
            return np.zeros(0), np.zeros(0, np.intp)
        cells, frames = np.divmod(np.flatnonzero(self.events.T), len(self.events))
        return frames / self.fps, cells

    def __repr__(self) -> str:
        name = f" of {PurePath(self.source).name}" if self.source else ""
        rate = f" at {self.fps:g} Hz" if self.fps and self.spikes is None else ""
        lines = [
            f"Analysis{name}: {counted(len(self.cells), self.cells.noun)}, "
            f"{counted(int(self.event_counts.sum()), 'event')} in {self.duration_s:,.0f} s{rate}",
            "No network has been inferred." if self.network is None else repr(self.network),
        ]
        if self.warnings:
            lines.append(f"{counted(len(self.warnings), 'warning')}: see .warnings")
        return "\n".join(lines)
