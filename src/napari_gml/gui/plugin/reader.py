"""Opening movies and saved analyses by File > Open or by a drop, and File > Open Sample."""

import glob
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from napari.settings import get_settings

from napari_gml.errors import InputError
from napari_gml.gui.layers.data import KEY, LayerData
from napari_gml.gui.layers.maps import opened_layers
from napari_gml.gui.opening import is_analysis, open_path, open_series, opened_demo
from napari_gml.gui.window import open_dock_soon
from napari_gml.io.choices import ChoiceNeeded
from napari_gml.io.opening import format_of
from napari_gml.settings import RecordingSettings
from napari_gml.simulation import demo_recording, grid_recording

_MAX_LAYERS = 16
_ANALYSES = "*analysis.npz"


def get_reader(path: str | list[str]) -> Callable[[Any], list[tuple[Any, ...]]] | None:
    """Files that are neither a movie nor an analysis are left to other readers."""
    first = _paths(path)[0]
    try:
        known = first.exists() and (is_analysis(first) or format_of(first, RecordingSettings())[1])
    except (InputError, OSError):
        return None
    return read if known else None


def read(path: str | list[str]) -> list[tuple[Any, ...]]:
    """The layers of a movie or an analysis. An analysis also opens the dock."""
    paths = _paths(path)
    layers = list(_layers(paths, RecordingSettings(), ()))
    if is_analysis(paths[0]):
        open_dock_soon(layers[-1].arguments["metadata"][KEY])
    return [tuple(layer) for layer in layers]


def simulated_culture() -> list[tuple[Any, ...]]:
    """With its true cell bodies as ROIs."""
    return [tuple(layer) for layer in opened_layers(opened_demo(demo_recording()))]


def bursting_culture() -> list[tuple[Any, ...]]:
    """On stripes, with a grid as ROIs and the stripes as modules."""
    return [tuple(layer) for layer in opened_layers(opened_demo(grid_recording()))]


def prefer_our_reader(saved: Path | None = None) -> None:
    """Have napari open analyses with this reader, unless the user has chosen another.

    Its own reader would be preselected, and fails on them. Other .npz files are left to it.
    """
    patterns, plugins = [_ANALYSES], get_settings().plugins
    if saved is not None and not fnmatch(saved.name, _ANALYSES):
        patterns.append(glob.escape(str(saved.resolve())))
    if not plugins.extension2reader.keys() >= set(patterns):
        plugins.extension2reader = dict.fromkeys(patterns, "napari-gml") | plugins.extension2reader


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(name) for name in (path if isinstance(path, list) else [path])]


def _layers(
    paths: list[Path], reading: RecordingSettings, parts: tuple[str, ...], room: int = _MAX_LAYERS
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
