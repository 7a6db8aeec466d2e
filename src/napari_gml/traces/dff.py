"""From raw traces to dF/F, with each one's noise and decay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.settings import TraceSettings
from napari_gml.traces.baseline import running_baseline, spline_baseline
from napari_gml.traces.deconvolution import estimate_decay, estimate_noise

MIN_FRAMES = 10  # fewer give no usable estimate of the noise
_MIN_REST = 0.05  # as a share of the peak: no indicator brightens a whole cell twentyfold


@dataclass(frozen=True, eq=False)
class Dff:
    """A trace that is empty or constant has a noise of 0."""

    values: Floats  # frames × cells, with each cell's frames together in memory
    noise: Floats
    decays: Floats  # cells × (seconds, relative error)
    notes: tuple[str, ...]
    scaling: str  # as in `Signals`


def to_dff(
    raw: Floats,
    fps: float,
    settings: TraceSettings,
    ids: Sequence[str],
    progress: Progress,
    noise_of: Callable[[Floats], float] = estimate_noise,
) -> Dff:
    """Remove the baseline of ``raw`` (frames × cells), and divide by it if it is a brightness.

    ``noise_of`` gives the SD of one trace's noise.
    """
    cells = range(raw.shape[1])
    is_raw = settings.trace_kind == "raw" or (settings.trace_kind == "auto" and _looks_raw(raw))
    dff = np.empty(raw.shape, np.float32, order="F")  # a cell's frames lie together
    rests = parallel_map(
        lambda cell: _subtract_or_divide(
            raw[:, cell], dff[:, cell], fps, settings, is_raw, noise_of
        ),
        cells,
        progress,
        "Removing the baseline",
    )
    if all(rest.empty for rest in rests):
        raise InputError(
            "Every trace is NaN (empty) in all or nearly all frames. "
            "Check that the ROIs lie on the image, or that the table holds numbers."
        )
    noise = np.array([rest.noise for rest in rests])
    empty, divided = np.array([(rest.empty, rest.divided) for rest in rests]).T
    undivided = (noise > 0) & ~divided & (settings.trace_kind != "dff")
    scaling = "dff" if not undivided.any() else "mixed" if divided.any() else "subtracted"
    notes = _notes(empty, (noise <= 0) & ~empty, undivided, ids)
    return Dff(dff, noise, np.array([rest.decay for rest in rests]), notes, scaling)


@dataclass(frozen=True)
class _Rest:
    """What removing one trace's baseline showed."""

    noise: float = 0.0
    decay: tuple[float, float] = (np.nan, np.inf)  # seconds, and relative error
    divided: bool = False
    empty: bool = False


def _subtract_or_divide(
    raw: Floats,
    out: Floats,
    fps: float,
    settings: TraceSettings,
    is_raw: bool,
    noise_of: Callable[[Floats], float],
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
    noise = noise_of(trace)
    window = settings.baseline_window_s * fps
    if settings.baseline == "spline":
        baseline = spline_baseline(trace, window)
    else:
        baseline = running_baseline(trace, window, noise)
    rest = baseline[known]
    divided = is_raw and rest.min() > max(3 * noise, _MIN_REST * np.nanmax(trace))
    trace -= baseline
    if divided:
        trace[known] /= rest
        noise = _relative_noise(trace[known], rest, noise, noise_of)
    out[:] = trace
    return _Rest(noise, estimate_decay(trace, fps, noise), divided)


def _looks_raw(raw: Floats) -> bool:
    """Whether most traces rest at a brightness. dF/F rests near zero, even if given in percent."""
    sample = raw[:: len(raw) // 1000 + 1, :: raw.shape[1] // 100 + 1]
    traces = [trace[np.isfinite(trace)] for trace in sample.T]
    levels = [np.quantile(trace, [0.05, 1]) for trace in traces if len(trace)]
    bright = [rest > max(0.5, _MIN_REST * peak) for rest, peak in levels]
    return 2 * sum(bright) >= len(bright)


def _relative_noise(
    dff: Floats, baseline: Floats, raw_noise: float, noise_of: Callable[[Floats], float]
) -> float:
    """Bleaching makes dF/F noisier as it goes on, and one threshold has to suit the dim end."""
    usual, dim = np.quantile(baseline, [0.5, 0.15])
    if dim > 0.95 * usual or len(dff) < 20 * MIN_FRAMES:
        return float(raw_noise / usual)
    return float(max(raw_noise / baseline.max(), noise_of(dff[baseline <= dim])))


def named(chosen: Bools, ids: Sequence[str]) -> str:
    """The ids of the ``chosen`` cells, for a warning."""
    names = list(dict.fromkeys(ids[cell] for cell in np.flatnonzero(chosen).tolist()))
    return "all traces" if chosen.all() else some_of(names)


def _notes(empty: Bools, constant: Bools, undivided: Bools, ids: Sequence[str]) -> tuple[str, ...]:
    sentences = [
        (empty, "No events can be found where the trace is empty (NaN): {}."),
        (constant, "No events can be found where the trace is constant: {}."),
        (
            undivided,
            "The baseline is near or below zero, as in dF/F, so it was subtracted "
            "but not divided by, in: {}.",
        ),
    ]
    return tuple(text.format(named(chosen, ids)) for chosen, text in sentences if chosen.any())
