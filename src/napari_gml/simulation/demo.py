"""The demo and the sample data: a simulated culture, analysed as any movie would be."""

from dataclasses import dataclass

import numpy as np

from napari_gml import pipeline
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Movie, Spikes
from napari_gml.rois import RoiSet
from napari_gml.settings import Settings
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes
from napari_gml.validation.truth import Truth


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


def analysed_demo(progress: Progress = silent) -> tuple[DemoRecording, Analysis]:
    recording, settings = demo_recording(portion(progress, 0.0, 0.1)), Settings()
    analysis = pipeline.extract_traces(
        recording.movie, recording.rois, settings, portion(progress, 0.1, 0.6)
    )
    return recording, pipeline.finish(analysis, settings, portion(progress, 0.6, 1.0))


def demo_truth(recording: DemoRecording) -> Truth:
    culture = recording.culture
    return Truth((culture.weights != 0).astype(np.int8), culture.cell_types)
