"""Opening movies and saved analyses by File > Open, or by dropping them on the viewer."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_gml.errors import InputError
from napari_gml.gui.layers.data import LayerData, opened_layers
from napari_gml.gui.layers.tags import KEY
from napari_gml.gui.opening import is_analysis, open_path, open_series
from napari_gml.gui.window import open_dock_soon
from napari_gml.io.movies import ChoiceNeeded, is_movie
from napari_gml.settings import RecordingSettings

_MOST_LAYERS = 16


def get_reader(path: str | list[str]) -> Callable[[Any], list[tuple[Any, ...]]] | None:
    """Files that are neither a movie nor an analysis are left to other readers."""
    first = _paths(path)[0]
    try:
        known = first.exists() and (is_analysis(first) or is_movie(first, RecordingSettings()))
    except (InputError, OSError):
        return None
    return read if known else None


def read(path: str | list[str]) -> list[tuple[Any, ...]]:
    paths = _paths(path)
    layers = list(_layers(paths, RecordingSettings(), ()))
    if is_analysis(paths[0]):
        open_dock_soon(layers[-1].arguments["metadata"][KEY])
    return [tuple(layer) for layer in layers]


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(name) for name in (path if isinstance(path, list) else [path])]


def _layers(
    paths: list[Path], reading: RecordingSettings, parts: tuple[str, ...], room: int = _MOST_LAYERS
) -> Iterator[LayerData]:
    """A file with several channels, positions or planes gives a layer for each, to choose from."""
    try:
        opened = open_series(paths, reading) if paths[1:] else open_path(paths[0], reading)
    except ChoiceNeeded as choice:
        name = choice.setting.replace("_", " ")
        if choice.count > room:
            raise InputError(
                f"{paths[0].name} holds too many movies to show at once. Open it with Open file in "
                f"the napari-gml dock, which asks for the {name}."
            ) from None
        for number in range(1, choice.count + 1):
            chosen: dict[str, Any] = {choice.setting: number}
            named = (*parts, f"{name} {number}")
            yield from _layers(paths, replace(reading, **chosen), named, room // choice.count)
        return
    layers = opened_layers(opened)
    layers[0].arguments["name"] = ", ".join([layers[0].arguments["name"], *parts])
    yield from layers
