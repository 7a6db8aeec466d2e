"""Leica's LIF and LOF, through liffile. A LIF file is a project, and holds many images."""

import itertools
import math
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError, import_extra
from napari_gml.io.choices import ChoiceNeeded
from napari_gml.io.formats import Format
from napari_gml.io.movies.axes import name_axes
from napari_gml.io.movies.datasets import DATASET_SETTINGS, choose_dataset
from napari_gml.io.movies.reading import check_size, frames_from, pixel_type
from napari_gml.io.movies.stacks import stack_track
from napari_gml.io.movies.track import Track, kept_open
from napari_gml.io.units import micrometres, positive, rate_of, scan_time
from napari_gml.settings import RecordingSettings

_LETTERS = {"T": "T", "C": "C", "Z": "Z", "M": "P"}  # M numbers the tiles or marked positions


def _read(path: Path, settings: RecordingSettings) -> Track:
    liffile = import_extra("liffile", "lif", "Reading Leica LIF")
    return kept_open(liffile.LifFile(path), _of_project, path, settings)


def _of_project(file: Any, path: Path, settings: RecordingSettings) -> Track:
    _number_namesakes(file.xml_element)
    images = [image for image in file.images if not image.is_flim]
    image, rest = _choose_image(path, images, settings)
    others = tuple(other.path for other in images if other is not image)
    return replace(_track(path, image, rest), dataset=image.path, left_out=others)


def _number_namesakes(root: Any) -> None:
    """LAS X lets series share a name, of which liffile 2026.2 would list only the last."""
    for folder in root.iter("Children"):
        taken: set[str] = set()
        for element in folder.iterfind("Element[@Name]"):
            name = element.get("Name")
            names = (f"{name} ({number})" if number > 1 else name for number in itertools.count(1))
            element.set("Name", next(each for each in names if each not in taken))
            taken.add(element.get("Name"))


def _choose_image(
    path: Path, images: list[Any], settings: RecordingSettings
) -> tuple[Any, RecordingSettings]:
    """By name, by number, or as the only time series; and the settings that are left to apply."""
    if not images:
        raise InputError(
            f"{path.name} is a Leica LIF project with no image that can be read. "
            "Copy it again from the original, or export the recording as TIFF from LAS X."
        )
    series = [image for image in images if image.sizes.get("T", 1) > 1]
    if not series:
        held = [f"{image.path} ({_sizes_text(image)})" for image in images]
        raise InputError(
            f"{path.name} holds no time series, only {some_of(held)}. "
            "Give the file that has the recording."
        )
    if settings.dataset is not None:
        names = [image.path for image in series]
        return series[names.index(choose_dataset(path.name, names, settings.dataset))], settings
    number = settings.stage_position
    if len(series) == 1 and (number is None or "M" in series[0].sizes):
        return series[0], settings
    if number is not None and number <= len(images) and images[number - 1] in series:
        return images[number - 1], replace(settings, stage_position=None)
    listing = [f"{n} {image.path}" for n, image in enumerate(images, 1) if image in series]
    raise ChoiceNeeded(
        f"The time series in {path.name} are: {some_of(listing, 20)}. Pick one by its name with "
        "--dataset, or by its number with --stage-position or under Stage position.",
        "stage_position",
        len(images),
    )


def _track(path: Path, image: Any, settings: RecordingSettings) -> Track:
    within = image.frames.frame_sizes  # mostly Y and X, but Z and X for a vertical section
    plane = [dim for dim in within if dim != "S"]
    if len(plane) != 2 or "T" in plane or "C" in plane:
        raise InputError(
            f"{image.path} of {path.name} is a line scan ({_sizes_text(image)}), not a movie. "
            "Export its traces from LAS X as a table."
        )
    outer = {dim: size for dim, size in image.sizes.items() if dim not in within}
    axes = name_axes([_LETTERS.get(dim, "?") for dim in outer])
    height, width = (within[dim] for dim in plane)
    check_size(path.name, math.prod(outer.values()), height, width)
    count, colours = math.prod(outer.values()), within.get("S", 1)
    dtype = pixel_type(path.name, image.dtype)
    image_bytes = math.prod(within.values()) * dtype.itemsize
    whole = (path.stat().st_size - image.memory_block.offset) // image_bytes
    steps = {  # in metres and seconds
        dim: abs(at[-1] - at[0]) / (len(at) - 1)
        for dim, at in image.coords.items()
        if dim in set("TZYX") and len(at) > 1
    }
    times, stamps = image.timestamps, None
    if times is not None and len(times) == count:
        stamps = np.repeat((times - times[0]) / np.timedelta64(1, "s"), colours).__getitem__

    def grey(number: int) -> Array:
        *place, colour = map(int, np.unravel_index(number, (*outer.values(), colours)))
        picture = image.frame(**dict(zip(outer, place, strict=True)))
        return picture.reshape(height, width, -1)[..., colour]

    images = Track(
        frames_from(path, (count * colours, height, width), dtype, grey, threading.Lock()),
        str(path),
        rate_of(steps.get("T")),
        scan_s=scan_time(_line_s(image), height),
        found=np.arange(count * colours) < whole * colours,
        stamps=stamps,
        pixel=(micrometres(steps.get(plane[1]), "m"), micrometres(steps.get(plane[0]), "m")),
        chosen=("a vertical section",) * ("Z" in plane),
    )
    sizes = dict(zip(axes + "YXS", (*outer.values(), height, width, colours), strict=True))
    return stack_track(images, settings, sizes, trust_labels=True)


def _line_s(image: Any) -> float | None:
    """The time from row to row of a confocal scan. ScanSpeed is the mirror's swings a second."""
    attachment = "./Data/Image/Attachment"
    scan = image.xml_element.find(f"{attachment}/ATLConfocalSettingDefinition")
    sequence = image.xml_element.findall(f"{attachment}//LDM_Block_Sequential_List/*")
    speed = None if scan is None else positive(scan.get("ScanSpeed"))
    if speed is None or len(sequence) > 1:  # sequential scans may alternate by line or by frame
        return None
    repeats = math.prod(positive(scan.get(k)) or 1 for k in ("LineAverage", "Line_Accumulation"))
    return repeats / speed / (2 if scan.get("ScanDirectionXName") == "Bidirectional" else 1)


def _sizes_text(image: Any) -> str:
    return " × ".join(f"{size} {dim}" for dim, size in image.sizes.items())


LEICA = Format("a Leica movie", _read, (".lif", ".lof"), settings=DATASET_SETTINGS)
