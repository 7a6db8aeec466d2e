"""Signals from a table that another program has deconvolved already."""

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Floats
from napari_gml.model.signals import Kinetics, Signals
from napari_gml.settings import EventSettings
from napari_gml.traces.kinetics import single_size

NO_DECAY_FRAMES = 0.1  # the decay time that stands for none
_THRESHOLDED = 0.04  # of the frames: if fewer are above zero, the noise has been cut already
_NOISY = 0.08  # of the frames: if more are peaks, most of those are noise
_CLEAR_PEAK = 6  # times the usual peak, which is noise unless that has been cut
_ON_SHARE = 0.4  # of a single spike's peak: where the default threshold lies


def deconvolved_signals(values: Floats, fps: float) -> Signals:
    """Take ``values`` (frames × cells; activity, spike probability or amplitudes) as the rises.

    They have no noise that could be measured, so the thresholds are scaled to a single spike.
    """
    dff = np.where(np.isfinite(values), values, np.nan).astype(np.float32, order="F")
    rises = np.maximum(np.nan_to_num(dff), 0)
    peaks, sizes = np.zeros((2, dff.shape[1]))
    active = np.flatnonzero(rises.any(axis=0))
    listed = len(active) and np.median((rises[:, active] > 0).mean(axis=0)) < _THRESHOLDED
    for cell in active:
        own = rises[:, cell]
        if listed and np.mean(own[1:][own[:-1] > 0] > 0) < 0.5:  # each value is one event
            own[own > 0] = peaks[cell] = sizes[cell] = np.median(own[own > 0])
            continue
        heights = own[(own == ndimage.maximum_filter1d(own, 3)) & (own > 0)]
        clear = heights[heights > _CLEAR_PEAK * np.median(heights)]
        peaks[cell] = single_size(clear if clear.sum() > heights.sum() / 4 else heights)
        if len(heights) > _NOISY * len(own):
            peaks[cell] = max(peaks[cell], 1.5 * _CLEAR_PEAK * np.median(heights))
        runs, count = ndimage.label(own >= min(_ON_SHARE / 2 * peaks[cell], own.max()))
        sums = ndimage.sum_labels(own, runs, np.arange(1, count + 1))
        sizes[cell] = np.median(sums[sums >= _ON_SHARE * single_size(sums)])
    noise, none = _ON_SHARE * peaks / EventSettings().high_threshold, np.zeros(len(peaks))
    kinetics = Kinetics(none, none, sizes, none > 0)
    decay_s = none + NO_DECAY_FRAMES / fps
    return Signals(dff, rises, noise, decay_s, noise, fps, kinetics=kinetics, scaling="deconvolved")
