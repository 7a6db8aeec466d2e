"""File > Save, with the features that napari's own writers leave out."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.figures.layout import image_shape
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.saving import save_figure
from napari_gml.gui.layers.tags import tag_in
from napari_gml.gui.layers.view import view_of
from napari_gml.io.archive import save_analysis
from napari_gml.io.csv_out import write_csv
from napari_gml.io.graphml import write_graphml


def write_points(path: str, data: Array, state: dict[str, Any]) -> list[str]:
    """A row per point, in napari's layout, so that napari opens it again."""
    index = pd.DataFrame({"index": np.arange(len(data))})
    return _write(path, index, _axes(data), state["features"])


def write_shapes(path: str, data: list[Array], state: dict[str, Any]) -> list[str]:
    """A row per link; for other shapes a row per vertex, in napari's layout."""
    features = state["features"]
    if {"source", "target"} <= set(features):
        ends = np.array([shape[:2, -2:].ravel() for shape in data]).reshape(-1, 4)
        return _write(path, features, pd.DataFrame(ends, columns=["y0", "x0", "y1", "x1"]))
    shapes = np.repeat(np.arange(len(data)), [len(shape) for shape in data])
    index = {
        "index": shapes,
        "shape-type": np.array(state["shape_type"], object)[shapes],
        "vertex-index": np.arange(len(shapes)) - np.searchsorted(shapes, shapes),
    }
    vertices = np.concatenate(data) if data else np.zeros((0, state["ndim"]))
    return _write(path, pd.DataFrame(index), _axes(vertices), features.reindex(shapes))


def write_network(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """The analysis behind the chosen layers, its graph, or a figure of those layers."""
    tags = [tag_in(state["metadata"]) for _, state, _ in layers]
    shown = [
        tag.analysis for tag in tags if tag and tag.role in ("cells", "links") and tag.analysis
    ]
    if not shown:
        raise InputError(
            "None of these layers holds a network. Select the Cells or Links layer too."
        )
    suffix = Path(path).suffix.lower()
    if suffix == ".npz":
        save_analysis(path, shown[-1])
    elif suffix == ".graphml":
        write_graphml(path, shown[-1])
    else:
        shape = image_shape(shown[-1])  # an image of another size would not fit the cells or bar
        fitting = [it for it in layers if it[2] != "image" or tuple(it[0].shape[-2:]) == shape]
        save_figure(overlay_figure(shown[-1], view_of(fitting, None)), path)
    return [path]


def _axes(points: Array) -> pd.DataFrame:
    return pd.DataFrame(points, columns=[f"axis-{axis}" for axis in range(points.shape[1])])


def _write(path: str, *parts: pd.DataFrame) -> list[str]:
    write_csv(path, pd.concat([part.reset_index(drop=True) for part in parts], axis=1))
    return [path]
