"""Every setting, defined once. The dock, the command line and the saved file all use these.

Names are unique across groups: ``bin_ms`` is ``--bin-ms`` and ``analyze(..., bin_ms=)``.
"""

import difflib
import json
import os
from dataclasses import asdict, dataclass, replace
from typing import Any, get_type_hints

from napari_gml._utils.options import Group, Option, option, options_of
from napari_gml.errors import InputError

METHODS = (
    "gml-laplace",
    "gml-same-frame",
    "gml-regression",
    "gml-correlogram",
    "gml",
    "map",
    "mle",
    "nmf",
    "gte",
    "partial-correlation",
)
NO_ROI_SOURCE: dict[str, Any] = {"rois": None, "grid": None, "detect": False}


@dataclass(frozen=True)
class RecordingSettings(Group):
    """How the input is read."""

    fps: float | None = option(
        None,
        "Frame rate",
        "Frames per second. Taken from the file where it says.",
        unit="Hz",
        low=0.01,
        high=1e5,
    )
    pixel_size: float | None = option(
        None,
        "Pixel size",
        "Width of one pixel. Taken from the file where it says.",
        unit="µm",
        low=1e-4,
        high=1e5,
    )
    channel: int | None = option(
        None, "Channel", "Which channel to read, counted from 1.", low=1, high=1e4, advanced=True
    )
    stage_position: int | None = option(
        None,
        "Stage position",
        "Which field of view to read, counted from 1.",
        low=1,
        high=1e5,
        advanced=True,
    )
    plane: int | None = option(
        None, "Plane", "Which Z plane to read, counted from 1.", low=1, high=1e5, advanced=True
    )
    axes: str | None = option(
        None,
        "Axes",
        "The order of a movie's axes, such as YXT or TCYX. It overrules the file's labels.",
        advanced=True,
    )
    interleaved: int | None = option(
        None,
        "Interleaved channels",
        "How many channels take turns from frame to frame. Choose one under Channel. "
        "The frame rate is then that of one channel.",
        low=1,
        high=100,
        advanced=True,
    )
    scan_ms: float | None = option(
        None,
        "Scan time",
        "How much later the last row of a frame is read than the first. Taken from the file "
        "where it says.",
        unit="ms",
        low=0,
        high=1e5,
        advanced=True,
    )
    dataset: str | None = option(
        None,
        "Dataset",
        "Which sheet, variable, measurement or well to read, where a file holds several.",
        advanced=True,
    )
    cells_in: str = option(
        "auto",
        "Cells in",
        "Whether a table has a row or a column for each cell.",
        choices=("auto", "rows", "columns"),
        advanced=True,
    )
    decimal: str = option(
        "auto",
        "Decimal mark",
        "The decimal mark of a text table.",
        choices=("auto", "point", "comma"),
        advanced=True,
    )
    encoding: str | None = option(
        None,
        "Text encoding",
        "The code page of a table that is not Unicode, such as cp1252.",
        advanced=True,
    )


@dataclass(frozen=True)
class RoiSettings(Group):
    """Where the cells are."""

    rois: str | None = option(
        None,
        "ROI file",
        "A label image, an ImageJ .roi or RoiSet.zip, Cellpose's _seg.npy, or an analysis.npz.",
    )
    grid: str | None = option(None, "Grid", "Rows x columns of tiles, such as 20x20.")
    grid_region: str = option(
        "image",
        "Grid covers",
        "The whole image, or the largest circle centred in it.",
        choices=("image", "circle"),
    )
    detect: bool = option(False, "Detect", "Find the cell bodies automatically.")
    cell_diameter: float | None = option(
        None,
        "Cell diameter",
        "Width of a cell body, for detection. Estimated when not given.",
        unit="px",
        low=2,
        high=500,
    )
    positions: str | None = option(
        None, "Positions file", "A table with id, x and y in pixels, and optionally module."
    )
    bands: int | None = option(
        None,
        "Bands",
        "Assign modules as this many parallel bands of equal width.",
        low=1,
        high=1000,
    )
    band_angle: float = option(
        0.0,
        "Band angle",
        "0 gives upright bands, numbered from the left; 90 level ones, from the top.",
        unit="°",
        low=-180,
        high=180,
    )


