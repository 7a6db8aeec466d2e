"""What the user has loaded, set and made so far, and which of it is out of date or unsaved.

Nothing is ever flagged as out of date or unsaved. Each result records what made it, and each save
what it held. That is compared with the present, so undoing a change clears the mark.
"""

import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.figures.edges import EdgeFilter
from napari_gml.gui.opening import Opened, calibration_of
from napari_gml.inference.methods import method_named
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Movie, Stimuli, SummaryImages, Table
from napari_gml.model.rois import RoiSet
from napari_gml.rois import band_modules, drawn_modules
from napari_gml.settings import NO_ROI_SOURCE, RoiSettings, Settings, all_options
from napari_gml.simulation import DemoRecording

CALIBRATION = tuple(calibration_of(None))
OF_ONE_RECORDING = dict.fromkeys(("exclude_cells", "exclude_times", "drug_times"), "") | {
    "stimuli": None,
    "types": None,
}
# What Undo and Redo cover.
_EDITS = "drawing", "centres", "module_rule", "given_types"
_EDITED_SETTINGS = "bands", "band_angle", "exclude_cells", "exclude_times", "types"


@dataclass(frozen=True, eq=False)
class Drawing:
    """The shapes in the layer of ROIs, in image pixels, and the ROIs that they give."""

    vertices: tuple[Floats, ...]
    shape_types: tuple[str, ...]
    ids: tuple[str, ...]
    rois: RoiSet | None
    problem: str = ""  # why there are no ROIs
    origin: Mapping[str, Any] | None = None  # the settings that make these ROIs without the window

    @classmethod
    def of(cls, rois: RoiSet, origin: Mapping[str, Any] | None = None) -> "Drawing":
        return cls(rois.outlines, ("polygon",) * len(rois), rois.ids, rois, origin=origin)


@dataclass(frozen=True, eq=False)
class Centres:
    """Clicked points that are not ROIs yet."""

    points: Floats
    radius: float


@dataclass(frozen=True, eq=False)
class ModuleRule:
    """Applied whenever modules are needed, so ROIs that are moved or added get theirs too."""

    kind: str = "given"  # by the ROIs or the table; or "bands", "drawn", "groups" or "none"
    vertices: tuple[Floats, ...] = ()  # of the drawn shapes, in pixels
    shape_types: tuple[str, ...] = ()
    groups: Mapping[str, str] = field(default_factory=dict)  # by a cell's id, its group's name

    def assign(self, cells: Cells, settings: RoiSettings) -> tuple[str, ...] | None:
        if self.kind == "given":
            return cells.modules
        if self.kind == "groups":
            names = tuple(self.groups.get(name, "") for name in cells.ids)
            return names if any(names) else None
        if cells.positions_px is None or self.kind == "none":
            return None
        if self.kind == "bands":
            return band_modules(cells.positions_px, settings.bands or 1, settings.band_angle)
        try:
            return drawn_modules(cells.positions_px, self.vertices, self.shape_types)
        except InputError:  # no shape holds a cell yet, which the step says
            return None


