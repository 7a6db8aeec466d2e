"""Rigid motion: measuring it, and shifting frames back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, ndimage
from skimage.registration import phase_cross_correlation

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.progress import Progress
from napari_gml.traces.summary_images import sample_frames

_STEPS_PER_PIXEL = 10
_FINE_PX, _COARSE_PX = 1.0, 12.0  # matching uses detail between pixel noise and uneven lighting
_LARGEST_SHIFT = 0.25  # of the side; a better match farther off is taken as chance
_REFERENCE_FRAMES = (8, 50)
_REFERENCE_PIXELS = 2**25
SMALLEST_SIDE = 16


class Matcher:
    """Finds the shift that lays an image on a reference."""

    def __init__(self, reference: Array) -> None:
        height, width = reference.shape
        self._taper = np.outer(_taper(height), _taper(width)).astype(np.float32)
        squared = 2 * np.pi**2 * np.add.outer(fft.fftfreq(height) ** 2, fft.fftfreq(width) ** 2)
        band = np.exp(-squared * _FINE_PX**2) - np.exp(-squared * _COARSE_PX**2)
        self._band = band.astype(np.float32)
        self._limit = _LARGEST_SHIFT * np.array(reference.shape)
        self._reference = self._spectrum(reference)

    def match(self, image: Array) -> tuple[Floats, float, float]:
        """The shift (y, x), and the correlation with the reference after and before it."""
        spectrum = self._spectrum(image)
        scale = float(np.linalg.norm(spectrum) * np.linalg.norm(self._reference))
        if not scale > 0:
            return np.zeros(2), 0.0, 0.0
        before = float(np.vdot(spectrum, self._reference).real) / scale
        shift, error, _ = phase_cross_correlation(
            self._reference,
            spectrum,
            space="fourier",
            upsample_factor=_STEPS_PER_PIXEL,
            normalization=None,
        )
        if (np.abs(shift) > self._limit).any():
            return np.zeros(2), before, before
        steps = np.round(shift.astype(float) * _STEPS_PER_PIXEL)
        return steps / _STEPS_PER_PIXEL, float(np.sqrt(max(1 - error**2, 0))), before

    def _spectrum(self, image: Array) -> Array:
        values = _filled(image)
        values -= values.mean()
        values /= max(float(np.abs(values).max()), 1e-30)  # products must fit in 32 bits
        return fft.fft2(values * self._taper) * self._band


class Stabiliser:
    """Shifts frames onto a reference: the mean of a sample of frames, aligned to each other."""

    def __init__(self, frames: Any, pixels: Sequence[Ints], progress: Progress) -> None:
        area = frames.shape[1] * frames.shape[2]
        count = int(np.clip(_REFERENCE_PIXELS // area, *_REFERENCE_FRAMES))
        sample = list(sample_frames(frames, count, progress, "Reference image"))
        sample = sample or [np.zeros(frames.shape[1:])]
        self.reference = _filled(sample[0])
        for _ in range(2):  # one frame is a noisy reference, so align again to the mean
            matcher = Matcher(self.reference)
            shifts = np.array([matcher.match(frame)[0] for frame in sample])
            shifts -= shifts[0]
            self.reference = self._mean(sample, shifts)
            progress("Reference image", 1.0)
        # ROIs were drawn either on the first frame or on a summary image, which shows the usual
        # position. The reference is put where it is brighter inside them.
        usual = _moved(self.reference, -np.round(np.median(shifts, axis=0)))
        inside = np.concatenate(pixels)
        if usual.ravel()[inside].sum() > self.reference.ravel()[inside].sum():
            self.reference = usual
        self._matcher = Matcher(self.reference)

    def steadied(self, frame: Array) -> tuple[Floats, Floats]:
        """The frame on the reference, and its shift. What left the view keeps its usual value."""
        shift = self._matcher.match(frame)[0]
        moved = _moved(frame, shift)
        for axis, amount in enumerate(shift):
            lost = int(np.ceil(abs(amount)))
            edge = slice(lost) if amount >= 0 else slice(-lost, None)
            place = (slice(None),) * axis + (edge,)
            moved[place] = self.reference[place]
        return moved, shift

    @staticmethod
    def _mean(sample: list[Array], shifts: Floats) -> Floats:
        total = np.zeros(sample[0].shape, np.float32)
        for frame, shift in zip(sample, shifts, strict=True):
            total += _moved(_filled(frame), shift)
        return total / len(sample)


def _moved(image: Array, shift: Floats) -> Floats:
    order = 1 if (shift % 1).any() else 0
    return ndimage.shift(image.astype(np.float32), shift, order=order, mode="nearest")


def _filled(image: Array) -> Floats:
    """A float copy with the mean in place of NaN."""
    values = image.astype(np.float32)
    finite = np.isfinite(values)
    if not finite.all():
        values[~finite] = values[finite].mean() if finite.any() else 0
    return values


def _taper(length: int) -> Floats:
    """Fades the outer sixteenth, so that the image's border is not matched."""
    distance = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(16 * distance / length, 1)) ** 2
