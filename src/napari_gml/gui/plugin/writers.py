"""File > Save, with the features that napari's own writers leave out.

The typed suffix decides what is written, whichever kind of file the dialog had selected.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.figures.layout import image_shape
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.paper import save_figure
from napari_gml.gui.layers.data import IMAGES, link_ends, tag_in
from napari_gml.gui.layers.editing import ids_in
from napari_gml.gui.layers.maps import MAP_ROLES
from napari_gml.gui.layers.view import view_of
from napari_gml.gui.snapshot import Snapshot
from napari_gml.io.csv_out import write_csv
from napari_gml.io.graphml import write_graphml
from napari_gml.io.roi_files import write_rois
from napari_gml.rois import shape_rois

_CSV, _FIGURES = ("", ".csv"), (".svg", ".pdf", ".png")
_ROI_FILES = ".zip", ".roi", ".tif", ".tiff"
_RESULTS = "cells", "links", *MAP_ROLES
LayerTuples = Sequence[tuple[Any, dict[str, Any], str]]


def write_points(path: str, data: Array, state: dict[str, Any]) -> list[str]:
    """A row per point, in napari's layout, so that napari opens it again."""
    if _suffix(path) not in _CSV:
        return write_network(path, [(data, state, "points")])
    index = pd.DataFrame({"index": np.arange(len(data))})
    return _write(path, index, _axes(data), state["features"])


def write_shapes(path: str, data: list[Array], state: dict[str, Any]) -> list[str]:
    """A row per link; for other shapes a row per vertex, in napari's layout."""
    if _suffix(path) not in _CSV:
        return write_network(path, [(data, state, "shapes")])
    features = state["features"]
    if {"source", "target"} <= set(features):
        ends = np.hstack(link_ends(data))
        return _write(path, features, pd.DataFrame(ends, columns=["y0", "x0", "y1", "x1"]))
    shapes = np.repeat(np.arange(len(data)), [len(shape) for shape in data])
    index = {
        "index": shapes,
        "shape-type": np.array(state["shape_type"], object)[shapes],
        "vertex-index": np.arange(len(shapes)) - np.searchsorted(shapes, shapes),
    }
    vertices = np.concatenate(data) if data else np.zeros((0, state["ndim"]))
    return _write(path, pd.DataFrame(index), _axes(vertices), features.reindex(shapes))


def write_network(path: str, layers: LayerTuples) -> list[str]:
    """The analysis behind the chosen layers, its graph, its ROIs, or a figure of those layers."""
    suffix = _suffix(path)
    tags = [tag for _, state, _ in layers if (tag := tag_in(state["metadata"]))]
    shown = [tag.analysis for tag in tags if tag.role in _RESULTS and tag.analysis]
    opened = next((tag.opened for tag in tags if tag.opened and tag.opened.analysis), None)
    if suffix in _ROI_FILES:
        _write_rois(path, layers)
    elif suffix == ".npz" and opened and opened.analysis:
        Snapshot(opened.analysis, opened.earlier).save(Path(path))
    elif suffix not in (".npz", ".graphml", *_FIGURES):
        raise InputError(
            f"{Path(path).name} cannot be written. End the name in .npz for the analysis, .graphml "
            "for the graph, .svg, .pdf or .png for a figure, or .csv for one layer's table."
        )
    elif not shown:
        raise InputError(
            "None of these layers holds a result. Select one that does too, such as Cells."
        )
    elif suffix == ".npz":
        Snapshot(shown[-1]).save(Path(path))
    elif suffix == ".graphml":
        write_graphml(path, shown[-1])
    else:
        shape = image_shape(shown[-1])  # an image of another size would not fit the cells or bar
        fitting = [it for it in layers if it[2] != "image" or tuple(it[0].shape[-2:]) == shape]
        save_figure(overlay_figure(shown[-1], view_of(fitting, None)), path)
    return [path]


class SaveBySuffix:
    """While the dock is open, brings its layers here even if the dialog selected another writer.

    napari uses the selected writer, by default its own, which refuses other suffixes. It has no
    hook for this, so the list of layers gets a ``save`` of its own.
    """

    def __init__(self, viewer: Any, save_work: Callable[[Path], None]) -> None:
        self._layers, self._save_work = getattr(viewer, "__wrapped__", viewer).layers, save_work
        self._layers.save = self._save

    def detach(self) -> None:
        vars(self._layers).pop("save", None)

    def _save(self, path: str, *, selected: bool = False, **writer: Any) -> list[str]:
        layers, suffix = self._layers, _suffix(path)
        chosen = [layer for layer in layers if not selected or layer in layers.selection]
        roles = {tag.role for layer in chosen if (tag := tag_in(layer.metadata))} - set(IMAGES)
        if roles and writer.get("plugin") in (None, "napari-gml"):
            if suffix == ".npz":
                self._save_work(Path(path))
                return [path]
            if suffix == ".csv" and len(chosen) == 1:
                return chosen[0].save(path, plugin="napari-gml")
            if suffix in (".graphml", *_FIGURES) or (suffix in _ROI_FILES and "rois" in roles):
                return write_network(path, [layer.as_layer_data_tuple() for layer in chosen])
        return type(layers).save(layers, path, selected=selected, **writer)


def _write_rois(path: str, layers: LayerTuples) -> None:
    for data, state, _ in layers:
        tag = tag_in(state["metadata"])
        if tag and tag.role == "rois" and tag.opened and (shape := tag.opened.frame_shape):
            write_rois(
                path, shape_rois(shape, data, state["shape_type"], ids_in(state["features"]))
            )
            return
    raise InputError(f"Only ROIs can be saved as {Path(path).name}. Select the ROIs layer.")


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _axes(points: Array) -> pd.DataFrame:
    return pd.DataFrame(points, columns=[f"axis-{axis}" for axis in range(points.shape[1])])


def _write(path: str, *parts: pd.DataFrame) -> list[str]:
    write_csv(path, pd.concat([part.reset_index(drop=True) for part in parts], axis=1))
    return [path]
