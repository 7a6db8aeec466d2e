"""Where the cells are, in images rescaled so that a cell is `cues.CELL_WIDTH` wide."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.draw import disk

from napari_gml.arrays import Bools, Floats
from napari_gml.progress import Progress
from napari_gml.rois import cues

_LEAST_CONTRAST = 6.0  # in units of roughness; pure noise reaches about 5
_LEAST_SHARE = 0.3  # of a typical cell's contrast; crossing neurites reach about 0.2
_LEAST_CROWD_SHARE = 0.5  # higher, because a thick bundle is dark on two sides too
_LEAST_ROUNDNESS = 0.55  # of a nucleus; pure noise reaches about 0.4
_MOST_SKEW = 1.35  # about 1 in tissue; a culture's bright neurites give 1.6 and more
_SPACING = 0.7 * cues.CELL_WIDTH
_CROWD_SPACING = 0.8 * cues.CELL_WIDTH


@dataclass(frozen=True, eq=False)
class Centre:
    """A cell, and the image in which its edge shows; None if only its nucleus does."""

    position: tuple[int, int]
    image: Floats | None


def find_centres(images: Sequence[Floats], progress: Progress) -> list[Centre]:
    """Clear cell bodies first, then cells within clumps, then dark nuclei in bright tissue.

    The first image is the mean.
    """
    label = "Finding cells"
    picker = _Picker(images[0].shape)
    strengths = []
    for done, image in enumerate(images):
        progress(label, 0.5 * done / len(images))
        strengths.append(_body_strength(image))
    strongest = np.argmax(strengths, axis=0)
    strength = np.max(strengths, axis=0)
    for position in picker.pick(strength, _peaks(strength) & (strength > 0), _SPACING):
        picker.centres.append(Centre(position, images[strongest[position]]))
    progress(label, 0.5)
    if picker.centres:
        _add_crowded(picker, images)
    progress(label, 0.75)
    if _is_tissue(images[0]):
        roundness = cues.nucleus_cue(images[0])
        round_spots = _peaks(roundness) & (roundness > _LEAST_ROUNDNESS)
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


def _body_strength(image: Floats) -> Floats:
    """The body cue in units of roughness, and 0 where it is too weak for a cell.

    Going down from the clearest, peaks count while they reach a share of the median so far.
    """
    contrast = cues.body_cue(image) / cues.roughness(image)
    distinct = (contrast == ndimage.maximum_filter(contrast, 7)) & (contrast > _LEAST_CONTRAST)
    peaks = np.sort(contrast[distinct])[::-1]
    if not len(peaks):
        return np.zeros_like(contrast)
    rank = np.arange(len(peaks))
    # The reference is the third peak at best, so that a bright speck cannot set it.
    levels = _LEAST_SHARE * peaks[np.clip(rank // 2, min(2, len(peaks) // 2), None)]
    weak = np.flatnonzero(peaks < levels)
    level = max(levels[weak[0] if len(weak) else -1], _LEAST_CONTRAST)
    return np.where(contrast >= level, contrast, 0)


def _add_crowded(picker: _Picker, images: Sequence[Floats]) -> None:
    """Cells whose neighbours hide their edge: bright room for one more, in every image."""
    known = tuple(np.array([centre.position for centre in picker.centres]).T)
    shares = []
    for image in images:
        cue = cues.crowd_cue(image)
        shares.append(cue / max(np.median(cue[known]), _LEAST_CONTRAST * cues.roughness(image)))
    share = np.min(shares, axis=0)
    found = picker.pick(share, share > _LEAST_CROWD_SHARE, _CROWD_SPACING)
    picker.centres += [Centre(position, images[0]) for position in found]


def _is_tissue(mean: Floats) -> bool:
    """Whether the background is a glowing felt with holes, not darkness with bright strands.

    Only then is a dark spot a nucleus; in a culture it is a gap between neurites.
    """
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in mean.shape), indexing="ij")
    terms = np.stack([np.ones_like(y), y, x, y * y, x * x], axis=-1)
    lighting = terms @ np.linalg.lstsq(terms[::4, ::4].reshape(-1, 5), mean[::4, ::4].ravel())[0]
    even = mean - lighting
    detail = ndimage.gaussian_filter(even, 1) - ndimage.gaussian_filter(even, 2 * cues.CELL_WIDTH)
    dark, typical, bright = np.percentile(detail, [5, 50, 95])
    return bool(bright - typical < _MOST_SKEW * (typical - dark))
