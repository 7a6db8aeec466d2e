"""Results as napari layer data, in image pixels. Pure functions, shared by the dock and reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Array, Floats
from napari_gml.comparison.result import Comparison
from napari_gml.figures import layout, style
from napari_gml.figures.changes import cell_change_keys, change_strokes, changed_rows, scene_of
from napari_gml.figures.edges import (
    EdgeFilter,
    Strokes,
    edge_strokes,
    length_unit,
    network_of,
    select_edges,
)
from napari_gml.figures.view import default_contrast
from napari_gml.gui.layers.placement import Placement
from napari_gml.gui.opening import Opened
from napari_gml.io.result_tables import neuron_table
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network
from napari_gml.model.recording import Movie, SummaryImages
from napari_gml.model.rois import RoiSet

HIGHLIGHT = (1.0, 0.9, 0.1, 1.0)
CLEAR = (0.0, 0.0, 0.0, 0.0)
_SELECTED, _REJECTED = (0.2, 1.0, 1.0, 1.0), (1.0, 0.35, 0.85, 1.0)  # no sign's or module's colours
_LABEL = (0.1, 0.85, 0.1, 1.0)  # reads on dark and on saturated cells
_EMPTY = (0.6, 0.6, 0.6, 0.3)
_CANVAS_PX = 800  # about how wide the whole field is drawn


KEY = "napari-gml"
IMAGES = ("movie", "mean", "maximum", "before")
# From the bottom of the layer list to the top.
ROLES = (
    *IMAGES,
    *("time", "modules", "rois", "region", "centres"),
    *("links", "window", "changes", "firing", "cells", "compared"),
    *("rates", "front", "lags", "members", "zones", "origins", "arrows", "names", "ids", "marks"),
)


@dataclass(frozen=True, eq=False)
class Tag:
    """Kept in a layer's metadata, so that the writers and a dock opened later can use it."""

    role: str
    opened: Opened | None = None  # the recording that the layer belongs to
    analysis: Analysis | None = None  # the result that it shows
    edge_filter: EdgeFilter | None = None
    burst: int | None = None  # whose front it shows, from 0

    def __deepcopy__(self, memo: dict[int, Any]) -> "Tag":
        return self  # napari copies a duplicated layer's metadata, which open files do not survive


def tag_in(metadata: Mapping[str, Any]) -> Tag | None:
    """The tag in a layer's metadata, or None for a layer that is not ours."""
    tag = metadata.get(KEY)
    return tag if isinstance(tag, Tag) else None


class LayerData(NamedTuple):
    """A layer that is not made yet, in the form that a reader hands to napari."""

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


def placement_for(analysis: Analysis | None, pixel_size: float | None) -> Placement:
    """A graph layout has no scale."""
    to_scale = analysis is None or layout.has_positions(analysis.cells)
    return Placement.calibrated(pixel_size if to_scale else None)


def movie_layer(movie: Movie) -> LayerData:
    """The frames, still unread, with a contrast that suits the middle one."""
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
    """The mean image and the hidden maximum image, by role."""
    maximum = image_layer(summary.maximum, "Maximum image")
    maximum.arguments["visible"] = False
    return {"mean": image_layer(summary.mean, "Mean image"), "maximum": maximum}


def image_layer(image: Array, name: str) -> LayerData:
    return LayerData(image, {"name": name, "contrast_limits": default_contrast(image)}, "image")


def drawing_layer(
    name: str,
    shape: tuple[int, int],
    color: Any = HIGHLIGHT,
    vertices: Sequence[Floats] = (),
    shape_types: Sequence[str] = (),
) -> LayerData:
    """A Shapes layer with thin outlines."""
    arguments = {"name": name, "ndim": 2, "edge_width": max(shape) / 400, "opacity": 1.0}
    arguments |= {"shape_type": list(shape_types) or "polygon", "edge_color": [color]}
    return LayerData(list(vertices), arguments | {"face_color": [CLEAR]}, "shapes")


