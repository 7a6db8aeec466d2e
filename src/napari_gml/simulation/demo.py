"""The recording that the demo and the sample data show."""

from dataclasses import dataclass

from napari_gml.progress import Progress, silent
from napari_gml.recording import Movie, Spikes
from napari_gml.rois import RoiSet
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes


@dataclass(frozen=True, eq=False)
class DemoRecording:
    """A movie with its truth. The ROIs are in the order of the culture's cells."""

    movie: Movie
    rois: RoiSet
    culture: Culture
    spikes: Spikes


def demo_recording(progress: Progress = silent) -> DemoRecording:
    """80 cells on three stripes, filmed for half an hour at 33 Hz. The same at every call."""
    culture = grow_culture(80, stripes=3, aspect=4 / 3)
    spikes = simulate_spikes(culture, 1800.0, progress=progress)
    movie, rois = render_movie(culture, spikes, 33.0)
    return DemoRecording(movie, rois, culture, spikes)
