"""Results as napari layer data, in image pixels. Pure functions, shared by the dock and reader."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Array, Floats
from napari_gml.comparison.recordings import Comparison
from napari_gml.figures import layout, style
from napari_gml.figures.arrows import Strokes, edge_strokes
from napari_gml.figures.changes import change_strokes, changed_rows, scene_of
from napari_gml.figures.edges import EdgeFilter, length_unit, network_of, select_edges
from napari_gml.figures.view import default_contrast
from napari_gml.gui.layers.placement import Placement
from napari_gml.gui.layers.tags import KEY, Tag
from napari_gml.gui.opening import Opened
from napari_gml.io.csv_out import neuron_table
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Movie, SummaryImages
from napari_gml.rois import RoiSet

HIGHLIGHT = (1.0, 0.9, 0.1, 1.0)
CLEAR = (0.0, 0.0, 0.0, 0.0)
_BORDER, _SELECTED_BORDER = 0.05, 0.25  # of a symbol's width


class LayerData(NamedTuple):
    data: Any
    arguments: dict[str, Any]
    kind: str


def tagged(layer: LayerData, tag: Tag, placement: Placement) -> LayerData:
    """Ready to be added to a viewer."""
    arguments = placement.arguments()
    if tag.role in ("movie", "time"):  # time counts in frames, so typing a frame rate moves nothing
        scale, units = arguments["scale"], arguments["units"]
        arguments = {"scale": (1.0, *scale), "units": ("pixel", *units)}
        arguments["axis_labels"] = "frame", "y", "x"
    else:
        arguments["axis_labels"] = "y", "x"
    return layer._replace(arguments=layer.arguments | arguments | {"metadata": {KEY: tag}})


def opened_layers(opened: Opened) -> list[LayerData]:
    """All that there is to show of a file, for napari to add."""
    analysis, layers = opened.analysis, {}
    if isinstance(opened.recording, Movie):
        layers["movie"] = movie_layer(opened.recording)
    if analysis is not None and analysis.summary is not None:
        layers |= summary_layers(analysis.summary)
    if opened.rois is not None:
        layers["rois"] = roi_layer(opened.rois)
    if analysis is not None and analysis.network is not None:
        layers["links"] = link_layer(analysis, EdgeFilter())
        if "rois" in layers:
            layers["rois"].arguments["visible"] = False
    if analysis is not None and (analysis.network is not None or opened.rois is None):
        layers["cells"] = cell_layer(analysis)
    placement = placement_for(analysis, opened.reading.pixel_size)
    return [tagged(layer, Tag(role, opened, analysis), placement) for role, layer in layers.items()]


def placement_for(analysis: Analysis | None, pixel_size: float | None) -> Placement:
    """A graph layout has no scale."""
    to_scale = analysis is None or layout.has_positions(analysis.cells)
    return Placement.calibrated(pixel_size if to_scale else None)


def movie_layer(movie: Movie) -> LayerData:
    frame = np.asarray(movie.frames[len(movie.frames) // 2], float)
    low, high = default_contrast(frame)
    arguments = {
        "name": Path(movie.source).name or "Movie",
        "contrast_limits": (low, high + 0.3 * (high - low)),  # room for cells that fire later
        "multiscale": False,
        "rgb": False,
    }
    return LayerData(movie.frames, arguments, "image")


def summary_layers(summary: SummaryImages) -> dict[str, LayerData]:
    maximum = image_layer(summary.maximum, "Maximum image")
    maximum.arguments["visible"] = False
    return {"mean": image_layer(summary.mean, "Mean image"), "maximum": maximum}


def image_layer(image: Array, name: str) -> LayerData:
    return LayerData(image, {"name": name, "contrast_limits": default_contrast(image)}, "image")


def drawing_layer(name: str, shape: tuple[int, int], color: Any = HIGHLIGHT) -> LayerData:
    """An empty Shapes layer with thin outlines."""
    arguments = {"name": name, "ndim": 2, "edge_width": max(shape) / 500, "opacity": 1.0}
    return LayerData([], arguments | {"edge_color": [color], "face_color": [CLEAR]}, "shapes")


def centre_layer(size: float) -> LayerData:
    """An empty Points layer for clicking on cells."""
    arguments = {"name": "Cell centres", "ndim": 2, "size": size, "border_width": 0.12}
    return LayerData(None, arguments | {"face_color": [CLEAR], "border_color": "cyan"}, "points")


def roi_layer(rois: RoiSet) -> LayerData:
    arguments = drawing_layer("ROIs", rois.shape).arguments | {
        "shape_type": "polygon",
        "edge_color": roi_colors(rois.modules, len(rois)),
        "features": roi_features(rois.ids, rois.modules),
    }
    return LayerData(list(rois.outlines), arguments, "shapes")


def roi_colors(modules: tuple[str, ...] | None, count: int) -> Floats:
    return style.module_colors(modules, count) if modules else np.tile(HIGHLIGHT, (count, 1))


def roi_features(ids: Any, modules: tuple[str, ...] | None) -> pd.DataFrame:
    return pd.DataFrame({"id": list(ids), "module": modules or ""}, dtype=object)


def cell_layer(analysis: Analysis, selected: int | None = None) -> LayerData:
    count = len(analysis.cells)
    types = np.zeros(count, int) if analysis.network is None else analysis.network.cell_types
    chosen = np.arange(count) == selected
    arguments = {
        "name": "Cells",
        "features": neuron_table(analysis),
        "size": layout.cell_size(analysis),
        "symbol": style.cell_symbols(types),
        "face_color": style.cell_colors(types),
    }
    return LayerData(layout.cell_positions(analysis), arguments | cell_borders(chosen), "points")


def cell_borders(chosen: Array) -> dict[str, Any]:
    return {
        "border_color": np.where(chosen[:, None], HIGHLIGHT, style.CELL_BORDER),
        "border_width": np.where(chosen, _SELECTED_BORDER, _BORDER),
    }


def firing_layer(analysis: Analysis) -> LayerData:
    """A halo for each cell, hidden until it fires."""
    arguments = {
        "name": "Firing",
        "size": 2.2 * layout.cell_size(analysis),
        "face_color": [(*HIGHLIGHT[:3], 0.35)],
        "border_color": [HIGHLIGHT],
        "border_width": 0.1,
        "shown": False,
    }
    return LayerData(layout.cell_positions(analysis), arguments, "points")


def time_layer(analysis: Analysis, frames: int) -> LayerData:
    """Two unseen points, which give a recording with no movie a time slider."""
    y, x = layout.cell_positions(analysis)[0]
    ends = np.array([[0, y, x], [frames - 1, y, x]])
    return LayerData(ends, {"name": "Time", "shown": False, "opacity": 0.0, "size": 0.01}, "points")


def link_layer(analysis: Analysis, wanted: EdgeFilter) -> LayerData:
    edges, ids = select_edges(analysis, wanted), np.array(analysis.ids, object)
    errors = network_of(analysis).standard_errors[edges.targets, edges.sources]
    features = {
        "source": ids[edges.sources],
        "target": ids[edges.targets],
        "coupling": edges.couplings,
        "link_probability": edges.probabilities,
        "standard_error": np.where(errors > 0, errors, np.nan),
        "directed": edges.directed,
        f"length_{length_unit(analysis).replace('µ', 'u')}": edges.lengths,
    }
    return _stroke_layer(edge_strokes(analysis, edges), pd.DataFrame(features), "Links")


def window_layer(analysis: Analysis, network: Network, wanted: EdgeFilter) -> LayerData:
    """Another network's links between the cells as they are drawn, even in a graph layout."""
    cells = replace(analysis.cells, positions_px=layout.cell_positions(analysis))
    drawn = link_layer(replace(analysis, cells=cells, network=network), wanted)
    if not layout.has_positions(analysis.cells):
        drawn.arguments["features"].iloc[:, -1] = np.nan  # lengths
    return drawn


def change_layer(comparison: Comparison) -> LayerData:
    rows = changed_rows(comparison)
    features = comparison.table().iloc[rows].reset_index(drop=True)
    return _stroke_layer(change_strokes(comparison, rows), features, "Changes")


def compared_layer(comparison: Comparison) -> LayerData:
    """The matched cells, all grey, so that colour means only a change."""
    scene = scene_of(comparison)
    arguments = {
        "name": "Compared cells",
        "features": pd.DataFrame({"id": scene.ids, "id_after": comparison.after_ids}),
        "size": layout.cell_size(scene),
        "symbol": style.TYPE_SYMBOLS[0],
        "face_color": [style.GREY],
    }
    borders = cell_borders(np.zeros(len(scene.ids), bool))
    return LayerData(layout.cell_positions(scene), arguments | borders, "points")


def _stroke_layer(strokes: Strokes, features: pd.DataFrame, name: str) -> LayerData:
    arguments = {
        "name": name,
        "ndim": 2,
        "shape_type": "path",
        "opacity": 1.0,
        "features": features,
    }
    if strokes.paths:
        arguments |= {"edge_width": strokes.widths.tolist(), "edge_color": strokes.colors}
    return LayerData(strokes.paths, arguments, "shapes")
