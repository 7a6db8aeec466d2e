"""The set of ROIs: which pixels belong to which cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml.errors import InputError
from napari_gml.model.recording import Cells

Shape = tuple[int, int]  # of an image: rows, columns

MAX_IMAGE_PIXELS = 16_384**2


FARTHEST_PX = 1e9  # px


@dataclass(frozen=True, eq=False)
class RoiSet:
    """Regions of an image, in a fixed order. No pixel belongs to two of them."""

    shape: Shape
    ids: tuple[str, ...]  # all distinct
    pixels: tuple[Ints, ...]  # flat indices, after the overlap rule; empty for an emptied ROI
    outlines: tuple[Floats, ...]  # vertices × (y, x), as drawn: before the overlap rule
    modules: tuple[str, ...] | None = None  # per ROI; "" for one in no module
    notes: tuple[str, ...] = ()  # what happened as they were made, such as overlaps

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
        """An image of rows × columns: 0 for the background, and for each ROI its index + 1."""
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
    if vertices.shape[1] != 2 or not (np.abs(vertices) < FARTHEST_PX).all():
        raise ValueError("an outline is unusable")


def coordinates(pixels: Ints, shape: Shape) -> Ints:
    """Pixels × (row, column).

    Parameters
    ----------
    pixels
        Flat indices, counted row by row, as in `RoiSet`.
    shape
        The rows and columns of their image.
    """
    return np.column_stack(np.divmod(pixels, shape[1]))
