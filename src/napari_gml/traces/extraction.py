"""The mean brightness of each ROI in each frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.model.recording import Sources, SummaryImages
from napari_gml.model.rois import RoiSet
from napari_gml.rois import neuropil_pixels
from napari_gml.settings import ExtractionSettings
from napari_gml.traces.filler import half_filled
from napari_gml.traces.motion import SMALLEST_SIDE, Stabiliser
from napari_gml.traces.movie_pass import MoviePass
from napari_gml.traces.quality import movie_warnings
from napari_gml.traces.sources import find_spots
from napari_gml.traces.summary_images import summarised

MAX_TRACE_VALUES = 250_000_000  # frames × ROIs; 2 GB


@dataclass(frozen=True, eq=False)
class Extracted:
    """What one pass over a movie gives."""

    traces: Floats  # frames × ROIs; NaN for blank frames and for ROIs without pixels
    summary: SummaryImages  # of all frames, after any motion correction
    notes: tuple[str, ...]  # warnings about the movie
    sources: Sources | None = None  # for a grid in which spots of light stand out


def extract(
    frames: Any,
    rois: RoiSet,
    settings: ExtractionSettings,
    progress: Progress = silent,
    *,
    sources_at_fps: float | None = None,
) -> Extracted:
    """Measure the mean brightness of each ROI in each frame, in one pass over the movie.

    Parameters
    ----------
    frames
        Time × y × x, with a shape, a dtype and numpy's indexing. Blank frames at the end are
        filler, and are cut.
    rois
        For an image of the frames' size.
    settings
        Motion correction, the camera's offset and the neuropil factor.
    progress
        Told of each stage.
    sources_at_fps
        The frame rate, in Hz. If given, the spots of light within a grid are measured too.

    Returns
    -------
    The traces, in the movie's units, with summary images and warnings.
    """
    _check(tuple(frames.shape), rois, settings)
    stabiliser = None
    if settings.motion_correction:
        stabiliser = Stabiliser(frames, rois.pixels, portion(progress, 0.0, 0.05))
        progress = portion(progress, 0.05, 1.0)
    spots = None
    if sources_at_fps is not None:
        spots = find_spots(frames, rois, sources_at_fps, stabiliser, portion(progress, 0.0, 0.3))
        progress = portion(progress, 0.3, 1.0)
    extra = () if spots is None else spots.pixels
    surrounds = (*neuropil_pixels(rois), *(each[:0] for each in extra)) if settings.neuropil else ()
    measured = MoviePass(frames, (*rois.pixels, *extra), surrounds, settings.neuropil, stabiliser)
    measured.run(progress)
    summary = summarised(
        measured.total, measured.maximum, (~measured.blank).sum() - measured.unknown
    )
    length = _recorded_length(measured)
    sources = None
    if spots is not None:
        own = measured.traces[:length, len(rois) :] - settings.camera_offset
        sources = Sources(own.astype(np.float32), spots.centres, spots.tiles)
        measured.traces = measured.traces[:, : len(rois)].copy()
    traces = measured.traces[:length]
    notes = movie_warnings(measured, rois, length)
    if settings.neuropil:
        notes += _restore_baseline(traces, measured, rois)
    if settings.camera_offset:
        notes += _subtract_offset(traces, settings.camera_offset, rois)
    return Extracted(traces, summary, notes, sources)


def _check(shape: tuple[int, ...], rois: RoiSet, settings: ExtractionSettings) -> None:
    if len(shape) != 3 or shape[0] < 2:
        raise InputError(
            f"An array of shape {shape} is a single image or no movie. Give time × y × x."
        )
    if tuple(rois.shape) != shape[1:]:
        raise InputError(
            f"The ROIs are for an image of {rois.shape[0]} × {rois.shape[1]} pixels, but the movie "
            f"has {shape[1]} × {shape[2]}. Make the ROIs on this movie."
        )
    if not any(len(pixels) for pixels in rois.pixels):
        raise InputError("There are no ROIs with pixels to measure. Draw, load or detect some.")
    if shape[0] * len(rois) > MAX_TRACE_VALUES:
        raise InputError(
            f"{shape[0]:,} frames × {len(rois):,} ROIs is over the limit of {MAX_TRACE_VALUES:,} "
            "values. Use fewer ROIs, or split the movie."
        )
    if settings.motion_correction and min(shape[1:]) < SMALLEST_SIDE:
        raise InputError(
            f"Motion correction needs frames of at least {SMALLEST_SIDE} pixels a side. "
            "Leave out --motion-correction."
        )


def _recorded_length(measured: MoviePass) -> int:
    """Count frames that are partly filler as blank, and find where the recording ends."""
    partly = half_filled(measured.frames, measured.blank)
    measured.blank[partly], measured.traces[partly] = True, np.nan
    lit = np.flatnonzero(~measured.blank)
    if len(lit) < 2:
        raise InputError(
            f"Too few frames: {len(measured.blank)} declared, but only {len(lit)} found that is "
            "not blank. Check the file and the channel."
        )
    return int(lit[-1]) + 1


def _restore_baseline(traces: Floats, measured: MoviePass, rois: RoiSet) -> tuple[str, ...]:
    """Add back the surround's usual level, so that only its changes are subtracted.

    A cell is often barely brighter than its surround. Subtracting all of that light would leave
    a baseline near or below zero, by which dF/F cannot be divided.
    """
    levels = np.ma.median(np.ma.masked_invalid(measured.surround_levels), axis=0)
    traces += measured.neuropil * levels.filled(0)[: len(rois)]
    own, around = measured.regions.sizes.reshape(2, -1)[:, : len(rois)]
    alone = [rois.ids[index] for index in np.flatnonzero((own > 0) & (around == 0))]
    if not alone:
        return ()
    return (f"No neuropil is subtracted from ROI {some_of(alone)}: it has no free surround.",)


def _subtract_offset(traces: Floats, offset: float, rois: RoiSet) -> tuple[str, ...]:
    traces -= offset
    dark = [rois.ids[index] for index in np.flatnonzero(np.fmin.reduce(traces, axis=0) <= 0)]
    if not dark:
        return ()
    return (
        f"The camera offset of {offset:g} takes ROI {some_of(dark)} to zero or below. "
        "Check it against a frame taken in the dark.",
    )
