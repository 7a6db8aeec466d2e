"""What `simulate` gives."""

from dataclasses import fields
from typing import Any

import numpy as np

from napari_gml.api.arguments import refusal
from napari_gml.errors import InputError
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Truth
from napari_gml.simulation.experiment import Simulation
from napari_gml.validation.truth import Scores, score


class SimulationResult(Simulation):
    """A simulated recording and its true wiring. Every array has the cells in one order.

    Attributes
    ----------
    ids : tuple of str
        The cells' names, "1", "2" and so on.
    fps, pixel_size : float
        In Hz and µm.
    spike_times : dict
        For each id, an array of seconds.
    traces : array
        Raw fluorescence, frames × cells.
    movie : array
        Frames × y × x, drawn only when indexed.
    labels : array
        The cell bodies as a label image, for `rois=`.
    positions : array
        Cells × (y, x), in pixels.
    links : array of bool
        The true wiring; the row is the target and the column the source.
    cell_types : array
        +1 for excitatory and −1 for inhibitory.

    Examples
    --------
    >>> import napari_gml
    >>> culture = napari_gml.simulate(12, duration_s=600)
    >>> analysis = napari_gml.analyze(culture.spike_times)
    >>> culture.score(analysis).links.curves.auroc > 0.8
    True
    """

    def score(self, analysis: Analysis) -> Scores:
        """Compare an analysis of these cells with the true wiring.

        Parameters
        ----------
        analysis : Analysis
            Of this simulation's spikes, traces, or movie with its `labels`.

        Returns
        -------
        Scores
            `lines` states them in words, and `table()` is a DataFrame.
        """
        if not isinstance(analysis, Analysis):
            raise refusal("analysis", analysis, "what analyze() returns")
        if analysis.network is None or analysis.ids != self.ids or analysis.cells.tiles:
            raise InputError(
                "Only a network of the simulation's own cells can be scored. Analyse its traces, "
                "its spike_times, or its movie with rois=labels."
            )
        return score(analysis.network, Truth(self.links.astype(np.int8), self.cell_types))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the traces and the lazy movie, which are made again when they are needed."""
        return {item.name: getattr(self, item.name) for item in fields(self)}
