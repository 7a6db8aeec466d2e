"""The ways to make ROIs. Each gives a `napari_gml.model.rois.RoiSet`.

`grid`, `shapes`, `labels` and `detection` hand their regions to `collector`, which applies the
rules on names, bounds and overlaps. Detection reduces the movie to `cell_images`, estimates the
cells' `diameter`, and finds `centres` in `cues`, which are images of what makes a cell body stand
out. `geometry` turns outlines into pixels and back. `modules` and `neuropil` work on ROIs that are
already made.
"""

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
