"""An analysis as layers of a viewer that a script or notebook has open."""

from typing import Any

from napari_gml.gui.layers.maps import opened_layers
from napari_gml.gui.opening import Opened
from napari_gml.model.analysis import Analysis


def add_layers(viewer: Any, analysis: Analysis) -> list[Any]:
    """Add all layers of an analysis, with those of its leading scene visible, and return them.

    Parameters
    ----------
    viewer
        A napari viewer, or a `ViewerModel`. It needs no dock.
    analysis
        What it lacks, such as an image or a network, gets no layer.
    """
    opened = Opened(None, analysis.settings.recording, analysis, analysis.rois)
    return [
        getattr(viewer, f"add_{layer.kind}")(layer.data, **layer.arguments)
        for layer in opened_layers(opened)
    ]
