"""A folder with a file of spike times for each unit or electrode, named after it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.choices import left_out
from napari_gml.io.containers.hdf5 import is_hdf5
from napari_gml.io.containers.npy import numbers_header, read_npy
from napari_gml.io.containers.variables import open_variables
from napari_gml.io.formats import TEXT_SETTINGS, Format, Parts
from napari_gml.io.tables.headers import is_time, is_units_row, with_time_unit
from napari_gml.io.tables.layout.columns import Columns
from napari_gml.io.tables.layout.trains import Trains, first_numbers
from napari_gml.io.tables.patterns import are_trains, are_whole, rises
from napari_gml.io.tables.recording.spikes import named_trains_table
from napari_gml.io.tables.roles.long import long_roles
from napari_gml.io.tables.text.sheet import Sheet, as_typed, filled, read_text
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_SUFFIX = re.compile(r"\.[a-zA-Z][a-zA-Z0-9]{0,7}$")  # a name such as 2002.11.26 R2 a4a has none
_SAMPLED = 12  # files, by which a folder is recognised

_Train = tuple[str, Array]  # a name that may state the unit of the times, and the times


def _files(folder: Path, settings: RecordingSettings) -> list[Path]:
    """The files of the commonest suffix."""
    by_suffix: dict[str, list[Path]] = {}
    for path in sorted(folder.iterdir(), key=lambda path: natural_key(path.name)):
        if path.is_file() and not path.name.startswith("."):
            by_suffix.setdefault("".join(_SUFFIX.findall(path.name.lower())), []).append(path)
    return max(by_suffix.values(), key=len, default=[])


def _train(path: Path, settings: RecordingSettings, only_head: bool) -> _Train | None:
    """None if the file holds something else."""
    if not path.stat().st_size:
        return "", np.zeros(0)
    if path.suffix.lower() == ".npy":
        is_vector = sum(side > 1 for side in numbers_header(path).shape) <= 1
        return ("", read_npy(path).ravel()) if is_vector else None
    if path.suffix.lower() != ".mat":
        return _from_sheet(read_text(path, settings.encoding, only_head), settings.decimal)
    with open_variables(path, only=()) as variables:
        if "peak_train" in variables and (samples := _spycode_samples(path)) is not None:
            return "samples", samples
        vectors = [n for n, v in variables.items() if v.kind == "numbers" and len(v.axes) <= 1]
        names = [name for name in vectors if is_time(name) or name.lower() == "spikes"]
        names = names or [name for name in vectors if variables[name].size != 1] or vectors
        if len(names) != 1:
            return None
        unit = "" if names[0] == "ts" else names[0]  # time stamps, and not t in seconds
        return unit, variables[names[0]].load().ravel()


def _spycode_samples(path: Path) -> Array | None:
    """SpyCode's peak_train is a sparse vector with a value at the sample of each spike."""
    from scipy.io import loadmat
    from scipy.sparse import issparse

    train = None if is_hdf5(path) else loadmat(path, variable_names=["peak_train"])["peak_train"]
    if train is None or not issparse(train) or min(train.shape) > 1:
        return None
    return np.sort(np.add(*train.nonzero())) + 1


def _from_sheet(sheet: Sheet, decimal: str) -> _Train | None:
    """One line of times, or a column of them, perhaps beside amplitudes but not beside ids."""
    first = first_numbers(sheet)
    is_pandas = len(sheet) > 1 and sheet.line(0) in ("0", ",0") and "." in sheet.line(1)
    first += is_pandas
    *above, header = sheet[max(first - 2, 0) : first].head(2) or [[""]]
    header = with_time_unit(above[0], header) if above and is_units_row(header) else header
    if first == len(sheet):  # a silent unit has at most a header
        return ("", np.zeros(0)) if not first or (first == 1 and is_time(header[0])) else None
    found = Columns(sheet, header, np.arange(first, len(sheet)), decimal)
    roles, width = long_roles(header), filled(sheet.cells(first))
    if len(found.rows) == 1 and len(header) == 1 and width > 2:
        return header[0], found.numbers(*range(width))[0]
    if roles.labels and len(found.labels(roles.labels[0], required=False)[0]) > 1:
        return None
    time = int(header[0] == "" and len(header) == 2) if roles.time is None else roles.time
    if roles.time is None and time == 0 and width > 1:
        beside = found.numbers(1)[1:, 0]
        if len(beside) > 5 and are_whole(beside) and beside.min() >= 0:
            return None
    return header[time], found.numbers(time)[:, 0]


def _sorted_times(times: Array) -> Array | None:
    """SpyCode's files start with the length of the recording, in a row of its own."""
    times = times[1:] if len(times) > 1 and times[0] >= times[1:].max() else times
    return times if rises(times) and np.isfinite(times).all() else None


def _trains(
    files: list[Path], settings: RecordingSettings, only_head: bool
) -> tuple[dict[Path, _Train], dict[Path, InputError]]:
    """The name and times in each file that has them, and the faults of those that are damaged."""
    trains, faults = {}, {}
    for path in files:
        try:
            found = _train(path, settings, only_head)
            if found and (times := _sorted_times(found[1])) is not None:
                trains[path] = found[0], times
        except InputError as error:
            faults[path] = error
    return trains, faults


def _has_marks(folder: Path, settings: RecordingSettings) -> bool:
    files = _files(folder, settings) if folder.is_dir() else []
    sample = sorted(files, key=lambda path: -path.stat().st_size)[:_SAMPLED]
    trains = [times for _, times in _trains(sample, settings, only_head=True)[0].values()]
    return len(trains) > max(1, len(sample) / 2) and are_trains(trains)


def _read(folder: Path, settings: RecordingSettings) -> Table | Parts:
    files = _files(folder, settings)
    trains, faults = _trains(files, settings, only_head=False)
    forms = {re.sub(r"[0-9]+", "#", path.name) for path in trains}
    others = [path for path in files if path not in trains]
    for path in (path for path in others if re.sub(r"[0-9]+", "#", path.name) in forms):
        raise faults.get(path) or InputError(
            f"{path.name} is named like the other units in {folder.name}, but holds no rising "
            "spike times. Sort its times, or move it out of the folder."
        )
    names = [as_typed(_SUFFIX.sub("", path.name)) for path in trains]
    time_name = max((name for name, _ in trains.values()), key=is_time)
    times = [times for _, times in trains.values()]
    found = named_trains_table(Trains(names, times, time_name), folder.name, settings)
    note = "Files that hold no unit's spike times were left out"
    return replace(found, notes=left_out(note, [path.name for path in others]) + found.notes)


FORMAT = Format(
    "a file for each unit",
    _read,
    has_marks=_has_marks,
    settings=TEXT_SETTINGS | {"dataset"},
    files=_files,
    may_hold_wells=True,
)
