"""Plain arrays, alone or among a file's other variables: which holds the recording, and how."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml._utils.text import natural_key, quoted, some_of
from napari_gml.errors import InputError
from napari_gml.io.formats import Format
from napari_gml.io.tables import caiman
from napari_gml.io.tables.naming import words
from napari_gml.io.tables.npy import read_npy
from napari_gml.io.tables.refusals import choose, named
from napari_gml.io.tables.series import (
    Clock,
    completed,
    stated_rate,
    table_from_matrix,
)
from napari_gml.io.tables.sheet import plain
from napari_gml.io.tables.spikes import (
    are_trains,
    matrix_trains,
    time_and_id,
    trains_table,
    unpadded,
)
from napari_gml.io.tables.timing import is_time, ticks_evenly
from napari_gml.io.tables.variables import (
    RATE_NAMES,
    Variables,
    is_hdf5,
    is_mat,
    number,
    open_variables,
    split,
)
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_NOT_TRACES = {"img", "image", "meanimg", "proj", "projection", "mask", "masks", "footprints", "cn"}
_NOT_TRACES |= {"pnr", "pos", "epos", "position", "positions", "xy", "coords", "coordinates", "com"}
_NOT_TRACES |= {"centroid", "centroids", "centers", "centres", "locations", "iscell", "shifts"}
_NOT_TRACES |= {"waveform", "waveforms", "adjacency", "weights", "behavior", "behaviour", "speed"}
_TRACES = {"trace", "traces", "dff", "df", "f", "fluorescence", "signal", "signals", "events"}
_IDS = re.compile(
    r"(?:spike)?(?:clu|cluster|unit|neuron|cell|sender|channel|electrode|u|)s?(?:id|name|label|)s?"
)
_ELECTRODES = re.compile(r"maxwaveformch1?|(?:peak|max|best)?(?:channel|electrode|tetrode)s?")
_COUNTS = re.compile(r"scount|spikecounts?|.*timesindex")

_Reader = Callable[[str, RecordingSettings], Table]  # takes the name for messages


def table_from_array(
    values: Array,
    source: str,
    settings: RecordingSettings,
    name: str = "",
    clock: Clock | None = None,
) -> Table:
    """Traces or events; or spike times, where the values rise as only those do."""
    values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
    if clock is None and values.ndim == 2 and values.dtype.kind in "iuf" and values.size:
        pair = values if values.shape[1] == 2 else values.T
        if pair.shape[1] == 2 and (roles := time_and_id(pair)):
            note = f"{source} lists spikes, as it pairs rising times with repeated ids."
            return completed(
                _paired(pair[:, roles[0]], pair[:, roles[1]], source, name, settings), note
            )
        if trains := matrix_trains(values, settings):
            return trains_table(trains, Cells(_counted(len(trains))), source, name, settings)
    return table_from_matrix(values, source, settings, clock)


def _counted(count: int) -> tuple[str, ...]:
    return tuple(str(cell + 1) for cell in range(count))


def _as_ids(values: Array | list[str]) -> list[str]:
    return values if isinstance(values, list) else [f"{value:.15g}" for value in values.ravel()]


def _paired(times: Array, ids: Array, source: str, name: str, settings: RecordingSettings) -> Table:
    distinct, index = np.unique(ids, return_inverse=True)
    trains = np.split(times[np.argsort(index, kind="stable")], np.cumsum(np.bincount(index))[:-1])
    names = distinct.tolist() if distinct.dtype.kind == "U" else _as_ids(distinct)
    return trains_table(trains, Cells(tuple(names)), source, name, settings)


class _Contents:
    """The recordings that a file of variables may hold, and the variables that serve each."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.used: set[str] = set()
        self.groups: dict[str, list[str]] = defaultdict(list)
        for name in variables:
            self.groups[split(name)[0]].append(name)
        self.stacks = [n for n, v in variables.items() if v.kind == "numbers" and len(v.axes) > 2]
        self.readers: dict[str, _Reader] = {}
        spikes: list[str] = []
        matrices: list[str] = []
        vectors: list[str] = []
        for name, variable in variables.items():
            leaf = split(name)[1]
            if (
                variable.kind not in ("numbers", "vectors")
                or variable.size < 2
                or name in self.stacks
            ):
                continue
            is_matrix = variable.kind == "numbers" and len(variable.axes) == 2
            self.readers[name] = partial(
                self._vectors if variable.kind == "vectors" else self._array, name
            )
            if self._is_something_else(name):
                continue
            if variable.kind == "vectors":
                found = variable.load()
                if are_trains(list(map(unpadded, found))):
                    spikes.append(name)
                elif len({len(vector) for vector in found}) == 1 and variable.shape[1] >= 10:
                    matrices.append(name)
            elif not is_matrix and (labels := self._labels_of(name)):
                self.readers[name] = partial(self._listed, name, labels)
                spikes.append(name)
            elif not is_time(leaf) or (is_matrix and "spike" in leaf.lower()):
                (matrices if is_matrix else vectors).append(name)
        if not spikes and not matrices:
            spikes = self._groups_of_trains(vectors)
        # CellExplorer keeps the same spikes twice: as times, and as samples.
        timed = [name for name in spikes if plain(split(name)[1]).endswith("times")]
        large = [name for name in matrices if max(variables[name].shape) >= 10]
        self.likely = (timed or spikes) + large or matrices or vectors
        self.holds_tables = bool(spikes or large)

    def _is_something_else(self, name: str) -> bool:
        """An image, by its name or by having the shape of a movie's frame; or positions."""
        sides, own = sorted(self.variables[name].axes), words(split(name)[1])
        stacks = (self.variables[stack].axes for stack in self.stacks)
        is_frame = any(sides in (sorted(axes[:2]), sorted(axes[-2:])) for axes in stacks)
        return is_frame or bool(own & _NOT_TRACES and not own & _TRACES)

    def _beside(self, name: str, pattern: re.Pattern[str], size: int | None = None) -> str | None:
        for other in self.groups[split(name)[0]]:
            found = self.variables[other]
            fits = len(found.axes) <= 1 and size in (None, found.size) and found.kind != "object"
            if other != name and fits and pattern.fullmatch(plain(split(other)[1]) or "?"):
                return other
        return None

    def _labels_of(self, name: str) -> str | None:
        """For the times of all spikes in one vector: the id of each, or the count of each unit."""
        leaf, size = split(name)[1], self.variables[name].size
        if not (is_time(leaf) or plain(leaf) in ("spikes", "st", "spikesamples")):
            return None
        labels = self._beside(name, _COUNTS) or self._beside(name, _IDS, size)
        return labels if labels and not ticks_evenly(self.variables[name].load().ravel()) else None

    def _groups_of_trains(self, vectors: list[str]) -> list[str]:
        """A variable for each unit, as NeuroExplorer exports."""
        found = []
        for group, members in self.groups.items():
            names = sorted(set(members) & set(vectors), key=natural_key)
            trains = {
                n: v for n in names if np.all(np.diff(v := self.variables[n].load().ravel()) >= 0)
            }
            if len(trains) > max(1, len(names) / 2) and are_trains(list(trains.values())):
                found.append(group.rstrip("/") or "all variables")
                self.readers[found[-1]] = partial(self._named_trains, trains)
        return found

    def _named_trains(
        self, trains: dict[str, Array], source: str, settings: RecordingSettings
    ) -> Table:
        self.used |= set(trains)
        cells = Cells(tuple(split(name)[1] for name in trains))
        return trains_table(list(trains.values()), cells, source, "", settings)

    def _array(self, name: str, source: str, settings: RecordingSettings) -> Table:
        variable, clock = self.variables[name], None
        for other in self.groups[split(name)[0]]:
            leaf, found = split(other)[1], self.variables[other]
            fits = other != name and found.kind == "numbers" and found.size in variable.axes
            if clock is None and fits and is_time(leaf):
                times = found.load().ravel().astype(float)
                clock = (leaf, times) if ticks_evenly(times) else None
                self.used |= {other} if clock else set()
        values = variable.load()
        matrix = np.array(values) if isinstance(values, list) else values
        return table_from_array(matrix, source, settings, split(name)[1], clock)

    def _vectors(self, name: str, source: str, settings: RecordingSettings) -> Table:
        vectors = self.variables[name].load()
        trains = list(map(unpadded, vectors))
        if len({len(vector) for vector in vectors}) == 1 and not are_trains(trains):
            return self._array(name, source, replace(settings, cells_in="rows"))
        if not all(np.all(np.diff(train) >= 0) for train in trains) and "spike" not in name.lower():
            raise InputError(
                f"{source} holds vectors of different lengths that do not rise, so neither traces "
                "nor spike times. Save traces as a matrix of frames × cells."
            )
        return trains_table(
            trains, self._units(name, len(trains)), source, split(name)[1], settings
        )

    def _listed(self, name: str, labels: str, source: str, settings: RecordingSettings) -> Table:
        self.used.add(labels)
        times, leaf = self.variables[name].load().ravel(), split(name)[1]
        values = np.ravel(self.variables[labels].load())
        if not _COUNTS.fullmatch(plain(split(labels)[1])):
            return _paired(times, values, source, leaf, settings)
        ends = values.astype(int) if labels.endswith("index") else np.cumsum(values.astype(int))
        if ends[-1] != len(times):
            raise InputError(f"{labels} does not count the spikes in {source}. Save it again.")
        trains = np.split(times, ends[:-1])
        return trains_table(trains, self._units(name, len(trains)), source, leaf, settings)

    def _units(self, name: str, count: int) -> Cells:
        found = [self._beside(name, pattern, count) for pattern in (_IDS, _ELECTRODES)]
        self.used |= set(filter(None, found))
        ids, sites = (tuple(_as_ids(self.variables[n].load())) if n else None for n in found)
        return Cells(ids if ids and len(set(ids)) == count else _counted(count), electrodes=sites)

    def rate(self, name: str) -> float | None:
        """A frame rate beside the traces; or elsewhere in the file, if it states only one."""
        names = [other for other in self.variables if plain(split(other)[1]) in RATE_NAMES]
        rates = {
            other: rate for other in names if (rate := stated_rate(number(self.variables, other)))
        }
        beside = [rate for other, rate in rates.items() if split(other)[0] == split(name)[0]]
        # A bare 'fs' or 'rate' in another struct may be that of an electrode or a treadmill.
        of_frames = {
            rate
            for other, rate in rates.items()
            if name.startswith(split(other)[0])
            or re.match(r"fps|fr|imaging", plain(split(other)[1]))
        }
        return beside[0] if beside else of_frames.pop() if len(of_frames) == 1 else None


