"""Recordings with a known truth: kinetic Ising networks, and grown cultures with their movies."""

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
from napari_gml.simulation.demo import DemoRecording, demo_recording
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
    "grow_culture",
    "light_leak",
    "random_ising",
    "render_movie",
    "sample_ising",
    "simulate_spikes",
    "true_dff",
]