@dataclass(frozen=True)
class ExtractionSettings(Group):
    """How a movie becomes traces. Changing these reads the movie again."""

    motion_correction: bool = option(
        False, "Correct motion", "Shift each frame onto a reference image before measuring."
    )
    camera_offset: float = option(
        0.0,
        "Camera offset",
        "What the camera reports in the dark; subtracted from every pixel.",
        unit="counts",
        low=-1e9,
        high=1e9,
    )
    neuropil: float = option(
        0.0,
        "Neuropil factor",
        "The share of the glow around each ROI to subtract, since it can fake links. 0.7 is usual.",
        low=0,
        high=2,
    )


@dataclass(frozen=True)
class TraceSettings(Group):
    """How raw traces become dF/F and deconvolved activity."""

    trace_kind: str = option(
        "auto",
        "Traces are",
        "Raw fluorescence is divided by its baseline; dF/F never is. Deconvolved activity is "
        "taken as it is.",
        choices=("auto", "raw", "dff", "deconvolved"),
        advanced=True,
    )
    polarity: str = option(
        "auto",
        "Activity goes",
        "Whether a spike makes the trace go up, or down as with Fura-2 at 380 nm.",
        choices=("auto", "up", "down"),
        advanced=True,
    )
    artefacts: str = option(
        "correct",
        "Artefacts",
        "Correct what the rig or a spike sorter did where that is safe, or only warn of it.",
        choices=("correct", "warn"),
    )
    baseline: str = option(
        "running",
        "Baseline",
        "A curve through the quiet stretches (running), or NETCAL's curve through the lowest 10% "
        "of each window (spline).",
        choices=("running", "spline"),
        advanced=True,
    )
    baseline_window_s: float = option(
        25.0,
        "Baseline window",
        "Changes slower than this count as drift and are removed.",
        unit="s",
        low=0.1,
        high=1e5,
    )
    smoothing_frames: int = option(
        1,
        "Smoothing",
        "How many frames of dF/F to average, ending with the present one. It is meant for "
        "thresholds that act on dF/F.",
        unit="frames",
        low=1,
        high=1000,
        advanced=True,
    )
    shared_light: str = option(
        "remove",
        "Shared light",
        "Light that leaks from one ROI into another looks like a link, so it is removed.",
        choices=("remove", "keep"),
        advanced=True,
    )
    decay_s: float | None = option(
        None,
        "Indicator decay",
        "The time in which a transient fades to 37%. Estimated when not given.",
        unit="s",
        low=0.001,
        high=1000,
        advanced=True,
    )


@dataclass(frozen=True)
class EventSettings(Group):
    """The Schmitt trigger."""

    trigger_on: str = option(
        "deconvolved",
        "Trigger on",
        "Whether the thresholds act on the rises of the trace (deconvolved), or on dF/F itself.",
        choices=("deconvolved", "dff"),
    )
    high_threshold: float = option(
        3.0,
        "On threshold",
        "An event starts when the signal rises above this.",
        unit="SD",
        low=0,
        high=1000,
    )
    low_threshold: float = option(
        1.5,
        "Off threshold",
        "An event ends when the signal falls below this.",
        unit="SD",
        low=0,
        high=1000,
    )
    threshold_scale: str = option(
        "noise",
        "SD of",
        "Count thresholds in SDs of the noise, or in SDs of the whole trace above its mean.",
        choices=("noise", "trace"),
        advanced=True,
    )
    event_mode: str = option(
        "spikes",
        "Events are",
        "Each time that the signal passes the on threshold, count one event for each spike's worth "
        "of calcium (spikes), just one (onsets), or one in every frame until it is off (runs).",
        choices=("spikes", "onsets", "runs"),
    )


