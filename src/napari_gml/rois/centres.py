"""Where the cells are, in images rescaled so that a cell is `cues.CELL_WIDTH` wide."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.draw import disk

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress
from napari_gml.rois import cues

_MIN_CONTRAST = 6.0  # in units of roughness; pure noise reaches about 5
_MIN_SHARE = 0.3  # of a typical cell's contrast; crossing neurites reach about 0.2
_MIN_CROWD_SHARE = 0.45  # higher, because a thick bundle is dark on two sides too
_MIN_ROUNDNESS = 0.55  # of a nucleus; pure noise reaches about 0.4
_MAX_NUCLEUS_ZOOM = 1.6  # in smaller cells a nucleus is under 3 pixels, and like noise
_MIN_NUCLEI = 10  # a handful of round gaps occurs in any image
_TISSUE_DENSITY = 0.15  # round spots per square of a cell's width; cultures stay below
_MAX_SKEW = 1.35  # about 1 in tissue; a culture's bright neurites give 1.5 and more
_SPACING = 0.7 * cues.CELL_WIDTH
_CROWD_REACH = 1.3 * cues.CELL_WIDTH  # from a clear cell
_CROWD_SPACING = 0.75 * cues.CELL_WIDTH


@dataclass(frozen=True, eq=False)
class Centre:
    """A cell, and the image in which its edge shows; None if it shows in neither."""

    position: tuple[int, int]
    image: Floats | None


def find_centres(images: Sequence[Floats], zoom: float, progress: Progress) -> list[Centre]:
    """Clear cell bodies first, then cells within clumps, then dark nuclei in bright tissue.

    The first image is the mean; ``zoom`` is the factor by which they were rescaled.
    """
    label = "Finding cells"
    picker = _Picker(images[0].shape)
    strengths = []
    for done, image in enumerate(images):
        progress(label, 0.5 * done / len(images))
        strengths.append(_body_strength(image, zoom))
    strongest = np.argmax(strengths, axis=0)
    strength = np.max(strengths, axis=0)
    for position in picker.pick(strength, _peaks(strength) & (strength > 0), _SPACING):
        picker.centres.append(Centre(position, images[strongest[position]]))
    progress(label, 0.5)
    roundness = _tapered(cues.nucleus_cue(images[0]))
    if picker.centres:
        _add_crowded(picker, images, roundness)
    progress(label, 0.75)
    round_spots = _peaks(roundness) & (roundness > _MIN_ROUNDNESS)
    if zoom <= _MAX_NUCLEUS_ZOOM and _is_tissue(images[0], int(round_spots.sum())):
        picker.centres += [Centre(at, None) for at in picker.pick(roundness, round_spots, _SPACING)]
    return picker.centres


class _Picker:
    """The cells so far, and the choice of more that keep their distance."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.centres: list[Centre] = []

    def pick(self, score: Floats, allowed: Bools, spacing: float) -> list[tuple[int, int]]:
        free = allowed.copy()
        for centre in self.centres:
            free[disk(centre.position, spacing, shape=self.shape)] = False
        picked = []
        for y, x in np.argwhere(free)[np.argsort(-score[free], kind="stable")].tolist():
            if free[y, x]:
                picked.append((y, x))
                free[disk((y, x), spacing, shape=self.shape)] = False
        return picked


def _peaks(score: Floats) -> Bools:
    return score == ndimage.maximum_filter(score, 3)


def _body_strength(image: Floats, zoom: float) -> Floats:
    """The body cue in units of roughness, and 0 where it is too weak for a cell.

    Going down from the clearest, peaks count while they reach a share of the typical one so far.
    """
    contrast = _tapered(cues.body_cue(image)) / cues.roughness(image)
    least = _MIN_CONTRAST * max(zoom, 1) ** 0.5  # enlarged noise looks more like cells
    distinct = (contrast == ndimage.maximum_filter(contrast, 7)) & (contrast > least)
    peaks = np.sort(contrast[distinct])[::-1]
    if not len(peaks):
        return np.zeros_like(contrast)
    peaks = np.minimum(peaks, peaks[min(2, len(peaks) // 2)])  # a bright speck sets no standard
    levels = _MIN_SHARE * np.cumsum(peaks**2) / np.cumsum(peaks)
    weak = np.flatnonzero(peaks < levels)
    return np.where(contrast >= max(levels[weak[0] if len(weak) else -1], least), contrast, 0)


def _tapered(cue: Floats) -> Floats:
    """Halved at the image's border, where half of the evidence is a mirror image."""
    rows, columns = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in cue.shape)
    return cue * np.outer(*(np.interp(depth, [0, 4], [0.5, 1]) for depth in (rows, columns)))


def _add_crowded(picker: _Picker, images: Sequence[Floats], roundness: Floats) -> None:
    """Cells whose neighbours hide their edge: bright room for one more, in every image."""
    known = tuple(np.array([centre.position for centre in picker.centres]).T)
    elsewhere = np.ones(picker.shape, bool)
    elsewhere[known] = False
    distance, nearest = ndimage.distance_transform_edt(elsewhere, return_indices=True)
    shares = []
    for image in images:
        cue = cues.crowd_cue(image)
        least = max(np.median(cue[known]), _MIN_CONTRAST * cues.roughness(image))
        shares.append(cue / np.maximum(cue[tuple(nearest)], least))
    fit = np.mean(shares, axis=0) + 2 * np.maximum(roundness, 0)  # a nucleus marks the centre
    crowded = (np.min(shares, axis=0) > _MIN_CROWD_SHARE) & (distance < _CROWD_REACH)
    picker.centres += [Centre(at, None) for at in picker.pick(fit, crowded, _CROWD_SPACING)]


def _is_tissue(mean: Floats, round_spots: int) -> bool:
    """Whether the background is a glowing felt with holes, not darkness with bright strands.

    Only then is a dark spot a nucleus; in a culture it is a gap between neurites.
    """
    if round_spots < _MIN_NUCLEI:
        return False
    if round_spots * cues.CELL_WIDTH**2 / mean.size > _TISSUE_DENSITY:
        return True
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in mean.shape), indexing="ij")
    terms = np.stack([np.ones_like(y), y, x, y * y, x * x], axis=-1)
    lighting = terms @ np.linalg.lstsq(terms[::4, ::4].reshape(-1, 5), mean[::4, ::4].ravel())[0]
    even = mean - lighting
    detail = ndimage.gaussian_filter(even, 1) - ndimage.gaussian_filter(even, 2 * cues.CELL_WIDTH)
    dark, typical, bright = np.percentile(detail, [5, 50, 95])
    return bool(bright - typical < _MAX_SKEW * (typical - dark))
