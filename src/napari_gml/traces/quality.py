"""Warnings about a movie that would make its traces mislead."""

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.text import some_of
from napari_gml.model.rois import RoiSet
from napari_gml.traces.motion import SMALLEST_SIDE, Matcher
from napari_gml.traces.movie_pass import PERIODS, MoviePass
from napari_gml.traces.summary_images import sample_frames

# Full scale of 8 to 16 bits, and of 12 and 14 bits stored in the upper bits of 16.
_CEILINGS = {2**bits - 1 for bits in (8, 10, 11, 12, 13, 14, 15, 16)} | {65_520, 65_532}
_PILE_UP = 3  # pixels at a ceiling below the type's own; one or two get there by chance
_DRIFT_PX = 1.5  # less than this leaves a cell body within its ROI
_REPEATS_CHECKED = 20


def movie_warnings(measured: MoviePass, rois: RoiSet, length: int) -> tuple[str, ...]:
    """All warnings; ``length`` is the number of frames before any filler at the end."""
    notes = (
        _filler(len(measured.blank), length),
        _blank(measured.blank[:length]),
        _repeated(measured, length),
        _unknown(measured, rois),
        _saturation(measured, rois),
        _motion(measured.shifts) if measured.stabiliser else _drift(measured),
    )
    return tuple(note for note in notes if note)


def _filler(declared: int, found: int) -> str:
    if found == declared:
        return ""
    return (
        f"The movie ends in blank frames, as when a recording is cut off: {declared} frames "
        f"declared, {found} found. The filler zeros are not analysed."
    )


def _blank(blank: Bools) -> str:
    if not blank.any():
        return ""
    return (
        f"Dropped frames: {blank.sum()} of {len(blank)} are blank (all zeros or NaN) and are left "
        f"as gaps: frame {some_of((np.flatnonzero(blank) + 1).tolist())}."
    )


def _repeated(measured: MoviePass, length: int) -> str:
    """Some software repeats a frame in place of a lost one; noise never does."""
    traces = measured.traces[:length, measured.regions.sizes[: measured.traces.shape[1]] > 0][
        :, :32
    ]
    same = np.flatnonzero((traces[1:] == traces[:-1]).all(axis=1)) + 1
    if not 0 < len(same) <= length // 2:  # more than half is a movie without noise
        return ""
    for time in same[:_REPEATS_CHECKED].tolist():
        if np.array_equal(measured.frames[time - 1], measured.frames[time]):
            return (
                f"Frame {time + 1} is an exact copy of the one before, as are up to "
                f"{len(same) - 1} others. They may stand in for dropped frames, and are analysed."
            )
    return ""


def _unknown(measured: MoviePass, rois: RoiSet) -> str:
    if not np.any(measured.unknown):
        return ""
    pixels = np.asarray(measured.unknown) > 0
    return (
        f"{pixels.sum()} pixels are NaN or infinite in some frames, {_within(pixels, rois)}. "
        "A mean is taken over the other pixels, and is a gap where there are none."
    )


def _saturation(measured: MoviePass, rois: RoiSet) -> str:
    top = float(measured.maximum.max())
    dtype = np.dtype(measured.frames.dtype)
    full_scale = dtype.kind in "ui" and top == np.iinfo(dtype).max
    if not full_scale and top not in _CEILINGS:
        return ""
    pixels = measured.maximum == top
    if not full_scale and pixels.sum() < _PILE_UP:
        return ""
    return (
        f"Saturation: {pixels.sum()} pixels reach the camera's limit of {top:.0f}, "
        f"{_within(pixels, rois)}. Transients are clipped there; use less light or gain."
    )


def _within(pixels: Bools, rois: RoiSet) -> str:
    flat = pixels.ravel()
    names = [name for name, own in zip(rois.ids, rois.pixels, strict=True) if flat[own].any()]
    return f"in ROI {some_of(names)}" if names else "outside all ROIs"


def _motion(shifts: Floats) -> str:
    largest = np.hypot(*shifts.T).max()
    if largest < _DRIFT_PX:
        return ""
    return f"Motion correction shifted frames by up to {largest:.1f} px."


def _drift(measured: MoviePass) -> str:
    """Compare the mean of each period with the first; single frames show quick motion too."""
    means = [period for period in measured.periods if period.any()]
    if min(measured.shape) < SMALLEST_SIDE or not means:
        return ""
    singles = [frame[measured.window] for frame in sample_frames(measured.frames, PERIODS)]
    factor = 2 if min(means[0].shape) > 256 else 1
    first, *others = (_binned(image, factor) for image in means + singles)
    matcher = Matcher(first)
    shifts: list[Floats] = [np.zeros(2)]
    for shift, after, before in parallel_map(matcher.match, others):
        if _is_movement(after, before):
            shifts.append(factor * shift)
    distance = float(np.hypot(*np.ptp(shifts, axis=0)))
    if distance < _DRIFT_PX:
        return ""
    return (
        f"The image drifts or moves by about {distance:.1f} px, which changes many traces at once "
        "and looks like links. Turn on Correct motion (--motion-correction)."
    )


def _is_movement(after: float, before: float) -> bool:
    """Whether a shift explains the change, by the correlations with and without it.

    Other cells firing also moves the best match, but leaves it poor or barely better. Where
    nothing overlaps without the shift, one cell may have been laid on another, so the match
    must be nearly perfect.
    """
    return after > (0.5 if before > 0.1 else 0.9) and 1 - after < 0.8 * (1 - before)


def _binned(image: Array, factor: int) -> Floats:
    height, width = (size - size % factor for size in image.shape)
    corners = [(y, x) for y in range(factor) for x in range(factor)]
    return np.sum([image[y:height:factor, x:width:factor] for y, x in corners], 0, np.float32)
