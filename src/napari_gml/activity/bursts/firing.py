"""Which cells are active when, in one form for spikes, events and traces."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.activity.analysed import sample_of
from napari_gml.model.signals import Signals
from napari_gml.traces.deconvolution import estimate_decay, estimate_noise

WINDOW_S = 0.2  # about the time that a burst takes to recruit its cells, or an indicator to rise
STEPS_PER_WINDOW = 4
_BUSY_SHARE = 0.15  # if more cells are active in the usual window, it is too long to show a burst
_SHORTEST_WINDOW_S = 0.025  # within less, cells fire together through single synapses
_LONGEST_WINDOW_S = 1.6  # within more, a transient has decayed
_FULL_VOTE = 4  # events, or SDs of noise: a cell with so many is surely active
_CLEAR_VOTE = 3  # SDs of noise
_STRONGEST = 255  # fits a byte
_CLEAR_RISE = 8.0  # SDs of noise, for a cell's largest rises; noise alone reaches 3
_MODEL_ERROR = 0.03  # of a cell's largest rises: no trace decays exactly as modelled
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Firing:
    """How strongly each cell is active in a window that slides over the recording.

    Row ``t`` of ``strength`` is the window of ``window`` steps that ends with step ``t``. A cell's
    vote is its strength, up to ``full``, so that no cell outvotes the others.
    """

    strength: sparse.csr_array  # steps × cells: events, or the rise of dF/F in whole SDs of noise
    clear: int  # the least strength that noise seldom gives
    full: int  # the largest vote
    valid: Bools  # per step; False where time was excluded or is missing
    step_s: float
    window: int

    @cached_property
    def votes(self) -> sparse.csr_array:
        """Steps × cells, from 0 to ``full``."""
        limited = np.minimum(self.strength.data, self.full)
        shape = self.strength.shape
        return sparse.csr_array((limited, self.strength.indices, self.strength.indptr), shape)

    def of_cells(self, cells: Ints) -> "Firing":
        """The same for these columns only."""
        return replace(self, strength=self.strength[:, cells])


def whole_ticks(span_s: float, tick_s: float) -> int:
    """The number of frames or bins, at least one, that comes nearest to ``span_s``."""
    return max(1, round(span_s / tick_s))


def firing_of_events(ticks: Ints, cells: Ints, count: int, valid: Bools, tick_s: float) -> Firing:
    """A cell's strength is the number of its events in the window.

    Parameters
    ----------
    ticks, cells
        For each event, its frame or bin, and its cell from 0 to ``count`` − 1.
    valid
        Per tick, whether it was recorded and is not excluded. No event lies in another.
    tick_s
        The length of a frame or bin.
    """
    window_s = WINDOW_S
    while True:
        size = whole_ticks(window_s / STEPS_PER_WINDOW, tick_s)
        window = whole_ticks(window_s, size * tick_s)
        usable = np.logical_or.reduceat(valid, np.arange(0, len(valid), size))
        shape = (len(usable), count)
        fired = sparse.coo_array((np.ones(len(ticks), np.int32), (ticks // size, cells)), shape)
        fired = fired.tocsr().tocoo()  # sums the events of a cell in a step
        rows = (fired.row + np.arange(window, dtype=fired.row.dtype)[:, None]).ravel()
        counts = sparse.csr_array(
            (np.tile(fired.data, window), (rows, np.tile(fired.col, window))),
            (shape[0] + window, count),
        )[: shape[0]]
        usual = np.median(np.diff(counts.indptr)[usable]) if usable.any() else 0
        if usual <= _BUSY_SHARE * count or window == 1 or window_s <= _SHORTEST_WINDOW_S:
            counts.data = np.minimum(counts.data, _STRONGEST).astype(np.uint8)
            full = min(_FULL_VOTE, int(np.quantile(counts.data, 0.9))) if counts.nnz else 1
            return Firing(counts, 1, full, usable, size * tick_s, window)
        window_s /= 2


def firing_of_traces(signals: Signals, cells: Ints, valid: Bools) -> Firing:
    """A cell's strength is the rise of its dF/F, in SDs of its noise.

    The sum of the votes of clear traces counts the active cells. That of noisy traces, whose
    rises never reach the limit, is the rise of the population's trace.

    Parameters
    ----------
    cells
        The indices of the cells to use; their noise is above 0.
    valid
        Per frame, whether it was recorded and is not excluded.
    """
    frame_s = 1 / signals.fps
    sample = sample_of(cells)
    decay_s = np.fmax(signals.decay_s, _population_decay(signals, sample, valid))
    window_s = WINDOW_S
    while True:
        size = whole_ticks(window_s / STEPS_PER_WINDOW, frame_s)
        window = whole_ticks(window_s, size * frame_s)
        rises = _rises(signals, sample, valid, decay_s, size, window)
        clear = np.quantile(np.quantile(rises, 0.999, axis=1), 0.75) >= _CLEAR_RISE
        if clear or window_s >= _LONGEST_WINDOW_S:
            break
        window_s *= 2
    strength = np.empty((rises.shape[1], len(cells)), np.uint8)
    at_once = max(1, _VALUES_AT_ONCE // len(valid))
    for first in range(0, len(cells), at_once):
        rises = _rises(signals, cells[first : first + at_once], valid, decay_s, size, window)
        strength[:, first : first + at_once] = (
            np.clip(rises + 0.5, 0, _STRONGEST).astype(np.uint8).T
        )
    usable = np.logical_or.reduceat(valid, np.arange(0, len(valid), size))
    return Firing(
        sparse.csr_array(strength), _CLEAR_VOTE, _FULL_VOTE, usable, size * frame_s, window
    )


def _population_decay(signals: Signals, cells: Ints, valid: Bools) -> float:
    """The decay time of the mean trace. Noise makes that of a single trace seem too short."""
    scaled = signals.dff[:, cells] / signals.noise[cells].astype(np.float32)
    known = np.isfinite(scaled)
    mean = np.where(known, scaled, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    mean[~(valid & known.any(axis=1))] = np.nan
    if np.isfinite(mean).sum() < 2:
        return np.nan
    mean -= np.nanquantile(mean, 0.1)
    return estimate_decay(mean, signals.fps, estimate_noise(mean))[0]


def _rises(
    signals: Signals, cells: Ints, valid: Bools, decay_s: Floats, size: int, window: int
) -> Floats:
    """Cells × steps of ``size`` frames: how far a window's mean exceeds what is left of the last.

    It is in SDs of its own noise, and 0 where either window is mostly missing.
    """
    dff = signals.dff.T[cells]
    known = np.isfinite(dff) & valid
    frames = size * window
    counts = _window_sums(known, size, window)
    means = _window_sums(np.where(known, dff, 0), size, window) / np.maximum(counts, 1)
    means[counts < frames / 2] = np.nan
    left = np.exp(-frames / signals.fps / decay_s[cells]).astype(np.float32)
    rises = np.full_like(means, np.nan)
    rises[:, window:] = means[:, window:] - left[:, None] * means[:, :-window]

    ordered = np.sort(rises[:, :: max(1, window // 2)], axis=1)  # NaN last
    last = np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)
    low, usual, high = (
        ordered[np.arange(len(cells)), (share * last).astype(int)] for share in (0.16, 0.5, 0.999)
    )
    white = signals.noise[cells] * np.sqrt((1 + left**2) / frames)
    noise = np.fmax(white, np.fmax(usual - low, _MODEL_ERROR * (high - usual)))
    rises -= usual[:, None]
    rises /= noise[:, None].astype(np.float32)
    rises[np.isnan(rises)] = 0
    return rises


def _window_sums(values: Floats | Bools, size: int, window: int) -> Floats:
    """Cells × steps: the sums over the ``window`` steps of ``size`` frames that end at each."""
    steps = values[:, ::size].astype(np.float32)
    for frame in range(1, size):
        later = values[:, frame::size]
        steps[:, : later.shape[1]] += later
    sums = steps.copy()
    for lag in range(1, window):
        sums[:, lag:] += steps[:, :-lag]
    return sums
