"""Now part of `paper`."""

from napari_gml.figures.paper import FORMATS, figure_bytes, save_figure

__all__ = ["FORMATS", "figure_bytes", "save_figure"]
