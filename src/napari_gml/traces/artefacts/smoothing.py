"""Traces that were smoothed or upsampled elsewhere, and so look quieter than they are.

The spectrum of fluorescence falls gently onto a floor of white noise. A filter gives it notches or
a cliff. Fitting those says which filter it was, and so how strong the noise really is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.optimize import nnls

from napari_gml._utils.arrays import Floats
from napari_gml.traces.artefacts.sample import TraceSample
from napari_gml.traces.deconvolution import estimate_noise

_FREQUENCIES = np.arange(-512, 512) / 1024  # in cycles per frame
_MIN_SEGMENTS = 6
_MISFIT = 0.12  # the mean error of the ln spectrum that no unfiltered trace leaves
_BETTER = 0.5  # a filter must bring that down to this share
_WHITE = -0.3  # successive changes correlate by -0.5 in white noise, and by 0 or more if smoothed
_CONSTANTS = (0.7, 2, 6, 20)  # of an indicator's rise and decay, in frames
_WIDTHS = (*range(2, 14), 15, 17, 20, 25, 30)  # of a filter, in frames


@dataclass(frozen=True)
class Smoothing:
    """A filter that the traces went through; by default none."""

    frames: float = 1.0  # the length of the running mean that would lower the noise as much
    lag: int = 1  # noise is measured between frames this far apart
    gain: float = 1.0  # the noise before the filter, over what is measured so

    def noise(self, trace: Floats) -> float:
        """The SD of the noise that ``trace`` had before the filter, which sets its false events."""
        apart = trace[:: self.lag]
        apart = apart[np.isfinite(apart)]
        return self.gain * estimate_noise(apart if len(apart) >= 10 and np.ptp(apart) else trace)


def smoothing_of(sample: TraceSample) -> Smoothing:
    """The filter that explains the spectrum of the traces, if they need one."""
    changes = np.diff(sample.values[:10_000, :: sample.values.shape[1] // 24 + 1], axis=0)
    length = 128 if len(changes) >= 128 * _MIN_SEGMENTS else 64
    if len(changes) < length * _MIN_SEGMENTS:
        return Smoothing()
    # Decays go one way, and noise both: traces that show little else say nothing of their noise.
    if np.mean(changes > 0) < 0.6 * np.mean(changes < 0):
        return Smoothing()
    if _quiet_correlation(changes) < _WHITE:  # bursts of one length give the spectrum notches too
        return Smoothing()
    found, power = signal.welch(changes.astype(float), nperseg=length, axis=0, average="median")
    found, power = found[2:-2], np.median(power / (power.mean(axis=0) + 1e-300), axis=1)[2:-2]
    if power.min() <= 0:
        return Smoothing()
    power += 1e-5 * power.max()
    # From a spectrum at `_FREQUENCIES` to what the differences and Welch's window make of it.
    window = np.abs(np.fft.fft(signal.get_window("hann", length), len(_FREQUENCIES))) ** 2
    offsets = np.rint((found[:, None] - _FREQUENCIES) * len(_FREQUENCIES)).astype(int)
    seen = window[offsets % len(window)] * np.sin(np.pi * _FREQUENCIES) ** 2 / power[:, None]
    sources = _unfiltered_spectra()

    def fit(response: Floats) -> tuple[float, float]:
        """The misfit, and the largest share that filtered white noise has at any frequency."""
        terms = np.column_stack([seen @ (sources * response).T, seen.sum(axis=1)])
        terms /= terms.max(axis=0)
        weights = nnls(terms, np.ones(len(terms)), maxiter=1000)[0]
        model = terms @ weights + 1e-12
        return float(np.abs(np.log(model)).mean()), float(np.max(terms[:, 0] * weights[0] / model))

    plain = fit(np.ones(len(_FREQUENCIES)))[0]
    if plain < _MISFIT:
        return Smoothing()
    responses = _filters()
    misfits, noise_shares = np.transpose([fit(response) for response in responses])
    best = int(np.argmin(misfits))
    if misfits[best] > _BETTER * plain or noise_shares[best] < 0.3:
        return Smoothing()
    response, lags = responses[best], np.arange(1, 64)
    shown = np.mean(response * (1 - np.cos(2 * np.pi * lags[:, None] * _FREQUENCIES)), axis=1)
    first = int(np.argmax(shown > 0.6 * response.mean()))
    return Smoothing(float(1 / response.mean()), int(lags[first]), float(shown[first] ** -0.5))


def _quiet_correlation(changes: Floats) -> float:
    """The usual correlation of successive ``changes`` (frames × cells) in the calmer times."""
    pieces = changes[: len(changes) // 16 * 16].reshape(-1, 16, changes.shape[1])
    pieces = pieces - pieces.mean(axis=1, keepdims=True)
    power = np.sum(pieces**2, axis=1)
    correlations = np.sum(pieces[:, 1:] * pieces[:, :-1], axis=1) / (power + 1e-30)
    return float(np.median(correlations[power <= np.median(power, axis=0)]))


def _unfiltered_spectra() -> Floats:
    """White noise, and then transients with each rise and decay."""
    sine = 2 * np.sin(np.pi * _FREQUENCIES)
    poles = [1 / (1 + (constant * sine) ** 2) for constant in (0, *_CONSTANTS)]
    pairs = [(rise, decay) for decay in range(1, len(poles)) for rise in range(decay)]
    exposure = 1 - sine**2 / 6  # a frame is the mean over its exposure
    spectra = [poles[rise] * poles[decay] * exposure for rise, decay in pairs]
    return np.array([poles[0], *poles[2:], *spectra])


def _filters() -> list[Floats]:
    """The power that each passes: running means, interpolation, Gaussians and Butterworths."""
    responses = []
    for width in _WIDTHS:
        mean = (np.sinc(width * _FREQUENCIES) / np.sinc(_FREQUENCIES)) ** 2
        responses += [mean, mean**2, 1.0 * (width * np.abs(_FREQUENCIES) < 0.5)]
    for width in np.geomspace(2, _WIDTHS[-1], 30):
        responses.append(np.exp(-np.pi * (width * _FREQUENCIES) ** 2))
        responses += [1 / (1 + (2 * width * _FREQUENCIES) ** order) ** 2 for order in (4, 8)]
    for width in _WIDTHS[3::2]:  # and Savitzky-Golay's
        taps = signal.savgol_coeffs(width | 1, 2)
        responses.append(np.abs(np.fft.fftshift(np.fft.fft(taps, len(_FREQUENCIES)))) ** 2)
    return responses


def is_median_filtered(sample: TraceSample) -> bool:
    """Whether neighbouring frames are often equal, although the values are finely resolved."""
    changes = np.diff(sample.values[:10_000], axis=0)
    # With whole counts, equal neighbours are no commoner than those one count apart.
    grain = np.where(changes == 0, np.inf, np.abs(changes)).min(axis=0)
    equal, near = np.mean(changes == 0, axis=0), np.mean(np.abs(changes) < 1.5 * grain, axis=0)
    falls, rises = np.mean(changes < 0, axis=0), np.mean(changes > 0, axis=0)
    often = (equal > 0.25) & (equal < 0.6) & (equal > 2 * (near - equal))
    return bool(np.mean(often & (rises > 0.6 * falls)) > 0.5)
