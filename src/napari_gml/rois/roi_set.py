"""The set of ROIs, and the rules that every source of ROIs goes through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.model.recording import Cells
from napari_gml.rois.geometry import Shape, coordinates, fill, trace_outline

MAX_ROIS = 65_535  # what a 16-bit label image holds
MAX_IMAGE_PIXELS = 16_384**2
_MAX_COVERAGE = 50  # times the image's area; guards memory against stacks of huge shapes
_FARTHEST = 1e9  # px


@dataclass(frozen=True, eq=False)
class RoiSet:
    """Regions of an image, in a fixed order. No pixel belongs to two of them."""

    shape: Shape
    ids: tuple[str, ...]
    pixels: tuple[Ints, ...]  # flat indices, after the overlap rule; empty for an emptied ROI
    outlines: tuple[Floats, ...]  # vertices × (y, x), as drawn: before the overlap rule
    modules: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def cells(self) -> Cells:
        """Each ROI at the centre of its pixels, or of its outline if it has none."""
        centres = [
            (coordinates(pixels, self.shape) if len(pixels) else outline).mean(axis=0)
            for pixels, outline in zip(self.pixels, self.outlines, strict=True)
        ]
        return Cells(
            self.ids, np.array(centres, float).reshape(-1, 2), self.modules, tiles=self.is_grid
        )

    @property
    def is_grid(self) -> bool:
        """Whether the ROIs are rectangles that lie side by side, wherever they came from."""
        spans = set()
        for pixels in filter(len, self.pixels):
            points = coordinates(pixels, self.shape)
            low, high = points.min(axis=0), points.max(axis=0) + 1
            if np.prod(high - low) != len(pixels):
                return False
            spans.add((*low.tolist(), *high.tolist()))
        starts = {(top, left) for top, left, _, _ in spans}
        ends = {(bottom, right) for _, _, bottom, right in spans}
        touching = sum(
            bool({(top, right), (bottom, left)} & starts or {(top, right), (bottom, left)} & ends)
            for top, left, bottom, right in spans
        )
        return 2 * touching > len(spans)

    def label_image(self) -> Ints:
        """0 for the background, and for each ROI its index + 1."""
        labels = np.zeros(self.shape, np.int32)
        for index, pixels in enumerate(self.pixels):
            labels.flat[pixels] = index + 1
        return labels

    def to_arrays(self) -> dict[str, Array]:
        """Plain arrays, for a file that opens without pickle."""
        arrays = {
            "shape": np.array(self.shape, np.int64),
            "ids": np.array(self.ids, str),
            "pixels": np.concatenate(self.pixels).astype(np.int64),
            "pixel_counts": np.array([len(part) for part in self.pixels], np.int64),
            "vertices": np.concatenate(self.outlines).astype(float),
            "vertex_counts": np.array([len(part) for part in self.outlines], np.int64),
            "notes": np.array(self.notes, str),
        }
        if self.modules is not None:
            arrays["modules"] = np.array(self.modules, str)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "RoiSet":
        """The inverse of `to_arrays`. Arrays that do not fit together are refused."""
        try:
            height, width = (int(size) for size in _typed(arrays, "shape", "iu"))
            pixels = _typed(arrays, "pixels", "iu").astype(np.intp)
            vertices = _typed(arrays, "vertices", "f", ndim=2)
            rois = cls(
                (height, width),
                _texts(arrays, "ids"),
                _split(pixels, _typed(arrays, "pixel_counts", "iu"), least=0),
                _split(vertices, _typed(arrays, "vertex_counts", "iu"), least=1),
                _texts(arrays, "modules") if "modules" in arrays else None,
                _texts(arrays, "notes"),
            )
            _check_saved(rois, pixels, vertices)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"The saved ROIs are damaged ({error}). Use another copy, or make the ROIs again."
            ) from error
        return rois


class RoiCollector:
    """Gathers regions one by one, and applies the rules on bounds, names and overlaps."""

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
    """The first of each name keeps it; a repeat gets -2, -3, ...; no name gets its position."""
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
    if count > MAX_ROIS:
        raise InputError(
            f"There are {count:,} ROIs or more, and the limit is {MAX_ROIS:,}. Use fewer ROIs, "
            "and check that a label image is not an ordinary image."
        )


def check_coordinates(vertices: Array, name: str) -> None:
    if not len(vertices) or not (np.abs(vertices) < _FARTHEST).all():
        raise InputError(f"ROI '{name}' has no usable coordinates. Delete it or draw it again.")


def _typed(arrays: Mapping[str, Array], name: str, kinds: str, ndim: int = 1) -> Array:
    array = np.asarray(arrays[name])
    if array.dtype.kind not in kinds or array.ndim != ndim:
        raise ValueError(f"'{name}' has the wrong type or shape")
    return array


def _texts(arrays: Mapping[str, Array], name: str) -> tuple[str, ...]:
    return tuple(_typed(arrays, name, "U").tolist())


def _split(values: Array, counts: Array, least: int) -> tuple[Array, ...]:
    if sum(counts.tolist()) != len(values) or (counts < least).any():
        raise ValueError("the counts do not add up")
    return tuple(np.split(values, np.cumsum(counts)[:-1].astype(np.intp)))


def _check_saved(rois: RoiSet, pixels: Ints, vertices: Floats) -> None:
    area = rois.shape[0] * rois.shape[1]
    lists = (set(rois.ids), rois.pixels, rois.outlines, rois.modules or rois.ids)
    if min(rois.shape) < 1 or area > MAX_IMAGE_PIXELS:
        raise ValueError("the image size is impossible")
    if any(len(entries) != len(rois) for entries in lists) or rois.modules == ():
        raise ValueError("ids repeat, or the lists differ in length")
    if ((pixels < 0) | (pixels >= area)).any() or len(np.unique(pixels)) < len(pixels):
        raise ValueError("pixels repeat or lie outside the image")
    if vertices.shape[1] != 2 or not (np.abs(vertices) < _FARTHEST).all():
        raise ValueError("an outline is unusable")
