"""The record of one analysis. Each step of the pipeline returns a fuller copy."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.text import counted
from napari_gml._utils.version import VERSION
from napari_gml.model.recording import Cells, Sources, Spikes, Stimuli, SummaryImages
from napari_gml.settings import Settings

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.figure import Figure

    from napari_gml.inference.binning import BinCurve
    from napari_gml.model.network import Network, Verdict
    from napari_gml.rois import RoiSet
    from napari_gml.traces.signals import Signals
    from napari_gml.validation.checks import Checks


@dataclass(frozen=True, eq=False)
class Analysis:
    """A recording's settings, traces, events and network. What was not made is None.

    Attributes
    ----------
    ids : tuple of str
        The cells' names, in the order of every array.
    fps, pixel_size, bin_s : float
        The frame rate (Hz), pixel size (µm) and time bin (s) that were used.
    raw_traces, events : array
        Frames × cells: the mean of each ROI, and whether it has an event.
    raster : array of bool
        Bins × cells: what the network was inferred from.
    event_counts : array
        For each cell.
    network : Network
        None after `extract`.
    verdict : Verdict
        Its `lines` say what this recording can and cannot tell.
    warnings : tuple of str
        Read these before you use the result.
    version : str
        Of the napari-gml that made it.

    Examples
    --------
    >>> import napari_gml
    >>> analysis = napari_gml.load("results")
    >>> len(analysis.neuron_table()), len(analysis.to_networkx())
    (20, 20)
    >>> analysis.figure("matrix").savefig("matrix.pdf")
    """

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
    sources: Sources | None = None  # for a grid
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

    def neuron_table(self) -> pd.DataFrame:
        """A row for each cell, with the columns of `neurons.csv`."""
        from napari_gml.io.csv_out import neuron_table

        return neuron_table(self)

    def edge_table(self) -> pd.DataFrame:
        """A row for each link, strongest first, with the columns of `edges.csv`."""
        from napari_gml.io.csv_out import edge_table

        return edge_table(self)

    def to_networkx(self) -> nx.DiGraph[str]:
        """A directed graph of the ids, with both tables' columns and `weight`, the strength."""
        from napari_gml.io.graphml import network_graph

        return network_graph(self)

    def figure(self, name: str = "network", *, width_mm: float | None = None) -> Figure:
        """One of the report's figures, to show, change or save with matplotlib.

        Parameters
        ----------
        name : str
            Its name in the report's folder, such as "network", "matrix", "raster" or "summary".
        width_mm : float, optional
            Its printed width.
        """
        from napari_gml.report.views import figure_named

        return figure_named(self, name, width_mm)

    def add_to_viewer(self, viewer: Any) -> list[Any]:
        """Add the mean image, ROIs, links and cells to an open napari viewer; gives the layers."""
        from napari_gml.gui.notebook import add_layers

        return add_layers(viewer, self)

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
