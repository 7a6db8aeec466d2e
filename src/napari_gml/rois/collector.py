"""The rules that every source of ROIs goes through."""

from collections.abc import Sequence

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.model.rois import FARTHEST_PX, RoiSet, Shape
from napari_gml.rois.geometry import fill, trace_outline

MAX_ROIS = 65_535  # what a 16-bit label image holds
_MAX_COVERAGE = 50  # times the image's area; guards memory against stacks of huge shapes


class RoiCollector:
    """Gathers regions one by one, and applies the rules on bounds, names and overlaps.

    Call `add` for each region, and then `finish` for the `RoiSet`.

    Parameters
    ----------
    shape
        The rows and columns of the image.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape: Shape = (int(shape[0]), int(shape[1]))
        self._ids: list[str] = []
        self._pixels: list[Ints] = []
        self._outlines: list[Floats] = []
        self._cut: list[str] = []
        self._area = 0

    def add(self, name: str, pixels: Ints | None = None, outline: Floats | None = None) -> None:
        """Add a region by its pixels within the image, its drawn outline, or both.

        An outline that would not give back the pixels is replaced by one that does.
        """
        if outline is not None:
            check_coordinates(outline, name)
            enclosed = fill(outline, self.shape)
            pixels = enclosed if pixels is None else pixels
            self._check_bounds(name, pixels, outline)
        assert pixels is not None
        if outline is None or (len(pixels) and not np.array_equal(enclosed, pixels)):
            outline = trace_outline(pixels, self.shape)
        self._ids.append(name)
        self._pixels.append(pixels)
        self._outlines.append(outline)
        self._area += len(pixels)
        check_count(len(self._ids))
        if self._area > _MAX_COVERAGE * self.shape[0] * self.shape[1]:
            raise InputError(
                f"The ROIs cover the image more than {_MAX_COVERAGE} times over. "
                "Use the ROIs of one frame only."
            )

    def finish(self, notes: Sequence[str] = ()) -> RoiSet:
        """A pixel in several ROIs goes to none, because shared light would look like a link."""
        if not self._ids:
            raise InputError("There are no ROIs. Draw some, load them, or use a grid or Detect.")
        ids = unique_ids(self._ids)
        claims = np.bincount(np.concatenate(self._pixels))
        kept = tuple(pixels[claims[pixels] == 1] for pixels in self._pixels)
        if not any(len(pixels) for pixels in kept):
            raise InputError(
                "No ROI has a pixel of its own: they lie on top of each other, or are smaller "
                "than a pixel. Remove the duplicates, or draw larger ROIs."
            )
        found = (*notes, *self._notes(ids, kept))
        return RoiSet(self.shape, ids, kept, tuple(self._outlines), notes=found)

    def _check_bounds(self, name: str, pixels: Ints, outline: Floats) -> None:
        low, high, size = outline.min(axis=0), outline.max(axis=0), np.array(self.shape)
        slack = 1 if len(pixels) else 0.5  # less than a whole pixel cuts nothing off
        if (low > -slack).all() and (high < size - 1 + slack).all():
            return
        if not len(pixels):
            raise InputError(
                f"ROI '{name}' lies outside the image, which is {size[1]} pixels wide and "
                f"{size[0]} high. Move or delete it, or use ROIs that were made for this movie."
            )
        self._cut.append(name)

    def _notes(self, ids: Sequence[str], kept: Sequence[Ints]) -> list[str]:
        rows = list(zip(ids, self._ids, kept, self._pixels, strict=True))
        affected = {
            "ROIs with a missing or repeated name were renamed": [
                name for name, given, _, _ in rows if name != given
            ],
            "ROIs that reach beyond the image were cut at its edge": self._cut,
            "Pixels in more than one ROI were left out of all of them. ROIs that overlap": [
                name for name, _, own, drawn in rows if len(own) < len(drawn)
            ],
        }
        notes = [f"{text}: {some_of(names)}." for text, names in affected.items() if names]
        if emptied := [name for name, _, own, _ in rows if not len(own)]:
            notes.append(
                "Emptied ROIs, with no pixel of their own, stay listed but have no trace: "
                f"{', '.join(emptied)}."
            )
        return notes


def unique_ids(names: Sequence[str]) -> tuple[str, ...]:
    """Make distinct ids from the names of ROIs, in the same order.

    Parameters
    ----------
    names
        The first of each name keeps it, and a repeat gets -2, -3 and so on. An empty name becomes
        its position, counted from 1.
    """
    given = set(names)
    ids: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for position, name in enumerate(names, 1):
        stem = chosen = name or str(position)
        while chosen in ids or (chosen != name and chosen in given):
            repeats[stem] = repeats.get(stem, 1) + 1
            chosen = f"{stem}-{repeats[stem]}"
        ids[chosen] = None
    return tuple(ids)


def check_count(count: int) -> None:
    """Refuse more ROIs than a label image can hold.

    Parameters
    ----------
    count
        Those that were found so far, so that a reader can stop early. The limit is `MAX_ROIS`.
    """
    if count > MAX_ROIS:
        raise InputError(
            f"There are {count:,} ROIs or more, and the limit is {MAX_ROIS:,}. Use fewer ROIs, "
            "and check that a label image is not an ordinary image."
        )


def check_coordinates(vertices: Array, name: str) -> None:
    """Refuse an ROI whose vertices are missing, not finite or absurdly far away.

    Parameters
    ----------
    vertices
        Vertices × (y, x) in pixels. They may lie outside the image.
    name
        What the error calls the ROI.
    """
    if not len(vertices) or not (np.abs(vertices) < FARTHEST_PX).all():
        raise InputError(f"ROI '{name}' has no usable coordinates. Delete it or draw it again.")
