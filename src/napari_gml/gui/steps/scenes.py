"""Part of Findings: which scene the image shows, and the key to its maps."""

import numpy as np

from napari_gml._utils.options import Option
from napari_gml.figures import maps
from napari_gml.gui.widgets.controls import Choice, Text, labelled, row
from napari_gml.gui.widgets.displays import ColorBar
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis
from napari_gml.validation.findings import speed_text

_NAMES = {
    "cells": "links between {noun}s",
    "modules": "{sets} and their wiring",
    "lags": "lags and origins of bursts",
    "front": "the front of one burst",
    "rates": "event rates",
}
_BURST = Option("burst", int, 1, "Burst", "Counted from 1, as the rows of bursts.csv.", low=1)


class ScenePanel(SessionPanel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._network = workspace.network
        self.scene = Choice("Show", tip="The first is what this recording supports best.")
        self.scene.changed.connect(self._network.show_scene)
        self.number = self.form(_BURST)
        self.number.edited.connect(lambda _, number: self._go_to(number - 1))
        self.earlier = self.button("◀", "The burst before.", lambda: self._step(-1), waits=False)
        self.later = self.button("▶", "The next burst.", lambda: self._step(1), waits=False)
        for button in (self.earlier, self.later):
            button.native.setFixedWidth(36)
        self._bursts = row(self.number, self.earlier, self.later)
        self.colors, self.key = ColorBar(), Text(tone="hint")
        self.add(labelled(self.scene), self._bursts, self.colors, self.key)

    def update_plots(self) -> None:
        if (result := self.session.result) is None:
            return
        scene, burst = self._network.scene, self._network.burst
        words = {"noun": result.cells.noun, "sets": "modules" if result.cells.modules else "groups"}
        self.scene.offer([(_NAMES[name].format(**words), name) for name in self._network.scenes])
        self.scene.show_value(scene)
        self.scene.visible = len(self._network.scenes) > 1
        self._bursts.setVisible(burst is not None)
        if burst is not None:
            self.number.show_values({"burst": burst + 1})
        self.key.say(self._key(scene) if burst is None else _about_front(result, burst))
        self.colors.setVisible(scene in ("lags", "front", "rates"))
        if scene == "rates":
            self.colors.show_scale(maps.rate_scale(result)[1], "Events a minute")
        elif scene in ("lags", "front"):
            times = maps.lag_map(result) if burst is None else maps.front_map(result, burst)
            self.colors.show_scale(times.scale, times.label)

    def _key(self, scene: str) -> str:
        if scene == "lags" and self.stage.get("origins") is not None:
            zones = ", and circles the zones that they gather in" * bool(self.stage.get("zones"))
            return f"Stars are where bursts started{zones}."
        if scene == "modules" and (arrows := self.stage.get("arrows")) is not None:
            unordered = " A line with no head: they fire together."
            return "Click an arrow for its evidence. Wider ones pass on more bursts." + (
                "" if arrows.features["directed"].all() else unordered
            )
        return ""

    def _step(self, bursts: int) -> None:
        self._go_to((self._network.burst or 0) + bursts)

    def _go_to(self, burst: int) -> None:
        if self.session.result and (bursts := self.session.result.bursts):
            self._network.show_scene("front", min(max(burst, 0), len(bursts) - 1))


def _about_front(result: Analysis, burst: int) -> str:
    bursts, fronts = result.bursts, result.fronts
    assert bursts is not None and fronts is not None
    start = f"Burst {burst + 1} of {len(bursts):,}, at {bursts.start_s[burst]:.1f} s"
    if np.isnan(fronts.speed_px_s[burst]):
        return f"{start}. Its speed cannot be told."
    speeds = fronts.speed_px_s, fronts.speed_low_px_s, fronts.speed_high_px_s
    speed, low, high = (speed_text(result, values[burst]) for values in speeds)
    bounded = np.isfinite(fronts.speed_high_px_s[burst])
    interval = f"{low.split()[0]} to {high}" if bounded else f"above {low}"
    return f"{start}, spread at {speed} (95%: {interval}). Step the time slider to watch it."
