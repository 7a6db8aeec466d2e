"""The measures by which cells are judged, their order in the table, and stepping through it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.gui.session import Session
from napari_gml.inference.methods import method_named
from napari_gml.model.network import TYPE_NAMES
from napari_gml.model.rois import RoiSet
from napari_gml.model.signals import Signals

_NO_CELLS = np.zeros(0)
_PEAK_PERCENTILE = 99.5
_PEAK_FRAMES = 4000  # spread over the recording; they leave 20 above that percentile


@dataclass(frozen=True)
class Column:
    """How one column of the table of cells is headed and printed."""

    title: str
    name: str  # in a sentence
    help: str
    format: str = ""  # of a number; empty for text


COLUMNS = {
    "id": Column("Id", "id", "As in the tables and figures."),
    "area": Column("Area", "area (px)", "Pixels in the ROI.", ",.0f"),
    "snr": Column(
        "SNR", "signal-to-noise", "The 99.5th percentile of dF/F, over the SD of its noise.", ".1f"
    ),
    "events": Column("Events", "events", "In the whole recording.", ",.0f"),
    "shared": Column(
        "Shared", "shared light (%)", "The percentage of the signal that came from others.", ".0f"
    ),
    "marker": Column("Marker", "marker", "Mean of the marker image in the ROI.", ".4g"),
    "type": Column("Type", "type", "Given beforehand, or inferred; or why the cell is left out."),
}


class Curation(QObject):
    """Columns have a value for each of the session's cells, and are worked out when asked for."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.sorted_by, self.descending = "", False  # "" keeps the recording's order
        self.marker: Floats | None = None  # an image of the marker channel
        self._cache: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def forget(self) -> None:
        self.marker = None
        self._cache.clear()
        self._session.set()

    def column(self, name: str) -> Array:
        """Numbers are NaN where they are not known."""
        session, traces = self._session, self._session.traces
        cells, rois, signals = session.cells, session.rois, traces.signals if traces else None
        if cells is None:
            return _NO_CELLS
        inputs: dict[str, tuple[Any, ...]] = {
            "snr": (signals,),
            "shared": (signals,),
            "events": (traces,),
            "marker": (self.marker,),
            "type": (traces, session.result, session.given_types, session.settings.inference),
        }
        return self._cached(name, (cells, rois, *inputs.get(name, ())), self._measure)

    def order(self) -> Ints:
        """The index of the cell in each row. Unknown values come last."""
        values = self.column(self.sorted_by or "id")
        return self._cached("order", (values, self.sorted_by, self.descending), self._sort)

    def sort(self, name: str, descending: bool) -> None:
        self.sorted_by, self.descending = name, descending
        self._session.set()

    def step(self, rows: int) -> None:
        """Select the next or the previous cell of the table."""
        if ids := self.ordered_ids():
            cell = self._session.cell
            row = ids.index(cell) + rows if cell in ids else 0
            self._session.select(ids[min(max(row, 0), len(ids) - 1)])

    def ordered_ids(self) -> list[str]:
        return self.column("id")[self.order()].tolist()

    def toggle_rejected(self) -> None:
        """Reject the selected cells; or, if all are rejected, keep them."""
        if selection := self._session.selection:
            self._session.exclude(selection, not set(selection) <= set(self._session.excluded))

    def beyond(self, name: str, threshold: float, above: bool) -> list[str]:
        values = self.column(name)
        return self.column("id")[values > threshold if above else values < threshold].tolist()

    def _cached(self, name: str, inputs: tuple[Any, ...], make: Any) -> Array:
        last, value = self._cache.get(name, ((), None))
        if len(last) != len(inputs) or any(a is not b for a, b in zip(last, inputs, strict=True)):
            self._cache[name] = inputs, (value := make(name))
        return value

    def _sort(self, _: str) -> Ints:
        values = self.column(self.sorted_by or "id")
        if not self.sorted_by:
            return np.arange(len(values))
        if values.dtype != object:
            return np.argsort(-values if self.descending else values, kind="stable")
        keys = [natural_key(text) for text in values]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__, reverse=self.descending))

    def _measure(self, name: str) -> Array:
        cells, rois, traces = self._session.cells, self._session.rois, self._session.traces
        assert cells is not None
        values: Array | None = None
        if name == "id":
            return np.array(cells.ids, object)
        if name == "type":
            return np.array(self._types(cells.ids), object)
        if name == "area" and rois is not None:
            return np.array([len(pixels) for pixels in rois.pixels], float)
        if name == "marker" and rois is not None and self.marker is not None:
            return roi_means(self.marker, rois)
        if name == "events" and traces is not None:
            values = traces.event_counts
        elif name == "snr" and traces is not None and traces.signals is not None:
            values = signal_to_noise(traces.signals)
        elif name == "shared" and traces is not None and traces.shared_light is not None:
            values = 100 * traces.shared_light
        if values is None:
            return np.full(len(cells), np.nan)
        index = self._session.indices_in(traces)
        return np.append(values, np.nan)[[index.get(cell, -1) for cell in cells.ids]]

    def _types(self, ids: tuple[str, ...]) -> list[str]:
        session = self._session
        names = dict.fromkeys(ids, "")
        if session.result and session.result.network:
            network, index = session.result.network, session.indices_in(session.result)
            if method_named(network.method).has_types:
                given, inferred = network.types_given, network.type_names
                names |= {n: inferred[i] for n, i in index.items() if given is None or not given[i]}
        names |= dict.fromkeys(session.empty_ids, "empty")
        names |= {name: f"{TYPE_NAMES[code]} (given)" for name, code in session.given_types.items()}
        names |= dict.fromkeys(session.excluded, "rejected")
        return [names[name] for name in ids]


def signal_to_noise(signals: Signals) -> Floats:
    """Per cell, the 99.5th percentile of dF/F over the SD of its noise; 0 for an empty trace."""
    sample = signals.dff[:: len(signals.dff) // _PEAK_FRAMES + 1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty traces
        peaks = np.nanpercentile(sample, _PEAK_PERCENTILE, axis=0)
    return np.divide(peaks, signals.noise, out=np.zeros(len(peaks)), where=signals.noise > 0)


def roi_means(image: Array, rois: RoiSet) -> Floats:
    """Per ROI, the mean of an image; NaN if the image has another size or the ROI no pixels."""
    if image.shape != rois.shape:
        return np.full(len(rois), np.nan)
    return np.array([image.flat[part].mean() if len(part) else np.nan for part in rois.pixels])
