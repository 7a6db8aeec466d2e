"""What a correlogram is made of: a baseline of shared drive, and a link's one-sided kernel."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.inference.methods.gml_correlogram.counts import lags_of

_MIN_ONSET_S = 0.0005
# A kernel's rise time, and its latest onset. A slow kernel that starts late is mere drive.
_RISES_S = ((0.0004, 0.006), (0.0008, 0.02), (0.0016, 0.022), (0.0032, 0.009), (0.0064, 0.005))
_SHARP_RISE_S = 0.002
_NARROW_PEAKS_S, _NARROW_SD_S = (0.001, 0.006), 0.00035
# A baseline is one slow drive plus one kind of synchrony. Sizes are SDs, in those of the counting
# noise. A drive is a time scale and a size, and the size of a broad peak within 12 ms of 0.
_SLOW_DRIVE = (
    (0.1, 0.5, 0.0),
    (0.06, 2.0, 0.0),
    (0.03, 2.0, 0.0),
    (0.06, 1.5, 4.0),
    (0.03, 3.0, 10.0),
    (0.03, 10.0, 0.0),
)
_BROAD_PEAK_S = 0.012
_SYNCHRONY = (
    (1.0, 0.0),
    (0.003, 0.7),
    (0.003, 3.0),
    (0.001, 2.0),
    (0.001, 6.0),
    (0.0005, 6.0),
    (0.0007, 20.0),
)
_SYNCHRONY_SPAN = 1.5  # it fades over this many of its time scales from lag 0
_ASYMMETRY = 0.3  # the SD of synchrony's odd part, relative to its even part
# Tight synchrony often comes with a fast rhythm, such as hippocampal ripples.
_RHYTHM_SIZE, _RHYTHM_PERIODS_S, _RHYTHM_FADE_S = 0.5, (0.005, 0.009), 0.008
_LEVEL_SD = 1e3  # a correlogram's mean level is free
_UNIT_LAG_S = 0.0005  # the lag step for which those SDs are stated


@dataclass(frozen=True, eq=False)
class LinkKernels:
    """The time courses that a link may have, with a peak near 1."""

    values: Floats  # kernels × lags
    peaks_s: Floats
    rises_s: Floats

    @property
    def sharp(self) -> Bools:
        """Per kernel: whether it is a millisecond synapse."""
        return self.rises_s < _SHARP_RISE_S


@lru_cache(maxsize=4)
def link_kernels(lag_s: float) -> LinkKernels:
    """Alpha functions of each rise and onset, and narrow peaks."""
    lags_s = lags_of(lag_s)
    within = lags_s[:, None] + lag_s * np.linspace(-0.4, 0.4, 5)
    shapes, rises = [], []
    for rise, last_onset in _RISES_S:
        onset = _MIN_ONSET_S
        while onset < last_onset:
            x = np.maximum(within - onset, 0) / rise
            shapes.append(x * np.exp(1 - x))
            rises.append(rise)
            onset += max(lag_s, 1.25 * rise if onset > 0.004 else min(1.25 * rise, 0.001))
    for peak in np.arange(*_NARROW_PEAKS_S, lag_s):
        shapes.append(np.exp(-(((within - peak) / _NARROW_SD_S) ** 2) / 2))
        rises.append(_NARROW_SD_S)
    values = np.mean(shapes, axis=2) * (lags_s > 0)
    values[values < 1e-6] = 0
    values /= np.maximum(values.max(axis=1, keepdims=True), 1e-6)
    return LinkKernels(values, lags_s[values.argmax(axis=1)], np.array(rises))


def baseline_count() -> int:
    """The number of classes of baseline."""
    return len(_SLOW_DRIVE) * len(_SYNCHRONY)


def baseline_covariances(lag_s: float) -> Floats:
    """Classes × lags × lags: Gaussian processes, each a slow drive plus synchrony about lag 0."""
    lags_s = lags_of(lag_s)
    gaps, sums = np.abs(lags_s[:, None] - lags_s), np.abs(lags_s[:, None] + lags_s)

    peaks = np.exp(-np.abs(lags_s / _BROAD_PEAK_S - np.linspace(-1, 1, 49)[:, None]))
    rhythms = np.cos(2 * np.pi * lags_s / np.linspace(*_RHYTHM_PERIODS_S, 9)[:, None])
    rhythms *= _RHYTHM_SIZE * np.exp(-np.abs(lags_s) / _RHYTHM_FADE_S)

    def slow_drive(scale: float, size: float, peak_size: float) -> Floats:
        x = np.sqrt(3) * gaps / scale
        matern = (1 + x) * np.exp(-x)
        return size**2 * matern + peak_size**2 * peaks.T @ peaks / len(peaks)

    def synchrony(scale: float, size: float) -> Floats:
        fading = np.exp(-np.minimum(np.abs(lags_s) / (_SYNCHRONY_SPAN * scale), 30))
        same, mirrored = (np.exp(-np.minimum((x / scale) ** 2 / 2, 30)) for x in (gaps, sums))
        peak = np.outer(fading, fading) * (same + mirrored + _ASYMMETRY**2 * (same - mirrored)) / 2
        return size**2 * (peak + (scale < _SHARP_RISE_S) * rhythms.T @ rhythms / len(rhythms))

    parts = product([slow_drive(*a) for a in _SLOW_DRIVE], [synchrony(*b) for b in _SYNCHRONY])
    return np.array([slow + central for slow, central in parts]) * lag_s / _UNIT_LAG_S


@dataclass(frozen=True, eq=False)
class Filters:
    """All that is the same for every pair, once counts are transformed to have a variance of 1.

    With K the kernels of both directions and P the precision of baseline plus noise, a
    correlogram s has the scores K P s, the information K P Kᵀ, and the null's density N(s; 0, P⁻¹).
    """

    scores: Floats  # classes × (2 directions · kernels) × lags: K P
    information: Floats  # classes × (2 · kernels) × (2 · kernels)
    basis: Floats  # lags × components that hold every baseline
    explained: Floats  # components × (classes · components): 1 − P in that basis
    log_norms: Floats  # per class: ½ ln |P|

    def log_densities(self, values: Floats) -> Floats:
        """Pairs × classes, up to a constant of the pair."""
        parts = values @ self.basis
        weighted = (parts @ self.explained).reshape(len(parts), -1, parts.shape[1])
        return np.einsum("pcr,pr->pc", weighted, parts) / 2 + self.log_norms


@lru_cache(maxsize=12)
def filters_of(lag_s: float, dead: int) -> Filters:
    """For correlograms whose first ``dead`` lags from 0 cannot be used."""
    kernels = link_kernels(lag_s)
    kept = np.abs(lags_of(lag_s)) > (dead - 0.5) * lag_s
    visible = kernels.peaks_s > (dead - 0.5) * lag_s
    forward = kernels.values * visible[:, None]
    both = np.vstack([forward, forward[:, ::-1]]) * kept
    baselines, noise = baseline_covariances(lag_s)[:, kept][:, :, kept], np.eye(kept.sum())
    covariances = baselines + _LEVEL_SD**2 + noise
    precisions = np.linalg.inv(covariances)
    sizes, components = np.linalg.eigh(baselines.mean(axis=0) + 1)
    components = components[:, sizes > 0.01]
    among_all = np.eye(len(kept))[kept]
    scores = both[:, kept] @ precisions @ among_all
    return Filters(
        scores.astype(np.float32),
        scores @ both.T + 1e-6 * np.eye(len(both)),
        among_all.T @ components,
        np.hstack(list(components.T @ (noise - precisions) @ components)),
        -np.linalg.slogdet(covariances)[1] / 2,
    )
