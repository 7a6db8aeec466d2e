"""suite2p's output, as a folder or as Fall.mat: its cells' traces, their positions and an image."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.choices import choose, named, no_effect, pick
from napari_gml.io.containers.npy import numbers_header, read_npy
from napari_gml.io.containers.pickles import read_pickled, unpacked
from napari_gml.io.containers.variables import Variable, Variables, array, number, open_variables
from napari_gml.io.formats import Format
from napari_gml.io.limits import check_values
from napari_gml.io.tables.recording.traces import (
    accepted_cells,
    completed,
    float_type,
    traces_table,
    with_planes,
)
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_FILES = ("F.npy", "iscell.npy", "stat.npy", "ops.npy")
_OPTIONS = ("settings.npy", "reg_outputs.npy", "ops.npy")  # from 1.0 on, ops.npy may be absent
_REMEDY = "Run suite2p again, or move that file out of the folder."
_TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


def _planes(path: Path) -> list[Path]:
    if path.name in _FILES and all((path.parent / name).is_file() for name in _FILES[:2]):
        return [path.parent]
    if (path / "F.npy").is_file():
        return [path]
    found = [*path.glob("plane*/F.npy"), *path.glob("suite2p/plane*/F.npy")]
    return sorted((file.parent for file in found), key=lambda plane: natural_key(plane.name))


def _plane(path: Path, settings: RecordingSettings) -> Path:
    planes = _planes(path)
    if planes[0] in (path, path.parent):
        return planes[0]
    return planes[pick(path.name, "plane", [plane.name for plane in planes], settings.plane)]


def _read_folder(path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    folder = _plane(path, settings)
    variables = _as_variables(folder)
    has_options = any(name.startswith("ops/") for name in variables)
    absent = [name for name in _FILES[: 3 if has_options else 4] if not (folder / name).is_file()]
    notes = [f"{folder.name} has no {name}." for name in absent]
    if folder in (path, path.parent):
        notes += no_effect(folder.name, "one plane", plane=settings.plane)
    if path.is_dir() and any(path.glob("*.tif*")):
        notes.append(f"The TIFF files in {path.name} were left out. To analyse those, give ROIs.")
    table = _table(variables, folder.name, settings, neuropil)
    if "stat.npy" not in absent and table.cells.positions_px is None:
        raise _mismatch(folder.name, "stat.npy")
    return completed(table, *notes)


def _as_variables(folder: Path) -> Variables:
    """The folder's files under the names that Fall.mat gives them."""

    def row(file: Path, index: int) -> Array:
        shape, _, dtype, start = numbers_header(file)
        return np.fromfile(file, dtype, shape[1], offset=start + index * shape[1] * dtype.itemsize)

    rois = cache(partial(read_pickled, folder / "stat.npy", _REMEDY))  # slow, so only if needed

    def of_rois(key: str) -> list[Array]:
        return [_numbers(roi.get(key) if isinstance(roi, dict) else None) for roi in rois()]

    variables = {}
    for name in (*_TRACES, "iscell"):
        if (file := folder / f"{name}.npy").is_file():
            shape, fortran, _, _ = numbers_header(file)
            rows = None if fortran else partial(row, file)
            variables[name] = Variable(shape, partial(read_npy, file), part=rows)
    for file in (folder.parent / _OPTIONS[0], *(folder / name for name in _OPTIONS)):
        items = read_pickled(file, _REMEDY) if file.is_file() else []
        options = items[0] if items and isinstance(items[0], dict) else {}
        for key in {"fs", "nplanes", "meanImg"} & options.keys():
            value = _numbers(options[key])
            variables[f"ops/{key}"] = Variable(value.shape, value.view)
    if (folder / "stat.npy").is_file():
        for key in ("med", "ypix", "xpix", "iplane"):
            variables[f"stat/{key}"] = Variable((1,), partial(of_rois, key), "vectors")
    return variables


def _numbers(value: Any) -> Array:
    """A pickled number, list of numbers or array; empty for anything else."""
    value = unpacked(value)
    items = [unpacked(item) for item in value] if isinstance(value, list | tuple) else [value]
    if all(isinstance(item, int | float) and abs(item) < 1e15 for item in items):
        return np.array(items, float)
    return value if isinstance(value, np.ndarray) else np.zeros(0)


