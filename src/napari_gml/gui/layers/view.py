"""What the layers look like on screen, as the view that a figure is drawn from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap

from napari_gml._utils.arrays import Array
from napari_gml.figures.view import OverlayView
from napari_gml.gui.layers.data import tag_in
from napari_gml.gui.layers.maps import MAP_ROLES
from napari_gml.gui.layers.placement import pixel_aspect
from napari_gml.gui.layers.stage import Stage
from napari_gml.model.recording import Movie

_DRAWN_ROLES = "movie", "mean", "maximum", "rois", "links", "cells", *MAP_ROLES


def view_on_screen(stage: Stage, movie: Movie | None, frame: int) -> OverlayView:
    """Of our own layers, as another's image need not have the movie's pixels."""
    ours = [layer for layer in stage.viewer.layers if stage.role_of(layer) in _DRAWN_ROLES]
    shown = None
    if movie is not None:
        shown = np.asarray(movie.frames[min(max(frame, 0), len(movie.frames) - 1)])
    view = view_of([layer.as_layer_data_tuple() for layer in ours], shown)
    return replace(view, pixel_aspect=stage.placement.pixel_aspect)


def crop_on_screen(stage: Stage) -> tuple[float, float, float, float]:
    """Top, left, bottom and right of the canvas, in image pixels."""
    camera = stage.viewer.scene.camera
    half = np.array(stage.viewer.canvas.size) / camera.zoom / 2
    signs = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    corners = stage.placement.from_world(np.array(camera.center[-2:]) + signs * half)
    (top, left), (bottom, right) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    return top, left, bottom, right


def view_of(layers: Sequence[tuple[Any, dict[str, Any], str]], frame: Array | None) -> OverlayView:
    """From napari's layer data tuples, bottom first. ``frame`` stands in for a movie's data."""
    shown = [layer for layer in layers if layer[1]["visible"]]
    tags = [(tag_in(state["metadata"]), state) for _, state, _ in shown]
    ours = {tag.role: (tag, state) for tag, state in tags if tag is not None}
    view: dict[str, Any] = {
        "show_rois": "rois" in ours,
        "show_cells": "cells" in ours,
        "show_edges": "links" in ours,
        "show_module_cells": "members" in ours,
        "show_module_links": "arrows" in ours,
        "show_lags": "lags" in ours,
        "show_rates": "rates" in ours,
        "show_origins": "origins" in ours,
        "front": ours["front"][0].burst if "front" in ours else None,
        "show_image": False,
    }
    if overlays := [state for role, (_, state) in ours.items() if role != "movie"]:
        view["pixel_aspect"] = pixel_aspect(overlays[0]["scale"], overlays[0]["units"])
    if "links" in ours and ours["links"][0].edge_filter is not None:
        view["edges"] = ours["links"][0].edge_filter
    if "cells" in ours and len(sizes := ours["cells"][1]["size"]):
        view["cell_size"] = float(np.median(sizes))
    images = [(data, state) for data, state, kind in shown if kind == "image"]
    if images:
        data, state = images[-1]
        flat = not state["multiscale"] and len(data.shape) == 2
        view |= {
            "show_image": True,
            "image": np.asarray(data) if flat else frame,
            "contrast_limits": tuple(state["contrast_limits"]),
            "colormap": ensure_colormap(state["colormap"]).map(np.linspace(0, 1, 256)),
            "gamma": state["gamma"],
        }
    return OverlayView(**view)
