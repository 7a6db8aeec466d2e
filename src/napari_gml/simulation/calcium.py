"""From spikes to fluorescence, after the model of the ChaLearn connectomics challenge."""

import numpy as np
from scipy.signal import lfilter

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.model.recording import Spikes

_STEPS_PER_FRAME = 5
_CALCIUM_PER_SPIKE = 50.0
_HALF_SATURATION = 300.0
_DECAY_S = 1.0
_SLOW_RISE_S = 0.05
_RESTING_LEVEL = 1000.0


def fluorescence(
    spikes: Spikes,
    n_cells: int,
    fps: float,
    *,
    slow_rise: bool = False,
    seed: int = 0,
    noise_sd: float | None = None,
) -> Floats:
    """Raw traces, frames × cells: 1000 × (1 + dF/F).

    The white noise on dF/F has the SD 0.03, or 0.02 with ``slow_rise``, unless it is given.
    """
    if noise_sd is None:
        noise_sd = 0.02 if slow_rise else 0.03
    dff = true_dff(spikes, n_cells, fps, slow_rise=slow_rise)
    dff += np.random.default_rng(seed).normal(0, noise_sd, dff.shape)
    return _RESTING_LEVEL * (1 + dff)


def true_dff(spikes: Spikes, n_cells: int, fps: float, *, slow_rise: bool = False) -> Floats:
    """dF/F without noise, frames × cells. ``slow_rise`` adds a low-pass of 50 ms."""
    if not 1 <= spikes.duration_s * fps < np.inf:
        raise InputError("The spikes last less than one frame. Raise fps or the duration.")
    frames = int(spikes.duration_s * fps + 1e-6)
    rate = fps * _STEPS_PER_FRAME
    steps = np.floor(spikes.times_s * rate + 1e-6).astype(np.intp)
    decay, lag = np.exp(-1 / (rate * np.array([_DECAY_S, _SLOW_RISE_S])))
    dff = np.empty((frames, n_cells))
    for cell in range(n_cells):
        counts = np.bincount(steps[spikes.cell_index == cell], minlength=frames * _STEPS_PER_FRAME)
        calcium = lfilter([_CALCIUM_PER_SPIKE], [1, -decay], counts[: frames * _STEPS_PER_FRAME])
        if slow_rise:
            calcium = lfilter([1 - lag], [1, -lag], calcium)
        bound = calcium / (calcium + _HALF_SATURATION)
        dff[:, cell] = bound.reshape(frames, _STEPS_PER_FRAME).mean(axis=1)
    return dff