def outline_layer(
    shape: tuple[int, int],
    vertices: Sequence[Floats] = (),
    shape_types: Sequence[str] = (),
    ids: Sequence[str] = (),
) -> LayerData:
    """ROIs as they were drawn, to be edited. Each shape has vertices × (y, x)."""
    layer = drawing_layer("ROIs", shape, HIGHLIGHT, vertices, shape_types)
    layer.arguments["features"] = roi_features(ids, None)
    return layer


def roi_layer(rois: RoiSet) -> LayerData:
    """ROIs as polygons, coloured by module."""
    layer = drawing_layer("ROIs", rois.shape, HIGHLIGHT, rois.outlines)
    layer.arguments["edge_color"] = roi_colors(rois.modules, len(rois))
    layer.arguments["features"] = roi_features(rois.ids, rois.modules)
    return layer


def centre_layer(size: float, points: Floats | None = None) -> LayerData:
    """A Points layer for clicking on cells."""
    arguments = {"name": "Cell centres", "ndim": 2, "size": size, "border_width": 0.12}
    return LayerData(points, arguments | {"face_color": [CLEAR], "border_color": "cyan"}, "points")


def mark_layer(selected: Floats, rejected: Floats, link: Floats, size: float) -> LayerData:
    """Crosses, rings, and dots along the link between two places, for cells ``size`` wide."""
    dots = np.zeros((0, 2))
    if len(link) == 2:
        dots = np.linspace(link[0], link[1], int(np.linalg.norm(link[1] - link[0]) / size) + 2)[
            1:-1
        ]
    kinds = [
        (rejected, "x", size, _REJECTED, CLEAR),
        (np.vstack([selected, link]), "disc", 1.7 * size, CLEAR, _SELECTED),
        (dots, "disc", 0.4 * size, _SELECTED, _SELECTED),
    ]
    counts = [len(kind[0]) for kind in kinds]
    points, *looks = zip(*kinds, strict=True)
    arguments: dict[str, Any] = {"name": "Selected and rejected", "ndim": 2, "border_width": 0.12}
    if sum(counts):
        names = "symbol", "size", "face_color", "border_color"
        arguments |= {n: np.repeat(look, counts, 0) for n, look in zip(names, looks, strict=True)}
    return LayerData(np.vstack(points), arguments, "points")


def id_layer(places: Floats, ids: Sequence[str], width: float, on_image: bool) -> LayerData:
    """Unseen points that carry a label each: just under a cell of that width, or at 0 on it."""
    text = {"string": {"feature": "label"}, "size": 9, "anchor": "center"}
    arguments = {
        "name": "Ids",
        "features": pd.DataFrame({"id": list(ids), "label": list(ids)}, dtype=object),
        "text": text
        | {"color": "white" if width and on_image else _LABEL, "translation": (width, 0)},
        "face_color": [CLEAR],
        "border_color": [CLEAR],
        "size": 0.1,
    }
    return LayerData(places, arguments, "points")


def roi_colors(modules: tuple[str, ...] | None, count: int, empty: Sequence[int] = ()) -> Floats:
    """``empty`` are the indices of ROIs with no activity of their own, which fade."""
    colors = style.module_colors(modules, count) if modules else np.tile(HIGHLIGHT, (count, 1))
    colors[list(empty)] = _EMPTY
    return colors


def roi_features(ids: Any, modules: tuple[str, ...] | None) -> pd.DataFrame:
    """A row per ROI, with its id and module."""
    return pd.DataFrame({"id": list(ids), "module": modules or ""}, dtype=object)


def cell_layer(analysis: Analysis) -> LayerData:
    """A symbol for each cell's type, with the columns of neurons.csv as features."""
    looks = style.cell_looks(analysis)
    arguments = {
        "name": "Cells",
        "features": neuron_table(analysis),
        "size": layout.cell_size(analysis),
        "symbol": looks.symbols,
        "face_color": looks.faces,
        "border_color": looks.borders,
        "border_width": looks.border_widths,
    }
    return LayerData(layout.cell_positions(analysis), arguments, "points")


