"""The demo: a simulated culture, analysed as any movie would be, and its truth."""

import numpy as np

from napari_gml import pipeline
from napari_gml.analysis import Analysis
from napari_gml.progress import Progress, portion, silent
from napari_gml.settings import Settings
from napari_gml.simulation import DemoRecording, demo_recording
from napari_gml.validation.truth import Truth


def analysed_demo(progress: Progress = silent) -> tuple[DemoRecording, Analysis]:
    recording, settings = demo_recording(portion(progress, 0.0, 0.1)), Settings()
    analysis = pipeline.extract_traces(
        recording.movie, recording.rois, settings, portion(progress, 0.1, 0.6)
    )
    return recording, pipeline.finish(analysis, settings, portion(progress, 0.6, 1.0))


def demo_truth(recording: DemoRecording) -> Truth:
    culture = recording.culture
    return Truth((culture.weights != 0).astype(np.int8), culture.cell_types)