@dataclass(frozen=True)
class ActivitySettings(Group):
    """What counts as a burst, and when a drug acted."""

    burst_threshold: float = option(
        1.0,
        "Burst threshold",
        "A multiple of the level that is derived from the recording. Raise it for fewer bursts.",
        unit="×",
        low=0.1,
        high=100,
    )
    burst_gap_s: float | None = option(
        None,
        "Burst gap",
        "Peaks less than this apart are one burst. Learnt from the intervals when not given.",
        unit="s",
        low=0,
        high=1000,
    )
    burst_min_size: float = option(
        0.08,
        "Smallest burst",
        "The share of the active cells that must take part in a burst. Three times this share "
        "of one module's cells is enough too.",
        low=0,
        high=1,
    )
    drug_times: str = option(
        "",
        "Drug time",
        "When a drug acted, such as 300-600. Each cell is compared with the time before.",
        unit="s",
    )


@dataclass(frozen=True)
class InferenceSettings(Group):
    """How events become a network."""

    method: str = option(
        "gml-laplace",
        "Method",
        "How links between cells are inferred. The default suits both calcium and spike times.",
        choices=METHODS,
    )
    bin_ms: float | None = option(
        None,
        "Time bin",
        "The step of time in which events are counted; for a movie, a whole number of frames. "
        "Chosen from the data when not given.",
        unit="ms",
        low=0.01,
        high=1e6,
    )
    fdr: float | None = option(
        None,
        "False discovery rate",
        "List only as many links as keep the expected share of false ones below this. When not "
        "given, all with a probability above 0.5 are listed.",
        low=1e-6,
        high=0.5,
    )
    exclude_cells: str = option(
        "", "Exclude cells", "Ids to leave out, separated by commas. They stay listed."
    )
    exclude_times: str = option(
        "", "Exclude time", "Stretches to leave out, such as 0-10, 95.5-120.", unit="s"
    )
    stimuli: str | None = option(
        None,
        "Stimuli file",
        "A table with time_s, and optionally stimulus (its kind) and duration_s.",
    )
    types: str | None = option(
        None, "Known types file", "A table with id and type, for the cells whose type is known."
    )
    null_variance: float | None = option(
        None,
        "No-link variance",
        "Spread (ε) of the couplings of unlinked pairs. Derived when not given.",
        low=1e-8,
        high=10,
        advanced=True,
    )
    decay_length: float | None = option(
        None,
        "Decay length",
        "Distance (1/a) over which links become e times rarer. Learnt when not given.",
        unit="µm",
        low=0.01,
        high=1e9,
        advanced=True,
    )
    link_rate: float | None = option(
        None,
        "Link rate",
        "Prior chance of a link at no distance, within a module. Learnt when not given.",
        low=1e-6,
        high=1,
        advanced=True,
    )
    module_factor: float = option(
        0.5,
        "Module factor",
        "The prior chance of a link is multiplied by this (θ) per module crossed.",
        low=1e-3,
        high=1,
        advanced=True,
    )
    excitatory_share: float | None = option(
        None,
        "Excitatory share",
        "Prior share (γ) of excitatory cells. Learnt when not given.",
        low=0.01,
        high=0.99,
        advanced=True,
    )
    excitatory_log_mean: float | None = option(
        None,
        "Excitatory ln J, mean",
        "Mean (μ+) of the logarithm of excitatory couplings (ln J). Learnt when not given.",
        low=-10,
        high=5,
        advanced=True,
    )
    excitatory_log_variance: float | None = option(
        None,
        "Excitatory ln J, variance",
        "Variance (v+) of the same. Learnt when not given.",
        low=1e-3,
        high=10,
        advanced=True,
    )
    inhibitory_log_mean: float | None = option(
        None,
        "Inhibitory ln |J|, mean",
        "The same mean (μ−) for the size of inhibitory couplings. Learnt when not given.",
        low=-10,
        high=5,
        advanced=True,
    )
    inhibitory_log_variance: float | None = option(
        None,
        "Inhibitory ln |J|, variance",
        "Variance (v−) of the same. Learnt when not given.",
        low=1e-3,
        high=10,
        advanced=True,
    )
    field_mean: float | None = option(
        None,
        "Field mean",
        "Mean (μH) of the fields, which are the cells' own readiness to fire; for gml and map. "
        "Learnt when not given.",
        low=-1000,
        high=1000,
        advanced=True,
    )
    field_variance: float | None = option(
        None,
        "Field variance",
        "Variance (vH) of the fields, for gml and map. Learnt when not given.",
        low=1e-4,
        high=1e6,
        advanced=True,
    )
    max_iterations: int = option(
        100,
        "Most iterations",
        "How many rounds the fit may take to settle. If it needs more, it stops with a warning.",
        low=1,
        high=1e5,
        advanced=True,
    )


