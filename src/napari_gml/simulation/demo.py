"""The demo and the sample data: a simulated culture, analysed as any movie would be."""

from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.progress import Progress, silent
from napari_gml.model.recording import Movie, Spikes, Truth
from napari_gml.model.rois import RoiSet
from napari_gml.simulation.calcium import GCAMP8
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes

_CELLS, _MINUTES, _FPS = 80, 20, 50.0


@dataclass(frozen=True, eq=False)
class DemoRecording:
    """A movie with its truth. The ROIs are in the order of the culture's cells."""

    movie: Movie
    rois: RoiSet
    culture: Culture
    spikes: Spikes
    description: str = ""


def demo_recording(progress: Progress = silent) -> DemoRecording:
    """A culture on three stripes, as a good microscope would film it. The same at every call.

    Its cells differ in brightness and kinetics, their light is blurred into each other, and the
    camera has a rolling shutter.
    """
    culture = grow_culture(_CELLS, stripes=3, aspect=4 / 3)
    spikes = simulate_spikes(culture, 60.0 * _MINUTES, progress=progress)
    movie, rois = render_movie(culture, spikes, _FPS, indicator=GCAMP8, blur_um=3.0, scan_s=0.01)
    description = (
        f"A simulated culture of {_CELLS} cells with a {GCAMP8.name}-like indicator, filmed for "
        f"{_MINUTES} minutes at {_FPS:g} Hz."
    )
    return DemoRecording(replace(movie, origin=description), rois, culture, spikes, description)


def demo_truth(recording: DemoRecording) -> Truth:
    culture = recording.culture
    return Truth((culture.weights != 0).astype(np.int8), culture.cell_types)
