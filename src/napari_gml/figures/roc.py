"""Now part of `checks`."""

from napari_gml.figures.checks import roc_figure

__all__ = ["roc_figure"]