# NETCAL's settings, which the paper used for its recordings.
PRESETS: dict[str, dict[str, Any]] = {
    "netcal": {
        "baseline": "spline",
        "baseline_window_s": 25.0,
        "smoothing_frames": 5,
        "trigger_on": "dff",
        "high_threshold": 3.0,
        "low_threshold": 0.9,
        "threshold_scale": "trace",
        "event_mode": "onsets",
    }
}


@dataclass(frozen=True)
class Settings:
    """All settings of one analysis, a group per step, in the order of the steps.

    Each setting has its meaning, unit and range beside it in its group, and is checked when the
    group is made.

    Attributes
    ----------
    recording, rois, extraction
        How the input is read, where the cells are, and how a movie becomes raw traces.
    traces, events
        How raw traces become dF/F, and dF/F events.
    activity, inference
        How bursts and the network are found. Both obey the exclusions and the stimuli, which are in
        ``inference``.
    """

    recording: RecordingSettings = RecordingSettings()
    rois: RoiSettings = RoiSettings()
    extraction: ExtractionSettings = ExtractionSettings()
    traces: TraceSettings = TraceSettings()
    events: EventSettings = EventSettings()
    activity: ActivitySettings = ActivitySettings()
    inference: InferenceSettings = InferenceSettings()

    def updated(self, /, **values: Any) -> "Settings":
        """A copy with some settings changed, named without their group."""
        changes: dict[str, dict[str, Any]] = {}
        for name, value in values.items():
            plain = os.fspath(value) if isinstance(value, os.PathLike) else value
            changes.setdefault(_group_of(name), {})[name] = plain
        groups = {name: replace(getattr(self, name), **new) for name, new in changes.items()}
        return replace(self, **groups)

    def with_preset(self, name: str | None) -> "Settings":
        """A copy with the values of one of `PRESETS`; None changes nothing."""
        if name is not None and name.lower() not in PRESETS:
            raise InputError(f"There is no preset '{name}'. Give one of: {', '.join(PRESETS)}.")
        return self if name is None else self.updated(**PRESETS[name.lower()])

    def values(self) -> dict[str, Any]:
        """Every setting by name, without the groups."""
        return {name: value for group in asdict(self).values() for name, value in group.items()}

    def to_json(self) -> str:
        """The text of settings.json: one object of `values`."""
        return json.dumps(self.values(), indent=2)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Settings":
        """Read `to_json`'s text. Settings that it leaves out keep their defaults."""
        try:
            values = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"The settings are not JSON ({error}). Save them again.") from error
        if not isinstance(values, dict):
            raise InputError('The settings must be a JSON object, such as {"fps": 10}.')
        return cls().updated(**values)


def with_one_roi_source(values: dict[str, Any]) -> dict[str, Any]:
    """Make a new source of ROIs replace the one that was set before.

    Parameters
    ----------
    values
        Changes for `Settings.updated`. If they name a file, a grid or detection, the other two are
        turned off in what is returned.
    """
    return NO_ROI_SOURCE | values if any(values.get(name) for name in NO_ROI_SOURCE) else values


def all_options() -> dict[str, tuple[Option, ...]]:
    """The settings of each group of `Settings`, by the group's name."""
    return {name: options_of(kind) for name, kind in get_type_hints(Settings).items()}


def _group_of(name: str) -> str:
    groups = {item.name: group for group, items in all_options().items() for item in items}
    if name not in groups:
        close = difflib.get_close_matches(name, groups, n=1)
        hint = f"Did you mean '{close[0]}'?" if close else "See napari-gml run --help."
        raise InputError(f"There is no setting '{name}'. {hint}")
    return groups[name]
