"""Recordings with a known truth: kinetic Ising networks, and grown cultures with their movies.

`culture` grows the wiring, `spiking` makes it fire, and `calcium` turns spikes into traces. `scene`
and `movie` film those. `experiment` joins the steps for `napari_gml.simulate`, and `demo` for the
two samples. `ising` stands apart: it draws activity from the model that inference assumes.
"""

from napari_gml.simulation.calcium import (
    DYE,
    GCAMP6,
    GCAMP6S,
    GCAMP8,
    Indicator,
    fluorescence,
    light_leak,
    true_dff,
)
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.demo import DemoRecording, demo_recording, grid_recording
from napari_gml.simulation.ising import random_ising, sample_ising
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes

__all__ = [
    "DYE",
    "GCAMP6",
    "GCAMP6S",
    "GCAMP8",
    "Culture",
    "DemoRecording",
    "Indicator",
    "demo_recording",
    "fluorescence",
    "grid_recording",
    "grow_culture",
    "light_leak",
    "random_ising",
    "render_movie",
    "sample_ising",
    "simulate_spikes",
    "true_dff",
]
