"""Now part of `edges`."""

from napari_gml.figures.edges import Strokes, edge_strokes

__all__ = ["Strokes", "edge_strokes"]