def _read_variables(path: Path, settings: RecordingSettings) -> Table:
    with open_variables(path) as variables:
        if caiman.holds_results(variables, settings):
            return caiman.read_results(variables, path.name, settings)
        contents = _Contents(variables)
        if not contents.likely and (settings.dataset is None or not contents.readers):
            raise _nothing_to_read(path, variables)
        name = choose(
            path.name,
            "variable of numbers",
            list(contents.readers),
            settings.dataset,
            contents.likely,
        )
        table = contents.readers[name](f"{name} in {path.name}", replace(settings, channel=None))
        others = [
            other
            for other, variable in variables.items()
            if other not in {name, *contents.used}
            and variable.kind != "text"
            and (variable.size > 1 or variable.kind == "object")
        ]
        notes = [f"Only {name} was read from {path.name}. Left out: {quoted(others)}."]
        fps = None if table.spikes else contents.rate(name)
        return completed(table, *notes * bool(others and settings.dataset is None), fps=fps)


def _nothing_to_read(path: Path, variables: Variables) -> InputError:
    held = [
        f"'{name[:60]}' ({' × '.join(map(str, v.shape)) if v.kind != 'object' else 'an object'})"
        for name, v in variables.items()
    ]
    objects = any(variable.kind == "object" for variable in variables.values())
    return InputError(
        f"{path.name} has no variable that looks like traces or spike times. It holds "
        f"{some_of(held) or 'nothing'}. Save the traces as a plain matrix of frames × cells"
        + (
            ": objects, such as MATLAB's tables, cannot be opened."
            if objects
            else ", or name one with --dataset."
        )
    )


