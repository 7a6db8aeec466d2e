"""What the user has loaded, set and made so far, and which of it is out of date.

Nothing is ever flagged as out of date. Each result records what made it, and that is compared with
the present, so undoing a change makes the result current again.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_gml.figures.edges import EdgeFilter
from napari_gml.gui.modules import ModuleRule
from napari_gml.gui.opening import Opened
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Movie, Table
from napari_gml.rois import RoiSet
from napari_gml.settings import RoiSettings, Settings, all_options
from napari_gml.simulation import DemoRecording

CALIBRATION = "fps", "pixel_size"


class Session(QObject):
    """The state that the steps and layers share. Change it with `set` and `configure`."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.settings = Settings()
        self.recording: Movie | Table | None = None
        self.demo: DemoRecording | None = None
        self.rois: RoiSet | None = None
        self.roi_problem = ""  # why the drawn ROIs cannot be used
        self.module_rule = ModuleRule()
        self.traces: Analysis | None = None  # up to the events, which follow the thresholds
        self.result: Analysis | None = None  # the last network, with all that made it
        self.edge_filter = EdgeFilter()
        self.cell: str | None = None  # id of the selected cell

    def set(self, **state: Any) -> None:
        for name, value in state.items():
            assert hasattr(self, name), name
            setattr(self, name, value)
        self.changed.emit()

    def configure(self, **values: Any) -> None:
        self.set(settings=self.settings.updated(**values))

    def begin(self, opened: Opened) -> None:
        """Start on another recording. The settings that describe no file are kept."""
        saved = opened.analysis
        settings = replace(self.settings, recording=opened.reading, rois=RoiSettings())
        self.set(
            settings=saved.settings
            if saved
            else settings.updated(exclude_cells="", exclude_times=""),
            recording=opened.recording,
            demo=opened.demo,
            rois=opened.rois,
            roi_problem="",
            module_rule=ModuleRule("bands" if saved and saved.settings.rois.bands else "given"),
            traces=saved,
            result=saved if saved and saved.network else None,
            edge_filter=EdgeFilter(),
            cell=None,
        )

    @property
    def movie(self) -> Movie | None:
        return self.recording if isinstance(self.recording, Movie) else None

    @property
    def table(self) -> Table | None:
        return self.recording if isinstance(self.recording, Table) else None

    @property
    def frame_shape(self) -> tuple[int, int] | None:
        """Known also when a saved analysis was reopened without its movie."""
        if self.movie is not None:
            return self.movie.frames.shape[1], self.movie.frames.shape[2]
        return self.traces.rois.shape if self.traces and self.traces.rois else None

    @property
    def lacks_frame_rate(self) -> bool:
        timed = self.recording is None or (self.table is not None and self.table.spikes is not None)
        return not timed and self.settings.recording.fps is None

    @property
    def shown_filter(self) -> EdgeFilter:
        """The filter, narrowed to the selected cell."""
        return replace(self.edge_filter, cell=self.cell_index(self.result))

    def cell_index(self, analysis: Analysis | None) -> int | None:
        known = analysis is not None and self.cell in analysis.ids
        return analysis.ids.index(self.cell) if analysis and known else None

    def with_modules(self, cells: Cells) -> Cells:
        return replace(cells, modules=self.module_rule.assign(cells, self.settings.rois))

    def why_no_traces(self) -> str:
        """What stands between the user and inference, or ""."""
        if self.recording is None and self.traces is None:
            return "Load a recording in step 1 first."
        if self.lacks_frame_rate:
            return "Type the frame rate in step 1 first."
        if self.traces is None:
            return "Extract the traces in step 3 first."
        if reason := self.traces_outdated():
            return f"{reason} Extract the traces again in step 3."
        return ""

    def why_no_result(self) -> str:
        return "Infer a network in step 4 first." if self.result is None else ""

    def outdated_warning(self) -> str:
        reason = self.result_outdated()
        return reason and f"Out of date. {reason} Infer again in step 4."

    def outdates(self, basis: Analysis | None) -> bool:
        """Whether something that was worked out from ``basis`` is out of date."""
        if basis is None or self.result is None:
            return False
        return basis.network is not self.result.network or bool(self.result_outdated())

    def traces_outdated(self) -> str:
        """Why the movie must be read again, or ""."""
        if self.traces is None or self.traces.rois is None:
            return ""
        if not same_rois(self.rois, self.traces.rois):
            return "The ROIs have changed."
        return self._changed_setting(self.traces, "extraction")

    def result_outdated(self) -> str:
        """Why the network no longer follows from the earlier steps, or ""."""
        result, traces = self.result, self.traces
        if result is None or traces is None:
            return ""
        if reason := self.traces_outdated():
            return reason
        if result.raw_traces is not traces.raw_traces:
            return "The traces have changed."
        if result.cells.positions_px is not traces.cells.positions_px:
            return "The positions have changed."
        if reason := self._changed_setting(result, "recording", "traces", "events", "inference"):
            return reason
        if self.with_modules(traces.cells).modules != result.cells.modules:
            return "The modules have changed."
        return ""

    def _changed_setting(self, analysis: Analysis, *groups: str) -> str:
        for group in groups:
            then, now = getattr(analysis.settings, group), getattr(self.settings, group)
            for option in all_options()[group]:
                matters = group != "recording" or option.name in CALIBRATION
                if matters and getattr(then, option.name) != getattr(now, option.name):
                    return f"“{option.label}” has changed."
        return ""


def same_rois(one: RoiSet | None, other: RoiSet | None) -> bool:
    """Whether two sets would give the same traces under the same ids."""
    if one is None or other is None or one.pixels is other.pixels:
        return one is not None and other is not None and one.ids == other.ids
    return one.ids == other.ids and all(map(np.array_equal, one.pixels, other.pixels))
