"""Label images as TIFF, PNG or NPY, in and out, and Cellpose's _seg.npy."""

import re
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, PngImagePlugin

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path
from napari_gml.io.containers.npy import read_header
from napari_gml.io.containers.pickles import read_pickled, unpacked
from napari_gml.io.limits import reading
from napari_gml.model.rois import RoiSet, Shape
from napari_gml.rois import label_rois
from napari_gml.rois.collector import MAX_ROIS

LABEL_SUFFIXES = (".tif", ".tiff", ".png", ".npy")


def read_label_image(path: Path, shape: Shape) -> RoiSet:
    """The image's size is checked against the movie's before any pixel is decoded."""
    reader = {".png": _read_png, ".npy": _read_npy}.get(path.suffix.lower(), _read_tiff)
    with reading(path.name, "save it again as a plain TIFF, PNG or NPY of whole numbers"):
        image = reader(path, shape)
        if not image.size:
            raise ValueError("it holds no pixels")
    channels = image.reshape(*shape, -1)[..., :3]
    if channels.shape[2] > 1 and (channels != channels[..., :1]).any():
        raise InputError(
            f"{path.name} is a colour picture, not labels. Save the label values themselves, "
            "as a 16-bit image."
        )
    return label_rois(channels[..., 0])


def write_label_image(path: Path, rois: RoiSet) -> None:
    """Ids that are all whole numbers are the label values; otherwise ROIs count from 1."""
    labels = rois.label_image().astype(np.uint16)
    if all(re.fullmatch("[1-9][0-9]{0,4}", name) and int(name) <= MAX_ROIS for name in rois.ids):
        labels = np.array([0, *map(int, rois.ids)], np.uint16)[labels]
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".png":
            Image.fromarray(labels).save(file, "PNG")
        elif path.suffix.lower() == ".npy":
            np.save(file, labels)
        else:
            tifffile.imwrite(file, labels, photometric="minisblack", compression="zlib")


def _read_tiff(path: Path, shape: Shape) -> Array:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        colour = series.axes.endswith("S") and series.shape[-1] <= 4
        _check_shape(path, series.shape[:-1] if colour else series.shape, shape)
        return series.asarray()


def _read_png(path: Path, shape: Shape) -> Array:
    with path.open("rb") as file, PngImagePlugin.PngImageFile(file) as image:
        _check_shape(path, (image.height, image.width), shape)
        return np.array(image.getchannel("L") if image.mode == "LA" else image)


def _read_npy(path: Path, shape: Shape) -> Array:
    is_pickled = read_header(path, path.name).dtype.hasobject
    image = _cellpose_masks(path) if is_pickled else np.lib.format.open_memmap(path, "r")
    _check_shape(path, image.shape, shape)
    return np.array(image)


def _cellpose_masks(path: Path) -> Array:
    """Cellpose's _seg.npy is a pickled dict. Nothing that the pickle names is run."""
    remedy = "In Cellpose, save the masks as PNG or TIFF, and give that file."
    items = read_pickled(path, remedy)
    saved = items[0] if len(items) == 1 and isinstance(items[0], dict) else {}
    masks = unpacked(saved.get("masks"))
    if not isinstance(masks, np.ndarray):
        raise InputError(f"Cannot read {path.name}: it holds objects, but no masks. {remedy}")
    return masks


def _check_shape(path: Path, found: tuple[int, ...], shape: Shape) -> None:
    if [size for size in found if size != 1] != [size for size in shape if size != 1]:
        raise InputError(
            f"The label image {path.name} has the size {' × '.join(map(str, found))}, but a frame "
            f"of the movie has {shape[0]} × {shape[1]} (rows × columns), so ROIs would lie outside "
            "the image or in the wrong place. Give one plane of labels made for this movie."
        )
