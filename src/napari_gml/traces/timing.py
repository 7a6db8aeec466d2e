"""When within its frame an event began, and how large it was.

A frame averages over its exposure, so a transient that starts late in a frame shows there as a
partial step. Fitting the transient's shape turns that into a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml.model.activity import Transients
from napari_gml.model.analysis import Analysis
from napari_gml.traces.signals import Signals

_FRAMES = np.arange(-8, 9)  # fitted around each onset
_STARTS = np.arange(-2, 2.01, 0.125)  # tried, in frames from the start of the onset's frame
_RISES_S = (0.0, 0.01, 0.02, 0.035, 0.05, 0.08, 0.15)  # from synthetic dyes to GCaMP6s
_EVENTS_FOR_RISE = 40  # of each cell


@dataclass(frozen=True, eq=False)
class EventTimes:
    """One entry per event."""

    frames: Floats  # 2.5 is the middle of frame 2
    cells: Ints
    sizes: Floats  # in dF/F
    errors: Floats  # the SD of the time, in frames


def transients_of(analysis: Analysis, bin_s: float, bins: int) -> Transients | None:
    """An analysis's calcium events as inference takes them."""
    if analysis.signals is None or analysis.events is None:
        return None
    found = time_events(analysis.signals, analysis.events)
    if len(found.cells) == 0:
        return None
    usual = ndimage.median(found.sizes, found.cells, np.arange(len(analysis.cells)))
    sizes = found.sizes / np.maximum(usual[found.cells], 1e-12)
    per_frame = 1 / (analysis.signals.fps * bin_s)
    times = np.minimum(found.frames * per_frame, bins - 1e-3)
    return Transients(
        times, found.cells, sizes, float(np.median(found.errors[sizes >= 1])) * per_frame
    )


def time_events(signals: Signals, events: Bools) -> EventTimes:
    """Time the onset of every run of ``events`` (frames × cells)."""
    onsets = [np.flatnonzero(np.diff(column, prepend=False) & column) for column in events.T]
    cells = [cell for cell, frames in enumerate(onsets) if len(frames)]
    if not cells:
        return EventTimes(np.zeros(0), np.zeros(0, int), np.zeros(0), np.zeros(0))

    def misfit(rise_s: float) -> float:
        return sum(_fit(signals, c, onsets[c][:_EVENTS_FOR_RISE], rise_s)[1] for c in cells)

    rise_s = _RISES_S[int(np.argmin(parallel_map(misfit, _RISES_S)))]
    fits = parallel_map(lambda cell: _fit(signals, cell, onsets[cell], rise_s)[0], cells)
    frames, sizes, errors = np.concatenate(fits, axis=1)
    owners = np.repeat(cells, [len(onsets[cell]) for cell in cells])
    return EventTimes(np.clip(frames, 0, len(events) - 1e-3), owners, sizes, errors)


def _fit(signals: Signals, cell: int, onsets: Ints, rise_s: float) -> tuple[Floats, float]:
    """Posterior mean time, size and time error of each onset, and the squared residual.

    Each stretch is a decay of what came before plus one transient, both of free size.
    """
    decay, rise = signals.decay_s[cell] * signals.fps, rise_s * signals.fps
    earlier, shapes = np.exp(-np.maximum(_FRAMES / decay, -20)), _transients(decay, rise)
    frames = onsets[:, None] + _FRAMES
    trace = signals.dff[:, cell]
    values = trace[np.clip(frames, 0, len(trace) - 1)].astype(float)
    seen = np.isfinite(values) & (frames >= 0) & (frames < len(trace))
    # The neighbouring events' own rises stay out, whatever rise time is being tried.
    previous, following = np.append(-99, onsets[:-1]), np.append(onsets[1:], len(trace) + 99)
    own = (frames > previous[:, None] + 2) & (frames < following[:, None] - 1)
    weights = (seen & (own | np.isin(_FRAMES, (-1, 0)))).astype(float)
    values = np.where(weights > 0, values, 0) / signals.noise[cell]
    norm = weights @ earlier**2 + 1e-9
    overlap, level = weights @ (shapes * earlier).T, values @ earlier / norm
    energy = weights @ (shapes**2).T - overlap**2 / norm[:, None] + 1e-3
    match = values @ shapes.T - overlap * level[:, None]
    sizes = np.maximum(match / energy, 0)
    gain = sizes * match
    posterior = np.exp((gain - gain.max(axis=1, keepdims=True)) / 2)
    posterior /= posterior.sum(axis=1, keepdims=True)
    start = posterior @ _STARTS
    error = np.sqrt(np.maximum(posterior @ _STARTS**2 - start**2, 0))
    size = (posterior * sizes).sum(axis=1) * signals.noise[cell]
    residual = np.sum(values**2) - level**2 @ norm - gain.max(axis=1).sum()
    return np.array([onsets + start, size, error]), float(residual)


def _transients(decay: float, rise: float) -> Floats:
    """Starts × frames: a unit transient, averaged over each frame."""
    ends = np.maximum(_FRAMES + 1 - _STARTS[:, None], 0)
    begins = np.maximum(ends - 1, 0)

    def mean_of(constant: float) -> Floats:
        return constant * (np.exp(-begins / constant) - np.exp(-ends / constant))

    return mean_of(decay) - (mean_of(1 / (1 / rise + 1 / decay)) if rise > 0 else 0)
