"""Registration against known shifts, and shifting against scipy."""

import numpy as np
import pytest
from scipy import fft, ndimage
from skimage.registration import phase_cross_correlation

from napari_gml._utils.progress import silent
from napari_gml.traces.motion import Matcher, Stabiliser


def view(shape, shift, seed=0):
    """A window on a larger scene of spots."""
    spots = np.random.default_rng(seed).random(np.add(shape, 80)) < 0.02
    spectrum = ndimage.fourier_shift(ndimage.fourier_gaussian(fft.fft2(spots), 1.5), shift)
    return (100 + 2000 * fft.ifft2(spectrum).real[40:-40, 40:-40]).astype(np.float32)


@pytest.mark.parametrize("shape", [(67, 101), (128, 96), (389, 431)])
def test_shifts_are_as_accurate_as_scikit_images(shape):
    reference, random = view(shape, (0, 0)), np.random.default_rng(1)
    matcher, ours, theirs = Matcher(reference), [], []
    for shift in random.uniform(-12, 12, (5, 2)):
        frame = view(shape, shift) + random.normal(0, 10, shape)
        found, after, before = matcher.match(frame)
        assert before < 0.7 < after <= 1
        ours.append(found + shift)
        options = {"upsample_factor": 10, "normalization": None}
        theirs.append(phase_cross_correlation(reference, frame, **options)[0] + shift)
    assert np.abs(ours).max() < 0.15 and np.abs(ours).mean() < np.abs(theirs).mean() + 0.02


@pytest.mark.parametrize("shape", [(64, 80), (400, 400)])
def test_flat_far_huge_or_partly_unknown_frames(shape):
    matcher, moved = Matcher(view(shape, (0, 0))), view(shape, (3, -2))
    assert not matcher.shift(np.full(shape, 7)).any()
    assert not matcher.shift(np.roll(moved, shape[0] // 3, axis=0)).any()
    moved[:4, :4] = np.nan
    for scale in (1, 1e20, 1e-20):
        np.testing.assert_allclose(matcher.shift(moved * scale), (-3, 2), atol=0.11)


@pytest.mark.parametrize("shift", [(2.3, -4.6), (-3, 0.5), (0, 0)])
def test_frames_are_shifted_as_by_scipy(shift):
    still = np.array([view((64, 80), (0, 0))] * 2)
    frame = view((64, 80), shift)
    moved, found = Stabiliser(still, [np.arange(9)], silent).steadied(frame)
    expected = ndimage.shift(frame, found, order=1, mode="nearest")
    np.testing.assert_allclose(moved[5:-5, 5:-5], expected[5:-5, 5:-5], rtol=1e-5)
    np.testing.assert_allclose(moved, still[0], atol=0.2 * np.ptp(still))
