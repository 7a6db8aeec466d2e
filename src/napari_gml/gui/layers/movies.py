"""Image layers as movies, whichever plugin opened them."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_gml.errors import InputError
from napari_gml.gui.layers.placement import Placement, conversion, tidy
from napari_gml.gui.opening import Opened, opened_from
from napari_gml.io.movies import as_movie, open_movie
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings


def is_movie_layer(layer: Any) -> bool:
    """Whether it is an image with an axis beside y and x."""
    return isinstance(layer, Image) and layer.ndim > 2


def layer_source(layer: Any) -> str:
    """The file that a layer came from, or else its name."""
    return str(layer.source.path or layer.name)


def time_axis(layer: Any) -> int:
    """The longest axis that is not in the picture."""
    return int(np.argmax(layer.extent.data[1][:-2]))


def layer_opener(layer: Any) -> Callable[[RecordingSettings], Opened]:
    """Read what is needed from the layer now, and leave the slow part to a worker."""
    array, source = layer.data[0] if layer.multiscale else layer.data, layer_source(layer)
    fps, placement, on_disk = _frame_rate(layer), Placement.of(layer), bool(layer.source.path)
    pixel_size, notes = placement.pixel_size, _shape_notes(placement)

    def open_layer(reading: RecordingSettings) -> Opened:
        movie = as_movie(array, source, reading, fps=fps, pixel_size=pixel_size)
        movie = replace(movie, notes=movie.notes + notes)
        return opened_from(_with_file_metadata(movie, reading) if on_disk else movie, reading)

    return open_layer


def _frame_rate(layer: Any) -> float | None:
    axis = time_axis(layer)
    seconds = conversion(layer.units[axis], "s")
    return None if seconds is None else tidy(1 / abs(seconds * layer.scale[axis]))


def _shape_notes(placement: Placement) -> tuple[str, ...]:
    note = (
        f"The layer's pixels are {placement.pixel_aspect:.3g} times as high as wide. The pixel "
        "size is their width, and lengths and distances in the results treat them as square."
    )
    return () if np.isclose(placement.pixel_aspect, 1) else (note,)


def _with_file_metadata(movie: Movie, reading: RecordingSettings) -> Movie:
    """napari's own reader drops the frame rate and pixel size, but says which file it read."""
    with suppress(InputError), closing(open_movie(Path(movie.source), reading)) as file:
        if tuple(file.frames.shape) == tuple(movie.frames.shape):
            fps, pixel_size = movie.fps or file.fps, movie.pixel_size or file.pixel_size
            return replace(movie, fps=fps, pixel_size=pixel_size, notes=movie.notes + file.notes)
    return movie
