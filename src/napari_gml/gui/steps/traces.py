"""Part of step 3: from ROIs to traces to events."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_gml._utils.text import counted
from napari_gml.gui import work
from napari_gml.gui.plots.plot import PLOT_HINT
from napari_gml.gui.runner import after_pause
from napari_gml.gui.widgets.controls import Choice, Notes, Text, column, labelled
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.model.analysis import Analysis
from napari_gml.settings import PRESETS, Settings

_DEFAULTS = {name: Settings().values()[name] for name in PRESETS["netcal"]}
_PRESETS = {"default": _DEFAULTS, "NETCAL (the paper)": PRESETS["netcal"]}
_FOLDED = "baseline_window_s", "trigger_on", "event_mode"
_HINT = f"Drag the on and off lines in the plot below the image. {PLOT_HINT}"
_FOLLOW_MS = 40  # between updates of the events while a threshold is dragged


class TraceStep(Step):
    """Only the button reads the movie. Everything after that follows the settings by itself."""

    title = "Traces"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._tried: tuple[Any, ...] = ()
        self._timer = after_pause(self, self._catch_up)
        tip = "Measure each ROI in one pass over the movie, and find events."
        self.extract = self.button(
            "Extract traces", tip, self.measure, self.session.why_no_extraction, main=True
        )
        names = ["motion_correction", "camera_offset", "neuropil"]
        self.extraction = self.settings_form(names, names, "Motion, camera offset and neuropil")
        self.preset = Choice("Preset", tip="A set of baseline and trigger settings.")
        self.preset.changed.connect(self._use_preset)
        self.events = self.settings_form(
            ["events", "traces"], _FOLDED, "Trigger, baseline and shared light", ["artefacts"]
        )
        self.artefacts = self.settings_form(["artefacts"])
        self.notes = Notes()
        self.hint = Text(tone="hint")
        self._trigger_settings = column(labelled(self.preset), self.events)
        self.add(self.extraction, self.extract, self._trigger_settings, self.artefacts)
        self.add(self.notes, self.hint)

    def status(self) -> str:
        traces = self.session.traces
        if traces is None:
            return ""
        if self.session.traces_outdated():
            return "out of date"
        if left := [artefact.kind for artefact in traces.artefacts if artefact.fakes_links]:
            return left[0].lower()
        if traces.spikes is not None:
            return counted(len(traces.spikes.times_s), "spike")
        events = traces.events
        return "" if events is None else counted(int(np.count_nonzero(events)), "event")

    def needs_attention(self) -> bool:
        found = self.session.traces.artefacts if self.session.traces else ()
        return bool(self.session.traces_outdated()) or any(it.fakes_links for it in found)

    def on_opened(self) -> None:
        traces = self.session.traces
        self.workspace.plot_wanted.emit("Thresholds" if traces and traces.signals else "Raster")

    def update_controls(self) -> None:
        session, traces, table = self.session, self.session.traces, self.session.table
        values = session.settings.values()
        used = next((name for name, p in _PRESETS.items() if p.items() <= values.items()), "custom")
        self.preset.offer([(name, name) for name in dict.fromkeys([*_PRESETS, used])])
        self.preset.show_value(used)
        self.extraction.setVisible(table is None)
        self.extract.text = "Extract traces" if table is None else "Find events"
        self.extract.visible = table is None or self._table_is_unread()
        self._trigger_settings.setVisible(traces is None or traces.raw_traces is not None)
        reopened = self.stage.opened is not None and self.stage.opened.analysis is not None
        checkable = traces is None or traces.raw_traces is not None
        # A saved analysis holds its spikes as they were corrected, and events are never checked.
        self.artefacts.setVisible(checkable or bool(traces and traces.spikes and not reopened))
        self.hint.say(_HINT if traces and traces.signals else "")
        notes = self._notes()
        to_do = [session.traces_outdated(), *(note for note in notes if notes[note])]
        self.notes.say(*(note for note in notes if not notes[note]), to_do=to_do)
        if not self._timer.isActive():
            self._timer.start(_FOLLOW_MS)

    def _notes(self) -> dict[str, bool]:
        """Those that steps 1 and 2 have not shown already, and whether each needs the user.

        Faults of the recording do, unless they were corrected, and so does a lack of events. What
        was done to the traces does not, unless none of them is usable.
        """
        traces, recording = self.session.traces, self.session.recording
        if traces is None:
            return {}
        shown = (recording.notes if recording else ()) + (traces.rois.notes if traces.rois else ())
        unusable = traces.signals is not None and not traces.signals.noise.any()
        notes = {found.message: not found.corrected for found in traces.artefacts}
        for step, urgent in {"input": True, "traces": unusable, "events": True}.items():
            for note in traces.notes.get(step, ()):
                if note not in shown:
                    notes.setdefault(note, urgent)
        return notes

    def _table_is_unread(self) -> bool:
        """Spike times are checked for artefacts as they are read, so that setting counts too."""
        traces, wanted = self.session.traces, self.session.settings.traces.artefacts
        rechecked = traces and traces.spikes and traces.settings.traces.artefacts != wanted
        return self.session.table is not None and (traces is None or bool(rechecked))

    def measure(self, then: Callable[[], object] = str) -> None:
        """Read the movie or the table and find its events; ``then`` follows if that works."""
        session = self.session
        if (table := session.table) is not None:
            settings = session.settings
            self._start("Finding events", lambda p: work.measure_table(table, settings, p), then)
            return
        movie, rois, settings = session.movie, session.rois, session.settings
        assert movie is not None and rois is not None
        self._start("Extracting traces", lambda p: work.measure(movie, rois, settings, p), then)

    def _start(self, title: str, job: Any, then: Callable[[], object] = str) -> None:
        def show(traces: Analysis) -> None:
            is_first = self.session.traces is None
            self._keep(traces)
            if is_first or self.isVisible():
                self.on_opened()
            then()

        self.runner.start(title, job, show)

    def _keep(self, traces: Analysis) -> None:
        self.session.set(traces=traces)

    def _catch_up(self) -> None:
        """Each state is tried once, so that what failed or was cancelled does not start again."""
        session, traces, settings = self.session, self.session.traces, self.session.settings
        wanted = (
            settings.recording,
            settings.traces,
            settings.events,
            settings.inference.exclude_times,
        )
        state = session.recording, traces, *wanted
        if state == self._tried or session.lacks_frame_rate or session.needs_sources:
            return
        slow = self._table_is_unread() or (traces and work.is_slow(traces, settings))
        if slow and self.runner.busy:
            return
        self._tried = state
        with self.runner.guard():
            if self._table_is_unread():
                self.measure()
            elif traces is not None and slow:
                self._start("Finding events", lambda p: work.catch_up(traces, settings, p))
            elif traces is not None and (updated := work.catch_up(traces, settings)) is not traces:
                self._keep(updated)

    def _use_preset(self, name: str) -> None:
        self.session.configure(**_PRESETS.get(name, {}))
