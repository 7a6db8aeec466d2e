"""File > Open Sample: a simulated culture, with its true cell bodies as ROIs."""

from typing import Any

from napari_gml.gui.layers.data import opened_layers
from napari_gml.gui.opening import opened_demo
from napari_gml.simulation import demo_recording


def simulated_culture() -> list[tuple[Any, ...]]:
    return [tuple(layer) for layer in opened_layers(opened_demo(demo_recording()))]
