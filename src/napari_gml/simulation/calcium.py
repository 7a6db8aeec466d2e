"""From spikes to fluorescence, after the model of the ChaLearn connectomics challenge."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.model.recording import Spikes

_STEPS_PER_FRAME = 5
_CALCIUM_PER_SPIKE = 50.0  # µM
_RESTING_LEVEL = 1000.0


@dataclass(frozen=True)
class Indicator:
    """How an indicator turns a cell's calcium into light.

    Each cell draws its own time constants from the ranges, and its own response. With the calcium
    c counted in spikes, dF/F = response × c^hill / (c^hill + saturation).
    """

    name: str
    rise_s: tuple[float, float] = (0.0, 0.0)
    decay_s: tuple[float, float] = (1.0, 1.0)
    response: float = 1.0  # the dF/F of a saturated cell
    response_sd: float = 0.0  # of its logarithm
    hill: float = 1.0
    saturation: float = 6.0
    shot_noise: bool = False  # the noise grows with the root of the brightness


DYE = Indicator("a synthetic dye")
SLOW_DYE = Indicator("a slow dye", (0.05, 0.05))
GCAMP6 = Indicator("GCaMP6", (0.03, 0.12), (0.7, 1.5), response_sd=0.3)
GCAMP6S = Indicator("GCaMP6s", (0.06, 0.1), (0.9, 1.5), 5.0, 0.3, 1.3, 25.0, shot_noise=True)
GCAMP8 = Indicator("jGCaMP8s", (0.004, 0.012), (0.3, 0.5), 3.0, 0.3)


def fluorescence(
    spikes: Spikes,
    n_cells: int,
    fps: float,
    *,
    slow_rise: bool = False,
    seed: int = 0,
    noise_sd: float | None = None,
    indicator: Indicator = DYE,
    leak: Floats | None = None,
    delays_s: Floats | None = None,
) -> Floats:
    """Turn spikes into raw traces with noise.

    Parameters
    ----------
    noise_sd
        The SD of the white noise on dF/F; by default 0.03, or 0.02 with ``slow_rise``.
    leak
        Cells × cells: ``leak[i, j]`` is the share of cell j's dF/F that is added to cell i's,
        before the noise.
    slow_rise, delays_s
        As for `true_dff`.

    Returns
    -------
    ndarray
        Frames × cells: 1000 × (1 + dF/F).
    """
    if noise_sd is None:
        noise_sd = 0.02 if slow_rise else 0.03
    dff = true_dff(
        spikes, n_cells, fps, slow_rise=slow_rise, indicator=indicator, seed=seed, delays_s=delays_s
    )
    if leak is not None:
        dff += dff @ leak.T
    noise = np.random.default_rng(seed).normal(0, noise_sd, dff.shape)
    dff += noise * np.sqrt(1 + dff) if indicator.shot_noise else noise
    return _RESTING_LEVEL * (1 + dff)


def light_leak(
    positions_um: Floats, share: float, width_um: float, *, scatter: float = 0.0, seed: int = 0
) -> Floats:
    """``share`` × exp(−(distance / width)²) for each pair, varied by the fraction ``scatter``."""
    leak = share * np.exp(-((cdist(positions_um, positions_um) / width_um) ** 2))
    np.fill_diagonal(leak, 0)
    return leak * np.random.default_rng(seed).lognormal(0, scatter, leak.shape)


def true_dff(
    spikes: Spikes,
    n_cells: int,
    fps: float,
    *,
    slow_rise: bool = False,
    indicator: Indicator = DYE,
    seed: int = 0,
    delays_s: Floats | None = None,
) -> Floats:
    """Turn spikes into dF/F with no noise, by the indicator's kinetics and saturation.

    Parameters
    ----------
    slow_rise
        Use `SLOW_DYE`, whatever ``indicator`` is.
    delays_s
        Per cell, how many seconds late in each frame it is read, as under a scanning microscope.

    Returns
    -------
    ndarray
        Frames × cells.
    """
    if not 1 <= spikes.duration_s * fps < np.inf:
        raise InputError("The spikes last less than one frame. Raise fps or the duration.")
    indicator = SLOW_DYE if slow_rise else indicator
    frames = int(spikes.duration_s * fps + 1e-6)
    rate = fps * _STEPS_PER_FRAME
    times = spikes.times_s if delays_s is None else spikes.times_s - delays_s[spikes.cell_index]
    steps = np.floor(np.maximum(times, 0) * rate + 1e-6).astype(np.intp)
    rng = np.random.default_rng([seed, 1])
    rises, decays = (rng.uniform(*span, n_cells) for span in (indicator.rise_s, indicator.decay_s))
    responses = indicator.response * rng.lognormal(0, indicator.response_sd, n_cells)
    dff = np.empty((frames, n_cells))
    for cell in range(n_cells):
        counts = np.bincount(steps[spikes.cell_index == cell], minlength=frames * _STEPS_PER_FRAME)
        kept = np.exp(-1 / (rate * decays[cell]))
        calcium = lfilter([_CALCIUM_PER_SPIKE], [1, -kept], counts[: frames * _STEPS_PER_FRAME])
        if rises[cell]:
            lag = np.exp(-1 / (rate * rises[cell]))
            calcium = lfilter([1 - lag], [1, -lag], calcium)
        binding = calcium**indicator.hill
        half = indicator.saturation * _CALCIUM_PER_SPIKE**indicator.hill
        bound = responses[cell] * binding / (binding + half)
        dff[:, cell] = bound.reshape(frames, _STEPS_PER_FRAME).mean(axis=1)
    return dff
