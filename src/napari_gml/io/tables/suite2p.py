"""suite2p's output, as a folder or as Fall.mat: its cells' traces, their positions and an image."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.formats import Format
from napari_gml.io.tables.npy import npy_layout, npy_rows, read_npy
from napari_gml.io.tables.pickles import read_pickled, unpacked
from napari_gml.io.tables.refusals import check_cells, check_values, choose, named, no_effect, pick
from napari_gml.io.tables.series import accepted_cells, completed, float_type, traces_table
from napari_gml.io.tables.variables import Variables, array, number, open_variables
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_FILES = ("F.npy", "iscell.npy", "stat.npy", "ops.npy")
_OPTIONS = ("settings.npy", "reg_outputs.npy", "ops.npy")  # from 1.0 on, ops.npy may be absent
_TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")

_Layouts = dict[str, tuple[tuple[int, ...], np.dtype[Any]]]
_Rows = Callable[[str, Ints], Iterable[Array]]  # some rows of the matrix of this name


def _stands_for_folder(path: Path) -> bool:
    return path.name in _FILES and all((path.parent / name).is_file() for name in _FILES[:2])


def _planes(path: Path) -> list[Path]:
    if _stands_for_folder(path):
        return [path.parent]
    if (path / "F.npy").is_file():
        return [path]
    found = (
        [*path.glob("plane*/F.npy"), *path.glob("suite2p/plane*/F.npy")] if path.is_dir() else []
    )
    return sorted((file.parent for file in found), key=lambda plane: natural_key(plane.name))


def _plane(path: Path, settings: RecordingSettings) -> Path:
    planes = _planes(path)
    if planes[0] in (path, path.parent):
        return planes[0]
    return planes[pick(path.name, "plane", [plane.name for plane in planes], settings.plane)]


def _read_folder(path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    folder = _plane(path, settings)
    files = {name: file for name in _TRACES if (file := folder / f"{name}.npy").is_file()}
    names = _names(list(files), folder.name, settings, neuropil)
    layouts = {name: npy_layout(files[name]) for name in names}
    marks = read_npy(folder / "iscell.npy") if (folder / "iscell.npy").is_file() else None
    table, kept = _traces(
        layouts,
        lambda name, rows: npy_rows(files[name], rows),
        marks,
        folder.name,
        settings,
        neuropil,
    )
    options: dict[str, Any] = {}
    for file in (folder.parent / _OPTIONS[0], *(folder / name for name in _OPTIONS)):
        items = read_pickled(file) if file.is_file() else []
        options |= items[0] if items and isinstance(items[0], dict) else {}
    absent = [name for name in _FILES[: 3 if options else 4] if not (folder / name).is_file()]
    notes = [f"{folder.name} has no {name}." for name in absent]
    if folder in (path, path.parent):
        notes += no_effect(folder.name, "one plane", plane=settings.plane)
    if path.is_dir() and any(path.glob("*.tif*")):
        notes.append(f"The TIFF files in {path.name} were left out. To analyse those, give ROIs.")
    positions = _positions(folder, layouts[names[0]][0][0], kept)
    image = _array(options.get("meanImg"), 2)  # suite2p's maximum is filtered and cropped
    return completed(
        table, *notes, fps=_number(options.get("fs")), positions=positions, image=image
    )


def _read_mat(path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    with open_variables(path, only=("stat", "ops")) as variables:
        present = [name for name in _TRACES if name in variables and variables[name].size]
        matrices = {
            name: variables[name].load() for name in _names(present, path.name, settings, neuropil)
        }
        table, kept = _traces(
            {name: (matrix.shape, matrix.dtype) for name, matrix in matrices.items()},
            lambda name, rows: (matrices[name][row] for row in rows),
            array(variables, "iscell"),
            path.name,
            settings,
            neuropil,
        )
        centres = _mat_positions(variables, variables["F"].shape[0])
        positions, image = (
            None if centres is None else centres[kept],
            array(variables, "ops/meanImg"),
        )
        return completed(table, fps=number(variables, "ops/fs"), positions=positions, image=image)


def _names(
    present: list[str], source: str, settings: RecordingSettings, neuropil: float
) -> list[str]:
    """The traces to read, and then their neuropil if that is to be subtracted."""
    channels = [name for name in ("F", "F_chan2") if name in present]
    default = channels[pick(source, "channel", channels, settings.channel or 1)]
    name = choose(source, "kind of trace", present, settings.dataset, [default])
    if not neuropil or name not in channels:
        return [name]
    if (surround := name.replace("F", "Fneu")) not in present:
        raise InputError(f"{source} has no {surround} to subtract. Leave out --neuropil.")
    return [name, surround]


def _traces(
    layouts: _Layouts,
    rows: _Rows,
    marks: Array | None,
    source: str,
    settings: RecordingSettings,
    neuropil: float,
) -> tuple[Table, Ints]:
    """The ROIs that are cells, a row at a time, so that the others take no memory."""
    (name, (shape, dtype)), *surround = layouts.items()
    for each, (found, _) in layouts.items():
        if len(found) != 2 or found != shape or not all(found):
            raise _mismatch(source, each)
    marks = np.ones(shape[0]) if marks is None else marks
    if marks.shape[:1] != shape[:1] or not marks.size:
        raise _mismatch(source, "iscell")
    ids = [str(roi) for roi in range(shape[0])]
    kept, notes = accepted_cells(marks.reshape(shape[0], -1)[:, 0] != 0, ids, source, "suite2p")
    check_cells(source, len(kept))
    check_values(source, shape[1], len(kept))
    values = np.empty((len(kept), shape[1]), float_type(dtype, len(kept) * shape[1]))
    for trace, stored in zip(values, rows(name, kept), strict=True):
        trace[:] = stored
    if surround:
        for trace, stored in zip(values, rows(surround[0][0], kept), strict=True):
            trace -= neuropil * stored
        name += f" − {neuropil:g} × {surround[0][0]}"
    else:
        notes += no_effect(f"{name} in {source}", "no raw traces", neuropil=neuropil)
    table = traces_table(values.T, [ids[roi] for roi in kept], f"{name} in {source}", settings)
    return completed(table, *notes), kept


def _mismatch(source: str, name: str) -> InputError:
    return InputError(
        f"In {source}, {name} does not hold one entry for each ROI. "
        "Keep the files of one suite2p run together, or run it again."
    )


def _positions(folder: Path, count: int, kept: Ints) -> Floats | None:
    if not (folder / "stat.npy").is_file():
        return None
    rois = read_pickled(folder / "stat.npy")
    if len(rois) != count or not all(isinstance(roi, dict) for roi in rois):
        raise _mismatch(folder.name, "stat.npy")
    positions = np.array([_centre(rois[index]) for index in kept])
    if not np.isfinite(positions).all():
        raise _mismatch(folder.name, "stat.npy")
    return positions


def _mat_positions(variables: Variables, count: int) -> Floats | None:
    def of_each(field: str) -> list[Array] | None:
        found = variables.get(f"stat/{field}")
        return (
            found.load() if found and found.kind == "vectors" and found.shape[0] == count else None
        )

    if (centres := of_each("med")) and all(len(centre) == 2 for centre in centres):
        return np.array(centres, float)
    y, x = of_each("ypix"), of_each("xpix")
    return np.array([list(map(np.median, y)), list(map(np.median, x))]).T if y and x else None


def _is_mat(path: Path, settings: RecordingSettings) -> bool:
    with open_variables(path, only=()) as variables:
        if "F" not in variables or "iscell" not in variables or variables["F"].kind != "numbers":
            return False
        fits = variables["F"].shape[:1] == variables["iscell"].shape[:1]
    return fits and (not settings.dataset or bool(named(_TRACES, settings.dataset)))


def _centre(roi: dict[str, Any]) -> list[float]:
    """The (y, x) that suite2p states, or else the median of the ROI's pixels."""
    stated = unpacked(roi.get("med"))
    if isinstance(stated, list | tuple | np.ndarray) and getattr(stated, "ndim", 1) == 1:
        return [_number(value) for value in stated] if len(stated) == 2 else [np.nan, np.nan]
    pixels = [_array(roi.get(axis), 1) for axis in ("ypix", "xpix")]
    return [np.nan if axis is None else float(np.median(axis)) for axis in pixels]


def _number(value: Any) -> float:
    value = unpacked(value)
    is_number = isinstance(value, int | float | np.integer | np.floating) and -1e15 < value < 1e15
    return float(value) if is_number else np.nan


def _array(value: Any, dimensions: int) -> Array | None:
    value = unpacked(value)
    return (
        value if isinstance(value, np.ndarray) and value.ndim == dimensions and value.size else None
    )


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
