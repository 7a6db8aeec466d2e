"""Where the light that a grid sees comes from.

A cell on a border lies in two tiles, which then look linked. So the spots that light up are found
in the pixels, each is measured on its own, and it counts in the tile of its centre. A spot need
not be one cell: it is whatever the optics can tell apart.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components
from skimage.segmentation import watershed

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.model.rois import RoiSet
from napari_gml.traces.filler import blank_frames
from napari_gml.traces.motion import Stabiliser
from napari_gml.traces.sums import patch_sums, working_type

MAX_SOURCES = 4000
_MAX_PATCHES = 50_000  # the image is reduced to at most this many
_SAMPLES = (300, 800)  # moments of the movie: wanted at least, at most
_SAMPLE_PIXELS = 2**30  # a few seconds of reading
_MIN_SAMPLES = 20
_SAMPLE_S = 0.3  # a moment is a mean over this long, within which a transient hardly fades
_DRIFT_SAMPLES = 25
_WIDTHS = (0.7, 1.1, 1.7, 2.6, 4.0)  # of a spot, as SDs in patches
_SURROUND = 3.0  # times as wide as the spot: light that is common to all of that is background
_CLEAR_SD = 2.5
_MIN_EXCESS = 7.0  # in SDs of what noise gives: beyond chance among all patches
_EDGE = 0.25  # of a spot's brightest response
_OWN_SHARE = 0.25  # of its activity: with less, a spot is a branch or the rim of another
_SAME_CELL = 0.15  # of the activity that a spot usually does not share with another
_LEAST_OWN = 0.01  # the noise is not known well enough to measure less
_MEDIAN_ROUGHNESS = 0.4  # what `_patch_variances` gives for white noise of variance 1
_LABEL = "Finding what lights up in the tiles"


@dataclass(frozen=True, eq=False)
class Spots:
    """The spots that light up in a movie."""

    pixels: tuple[Ints, ...]  # of each spot, as indices into the flattened image
    centres: Floats  # spots × (y, x), in pixels
    tiles: Ints  # the tile of each centre; −1 outside the grid


def find_spots(
    frames: Any, rois: RoiSet, fps: float, stabiliser: Stabiliser | None, progress: Progress
) -> Spots | None:
    """Find the spots in a sample of ``frames`` (time × y × x), and the tile of ``rois`` of each.

    None where no spot stands out, as when the whole field brightens evenly.
    """
    shape = tuple(frames.shape[1:])
    patch = int(np.ceil(np.sqrt(shape[0] * shape[1] / _MAX_PATCHES)))
    if min(shape) < 4 * patch:
        return None
    changes = _sample(frames, patch, fps, stabiliser, portion(progress, 0.0, 0.7))
    if len(changes) < _MIN_SAMPLES:
        return None
    tile = np.sqrt(np.median([len(pixels) for pixels in rois.pixels])) / patch
    widths = [width for width in _WIDTHS if width <= max(tile / 2, _WIDTHS[0])]
    some = changes[:: len(changes) // 150 + 1]
    variances = _patch_variances(some)
    sharpness: list[float] = []
    for first in range(0, len(widths), 2):  # up to the best width, two at a time
        if len(sharpness) > 1 and sharpness[-1] < 0.9 * max(sharpness):
            break
        progress(_LABEL, 0.7 + 0.2 * first / len(widths))
        sharpness += parallel_map(partial(_sharpness, some, variances), widths[first : first + 2])
    # The narrowest width that shows spots nearly as well as the best also tells neighbours apart.
    size = widths[int(np.argmax(sharpness))]
    width = widths[int(np.argmax(np.array(sharpness) >= 0.78 * max(sharpness)))]
    local, noise = _local_changes(changes, variances, width)
    activity, peaks = _activity(local, noise)
    peaks = _independent(peaks[:MAX_SOURCES], local, noise, activity, size)
    progress(_LABEL, 1.0)
    if not len(peaks):
        return None
    regions, heights = _regions(peaks, activity, size)
    return _spots(_joined(regions, changes, variances), heights, patch, rois)


def _sample(
    frames: Any, patch: int, fps: float, stabiliser: Stabiliser | None, progress: Progress
) -> Floats:
    """Moments × rows × columns of patches: the brightness, less its slow drift."""
    count, height, width = frames.shape
    budget = min(count, max(_SAMPLE_PIXELS // (height * width), 2 * _SAMPLES[0]))
    run = int(np.clip(budget // _SAMPLES[0], 1, max(_SAMPLE_S * fps, 1)))
    starts = np.linspace(0, count - run, min(budget // run, _SAMPLES[1])).astype(int).tolist()
    rows, columns = height // patch, width // patch

    def moment(start: int) -> Floats | None:
        block = np.asarray(frames[start : start + run])
        if blank_frames(block).any():
            return None
        if stabiliser is not None:
            block = np.array([stabiliser.steadied(frame.astype(np.float32))[0] for frame in block])
        return patch_sums(np.ascontiguousarray(block, working_type(block.dtype)), patch)

    if getattr(frames, "sequential", False):
        images = []
        for done, start in enumerate(starts):
            progress(_LABEL, done / len(starts))
            images.append(moment(start))
    else:
        images = parallel_map(moment, starts, progress, _LABEL)
    moments = [image for image in images if image is not None]
    if not moments:
        return np.zeros((0, rows, columns))
    broken = ~np.isfinite(sum(moments))
    for image in moments if broken.any() else ():
        image[broken] = 0
    # A running sum, with the ends mirrored.
    order = np.pad(
        np.arange(len(moments)), (_DRIFT_SAMPLES // 2, _DRIFT_SAMPLES // 2 + 1), "symmetric"
    )
    total = sum((moments[each] for each in order[:_DRIFT_SAMPLES]), np.zeros((rows, columns)))
    changes = np.empty((len(moments), rows, columns), np.float32)
    for at, image in enumerate(moments):
        changes[at] = image - total / _DRIFT_SAMPLES
        total += moments[order[at + _DRIFT_SAMPLES]]
        total -= moments[order[at]]
    return changes


def _patch_variances(changes: Floats) -> Floats:
    """The noise of each patch, from what it does not share with its neighbours."""
    rough = changes - ndimage.uniform_filter(changes, (0, 3, 3))
    return ndimage.uniform_filter(_quantiles(rough**2, 0.5)[0], 3)


def _quantiles(images: Floats, *shares: float) -> list[Floats]:
    """Over the first axis. Sorting each pixel's values is several times quicker than numpy's."""
    ranked = np.moveaxis(images, 0, -1).copy()
    ranked.sort()
    places = [divmod(share * (len(images) - 1), 1) for share in shares]
    return [
        (1 - part) * ranked[..., int(at)] + part * ranked[..., int(at) + 1] for at, part in places
    ]


def _local_changes(changes: Floats, variances: Floats, width: float) -> tuple[Floats, Floats]:
    """The changes of a spot against its surround, and their noise."""
    (down, across), (wide_down, wide_across) = (
        [
            ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), sd, axis=0)
            for size in variances.shape
        ]
        for sd in (width, _SURROUND * width)
    )
    # One image at a time stays in the processor's cache.
    downs, acrosses = np.vstack([down, -wide_down]), np.stack([across.T, wide_across.T])
    local = np.empty(changes.shape, np.float32)
    for image, out in zip(changes, local, strict=True):
        narrow, wide = (downs @ image).reshape(2, *image.shape) @ acrosses
        np.add(narrow, wide, out=out)
    low, middle = _quantiles(local[:: len(local) // 200 + 1], 0.16, 0.5)
    # Activity widens a spot's own scatter, so only the level of the noise is taken from that.
    noise = np.sqrt(down**2 @ variances @ (across**2).T) + 1e-30
    noise *= np.median((middle - low) / noise)
    local -= middle
    return local, np.maximum(noise, 1e-3 * np.abs(local[::4]).max() + 1e-30)


def _activity(local: Floats, noise: Floats) -> tuple[Floats, Ints]:
    """The size of each patch's responses, and its clear peaks as (row, column), highest first."""
    above, below, power = _tails(local.reshape(len(local), -1), noise.ravel()).reshape(
        3, *noise.shape
    )
    # For noise, each term has the mean 0.0012 and the SD 0.04. A bright neighbour darkens a patch.
    clear = above - 0.0012 * len(local) > _MIN_EXCESS * 0.04 * np.sqrt(len(local)) + 3
    response = np.sqrt(np.maximum(power / len(local) - noise**2 / 2, 0))
    peaks = np.argwhere(clear & (above > below) & (response == ndimage.maximum_filter(response, 3)))
    return response, peaks[np.argsort(-response[tuple(peaks.T)], kind="stable")]


