"""ImageJ's .roi files and RoiSet.zip archives, in and out."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
from roifile import ROI_TYPE, ImagejRoi

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path
from napari_gml.io.imagej_shapes import CLOSE, LINE_TO, MOVE_TO, imagej_region
from napari_gml.io.limits import reading
from napari_gml.model.rois import RoiSet, Shape, coordinates
from napari_gml.rois import geometry
from napari_gml.rois.collector import RoiCollector, check_count, unique_ids

MAX_ROI_BYTES = 4 * 2**20  # 300,000 vertices
MAX_SET_BYTES = 128 * 2**20
_REMEDY = "save it again from ImageJ's ROI Manager"
_PLAIN_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # others unpack without a bound


def read_imagej_rois(path: Path, shape: Shape) -> RoiSet:
    """The ROIs in the file's order. Each id is the ROI's name, or else that of its file."""
    collector = RoiCollector(shape)
    with reading(path.name, _REMEDY):
        for name, data in _entries(path):
            source = name if name == path.name else f"{name} in {path.name}"
            # NaN coordinates are refused, not warned of.
            with reading(source, _REMEDY), np.errstate(invalid="ignore"):
                roi = ImagejRoi.frombytes(data)
                roi.name = roi.name.strip() or PurePosixPath(name).stem.strip()
                collector.add(roi.name, *imagej_region(roi, shape))
    return collector.finish()


def write_imagej_rois(path: Path, rois: RoiSet) -> None:
    """Each ROI as drawn, before the overlap rule, so that reading it back changes nothing."""
    encoded = [
        _encoded(name, outline, rois.shape)
        for name, outline in zip(rois.ids, rois.outlines, strict=True)
    ]
    single = path.suffix.lower() == ".roi"
    if single and len(rois) != 1:
        raise InputError(f"A .roi file holds one ROI, not {len(rois)}. Save them as RoiSet.zip.")
    with atomic_path(path) as temporary:
        if single:
            temporary.write_bytes(encoded[0])
            return
        names = unique_ids([re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)[:200] for name in rois.ids])
        with zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in zip(names, encoded, strict=True):
                archive.writestr(f"{name}.roi", data)


def _entries(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.suffix.lower() == ".roi":
        _check_size(path, path.stat().st_size, MAX_ROI_BYTES)
        yield path.name, path.read_bytes()
        return
    _check_size(path, path.stat().st_size, MAX_SET_BYTES)
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if _is_roi(entry.filename)]
        if not entries:
            raise InputError(
                f"{path.name} holds no ROIs (.roi files). Choose a set that ImageJ's ROI Manager "
                "saved."
            )
        check_count(len(entries))
        _check_size(path, max(entry.file_size for entry in entries), MAX_ROI_BYTES)
        _check_size(path, sum(entry.file_size for entry in entries), MAX_SET_BYTES)
        for entry in entries:
            if entry.compress_type not in _PLAIN_METHODS:
                raise ValueError("ImageJ does not use its kind of compression")
            with archive.open(entry) as file:
                yield entry.filename, file.read(entry.file_size)


def _is_roi(name: str) -> bool:
    """macOS adds a hidden twin of each file that it zips."""
    return name.lower().endswith(".roi") and not PurePosixPath(name).name.startswith("._")


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path.name} is too large for ROIs: it claims {size / 2**20:,.0f} MiB where the "
            f"limit is {limit // 2**20} MiB. Save fewer or simpler ROIs, or use a label image."
        )


def _encoded(name: str, outline: Floats, shape: Shape) -> bytes:
    """The simplest ImageJ shape that holds exactly the outline's pixels."""
    pixels = geometry.fill(outline, shape)
    if len(pixels):
        roi = next(
            candidate
            for candidate in _candidates(pixels, outline, shape)
            if np.array_equal(imagej_region(candidate, shape)[0], pixels)
        )
    else:
        roi = ImagejRoi.frompoints(outline[:, ::-1] + 0.5)
    # roifile counts characters where ImageJ counts UTF-16 units; padding makes the two agree.
    roi.name = name.ljust(len(name.encode("utf-16-be")) // 2, "\0")
    return roi.tobytes()


def _candidates(pixels: Ints, outline: Floats, shape: Shape) -> Iterator[ImagejRoi]:
    points = coordinates(pixels, shape)
    low, high = points.min(axis=0), points.max(axis=0) + 1
    yield _bounded(ROI_TYPE.RECT, low, high)
    yield _bounded(ROI_TYPE.OVAL, low, high)
    corners = outline + 0.5
    whole = (corners == corners.round()).all() and np.abs(corners).max() < 2**12
    if whole and len(np.unique(corners, axis=0)) == len(corners):  # no bridges to holes
        yield _polygon(ROI_TYPE.POLYGON, corners.astype(int))
    rings = [_staircase(ring) for ring in geometry.contours(pixels, shape)]
    if len(rings) == 1:
        yield _polygon(ROI_TYPE.TRACED, rings[0])
    composite = _bounded(ROI_TYPE.RECT, low, high)
    composite.multi_coordinates = np.concatenate([_path(ring) for ring in rings], dtype=np.float32)
    composite.shape_roi_size = len(composite.multi_coordinates)
    yield composite


def _bounded(kind: ROI_TYPE, low: Ints, high: Ints) -> ImagejRoi:
    (top, left), (bottom, right) = low.tolist(), high.tolist()
    return ImagejRoi(roitype=kind, top=top, left=left, bottom=bottom, right=right)


def _polygon(kind: ROI_TYPE, corners: Ints) -> ImagejRoi:
    roi = _bounded(kind, corners.min(axis=0), corners.max(axis=0))
    roi.integer_coordinates = (corners - corners.min(axis=0))[:, ::-1].astype(np.int32)
    roi.n_coordinates = len(corners)
    return roi


def _staircase(ring: Floats) -> Ints:
    """The pixel corners that a contour cuts off, in ImageJ's coordinates."""
    following = np.roll(ring, -1, axis=0)
    corners = np.where(ring % 1 == 0.5, ring, following)
    return (corners[(ring != following).all(axis=1)] + 0.5).astype(int)


def _path(corners: Ints) -> Ints:
    steps = np.column_stack([np.full(len(corners), LINE_TO), corners[:, ::-1]])
    steps[0, 0] = MOVE_TO
    return np.append(steps, CLOSE)