class Session(QObject):
    """The state that the steps and layers share. Change it with `set` and `configure`."""

    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.settings = Settings()
        self.recording: Movie | Table | None = None
        self.source = ""  # of the recording, even if it is no longer open
        self.frame_shape: tuple[int, int] | None = None  # likewise
        self.summary: SummaryImages | None = None
        self.demo: DemoRecording | None = None
        self.drawing: Drawing | None = None
        self.centres: Centres | None = None
        self.module_rule = ModuleRule()
        self.given_types: Mapping[str, int] = {}  # +1 or −1, by id
        self.stimuli: Stimuli | None = None
        self.traces: Analysis | None = None  # up to the events, which follow the thresholds
        self.result: Analysis | None = None  # the last network, with all that made it
        # The bursts and measures of the traces, with the `activity_inputs` that gave them.
        self.activity: tuple[tuple[Any, ...], Analysis] | None = None
        self.scene = ""  # a key of `layers.maps.SCENES`; "" for the one that leads
        self.burst: int | None = None  # whose front is shown, from 0; None for the clearest
        self.edge_filter = EdgeFilter()
        self.selection: tuple[str, ...] = ()  # ids; the last is the selected cell
        self.link: tuple[str, str] | None = None  # ids of the selected link's source and target
        self.module_link: tuple[str, str] | None = None  # likewise, the names of two modules
        self.show_ids = False  # on the image
        self.saved: tuple[Any, ...] = ()  # `state` when it was last saved or opened

    def set(self, **state: Any) -> None:
        for name, value in state.items():
            assert hasattr(self, name), name
            setattr(self, name, value)
        self.changed.emit()

    def configure(self, **values: Any) -> None:
        self.set(settings=self.settings.updated(**values))

    def begin(self, opened: Opened) -> None:
        """Start on another recording. The settings that describe no file are kept."""
        saved, recording, rois = opened.analysis, opened.recording, opened.rois
        kept = [it for it in (saved, opened.earlier) if it is not None]
        settings = replace(self.settings, recording=opened.reading, rois=RoiSettings())
        settings = saved.settings if saved else settings.updated(**OF_ONE_RECORDING)
        described = saved or (recording if isinstance(recording, Table) else None)
        cells = described.cells if described else None
        self.set(
            settings=settings,
            recording=recording,
            source=named.source if (named := recording or saved) else "",
            frame_shape=opened.frame_shape,
            summary=saved.summary if saved else None,
            demo=opened.demo,
            drawing=Drawing.of(rois, origin_in(settings)) if rois else None,
            centres=None,
            module_rule=ModuleRule("bands" if settings.rois.bands else "given"),
            given_types=types_by_id(cells.ids, cells.given_types) if cells else {},
            stimuli=saved.stimuli if saved else None,
            traces=next((it for it in kept if it.duration_s), None),
            result=next((it for it in kept if it.network), None),
            activity=None,
            scene="",
            burst=None,
            edge_filter=EdgeFilter(),
            selection=(),
            link=None,
            module_link=None,
        )

    def settings_for_others(self) -> Settings:
        """Without what this file said of itself, so that each other file speaks for itself."""
        own = vars(self.settings.recording)
        stated = [name for name, it in calibration_of(self.recording).items() if it == own[name]]
        return self.settings.updated(**dict.fromkeys(stated))

    @property
    def movie(self) -> Movie | None:
        return self.recording if isinstance(self.recording, Movie) else None

    @property
    def table(self) -> Table | None:
        return self.recording if isinstance(self.recording, Table) else None

    @property
    def rois(self) -> RoiSet | None:
        return self.drawing.rois if self.drawing else None

    @property
    def roi_problem(self) -> str:
        return self.drawing.problem if self.drawing else ""

    @property
    def cells(self) -> Cells | None:
        """Those of the ROIs on screen, or else of the traces. The selection is among these."""
        if self.rois is not None:
            return _cells_of(self.rois)
        return self.traces.cells if self.traces else None

    @property
    def noun(self) -> str:
        return self.cells.noun if self.cells else "cell"

    @property
    def lacks_frame_rate(self) -> bool:
        timed = self.recording is None or (self.table is not None and self.table.spikes is not None)
        return not timed and self.settings.recording.fps is None

    # Bursts, and the other measures that need no network

    def activity_inputs(self) -> tuple[Any, ...]:
        """Equal for as long as the traces would give the same bursts and measures."""
        inference, traces = self.settings.inference, self.traces
        modules = traces and self.module_rule.assign(traces.cells, self.settings.rois)
        exclusions = inference.exclude_cells, inference.exclude_times
        return traces, modules, self.stimuli, self.settings.activity, exclusions

    @property
    def described(self) -> Analysis | None:
        """The present traces with their bursts and measures; None while those are not known."""
        if self.result and self.result.bursts is not None and not self.result_outdated():
            return self.result
        if self.activity and self.activity[0] == self.activity_inputs():
            return self.activity[1]
        return None

    # The selection

    @property
    def cell(self) -> str | None:
        return self.selection[-1] if self.selection else None

    def select(self, *ids: str) -> None:
        if ids != self.selection or self.link or self.module_link:
            self.set(selection=ids, link=None, module_link=None)

    @property
    def shown_filter(self) -> EdgeFilter:
        """The filter, narrowed to the selected cell."""
        return replace(self.edge_filter, cell=self.cell_index(self.result))

    def cell_index(self, analysis: Analysis | None) -> int | None:
        return self.indices_in(analysis).get(self.cell or "")

    def indices_in(self, analysis: Analysis | None) -> Mapping[str, int]:
        """By id, where an analysis holds the present cells. A changed ROI is another cell."""
        if analysis is None:
            return {}
        return _indices(self.rois, analysis.rois, analysis.cells)

    @property
    def empty_ids(self) -> list[str]:
        """Of the tiles with no activity of their own, and the ROIs that copy another."""
        empty = () if self.traces is None else self.traces.empty
        return [name for name, index in self.indices_in(self.traces).items() if empty[index]]

    # The user's edits

    @property
    def excluded(self) -> list[str]:
        names = self.settings.inference.exclude_cells.split(",")
        return [name.strip() for name in names if name.strip()]

    def exclude(self, ids: Iterable[str], excluded: bool = True) -> None:
        changed = dict.fromkeys(ids)
        if name := next((name for name in changed if "," in name), None):
            raise InputError(f"'{name}' cannot be rejected, as its id holds a comma. Rename it.")
        names = [name for name in self.excluded if name not in changed]
        self.configure(exclude_cells=", ".join([*names, *changed] if excluded else names))

    def give_types(self, types: Mapping[str, int], file: Any = None) -> None:
        """Replace the known types. ``file`` holds just these."""
        known = {name: code for name, code in types.items() if code}
        self.set(given_types=known, settings=self.settings.updated(types=file))

    def annotated(self, cells: Cells) -> Cells:
        """With the present modules and known types."""
        given = np.array([self.given_types.get(name, 0) for name in cells.ids], int)
        modules = self.module_rule.assign(cells, self.settings.rois)
        return replace(cells, modules=modules, given_types=given if given.any() else None)

    def edits(self) -> dict[str, Any]:
        settings = vars(self.settings.rois) | vars(self.settings.inference)
        own = {name: getattr(self, name) for name in _EDITS}
        return own | {name: settings[name] for name in _EDITED_SETTINGS}

    def restore(self, edits: Mapping[str, Any]) -> None:
        drawing = edits["drawing"]
        values = {name: edits[name] for name in _EDITED_SETTINGS} | origin_of(drawing)
        same = drawing and self.drawing and _cells_kept(drawing, self.drawing, self.selection)
        self.set(
            settings=self.settings.updated(**values),
            selection=self.selection if same or drawing is self.drawing else (),
            **{name: edits[name] for name in _EDITS},
        )

    # What is unsaved

    @property
    def has_work(self) -> bool:
        """Whether there is anything that opening the file again would not give."""
        made = self.drawing or self.centres or self.result or (self.traces and self.traces.rois)
        inference = self.settings.inference
        return bool(made or self.given_types or inference.exclude_cells or inference.exclude_times)

    def state(self) -> tuple[Any, ...]:
        """Equal to another state if saving would write the same."""
        traces, result = self.traces, self.result
        made = (
            traces.raw_traces if traces and traces.rois else None,
            *((result.network, result.checks) if result else ()),
            self.stimuli,
        )
        return self.edits(), self.settings, [_Identity(it) for it in made if it is not None]

    @property
    def unsaved(self) -> bool:
        return self.has_work and self.state() != self.saved

    # What is out of date

    def why_no_extraction(self) -> str:
        if self.recording is None:
            return f"{'Locate the' if self.source else 'Load a'} movie in step 1 first."
        if self.lacks_frame_rate:
            return "Type the frame rate in step 1 first."
        if self.table is None and self.rois is None:
            return self.roi_problem or "Make ROIs in step 2 first."
        return ""

    def why_no_traces(self) -> str:
        """The first thing to do on the way to inference, or ""."""
        if self.recording is None and not self.source:
            return "Load a recording in step 1 first."
        if self.traces is None:
            return self.why_no_extraction() or "Extract the traces in step 3 first."
        if reason := self.traces_outdated():
            return f"{reason} {self.why_no_extraction() or 'Extract the traces again in step 3.'}"
        return self.why_no_extraction() if self.lacks_frame_rate else ""

    def why_no_result(self) -> str:
        if self.result is not None:
            return ""
        return self.why_no_traces() or "Infer a network in step 4 first."

    def outdated_warning(self) -> str:
        reason = self.result_outdated()
        return reason and "Out of date. " + (
            self.why_no_traces() or f"{reason} Infer again in step 4."
        )

    def outdates(self, basis: Analysis | None) -> bool:
        """Whether something that was worked out from ``basis`` is out of date."""
        if basis is None or self.result is None:
            return False
        return basis.network is not self.result.network or bool(self.network_outdated())

    def traces_outdated(self) -> str:
        """Why the movie must be read again, or ""."""
        if self.traces is None or self.traces.rois is None:
            return ""
        if not same_rois(self.rois, self.traces.rois):
            return "The ROIs have changed."
        if self.needs_sources:
            return "“Shared light” has changed."
        return self._changed_setting(self.traces, "extraction")

    @property
    def needs_sources(self) -> bool:
        """A grid's shared light is measured in the movie, and only if it is to be removed."""
        traces = self.traces
        if traces is None or not traces.cells.tiles or traces.sources is not None:
            return False
        return (traces.settings.traces.shared_light, self.settings.traces.shared_light) == (
            "keep",
            "remove",
        )

    def result_outdated(self) -> str:
        """Why the result no longer follows from the earlier steps, or ""."""
        if self.result is None:
            return ""
        return self.network_outdated() or self._changed_setting(self.result, "activity")

    def network_outdated(self) -> str:
        """Why it must be inferred again, or "". A new rule for bursts does not need that."""
        result, traces = self.result, self.traces
        if result is None or traces is None:
            return ""
        if reason := self.traces_outdated():
            return reason
        if reason := self._changed_setting(result, "recording", "traces", "events", "inference"):
            return reason
        if result.raw_traces is not traces.raw_traces:
            return "The traces have changed."
        if result.cells.positions_px is not traces.cells.positions_px:
            return "The positions have changed."
        if self.module_rule.assign(traces.cells, self.settings.rois) != result.cells.modules:
            return "The modules have changed."
        if self.given_types != types_by_id(result.ids, result.cells.given_types):
            return "The known types have changed."
        return "" if self.stimuli is result.stimuli else "The stimuli have changed."

    def _changed_setting(self, analysis: Analysis, *groups: str) -> str:
        method = method_named(analysis.settings.inference.method)
        matters = {
            "recording": CALIBRATION.__contains__,
            "inference": lambda name: method.uses(name) and name not in ("types", "stimuli"),
        }
        for group in groups:
            then, now = getattr(analysis.settings, group), getattr(self.settings, group)
            for option in all_options()[group] if then != now else ():
                differs = getattr(then, option.name) != getattr(now, option.name)
                if differs and matters.get(group, bool)(option.name):
                    return f"“{option.label}” has changed."
        return ""


