"""From raw traces to the signals that the trigger acts on: dF/F and its deconvolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.settings import TraceSettings
from napari_gml.traces.baseline import running_baseline, spline_baseline
from napari_gml.traces.deconvolution import (
    deconvolve,
    discount_edges,
    estimate_decay,
    estimate_noise,
    pool_decays,
    rise_error,
)

MIN_FRAMES = 10  # fewer give no usable estimate of the noise
_LEAST_REST = 0.05  # as a share of the peak: no indicator brightens a whole cell twentyfold
_SLOWEST_INDICATOR_S = 10.0


@dataclass(frozen=True, eq=False)
class Signals:
    """Conditioned traces. A trace that is empty or constant has a noise of 0, and no events."""

    dff: Floats  # frames × cells, NaN in gaps; smoothed if the settings say so
    deconvolved: Floats  # frames × cells: the rise of dF/F in each frame, 0 in gaps
    noise: Floats  # per cell, the SD of the noise in dff
    decay_s: Floats  # per cell
    deconvolved_noise: Floats  # per cell, the standard error of a rise
    fps: float
    notes: tuple[str, ...] = ()
    rise_s: Floats | None = None  # per cell, the time constant of a transient's rise
    shared_light: Floats | None = None  # per cell, the share of its signal that came from others
    empty: Bools | None = None  # per cell: it has no activity of its own
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph


def condition(
    raw: Floats,
    fps: float,
    settings: TraceSettings,
    ids: Sequence[str],
    progress: Progress = silent,
) -> Signals:
    """Remove the baseline, scale to dF/F and deconvolve ``raw`` (frames × cells)."""
    if len(raw) < MIN_FRAMES:
        return _too_short(raw.shape, fps)
    cells = range(raw.shape[1])
    is_raw = settings.trace_kind == "raw" or (settings.trace_kind == "auto" and _looks_raw(raw))
    dff = np.empty(raw.shape, np.float32, order="F")  # a cell's frames lie together
    deconvolved = np.zeros_like(dff)
    rests = parallel_map(
        lambda cell: _subtract_or_divide(raw[:, cell], dff[:, cell], fps, settings, is_raw),
        cells,
        portion(progress, 0.0, 0.7),
        "Removing the baseline",
    )
    if all(rest.empty for rest in rests):
        raise InputError(
            "Every trace is NaN (empty) in all or nearly all frames. "
            "Check that the ROIs lie on the image, or that the table holds numbers."
        )
    noise = np.array([rest.noise for rest in rests])
    decay_s = pool_decays(*np.array([rest.decay for rest in rests]).T)
    if settings.decay_s is not None:
        decay_s[:] = settings.decay_s
    retention = np.exp(-1 / (decay_s * fps))

    def finish(cell: int) -> float:
        if noise[cell] == 0:
            return 0.0
        trace = dff[:, cell].astype(float)
        rises = deconvolve(trace, retention[cell])
        discount_edges(rises, trace, retention[cell])
        deconvolved[:, cell] = rises
        dff[:, cell] = trailing_mean(trace, settings.smoothing_frames)
        return rise_error(trace, noise[cell], retention[cell], fps)

    rise_noise = parallel_map(finish, cells, portion(progress, 0.7, 1.0), "Deconvolving")
    return Signals(
        dff,
        deconvolved,
        noise / np.sqrt(settings.smoothing_frames),
        decay_s,
        np.array(rise_noise),
        fps,
        _notes(rests, decay_s, ids, settings),
    )


def _too_short(shape: tuple[int, ...], fps: float) -> Signals:
    """No error, so that the raw traces and the warnings about a cut-off file are still given."""
    note = (
        f"Too few frames: the recording has {shape[0]}, and dF/F and events need at least "
        f"{MIN_FRAMES}, so there are only raw traces. Give a longer recording, or check "
        "--cells-in for a table."
    )
    dff, noise = np.full(shape, np.nan, np.float32), np.zeros(shape[1])
    return Signals(dff, np.zeros_like(dff), noise, np.ones_like(noise), noise, fps, (note,))


def trailing_mean(trace: Floats, frames: int) -> Floats:
    """The mean of each frame and those before it, so that no onset moves earlier."""
    if frames == 1:
        return trace
    known = np.isfinite(trace)
    sums = np.convolve(np.where(known, trace, 0), np.ones(frames))[: len(trace)]
    counts = np.convolve(known, np.ones(frames))[: len(trace)]
    return np.where(known, sums / np.maximum(counts, 1), np.nan)


@dataclass(frozen=True)
class _Rest:
    """What removing one trace's baseline showed."""

    noise: float = 0.0
    decay: tuple[float, float] = (np.nan, np.inf)  # seconds, and relative error
    divided: bool = False
    has_gaps: bool = False
    empty: bool = False


