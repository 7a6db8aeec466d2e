"""TIFF and BigTIFF, with a file for each convention that says what the pages mean."""

from napari_gml.io.movies.tiff.movie import TIFF, open_tiff, tiff_set

__all__ = ["TIFF", "open_tiff", "tiff_set"]