def _read_mat(path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    with open_variables(path, only=("stat", "ops")) as variables:
        return _table(variables, path.name, settings, neuropil)


def _table(
    variables: Variables, source: str, settings: RecordingSettings, neuropil: float
) -> Table:
    """The ROIs that are cells, read a row at a time, so that the others take no memory."""
    present = [name for name in _TRACES if name in variables and variables[name].size]
    channels = [name for name in ("F", "F_chan2") if name in present]
    if "F" not in present:
        raise _mismatch(source, "F")
    default = channels[pick(source, "channel", channels, settings.channel or 1)]
    name = choose(source, "kind of trace", present, settings.dataset, [default])
    surround = name.replace("F", "Fneu") if neuropil and name in channels else None
    if surround and surround not in present:
        raise InputError(f"{source} has no {surround} to subtract. Leave out --neuropil.")
    shape, marks = variables[name].shape, array(variables, "iscell")
    for each in (name, surround or name):
        if len(shape) != 2 or variables[each].shape != shape:
            raise _mismatch(source, each)
    marks = np.ones(shape[0]) if marks is None else marks
    if marks.shape[:1] != shape[:1]:
        raise _mismatch(source, "iscell")
    is_cell, numbers = marks.reshape(shape[0], -1)[:, 0] != 0, list(map(str, range(shape[0])))
    kept, ids, notes = accepted_cells(is_cell, numbers, source, "suite2p")
    check_values(source, shape[1], len(kept))
    row = variables[name].part or variables[name].load().__getitem__
    around = surround and (variables[surround].part or variables[surround].load().__getitem__)
    values = np.empty((len(kept), shape[1]), float_type(row(0).dtype, len(kept) * shape[1]))
    for trace, roi in zip(values, kept.tolist(), strict=True):
        trace[:] = row(roi)
        trace -= neuropil * around(roi) if around else 0
    if surround:
        name += f" − {neuropil:g} × {surround}"
    else:
        notes += no_effect(f"{name} in {source}", "no raw traces", neuropil=neuropil)
    table = completed(
        traces_table(values.T, ids, f"{name} in {source}", settings),
        *notes,
        fps=number(variables, "ops/fs"),
        positions=_centres(variables, shape[0], kept),
        image=array(variables, "ops/meanImg"),  # suite2p's maximum is filtered and cropped
    )
    planes = [np.append(each, np.nan)[0] for each in _of_rois(variables, "iplane", shape[0], kept)]
    return with_planes(table, np.array(planes), number(variables, "ops/nplanes"))


def _of_rois(variables: Variables, field: str, count: int, kept: Ints) -> list[Array]:
    """A field of ``stat`` for each kept ROI; empty where it is missing."""
    found = variables.get(f"stat/{field}")
    values = found.load() if found and found.kind in ("vectors", "numbers") else []
    return [np.ravel(values[roi] if len(values) == count else []) for roi in kept]


def _centres(variables: Variables, count: int, kept: Ints) -> Floats | None:
    """The (y, x) that suite2p states, or else the median of the ROI's pixels."""
    centres = _of_rois(variables, "med", count, kept)
    if any(len(centre) != 2 for centre in centres):
        rows, columns = (_of_rois(variables, axis, count, kept) for axis in ("ypix", "xpix"))
        for roi, (y, x) in enumerate(zip(rows, columns, strict=True)):
            if len(centres[roi]) != 2 and len(y) and len(x):
                centres[roi] = np.r_[np.median(y), np.median(x)]
    return np.array(centres, float) if all(len(centre) == 2 for centre in centres) else None


def _mismatch(source: str, name: str) -> InputError:
    return InputError(
        f"In {source}, {name} does not hold one entry for each ROI. "
        "Keep the files of one suite2p run together, or run it again."
    )


def _is_mat(path: Path, settings: RecordingSettings) -> bool:
    with open_variables(path, only=()) as variables:
        if "F" not in variables or "iscell" not in variables or variables["F"].kind != "numbers":
            return False
        fits = variables["F"].shape[:1] == variables["iscell"].shape[:1]
    return fits and bool(named(_TRACES, settings.dataset or None))


_USES = frozenset({"channel", "dataset", "neuropil"})
FOLDER_FORMAT = Format(
    "suite2p's output",
    _read_folder,
    has_marks=lambda path, _: bool(_planes(path)),
    settings=_USES | {"plane"},
    files=lambda path, settings: sorted(_plane(path, settings).glob("*.npy")),
    may_hold_movie=True,
)
MAT_FORMAT = Format("suite2p's Fall.mat", _read_mat, (".mat",), _is_mat, _USES)