def firing_layer(analysis: Analysis) -> LayerData:
    """A halo for each cell, clear until it fires: napari ignores ``shown`` in a 2-D layer."""
    arguments = {
        "name": "Firing",
        "size": 2.2 * layout.cell_size(analysis),
        "face_color": [CLEAR],
        "border_color": [CLEAR],
        "border_width": 0.1,
    }
    return LayerData(layout.cell_positions(analysis), arguments, "points")


def time_layer(analysis: Analysis, frames: int) -> LayerData:
    """Two unseen points, which give a recording with no movie a time slider."""
    y, x = layout.cell_positions(analysis)[0]
    ends = np.array([[0, y, x], [frames - 1, y, x]])
    return LayerData(ends, {"name": "Time", "shown": False, "opacity": 0.0, "size": 0.01}, "points")


def link_layer(analysis: Analysis, wanted: EdgeFilter) -> LayerData:
    """A line for each link that passes the filter, strongest first."""
    edges, ids = select_edges(analysis, wanted), np.array(analysis.ids, object)
    network, pairs = network_of(analysis), (edges.targets, edges.sources)
    errors = network.standard_errors[pairs]
    delays_s = np.zeros(len(edges)) if network.delays_s is None else network.delays_s[pairs]
    features = {
        "source": ids[edges.sources],
        "target": ids[edges.targets],
        "coupling": edges.couplings,
        "link_probability": edges.probabilities,
        "standard_error": np.where(errors > 0, errors, np.nan),
        "directed": edges.directed,
        "delay_ms": np.where(delays_s > 0, 1000 * delays_s, np.nan),
        f"length_{length_unit(analysis).replace('µ', 'u')}": edges.lengths,
    }
    return stroke_layer(edge_strokes(analysis, edges), pd.DataFrame(features), "Links", analysis)


def link_ends(paths: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The tail and the tip of each drawn link."""
    ends = np.array([path[[0, -1], -2:] for path in paths], float).reshape(-1, 2, 2)
    return ends[:, 0], ends[:, 1]


def window_layer(analysis: Analysis, network: Network, wanted: EdgeFilter) -> LayerData:
    """Another network's links between the cells as they are drawn, even in a graph layout."""
    cells = replace(analysis.cells, positions_px=layout.cell_positions(analysis))
    drawn = link_layer(replace(analysis, cells=cells, network=network), wanted)
    if not layout.has_positions(analysis.cells):
        drawn.arguments["features"].iloc[:, -1] = np.nan  # lengths
    return drawn


def change_layer(comparison: Comparison) -> LayerData:
    """A line for each link that was called changed, with its row of changes.csv."""
    rows = changed_rows(comparison)
    features = comparison.table().iloc[rows].reset_index(drop=True)
    return stroke_layer(change_strokes(comparison, rows), features, "Changes", scene_of(comparison))


def compared_layer(comparison: Comparison) -> LayerData:
    """The matched cells, coloured by how their rate changed."""
    scene, keys = scene_of(comparison), cell_change_keys(comparison)
    of_cell = [keys[index] for index in np.argmax([key.members for key in keys], axis=0)]
    arguments = {
        "name": "Compared cells",
        "features": comparison.cell_table(),
        "size": layout.cell_size(scene),
        "symbol": [key.symbol for key in of_cell],
        "face_color": np.array([key.face for key in of_cell]),
        "border_color": np.array([key.border for key in of_cell]),
        "border_width": np.array([key.border_width for key in of_cell]),
    }
    return LayerData(layout.cell_positions(scene), arguments, "points")


def stroke_layer(strokes: Strokes, features: pd.DataFrame, name: str, scene: Analysis) -> LayerData:
    """Lines and arrows over the cells of ``scene``, with a row of ``features`` for each."""
    arguments = {
        "name": name,
        "ndim": 2,
        "shape_type": "path",
        "opacity": 1.0,
        "features": features,
    }
    if strokes.paths:
        # On screen, a line thinner than a pixel breaks up. All grow alike, and stay distinct.
        field = max(layout.image_shape(scene) or np.ptp(layout.cell_positions(scene), axis=0))
        widths = strokes.widths + field / _CANVAS_PX
        arguments |= {"edge_width": widths.tolist(), "edge_color": strokes.colors}
    return LayerData(strokes.paths, arguments, "shapes")
