"""Modules, lags and fronts as napari layer data, and the scenes that results are shown in.

A scene is a set of layers that are read together, such as the lags with the bursts' origins.
Shapes and colours come from `figures.maps`, so that a figure matches the screen.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import short_label
from napari_gml.figures import layout, maps, style
from napari_gml.figures.edges import EdgeFilter, Strokes
from napari_gml.figures.result import map_views
from napari_gml.figures.view import OverlayView
from napari_gml.gui.layers import data
from napari_gml.gui.layers.data import CLEAR, LayerData, Tag
from napari_gml.gui.opening import Opened
from napari_gml.io.result_tables import burst_table
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Movie
from napari_gml.validation.findings import has_fronts, module_noun, scale_of

# The roles of each scene's layers. The first is the one that the mouse acts on.
SCENES = {
    "cells": ("cells", "links"),
    "modules": ("members", "arrows", "names"),
    "lags": ("lags", "zones", "origins"),
    "front": ("front", "zones", "origins"),
    "rates": ("rates",),
}
DOT_ROLES = "members", "lags", "front", "rates"  # these have a point for each cell
MAP_ROLES = *DOT_ROLES, "arrows", "names", "zones", "origins"
_WHITE, _DARK = (1.0, 1.0, 1.0, 1.0), (0.08, 0.08, 0.1, 1.0)


def scenes_of(analysis: Analysis) -> list[str]:
    """The scenes that there are data for. The first shows what the recording supports."""
    scenes = list(map_views(analysis, OverlayView()))
    scale = scale_of(analysis)
    if not layout.has_positions(analysis.cells):  # which leaves these out of the figures
        scenes += ["lags"] if maps.lags_differ(analysis) else [] if scenes else ["rates"]
    if scale == "bursts" and "lags" in scenes:
        scenes.sort(key=lambda scene: scene != "lags")
    if analysis.network is None:
        return scenes
    return ["cells", *scenes] if scale == "cells" else [*scenes, "cells"]


def opened_layers(opened: Opened) -> list[LayerData]:
    """All that there is to show of a file, for napari to add. The leading scene is visible."""
    analysis, layers = opened.analysis, {}
    if isinstance(opened.recording, Movie):
        layers["movie"] = data.movie_layer(opened.recording)
    if analysis is not None and analysis.summary is not None:
        layers |= data.summary_layers(analysis.summary)
    if opened.rois is not None:
        layers["rois"] = data.roi_layer(opened.rois)
    burst = None
    if analysis is not None and (analysis.network is not None or opened.rois is None):
        burst = maps.clearest_front(analysis)
        scenes = ["cells"] if analysis.bursts is None else scenes_of(analysis)
        made = {"cells": data.cell_layer(analysis)}
        if analysis.network is not None:
            made["links"] = data.link_layer(analysis, EdgeFilter())
        for role in {role for scene in scenes for role in SCENES[scene]} - set(SCENES["cells"]):
            if layer := map_layer(role, analysis, burst if role == "front" else None):
                made[role] = layer
        for role, layer in made.items():
            layer.arguments["visible"] = role in SCENES[scenes[0]]
        if "rois" in layers:
            layers["rois"].arguments["visible"] = False
        layers |= made
    placement = data.placement_for(analysis, opened.reading.pixel_size)
    return [
        data.tagged(layers[role], Tag(role, opened, analysis, burst=burst), placement)
        for role in data.ROLES
        if role in layers
    ]


def map_layer(
    role: str, analysis: Analysis, burst: int | None, dark: bool = True
) -> LayerData | None:
    """The layer with one of `MAP_ROLES`, or None if it would be empty.

    With ``burst``, which is counted from 0, origins and zones are those of that burst alone.
    Arrows are white on an image, or on a canvas that is ``dark``.
    """
    ink = _WHITE if dark or analysis.summary is not None else _DARK
    makers: dict[str, Callable[[], LayerData | None]] = {
        "members": lambda: _members(analysis),
        "arrows": lambda: _arrows(analysis, ink),
        "names": lambda: _names(analysis, ink),
        "lags": lambda: _lags(analysis),
        "front": lambda: _front(analysis, burst),
        "rates": lambda: _rates(analysis),
        "origins": lambda: _origins(analysis, burst),
        "zones": lambda: _zones(analysis, burst),
    }
    layer = makers[role]()
    return layer if layer is not None and len(layer.data) else None


def _dots(analysis: Analysis, name: str, colors: Floats, **features: Any) -> LayerData:
    """A point for each cell. Empty tiles are clear, except where they show their module."""
    if "module" not in features:
        colors = np.where(analysis.empty[:, None], CLEAR, colors)
    arguments = {
        "name": name,
        "features": pd.DataFrame({"id": analysis.ids} | features),
        "size": maps.dot_size(analysis),
        "symbol": "square" if analysis.cells.tiles else "disc",
        "face_color": colors,
        "border_color": np.tile(CLEAR, (len(colors), 1)),
        "border_width": 0.0,
        "antialiasing": 0 if analysis.cells.tiles else 1,
    }
    return LayerData(layout.cell_positions(analysis), arguments, "points")


def _members(analysis: Analysis) -> LayerData:
    cells = layout.grouped_cells(analysis)
    noun = layout.set_noun(analysis)
    colors = style.module_colors(cells.modules, len(cells))
    colors[:, 3] = np.where(analysis.event_counts > 0, 0.55, 0.15)
    if cells.tiles:  # an even tint, under which the image still shows
        colors[:, 3] = 0.3 if noun == "module" else 0.45 * (np.array(cells.modules) != "")
    name = f"{cells.noun.capitalize()}s by {noun}"
    return _dots(analysis, name, colors, **{noun: cells.modules or ""})


def _lags(analysis: Analysis) -> LayerData | None:
    if analysis.fronts is None:
        return None
    lags = maps.lag_map(analysis)
    return _dots(
        analysis, "Lags", lags.colors, lag_ms=lags.times_ms, leader=analysis.fronts.leaders
    )


def _rates(analysis: Analysis) -> LayerData:
    rates, scale = maps.rate_scale(analysis)
    return _dots(analysis, "Event rates", scale.to_rgba(rates), events_per_min=rates)


def _front(analysis: Analysis, burst: int | None) -> LayerData | None:
    if analysis.fronts is None or burst is None:
        return None
    front, times_s = maps.front_map(analysis, burst), analysis.fronts.onsets_s[burst]
    name = f"Front of burst {burst + 1}"
    return _dots(analysis, name, front.colors, onset_ms=front.times_ms, time_s=times_s)


def _arrows(analysis: Analysis, ink: style.Color) -> LayerData | None:
    if (wiring := analysis.module_wiring) is None:
        return None
    arrows, names = maps.module_arrows(analysis, ink), np.array(wiring.names, object)
    pairs = arrows.targets, arrows.sources
    features = {
        "source": names[arrows.sources],
        "target": names[arrows.targets],
        "directed": arrows.directed,
        "link_probability": wiring.link_probability[pairs],
        "delay_ms": 1000 * wiring.delays_s[pairs],
        "passed_on": wiring.passed_on[pairs],
    }
    name = f"{module_noun(wiring).capitalize()} links"
    return data.stroke_layer(arrows.strokes, pd.DataFrame(features), name, analysis)


def _names(analysis: Analysis, ink: style.Color) -> LayerData | None:
    """A badge for each module, and beside each arrow what it passes on."""
    if (wiring := analysis.module_wiring) is None:
        return None
    arrows, field = maps.module_arrows(analysis, ink), layout.field_size(analysis)
    labelled = np.flatnonzero(arrows.directed & arrows.has_room_for_labels)
    centres, beside = maps.module_centres(analysis), arrows.middles[labelled]
    texts = [short_label(name, 12) for name in wiring.names]
    texts += [arrows.labels[line].replace(", ", "\n") for line in labelled]
    inks = {"array": [_WHITE] * len(centres) + [ink] * len(beside)}
    palette = style.module_palette(layout.grouped_cells(analysis).modules)
    arguments = {
        "name": f"{module_noun(wiring).capitalize()} names",
        "features": pd.DataFrame({"label": texts}, dtype=object),
        "text": {"string": {"feature": "label"}, "color": inks, "size": 8, "anchor": "center"},
        "size": field / 17,
        "face_color": np.array([_DARK] * len(centres) + [CLEAR] * len(beside)),
        "border_color": np.array(
            [palette.get(name, _WHITE) for name in wiring.names] + [CLEAR] * len(beside)
        ),
        "border_width": 0.12,
    }
    return LayerData(np.vstack([centres, beside]), arguments, "points")


def _origins(analysis: Analysis, burst: int | None) -> LayerData | None:
    if analysis.fronts is None or (burst is None and not has_fronts(analysis)):
        return None
    rows = np.flatnonzero(np.isfinite(analysis.fronts.origin_px[:, 0]))
    rows = rows if burst is None else rows[rows == burst]
    features = burst_table(analysis).iloc[rows].reset_index(drop=True)
    features.insert(0, "burst", rows + 1)
    arguments = {
        "name": "Origins",
        "features": features,
        "symbol": "star",
        "size": layout.field_size(analysis) / (22 if burst is None else 16),
        "face_color": np.tile(style.BURST_COLOR, (len(rows), 1)),
        "border_color": np.tile(style.BURST_COLOR, (len(rows), 1)),
        "border_width": 0.04,
    }
    return LayerData(analysis.fronts.origin_px[rows], arguments, "points")


def _zones(analysis: Analysis, burst: int | None) -> LayerData | None:
    """A circle round each zone where bursts start, or the 95% interval of one burst's origin."""
    if (fronts := analysis.fronts) is None or (burst is None and not has_fronts(analysis)):
        return None
    name, centres, radii = "Zones of origins", fronts.zone_centres_px, fronts.zone_radii_px
    if burst is not None:
        name = "Origin's 95% interval"
        centres, radii = fronts.origin_px[[burst]], fronts.origin_error_px[[burst]]
    known = np.isfinite(centres[:, 0]) & (radii > 0)
    angles = np.linspace(0, 2 * np.pi, 48)
    ring = np.column_stack([np.sin(angles), np.cos(angles)])
    paths = list(centres[known, None] + radii[known, None, None] * ring)
    widths = np.full(len(paths), layout.field_size(analysis) / 250)
    strokes = Strokes(paths, widths, np.tile(style.BURST_COLOR, (len(paths), 1)))
    return data.stroke_layer(strokes, pd.DataFrame({"radius_px": radii[known]}), name, analysis)
