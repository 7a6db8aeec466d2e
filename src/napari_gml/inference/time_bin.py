"""The time bin for a recording: the one that was typed, or the one that suits the method."""

import numpy as np
from scipy import sparse

from napari_gml._utils.arrays import Bools
from napari_gml._utils.progress import Progress, silent
from napari_gml.activity.binning import binned
from napari_gml.activity.raster import (
    MAX_RASTER_VALUES,
    check_size,
    clock_step,
    gap_times,
    included_cells,
    valid_bins,
)
from napari_gml.inference import binning
from napari_gml.inference.methods import method_named
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import BinCurve

_MAX_CELLS_FOR_BIN = 1000
# Memory must follow the spikes, so a long, sparse recording is not offered the finest bins.
_BYTES, _BYTES_PER_SPIKE = 1.5e8, 5000
_BYTES_PER_BIN = 50  # besides the raster's one for each cell


def bin_curve_of(analysis: Analysis, progress: Progress = silent) -> BinCurve:
    """Score each candidate width of the time bin by the paper's mutual-information criterion.

    Parameters
    ----------
    analysis
        With events or spike times. Excluded cells and time do not count.

    Returns
    -------
    BinCurve
        The widths in seconds, and for each the information in nats that one bin gives about the
        next. Widths whose raster would not fit in memory are left out, and many cells are
        represented by a sample.
    """
    times, cells = analysis.event_times()
    chosen = np.flatnonzero(included_cells(analysis))
    if len(chosen) > _MAX_CELLS_FOR_BIN:  # a sample, evenly from the least active to the most
        counts = np.bincount(cells, minlength=len(analysis.cells))
        chosen = chosen[np.argsort(counts[chosen], kind="stable")][
            :: len(chosen) // _MAX_CELLS_FOR_BIN + 1
        ]
    place = np.full(len(analysis.cells), -1)
    place[chosen] = np.arange(len(chosen))
    times, cells = times[place[cells] >= 0], place[cells][place[cells] >= 0]
    gaps = gap_times(analysis)

    def events_at(bin_s: float) -> tuple[sparse.csr_array, Bools]:
        valid = valid_bins(analysis, bin_s, gaps)
        return binned(times, cells, bin_s, (len(valid), len(chosen))), valid

    candidates = binning.candidate_bins(clock_step(analysis), analysis.duration_s)
    check_size(analysis, candidates[-1])
    bins, count = analysis.duration_s / candidates, len(analysis.cells)
    fitting = bins * count <= MAX_RASTER_VALUES
    if analysis.spikes is not None:
        budget = max(_BYTES, _BYTES_PER_SPIKE * len(analysis.spikes.times_s))
        fitting &= bins * (count + _BYTES_PER_BIN) <= budget
        fitting[-1] = True
    return binning.bin_curve(candidates[fitting], events_at, progress)


def chosen_bin(analysis: Analysis, curve: BinCurve) -> float:
    """The width of the time bin in seconds: the user's, or else the one that suits the method.

    For a recording in frames, the user's width is rounded to whole frames.

    Parameters
    ----------
    analysis
        Its own settings give the method and any ``bin_ms``.
    curve
        From `bin_curve_of`.
    """
    settings = analysis.settings.inference
    if settings.bin_ms is not None:
        return _in_whole_frames(analysis, settings.bin_ms / 1000)
    return method_named(settings.method).bin_rule(curve, analysis.signals is not None)


def _in_whole_frames(analysis: Analysis, bin_s: float) -> float:
    if analysis.spikes is not None or analysis.fps is None:
        return bin_s
    return max(1, round(bin_s * analysis.fps)) / analysis.fps
