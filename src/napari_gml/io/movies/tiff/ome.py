"""OME-TIFF, in one file or split over many. Each ``Image`` is a stage position."""

import math
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.io.limits import reading
from napari_gml.io.movies.reading import parsed_xml
from napari_gml.io.movies.tiff.layout import Layout, Position, unfilled
from napari_gml.io.movies.tiff.pages import Pages
from napari_gml.io.movies.tiff.plain import plain_layout
from napari_gml.io.units import micrometres, rate_of, seconds

_AXES = "TZC"


def ome_layout(pages: Pages) -> Layout | None:
    """The layout that the OME-XML gives; None if the file has none."""
    root = _parsed(pages.description)
    if root is None:
        return None
    holder, own_uuid = pages.path, root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        holder = _beside(pages.path, pointer.get("MetadataFile", ""))
        root = _parsed(_metadata_in(holder)) if holder.is_file() else None
        if root is None:
            return plain_layout(
                pages,
                f"{holder.name}, which holds the recording's metadata, is missing or damaged, so "
                "the number of frames declared is unknown. Only the frames found are analysed.",
            )
    images = _images(root, pages)
    if not images:
        return None
    sizes = [_sizes(pixels) for pixels in images]
    longest = {axis: max(size[axis] for size in sizes) for axis in _AXES}
    layout = unfilled(pages, {"P": len(images), **longest}, [])
    _place_images(layout, images, holder, {own_uuid: pages.path, root.get("UUID"): holder})
    if pages.path not in layout.files:  # renamed, or taken out of its set
        return plain_layout(
            pages,
            f"{pages.path.name} is not among the files that its OME metadata list "
            f"({layout.page_numbers.size} frames declared, {len(pages)} found), so every page is "
            "taken as a frame. If it was renamed, give it its old name back.",
        )
    if holder not in layout.files:
        layout.files.append(holder)
    layout.positions = [_position(pixels) for pixels in images]
    if len(layout.files) == 1 and len({position.frame for position in layout.positions}) == 1:
        pages.assume_contiguous(int(layout.page_numbers.max()) + 1)
    layout.times = _times(images, layout.page_numbers.shape)
    return layout


def _parsed(text: str) -> Element | None:
    return parsed_xml(text) if text.rstrip().endswith("OME>") else None


def _beside(path: Path, name: str) -> Path:
    """The parts of a set lie in one folder, wherever a name in the metadata points."""
    return path.parent / PureWindowsPath(name).name


def _metadata_in(path: Path) -> str:
    if path.suffix.lower().startswith((".tif", ".tf", ".btf")):
        return Pages(path).description
    with reading(path.name):
        return path.read_text(encoding="utf-8-sig", errors="replace")


def _images(root: Element, pages: Pages) -> list[Element]:
    """Each image's ``Pixels``. If all are single pictures, only those of this file's size."""
    images = root.findall("{*}Image/{*}Pixels")
    alike = [pixels for pixels in images if _frame(pixels)[:2] == pages.encoding.frame_shape]
    only_pictures = all(math.prod(_sizes(pixels).values()) == 1 for pixels in images)
    return alike if only_pictures or len(images) == 1 else images


def _frame(pixels: Element) -> tuple[int, int, str]:
    return int(pixels.get("SizeY", 0)), int(pixels.get("SizeX", 0)), pixels.get("Type", "")


def _sizes(pixels: Element) -> dict[str, int]:
    """Pages along each axis, slowest first. Colours of one page are counted in SizeC."""
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {axis: int(pixels.get("Size" + axis, 1)) for axis in order}
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    return sizes | {"C": max(sizes["C"] // samples, 1)}


def _place_images(
    layout: Layout, images: list[Element], holder: Path, known: dict[str | None, Path]
) -> None:
    """Follow the ``TiffData`` elements, each of which places a run of pages."""
    numbers: dict[str, int] = {}
    listed = {uuid.get("FileName") for pixels in images for uuid in pixels.iterfind("*/{*}UUID")}
    own_names = {uuid: path.name for uuid, path in known.items() if path.name not in listed}
    for position, pixels in enumerate(images):
        sizes = _sizes(pixels)
        total = math.prod(sizes.values())
        files, pages = np.zeros(total, np.int32), np.full(total, -1, np.int32)
        for run in pixels.findall("{*}TiffData") or [Element("TiffData")]:
            name = _file_name(run, own_names) or holder.name
            start = 0
            for axis, size in sizes.items():
                start = start * size + int(run.get("First" + axis, 0))
            stated = run.get("PlaneCount") or run.get("NumPlanes")
            count = max(min(int(stated or (1 if "IFD" in run.attrib else total)), total - start), 0)
            first_page = int(run.get("IFD", 0))
            files[start : start + count] = numbers.setdefault(name, len(numbers))
            pages[start : start + count] = range(first_page, first_page + count)
        order = [list(sizes).index(axis) for axis in _AXES]
        place: Any = (position, *(slice(sizes[axis]) for axis in _AXES))
        layout.file_numbers[place] = files.reshape(*sizes.values()).transpose(order)
        layout.page_numbers[place] = pages.reshape(*sizes.values()).transpose(order)
    layout.files = [_beside(holder, name) for name in numbers]
    if len(layout.files) == 1 and not layout.files[0].exists():  # one file, renamed
        layout.files = [holder]


def _file_name(run: Element, unlisted: dict[str | None, str]) -> str | None:
    """The file that a ``TiffData`` names. One that was renamed is still known by its UUID."""
    for uuid in run:
        return unlisted.get(uuid.text) or uuid.get("FileName") or uuid.text
    return None


def _position(pixels: Element) -> Position:
    fps = rate_of(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    width, height = (
        micrometres(pixels.get(key), pixels.get(key + "Unit", "um"))
        for key in ("PhysicalSizeX", "PhysicalSizeY")
    )
    return Position(_sizes(pixels), _frame(pixels), fps, (width, height))


def _times(images: list[Element], shape: tuple[int, ...]) -> Floats:
    times = np.full(shape, np.nan)
    units: dict[str, float] = {}
    for position, pixels in enumerate(images):
        for plane in pixels.iterfind("{*}Plane"):
            place = (position, *(int(plane.get("The" + axis, 0)) for axis in _AXES))
            unit = plane.get("DeltaTUnit", "s")
            if unit not in units:
                units[unit] = seconds(1, unit) or np.nan
            if all(0 <= index < size for index, size in zip(place, shape, strict=True)):
                times[place] = float(plane.get("DeltaT", "nan")) * units[unit]
    return times