def _subtract_or_divide(
    raw: Floats, out: Floats, fps: float, settings: TraceSettings, is_raw: bool
) -> _Rest:
    """Write one trace's dF/F into ``out``."""
    trace = raw.astype(float)
    known = np.isfinite(trace)
    trace[~known] = np.nan
    if known.sum() < MIN_FRAMES:
        out[:] = np.nan
        return _Rest(empty=True)
    if np.ptp(trace[known]) <= 1e-9 * np.abs(trace[known]).max():
        out[:] = np.where(known, 0, np.nan)
        return _Rest()
    noise = estimate_noise(trace)
    window = settings.baseline_window_s * fps
    if settings.baseline == "spline":
        baseline = spline_baseline(trace, window)
    else:
        baseline = running_baseline(trace, window, noise)
    rest = baseline[known]
    divided = is_raw and rest.min() > max(3 * noise, _LEAST_REST * np.nanmax(trace))
    trace -= baseline
    if divided:
        trace[known] /= rest
        noise = _relative_noise(trace[known], rest, noise)
    out[:] = trace
    return _Rest(noise, estimate_decay(trace, fps, noise), divided, has_gaps=not known.all())


def _looks_raw(raw: Floats) -> bool:
    """Whether most traces rest at a brightness. dF/F rests near zero, even if given in percent."""
    sample = raw[:: len(raw) // 1000 + 1, :: raw.shape[1] // 100 + 1]
    traces = [trace[np.isfinite(trace)] for trace in sample.T]
    levels = [np.quantile(trace, [0.05, 1]) for trace in traces if len(trace)]
    bright = [rest > max(0.5, _LEAST_REST * peak) for rest, peak in levels]
    return 2 * sum(bright) >= len(bright)


def _relative_noise(dff: Floats, baseline: Floats, raw_noise: float) -> float:
    """Bleaching makes dF/F noisier as it goes on, and one threshold has to suit the dim end."""
    usual, dim = np.quantile(baseline, [0.5, 0.15])
    if dim > 0.95 * usual or len(dff) < 20 * MIN_FRAMES:
        return float(raw_noise / usual)
    return float(max(raw_noise / baseline.max(), estimate_noise(dff[baseline <= dim])))


def _notes(
    rests: list[_Rest], decay_s: Floats, ids: Sequence[str], settings: TraceSettings
) -> tuple[str, ...]:
    def named(chosen: Bools) -> str:
        names = [ids[cell] for cell in np.flatnonzero(chosen).tolist()]
        return "all traces" if chosen.all() else some_of(names)

    empty = np.array([rest.empty for rest in rests])
    usable = np.array([rest.noise > 0 for rest in rests])
    undivided = usable & ~np.array([rest.divided for rest in rests])
    sentences = [
        (empty, "No events can be found where the trace is empty (NaN): {}."),
        (~usable & ~empty, "No events can be found where the trace is constant: {}."),
        (
            np.array([rest.has_gaps for rest in rests]),
            "Frames with no value (NaN) are left as gaps, with no events, in: {}.",
        ),
        (
            undivided & (settings.trace_kind != "dff"),
            "The baseline is near or below zero, as in dF/F, so it was subtracted "
            "but not divided by, in: {}.",
        ),
        (
            usable & (decay_s > _SLOWEST_INDICATOR_S) & (settings.decay_s is None),
            "Transients fall more slowly than any indicator, as in long plateaus, so events "
            "within them may be missed; give --decay-s if you know it. Seen in: {}.",
        ),
    ]
    return tuple(text.format(named(chosen)) for chosen, text in sentences if chosen.any())