@kernel
def _tails(local: Floats, noise: Floats) -> Floats:
    """Per patch, the sums of squares of its clear rises and falls in SDs, and of all its rises."""
    sums = np.zeros((3, len(noise)), np.float32)
    above, below, power = sums[0], sums[1], sums[2]
    zero, clear = np.float32(0), np.float32(_CLEAR_SD)
    for image in local:
        for at in range(len(noise)):
            value = image[at] / np.float32(noise[at])
            above[at] += max(value - clear, zero) ** 2
            below[at] += min(value + clear, zero) ** 2
            power[at] += max(image[at], zero) ** 2
    return sums


def _sharpness(changes: Floats, variances: Floats, width: float) -> float:
    """How far the clearest spots stand above their noise, at this width."""
    local, noise = _local_changes(changes, variances, width)
    response, peaks = _activity(local, noise)
    return float(np.sort((response / noise)[tuple(peaks.T)])[-30:].sum())


def _independent(peaks: Ints, local: Floats, noise: Floats, response: Floats, width: float) -> Ints:
    """Without the peaks that only repeat a brighter one: its dendrites, or the rest of its rim.

    A peak as bright as its neighbours and apart from them stays, even if they only fire together.
    """
    series = (local[:, *peaks.T] / noise[*peaks.T]).astype(float)
    heights, kept = response[*peaks.T], np.zeros(len(peaks), bool)
    for peak, own in enumerate(series.T):
        distances = np.linalg.norm(peaks - peaks[peak], axis=1) / width
        near = kept & ((distances < 2) | ((distances < 20) & (heights > 3 * heights[peak])))
        near = np.flatnonzero(near)[np.argsort(distances[near], kind="stable")[:3]]
        left = own - series[:, near] @ nnls(series[:, near], own)[0] if len(near) else own
        kept[peak] = not len(near) or left.var() - 1 > _OWN_SHARE * (own.var() - 1)
    return peaks[kept]


