"""The ROI set, and the ways to make one: grid, shapes, points, labels and detection."""

from napari_gml.rois.detection import detect_rois
from napari_gml.rois.grid import grid_rois, parse_grid
from napari_gml.rois.labels import label_rois
from napari_gml.rois.modules import band_modules, drawn_modules
from napari_gml.rois.neuropil import neuropil_pixels
from napari_gml.rois.shapes import point_rois, shape_rois

__all__ = [
    "band_modules",
    "detect_rois",
    "drawn_modules",
    "grid_rois",
    "label_rois",
    "neuropil_pixels",
    "parse_grid",
    "point_rois",
    "shape_rois",
]