def _holds_tables_beside_a_stack(path: Path, settings: RecordingSettings) -> bool:
    """ROI masks or trials in three dimensions must not hide the traces beside them."""
    with open_variables(path, only=None if is_hdf5(path) else ()) as variables:
        if not any(v.kind == "numbers" and len(v.axes) > 2 for v in variables.values()):
            return False
    with open_variables(path) as variables:
        contents = _Contents(variables)
        if settings.dataset:
            return not named(contents.stacks, settings.dataset)
        return contents.holds_tables


def _is_npz(path: Path, settings: RecordingSettings) -> bool:
    if not zipfile.is_zipfile(path):
        return True
    with zipfile.ZipFile(path) as archive:
        if "format_version.npy" in archive.namelist() or path.stem == "analysis":
            raise InputError(
                f"{path.name} is not a recording. Open a saved analysis with 'napari-gml report' "
                "or by dropping it on napari."
            )
    return True


def _is_zarr(path: Path, settings: RecordingSettings) -> bool:
    return any((path / mark).is_file() for mark in ("zarr.json", ".zarray", ".zgroup"))


def _is_zarr_of_tables(path: Path, settings: RecordingSettings) -> bool:
    """Long matrices, and neither a movie nor a lone image."""
    if not _is_zarr(path, settings):
        return False
    with open_variables(path) as variables:
        shapes = [variable.shape for variable in variables.values()]
    return (
        bool(shapes)
        and max(map(len, shapes)) == 2
        and any(max(s) >= 5 * min(s) for s in shapes if len(s) == 2)
    )


_USES = frozenset({"cells_in", "dataset"})
BESIDE_MOVIES = (
    Format(
        "a MATLAB file",
        _read_variables,
        (".mat",),
        _holds_tables_beside_a_stack,
        _USES,
        may_hold_movie=True,
    ),
    Format("a Zarr store", _read_variables, (), _is_zarr_of_tables, _USES),
)
FORMATS = (
    Format(
        "a NumPy array",
        lambda path, settings: table_from_array(
            read_npy(path), path.name, replace(settings, channel=None)
        ),
        (".npy",),
        settings=frozenset({"cells_in"}),
    ),
    Format("a NumPy archive", _read_variables, (".npz",), _is_npz, _USES),
    Format("a MATLAB file", _read_variables, (), lambda path, _: is_mat(path), _USES),
    Format("an HDF5 file", _read_variables, (), lambda path, _: is_hdf5(path), _USES),
)