def _regions(peaks: Ints, response: Floats, width: float) -> tuple[Ints, Floats]:
    """An image of each peak's patches, numbered from 1, and how far they stand above its edge."""
    markers = np.zeros(response.shape, np.int32)
    markers[*peaks.T] = np.arange(1, len(peaks) + 1)
    basins = watershed(-response, markers)
    own_peaks = peaks[basins - 1].transpose(2, 0, 1)
    heights = response - _EDGE * response[*own_peaks]
    near = np.abs(np.indices(response.shape) - own_peaks).max(axis=0) <= np.ceil(2.5 * width)
    return basins * (near & (heights >= 0)), heights


def _joined(regions: Ints, changes: Floats, variances: Floats) -> Ints:
    """With the parts of a wide cell as one region: they touch, and show the same activity.

    Where the whole field fires together, that says nothing, and regions stay apart.
    """
    patches = np.flatnonzero(regions)
    summing = sparse.csr_array(
        (np.ones(len(patches), np.float32), (regions.flat[patches] - 1, patches)),
        (regions.max(), regions.size),
    )
    series = np.array([summing @ image.ravel() for image in changes], float)
    products = series.T @ series / len(series)
    noise = summing @ variances.ravel() / _MEDIAN_ROUGHNESS
    signal = np.maximum(np.diag(products) - noise, noise)
    own = np.maximum(1 - products**2 / np.outer(signal, signal), _LEAST_OWN)
    usual = np.median(own, axis=0)
    alike = (products > 0) & (own < _SAME_CELL * np.minimum.outer(usual, usual))
    touching = np.zeros((len(own) + 1,) * 2, bool)
    touching[regions[1:], regions[:-1]] = touching[regions[:, 1:], regions[:, :-1]] = True
    groups = connected_components(alike & (touching | touching.T)[1:, 1:], directed=False)[1]
    return np.append(0, groups + 1)[regions]


def _spots(regions: Ints, heights: Floats, patch: int, rois: RoiSet) -> Spots:
    tiles, within = rois.label_image(), np.argwhere(np.ones((patch, patch)))
    pixels, centres = [], []
    for indices in ndimage.value_indices(regions, ignore_value=0).values():
        places = np.column_stack(indices)
        centre = np.average(places, axis=0, weights=heights[indices] + 1e-30)
        centres.append((centre + 0.5) * patch - 0.5)
        points = (places[:, None] * patch + within).reshape(-1, 2)
        pixels.append(np.sort(np.ravel_multi_index(tuple(points.T), tiles.shape)))
    owners = tiles[*np.round(centres).astype(int).T] - 1
    return Spots(tuple(pixels), np.array(centres), owners)