_NO_ORIGIN = NO_ROI_SOURCE | {"grid_region": "image"}


def origin_of(drawing: Drawing | None) -> dict[str, Any]:
    """The settings that say where the ROIs came from."""
    return _NO_ORIGIN | dict(drawing.origin or {} if drawing else {})


def origin_in(settings: Settings) -> dict[str, Any] | None:
    """The settings that say where the ROIs came from, or None if they were drawn."""
    origin = {name: getattr(settings.rois, name) for name in _NO_ORIGIN}
    return None if origin == _NO_ORIGIN else origin


def types_by_id(ids: Iterable[str], types: Ints | None) -> dict[str, int]:
    """+1 or −1 for each cell whose type is given."""
    pairs = () if types is None else zip(ids, types.tolist(), strict=True)
    return {name: code for name, code in pairs if code}


def same_rois(one: RoiSet | None, other: RoiSet | None) -> bool:
    """Whether two sets would give the same traces under the same ids."""
    if one is None or other is None or one.ids != other.ids:
        return False
    return one.pixels is other.pixels or len(_unchanged(one, other)) == len(one)


def _cells_kept(one: Drawing, other: Drawing, ids: Iterable[str]) -> bool:
    return bool(one.rois and other.rois and _unchanged(one.rois, other.rois).keys() >= set(ids))


@lru_cache(maxsize=8)
def _unchanged(rois: RoiSet, other: RoiSet) -> dict[str, int]:
    """By id, the index in ``other`` of each ROI that has the same pixels there."""
    pixels = dict(zip(rois.ids, rois.pixels, strict=True))
    return {
        name: index
        for index, (name, own) in enumerate(zip(other.ids, other.pixels, strict=True))
        if name in pixels and (own is pixels[name] or np.array_equal(own, pixels[name]))
    }


@lru_cache(maxsize=8)
def _indices(present: RoiSet | None, rois: RoiSet | None, cells: Cells) -> dict[str, int]:
    if present is None or rois is None:
        return {name: index for index, name in enumerate(cells.ids)}
    return _unchanged(present, rois)


@lru_cache(maxsize=2)
def _cells_of(rois: RoiSet) -> Cells:
    return rois.cells()


class _Identity:
    """Equal for one and the same object, which it does not keep in memory."""

    def __init__(self, thing: object) -> None:
        self._thing = weakref.ref(thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self._thing() is other._thing() is not None
