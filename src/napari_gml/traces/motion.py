"""Rigid motion: measuring it, and shifting frames back.

The shift is the peak of the cross-correlation of band-passed images. It is found on a coarse grid
from the lowest frequencies, and then to a tenth of a pixel by a Fourier transform of just its
surroundings (Guizar-Sicairos, Thurman and Fienup, 2008). Frequencies that the band does not pass
are dropped as early as possible, which is where the speed comes from: a large frame is blurred
and halved before it is transformed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress
from napari_gml.traces.summary_images import sample_frames

_STEPS_PER_PIXEL = 10
_FINE_PX, _COARSE_PX = 1.0, 12.0  # matching uses detail between pixel noise and uneven lighting
_HIGHEST = 1 / 3  # cycles per pixel that are kept; the band weighs a product there by 1%
_HALVED_FROM = 384  # pixels a side; smaller frames are quick, and need all of their detail
_HIGHEST_HALVED = 0.23  # just short of what a halved frame can hold
_WINDOW_STEPS, _WINDOW_MOVES = 7, 6  # the fine search looks this far each way, and moves uphill
_MAX_SHIFT = 0.25  # of the side; a better match farther off is taken as chance
_REFERENCE_FRAMES = (8, 50)
_REFERENCE_PIXELS = 2**25
SMALLEST_SIDE = 16


class Matcher:
    """Finds the shift that lays an image on a reference."""

    def __init__(self, reference: Array) -> None:
        self._shape = np.array(reference.shape)
        self._step = step = 2 if min(reference.shape) >= _HALVED_FROM else 1
        sizes = [size // step for size in reference.shape]
        self._tapers = [_taper(size) for size in sizes]
        # Zeros after the taper bring each side to a length that transforms quickly.
        self._padded = tuple(2 * fft.next_fast_len(-(-size // 2), True) for size in sizes)
        height, width = step * np.array(self._padded)
        highest, fine_px = (_HIGHEST, _FINE_PX) if step == 1 else (_HIGHEST_HALVED, 0)
        rows, columns = int(highest * height), int(highest * width)
        self._rows = np.r_[: rows + 1, -rows:0]
        self._frequencies = self._rows / height, np.arange(columns + 1) / width
        squared = 2 * np.pi**2 * np.add.outer(*(f**2 for f in self._frequencies))
        band = np.exp(-squared * fine_px**2) - np.exp(-squared * _COARSE_PX**2)
        self._weights = (band**2).astype(np.float32)
        self._weights[:, 1:] *= 2  # for the mirrored half of the spectrum, which is not computed
        spectrum = self._spectrum(reference)
        self._norm = self._norm_of(spectrum)
        self._reference = spectrum.conj() * self._weights / np.float32(self._norm or 1)
        self._offsets = np.arange(-_WINDOW_STEPS, _WINDOW_STEPS + 1) / _STEPS_PER_PIXEL
        self._waves = [_waves(np.outer(self._offsets, f)) for f in self._frequencies]

    def shift(self, image: Array) -> Floats:
        """The shift (y, x); none if the image is flat or matches only far away."""
        return self._peak(self._spectrum(image) * self._reference)[0]

    def match(self, image: Array) -> tuple[Floats, float, float]:
        """The shift, and the correlation with the reference after and before it."""
        spectrum = self._spectrum(image)
        norm, product = self._norm_of(spectrum) or 1, spectrum * self._reference
        shift, peak = self._peak(product)
        return shift, peak / norm, float(product.sum().real) / norm

    def _spectrum(self, image: Array) -> Array:
        values, (down, across) = np.zeros(self._padded, np.float32), self._tapers
        if not _tapered(self._reduced(image), down, across, values):
            _tapered(self._reduced(_filled(image)), down, across, values)
        along_x = fft.rfft(values, axis=1)[:, : len(self._frequencies[1])]
        return fft.fft(along_x, axis=0, overwrite_x=True)[self._rows]

    def _reduced(self, image: Array) -> Floats:
        values = np.ascontiguousarray(image, np.float32)
        return values if self._step == 1 else _halved(values)

    def _norm_of(self, spectrum: Array) -> float:
        return float(np.sqrt(np.vdot(spectrum, spectrum * self._weights).real))

    def _peak(self, product: Array) -> tuple[Floats, float]:
        """The shift at which the correlation is highest, and its value there."""
        place = self._coarse_peak(product)
        for _ in range(_WINDOW_MOVES):
            down, across = (
                waves * _waves(at * f)
                for waves, at, f in zip(self._waves, place, self._frequencies, strict=True)
            )
            around = (down @ product @ across.T).real
            best = divmod(int(around.argmax()), len(around))
            place = place + self._offsets[list(best)]
            if min(best) > 0 and max(best) < len(around) - 1:
                break
        if not around[best] > 0 or (np.abs(place) > _MAX_SHIFT * self._shape).any():
            return np.zeros(2), float(product.sum().real)
        return 0.0 - place.round(1), float(around[best])

    def _coarse_peak(self, product: Array) -> Floats:
        """On every second pixel of the transformed image, with a parabola between them."""
        height, width = (size // 2 for size in self._padded)
        rows, columns = (height - 1) // 2, width // 2 + 1
        low = np.zeros((height, columns), np.complex64)
        low[: rows + 1], low[-rows:] = product[: rows + 1, :columns], product[-rows:, :columns]
        low[:, 0] *= 2  # irfft doubles the other columns once more
        correlation = fft.irfft(fft.ifft(low, axis=0, overwrite_x=True), width, axis=1)
        y, x = divmod(int(correlation.argmax()), width)
        place = _vertex(correlation[:, x], y), _vertex(correlation[y], x)
        return (2 * self._step * np.array(place)).round(1)


class Stabiliser:
    """Shifts frames onto a reference: the mean of a sample of frames, aligned to each other."""

    def __init__(self, frames: Any, pixels: Sequence[Ints], progress: Progress) -> None:
        area = frames.shape[1] * frames.shape[2]
        count = int(np.clip(_REFERENCE_PIXELS // area, *_REFERENCE_FRAMES))
        sample = list(map(_filled, sample_frames(frames, count, progress, "Reference image")))
        sample = sample or [np.zeros(frames.shape[1:], np.float32)]
        self.reference = sample[0]
        for _ in range(2):  # one frame is a noisy reference, so align again to the mean
            shifts = np.array(parallel_map(Matcher(self.reference).shift, sample))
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
        shift = self._matcher.shift(frame)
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
            total += _moved(frame, shift)
        return total / len(sample)


def _moved(image: Array, shift: Floats) -> Floats:
    """As ``scipy.ndimage.shift`` with ``order=1`` and ``mode="nearest"``."""
    out = np.empty(image.shape, np.float32)
    _interpolate(np.ascontiguousarray(image, np.float32), -float(shift[0]), -float(shift[1]), out)
    return out


def _vertex(values: Floats, top: int) -> float:
    """The peak of a periodic curve near its highest sample, counted from −n/2 to n/2."""
    count = len(values)
    before, own, after = (
        float(values[top - 1]),
        float(values[top]),
        float(values[(top + 1) % count]),
    )
    bend = before - 2 * own + after
    return (top + count // 2) % count - count // 2 + ((before - after) / (2 * bend) if bend else 0)


def _waves(cycles: Floats) -> Array:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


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
    return (np.sin(np.pi / 2 * np.minimum(16 * distance / length, 1)) ** 2).astype(np.float32)


@kernel
def _halved(image: Floats) -> Floats:
    """Every second pixel, after a binomial blur (1, 5, 10, 10, 5, 1) as wide as the fine one."""
    height, width = image.shape
    out, row = np.empty((height // 2, width // 2), np.float32), np.empty(width + 4, np.float32)
    inside, five, ten = row[2:-2], np.float32(5), np.float32(10)
    for y in range(len(out)):
        a, b = image[max(2 * y - 2, 0)], image[max(2 * y - 1, 0)]
        c, d = image[2 * y], image[2 * y + 1]
        e, f = image[min(2 * y + 2, height - 1)], image[min(2 * y + 3, height - 1)]
        for x in range(width):
            inside[x] = a[x] + f[x] + five * (b[x] + e[x]) + ten * (c[x] + d[x])
        row[:2], row[-2:] = inside[0], inside[width - 1]
        target = out[y]
        for x in range(len(target)):
            target[x] = (
                row[2 * x]
                + row[2 * x + 5]
                + five * (row[2 * x + 1] + row[2 * x + 4])
                + ten * (row[2 * x + 2] + row[2 * x + 3])
            )
    return out


@kernel
def _tapered(image: Floats, down: Floats, across: Floats, out: Floats) -> bool:
    """Write the image less its mean, scaled to fit 32 bits and faded; False if it is not finite."""
    height, width = image.shape
    flat, total, squares = image.ravel(), 0.0, 0.0
    for i in range(len(flat)):
        value = np.float64(flat[i])
        total += value
        squares += value * value
    if not np.isfinite(squares):
        return False
    mean, scale = np.float32(total / len(flat)), 1 / max(np.sqrt(squares), 1e-30)
    for y in range(height):
        row, target, factor = image[y], out[y], np.float32(scale * down[y])
        for x in range(width):
            target[x] = (row[x] - mean) * (factor * across[x])
    return True


@kernel
def _interpolate(image: Floats, dy: float, dx: float, out: Floats) -> None:
    """``out[y, x]`` is the image at ``(y + dy, x + dx)``, or at its nearest edge."""
    height, width = image.shape
    top, left = int(np.floor(dy)), int(np.floor(dx))
    lower, right = np.float32(dy - top), np.float32(dx - left)
    margin = abs(left) + 1
    row = np.empty(width + 2 * margin, np.float32)
    inside = row[margin : margin + width]
    # A neighbour of no weight is not looked at, so that its NaN does not spread.
    here, beside = row[margin + left :], row[margin + left + (1 if right > 0 else 0) :]
    for y in range(height):
        above = image[min(max(y + top, 0), height - 1)]
        below = image[min(max(y + top + (1 if lower > 0 else 0), 0), height - 1)]
        for x in range(width):
            inside[x] = above[x] + lower * (below[x] - above[x])
        row[:margin], row[margin + width :] = inside[0], inside[width - 1]
        target = out[y]
        for x in range(width):
            target[x] = here[x] + right * (beside[x] - here[x])
