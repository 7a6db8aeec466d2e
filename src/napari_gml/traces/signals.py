"""From raw traces to the signals that the trigger acts on: dF/F and its deconvolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_gml.arrays import Bools, Floats
from napari_gml.compute import parallel_map
from napari_gml.errors import InputError
from napari_gml.progress import Progress, portion, silent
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


def condition(
    raw: Floats,
    fps: float,
    settings: TraceSettings,
    ids: Sequence[str],
    progress: Progress = silent,
) -> Signals:
    """Remove the baseline, scale to dF/F and deconvolve ``raw`` (frames × cells)."""
    if len(raw) < MIN_FRAMES:
        raise InputError(
            f"Too few frames: the recording has {len(raw)}, and finding events needs at least "
            f"{MIN_FRAMES}. Give a longer recording, or check --cells-in for a table."
        )
    cells = range(raw.shape[1])
    dff = np.empty(raw.shape, np.float32, order="F")  # a cell's frames lie together
    deconvolved = np.zeros_like(dff)
    rests = parallel_map(
        lambda cell: _subtract_or_divide(raw[:, cell], dff[:, cell], fps, settings),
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
        _notes(rests, ids, settings),
    )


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


def _subtract_or_divide(raw: Floats, out: Floats, fps: float, settings: TraceSettings) -> _Rest:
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
    divided = _can_divide(trace[known], baseline[known], noise, settings.trace_kind)
    trace -= baseline
    if divided:
        trace /= baseline
        # Bleaching makes dF/F noisier as it goes on; one threshold has to suit the dim end.
        noise /= np.quantile(baseline[known], 0.1)
    out[:] = trace
    return _Rest(noise, estimate_decay(trace, fps, noise), divided, has_gaps=not known.all())


def _can_divide(trace: Floats, baseline: Floats, noise: float, kind: str) -> bool:
    """Whether the baseline is a brightness, and well clear of zero all along."""
    lowest = baseline.min()
    if kind == "dff" or lowest < 3 * noise:
        return False
    if kind == "raw":
        return True
    # dF/F rests below 1, and far below its peaks; no indicator brightens a cell twentyfold.
    return bool(lowest > 0.8 and lowest > 0.1 * baseline.max() and trace.max() < 20 * lowest)


def _notes(rests: list[_Rest], ids: Sequence[str], settings: TraceSettings) -> tuple[str, ...]:
    def named(chosen: Bools) -> str:
        names = [ids[cell] for cell in np.flatnonzero(chosen)]
        more = f" and {len(names) - 10} more" if len(names) > 10 else ""
        return "all traces" if chosen.all() else ", ".join(names[:10]) + more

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
    ]
    return tuple(text.format(named(chosen)) for chosen, text in sentences if chosen.any())
