"""A folder of suite2p's output: the traces of its cells, their positions, and the mean image."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.tables.limits import check_cells
from napari_gml.io.tables.npy import read_npy
from napari_gml.io.tables.pickles import read_pickled, unpacked
from napari_gml.model.recording import Cells, SummaryImages, Table
from napari_gml.settings import RecordingSettings

_FILES = ("F.npy", "iscell.npy", "stat.npy", "ops.npy")


def is_suite2p_file(path: Path) -> bool:
    """Whether this file stands for its whole folder."""
    return path.name in _FILES and all((path.parent / name).is_file() for name in _FILES[:2])


def read_suite2p(folder: Path, settings: RecordingSettings, neuropil: float) -> Table:
    folder = _plane(folder, settings.plane)
    traces = read_npy(folder / "F.npy")
    if traces.ndim != 2 or traces.size == 0:
        raise _mismatch(folder, "F.npy")
    kept = _classified_cells(folder, len(traces))
    check_cells(folder.name, len(kept))
    values = traces[kept].astype(float)
    if neuropil:
        surround = read_npy(folder / "Fneu.npy")
        if surround.shape != traces.shape:
            raise _mismatch(folder, "Fneu.npy")
        values -= neuropil * surround[kept]
    options = _options(folder)
    fps = _number(options.get("fs"))
    notes = [f"{folder.name} has no {name}." for name in _FILES if not (folder / name).is_file()]
    if len(kept) < len(traces):
        notes.append(f"Of suite2p's {len(traces)} ROIs, the {len(kept)} marked as cells were read.")
    return Table(
        Cells(tuple(str(index) for index in kept), _positions(folder, len(traces), kept)),
        values.T,
        fps=fps if 0.01 <= fps <= 1e5 else None,
        summary=_summary(options),
        notes=tuple(notes),
    )


def _plane(folder: Path, wanted: int | None) -> Path:
    if (folder / "F.npy").is_file():
        return folder
    found = [*folder.glob("plane*/F.npy"), *folder.glob("suite2p/plane*/F.npy")]
    planes = sorted((file.parent for file in found), key=lambda path: natural_key(path.name))
    if not planes:
        raise InputError(
            f"The folder {folder} holds neither a movie nor suite2p's F.npy. "
            "Give a file, or a folder with one of those."
        )
    if (wanted is None and len(planes) > 1) or (wanted or 1) > len(planes):
        raise InputError(
            f"{folder.name} holds {len(planes)} of suite2p's planes. "
            f"Choose one with --plane, from 1 (plane0) to {len(planes)}."
        )
    return planes[(wanted or 1) - 1]


def _mismatch(folder: Path, name: str) -> InputError:
    return InputError(
        f"In {folder.name}, {name} does not hold one entry for each ROI. "
        "Keep the files of one suite2p run together, or run it again."
    )


def _classified_cells(folder: Path, count: int) -> Ints:
    if not (folder / "iscell.npy").is_file():
        return np.arange(count)
    marks = read_npy(folder / "iscell.npy")
    if marks.shape[:1] != (count,) or marks.size == 0:
        raise _mismatch(folder, "iscell.npy")
    kept = np.flatnonzero(marks.reshape(count, -1)[:, 0])
    if not len(kept):
        raise InputError(f"No ROI in {folder.name} is marked as a cell. Mark some in suite2p.")
    return kept


def _positions(folder: Path, count: int, kept: Ints) -> Floats | None:
    if not (folder / "stat.npy").is_file():
        return None
    rois = read_pickled(folder / "stat.npy")
    if len(rois) != count or not all(isinstance(roi, dict) for roi in rois):
        raise _mismatch(folder, "stat.npy")
    positions = np.array([_centre(rois[index]) for index in kept])
    if not np.isfinite(positions).all():
        raise _mismatch(folder, "stat.npy")
    return positions


def _centre(roi: dict[str, Any]) -> list[float]:
    """The (y, x) that suite2p states, or else the median of the ROI's pixels."""
    stated = unpacked(roi.get("med"))
    if isinstance(stated, list | tuple | np.ndarray) and getattr(stated, "ndim", 1) == 1:
        return [_number(value) for value in stated] if len(stated) == 2 else [np.nan, np.nan]
    pixels = [_array(roi.get(axis), 1) for axis in ("ypix", "xpix")]
    return [np.nan if axis is None else float(np.median(axis)) for axis in pixels]


def _options(folder: Path) -> dict[str, Any]:
    items = read_pickled(folder / "ops.npy") if (folder / "ops.npy").is_file() else []
    return items[0] if items and isinstance(items[0], dict) else {}


def _summary(options: dict[str, Any]) -> SummaryImages | None:
    """suite2p's own maximum is filtered and cropped, so the mean stands in for it."""
    mean = _array(options.get("meanImg"), 2)
    return None if mean is None else SummaryImages(mean.astype("f4"), mean.astype("f4"))


def _number(value: Any) -> float:
    value = unpacked(value)
    is_number = isinstance(value, int | float | np.integer | np.floating) and -1e15 < value < 1e15
    return float(value) if is_number else np.nan


def _array(value: Any, dimensions: int) -> Array | None:
    value = unpacked(value)
    return (
        value if isinstance(value, np.ndarray) and value.ndim == dimensions and value.size else None
    )
