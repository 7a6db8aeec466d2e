"""Part of Cells: types known beforehand, from a file, the selection or a marker channel."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from skimage.filters import threshold_otsu

from napari_gml._utils.arrays import Floats
from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress
from napari_gml._utils.text import counted
from napari_gml.errors import InputError
from napari_gml.gui.layers.movies import layer_opener
from napari_gml.gui.session import types_by_id
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Choice, Text, heading, labelled, row
from napari_gml.gui.widgets.step import SessionPanel
from napari_gml.gui.workspace import Workspace
from napari_gml.inference.methods import method_named
from napari_gml.io.movies import open_movie
from napari_gml.io.truth import read_truth
from napari_gml.model.network import EXCITATORY, INHIBITORY, TYPE_NAMES, UNDETERMINED
from napari_gml.model.recording import Movie
from napari_gml.settings import RecordingSettings
from napari_gml.traces.summary_images import summary_images

_TYPES = {"inhibitory": INHIBITORY, "excitatory": EXCITATORY, "unknown": UNDETERMINED}
_CHANNEL = Option("marker_channel", int, 2, "Channel", "Counted from 1.", low=1, high=1e4)
_THRESHOLD_HELP = "On the table's Marker column. It starts at Otsu's threshold between the cells."
_THRESHOLD = Option("marker_threshold", float, None, "Threshold", _THRESHOLD_HELP)
_OWN_CHANNEL = "a channel of this movie", "channel"


class TypePanel(SessionPanel):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.mark = {
            name: self.button(
                name,
                f"Give the selected cells' type as {name}. Shift+click selects several.",
                partial(self._mark, code),
                lambda: "" if self.session.selection else "Select cells first.",
            )
            for name, code in _TYPES.items()
        }
        tip = "A table with id and type. It replaces the types given so far."
        self.open_file = self.button("Types file…", tip, self._open, self._no_cells)
        self.clear = self.button("Clear", "Forget all given types.", self._clear, self._no_types)
        self.image = Choice("Image", tip="An image layer with the movie's height and width.")
        self.image.changed.connect(self.refresh)
        self.channel, self.threshold = self.form(_CHANNEL), self.form(_THRESHOLD)
        self.threshold.edited.connect(self.refresh)
        tip = "Add each ROI's mean in that image to the table, as Marker."
        self.measure = self.button("Measure the marker", tip, self._measure, self._no_image)
        kinds = list(_TYPES.items())
        self.above = Choice("Cells above it are", kinds[:2], "The type that carries the marker.")
        self.below = Choice("The others are", kinds[::-1], "A marker can miss cells of its type.")
        tip = "Give these types, in place of those given so far."
        self.apply = self.button("Give the types", tip, self._apply, self._not_measured)
        self.about = Text(tone="hint")
        self.add(row("Selected:", *self.mark.values()), row(self.open_file, self.clear))
        self.add(heading("From a marker"), labelled(self.image), self.channel, self.measure)
        self.add(self.threshold, labelled(self.above, self.below), self.apply, self.about)

    def update_plots(self) -> None:
        session, layers = self.session, self.stage.viewer.layers
        images = [it for it in layers if isinstance(it, Image) and not self.stage.role_of(it)]
        own = [_OWN_CHANNEL] if session.movie and not session.demo else []
        self.image.offer([(layer.name, layer) for layer in images] + own)
        self.channel.setVisible(self.image.value == "channel")
        self.measure.refresh(self.runner.busy)
        codes, method = list(session.given_types.values()), session.settings.inference.method
        given = [f"{codes.count(c):,} {TYPE_NAMES[c]}" for c in (EXCITATORY, INHIBITORY)]
        above = "" if self._not_measured() else counted(len(self._marked()), session.noun)
        self.about.say(
            above and f"{above} above the threshold.",
            f"Given: {' and '.join(given)}." if codes else "",
            "" if method_named(method).uses("types") else f"{method} takes no known types.",
        )

    def _no_cells(self) -> str:
        return "" if self.session.cells else "Make ROIs in step 2 first."

    def _no_types(self) -> str:
        return "" if self.session.given_types else "Give some types first."

    def _no_image(self) -> str:
        if self.session.rois is None:
            return "Make ROIs in step 2 first."
        return "Open the marker's image as a layer first." if self.image.value is None else ""

    def _not_measured(self) -> str:
        known = self.workspace.curation.marker is not None and self.session.rois is not None
        ready = known and self.threshold.values["marker_threshold"] is not None
        return "" if ready else "Measure the marker, and set its threshold, first."

    def _mark(self, code: int) -> None:
        self.session.give_types(
            {**self.session.given_types, **dict.fromkeys(self.session.selection, code)}
        )

    def _clear(self) -> None:
        self.session.give_types({})

    def _open(self) -> None:
        cells, encoding = self.session.cells, self.session.settings.recording.encoding
        assert cells is not None
        if path := dialogs.ask_file(self, "Open the known types", dialogs.TABLES):
            types = read_truth([path], cells.ids, RecordingSettings(encoding=encoding)).cell_types
            if types is None:
                raise InputError(f"{path.name} lists no types. Give it the header id,type.")
            self.session.give_types(types_by_id(cells.ids, types), path)

    def _measure(self) -> None:
        layer, source = self.image.value, Path(self.session.source)
        channel = self.channel.values["marker_channel"]
        reading = replace(self.session.settings.recording, channel=channel)
        opener = None if layer == "channel" or layer.ndim == 2 else layer_opener(layer)

        def mean_image(progress: Progress) -> Floats:
            if opener is not None:
                movie = opener(RecordingSettings()).recording
                assert isinstance(movie, Movie)
                return summary_images(movie.frames, progress).mean
            with closing(open_movie(source, reading)) as movie:
                return summary_images(movie.frames, progress).mean

        if layer != "channel" and layer.ndim == 2:
            self._use_marker(np.asarray(layer.data[0] if layer.multiscale else layer.data, float))
        else:
            self.runner.start("Averaging the marker", mean_image, self._use_marker)

    def _use_marker(self, image: Floats) -> None:
        curation, shape = self.workspace.curation, self.session.frame_shape
        if image.shape != shape:
            raise InputError(
                f"The marker's image has the shape {image.shape}, and the movie's frames {shape}. "
                "Choose a single channel of the same field, at the same size."
            )
        curation.marker = image
        means: Any = curation.column("marker")
        threshold = threshold_otsu(means[np.isfinite(means)])
        self.threshold.show_values({"marker_threshold": _between(means, threshold)})
        self.session.set()

    def _marked(self) -> list[str]:
        threshold = self.threshold.values["marker_threshold"]
        return self.workspace.curation.beyond("marker", threshold, above=True)

    def _apply(self) -> None:
        assert self.session.cells is not None
        types = dict.fromkeys(self.session.cells.ids, self.below.value)
        self.session.give_types(types | dict.fromkeys(self._marked(), self.above.value))


def _between(values: Floats, threshold: float) -> float:
    """Otsu's threshold lies within a bin of the lower group's top; this is midway to the upper."""
    top = threshold + np.ptp(values[np.isfinite(values)]) / 512
    lower, upper = values[values <= top], values[values > top]
    return float((lower.max() + upper.min()) / 2 if len(upper) else lower.max())
