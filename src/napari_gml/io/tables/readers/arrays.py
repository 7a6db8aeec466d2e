"""Plain arrays, alone or among a file's other variables: which holds the recording, and how.

Stephen Eglen's HDF5 layout for electrode arrays is one case: ``spikes`` holds the units' times one
after another, ``sCount`` how many each has, ``names`` their names, ``epos`` their x and y in µm.
"""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array, Floats
from napari_gml._utils.text import natural_key, some_of
from napari_gml.errors import InputError
from napari_gml.io.choices import choose, left_out, named
from napari_gml.io.containers.hdf5 import is_hdf5
from napari_gml.io.containers.npy import numbers_header, read_npy
from napari_gml.io.containers.variables import (
    Variables,
    is_zarr,
    names_rate,
    number,
    open_variables,
    split,
)
from napari_gml.io.formats import Format, Parts
from napari_gml.io.limits import check_cells, check_values
from napari_gml.io.tables.headers import NOT_TRACES, TRACES, is_counter, is_time, plain, words
from napari_gml.io.tables.layout.columns import numbered
from napari_gml.io.tables.layout.trains import Trains
from napari_gml.io.tables.layout.wide import Wide, wide_from_matrix
from napari_gml.io.tables.patterns import (
    are_trains,
    are_whole,
    lists_spikes,
    matrix_trains,
    rises,
    split_by,
    ticks_evenly,
    unpadded,
)
from napari_gml.io.tables.readers import caiman
from napari_gml.io.tables.recording.spikes import in_parts, named_trains_table, trains_table
from napari_gml.io.tables.recording.traces import completed, float_type, wide_table
from napari_gml.io.tables.roles.trains import units_among, wells_in
from napari_gml.io.tables.roles.wide import Clock
from napari_gml.io.units import allowed
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import RecordingSettings

_IDS = (
    r"(?:spike)?(?:clu|cluster|unit|neuron|cell|sender|channel|electrode|u|)s?(?:id|name|label|)s?"
)
_ELECTRODES = r"maxwaveformch1?|(?:peak|max|best)?(?:channel|electrode|tetrode)s?"
_COUNTS = r"scount|spikecounts?|.*timesindex"
_WELLS = r"wells?(?:id|name|label)?s?"

_Reader = Callable[[str, RecordingSettings], Table | Parts]  # takes the name for messages


def _from_array(
    values: Array,
    source: str,
    settings: RecordingSettings,
    name: str = "",
    clock: Clock | None = None,
) -> Table | Parts:
    """Traces or events; or spike times, where the values rise as only those do."""
    values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
    if values.dtype.kind not in "biuf" or values.ndim > 2 or values.size == 0:
        raise InputError(
            f"{source} is not a table of real numbers (shape {values.shape}, type {values.dtype}). "
            "Save the traces as a matrix of frames × cells."
        )
    if clock is None and values.dtype.kind != "b":
        pair = values.T if values.shape[1] == 2 else values
        for times, ids in (pair, pair[::-1]) if len(pair) == 2 else ():
            if lists_spikes(times, ids):
                found = _paired(times, ids, source, name, settings)
                note = f"{source} lists spikes, as it pairs rising times with repeated ids."
                return replace(found, notes=(note, *found.notes))
        if trains := matrix_trains(values, settings.cells_in):
            return trains_table(trains, Cells(_counted(len(trains))), source, name, settings)
    matrix = values.astype(float_type(values.dtype, values.size), copy=False)
    matrix[np.isinf(matrix)] = np.nan
    if clock is not None and matrix.shape.count(len(clock[1])) == 1:
        matrix = matrix if len(matrix) == len(clock[1]) else matrix.T
        wide = Wide(matrix, [""] * matrix.shape[1])
    else:
        wide, clock = wide_from_matrix(matrix, source, settings.cells_in), None
    channel = settings.channel if (settings.interleaved or 1) > 1 else None
    return wide_table(wide, source, replace(settings, channel=channel), clock)


def _check_shape(source: str, shape: tuple[int, ...], settings: RecordingSettings) -> None:
    """Refuse a matrix of too many values or cells before it is loaded."""
    check_values(source, *shape)
    if len(shape) == 2 and settings.cells_in != "auto" and min(shape) > 2:
        check_cells(source, shape[settings.cells_in == "columns"] - 3)  # a few may be clocks


def _counted(count: int) -> tuple[str, ...]:
    return tuple(str(cell + 1) for cell in range(count))


def _as_ids(values: Array | list[str]) -> list[str]:
    values = np.ravel(values)
    return values.tolist() if values.dtype.kind == "U" else [f"{value:.15g}" for value in values]


def _paired(
    times: Array, ids: Array, source: str, name: str, settings: RecordingSettings
) -> Table | Parts:
    distinct, index = np.unique(ids, return_inverse=True)
    cells = Cells(tuple(_as_ids(distinct)))
    return trains_table(split_by(times, index), cells, source, name, settings)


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
        spikes, matrices, vectors = list[str](), list[str](), list[str]()
        for name, variable in variables.items():
            if variable.kind in ("text", "object") or variable.size < 2 or name in self.stacks:
                continue
            leaf, is_matrix = split(name)[1], len(variable.axes) == 2
            read = self._vectors if variable.kind == "vectors" else self._array
            self.readers[name] = partial(read, name)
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
        eglens = [name for name in spikes if self._is_eglens(name)]  # all else describes them
        self.likely = eglens or (timed or spikes) + large or matrices or vectors
        self.holds_tables = bool(spikes or large)

    def rate(self, name: str) -> float | None:
        """A frame rate beside the traces; or elsewhere in the file, if it states only one."""
        names = [other for other in self.variables if names_rate(split(other)[1])]
        rates = {n: rate for n in names if (rate := allowed("fps", number(self.variables, n)))}
        beside = [rate for other, rate in rates.items() if split(other)[0] == split(name)[0]]
        # A bare 'fs' or 'rate' in another struct may be that of an electrode or a treadmill.
        of_frames = {
            rate
            for other, rate in rates.items()
            if name.startswith(split(other)[0])
            or re.match(r"fps|fr|imaging", plain(split(other)[1]))
        }
        return beside[0] if beside else of_frames.pop() if len(of_frames) == 1 else None

    def _is_eglens(self, name: str) -> bool:
        group, leaf = split(name)
        return leaf == "spikes" and group + "sCount" in self.variables

    def _is_something_else(self, name: str) -> bool:
        """An image, by its name or by having the shape of a movie's frame; or positions."""
        sides, own = sorted(self.variables[name].axes), words(split(name)[1])
        stacks = (self.variables[stack].axes for stack in self.stacks)
        is_frame = any(sides in (sorted(axes[:2]), sorted(axes[-2:])) for axes in stacks)
        return is_frame or bool(own & NOT_TRACES and not own & TRACES)

    def _beside(self, name: str, pattern: str, size: int | None = None) -> str | None:
        """A vector in the same group whose name fits, with ``size`` items if that is given."""
        for other in self.groups[split(name)[0]]:
            found = self.variables[other]
            fits = len(found.axes) <= 1 and size in (None, found.size) and found.kind != "object"
            if other != name and fits and re.fullmatch(pattern, plain(split(other)[1]) or "?"):
                return other
        return None

    def _values_beside(self, name: str, pattern: str, size: int) -> list[str] | None:
        other = self._beside(name, pattern, size)
        self.used.add(other or name)
        return _as_ids(self.variables[other].load()) if other else None

    def _labels_of(self, name: str) -> str | None:
        """For the times of all spikes in one vector: the id of each, or the count of each unit."""
        leaf, times = split(name)[1], self.variables[name]
        if is_time(leaf) or plain(leaf) in ("spikes", "st", "spikesamples"):
            if counts := self._beside(name, _COUNTS):
                return counts
            ids = self._beside(name, _IDS, times.size)
            return ids if ids and not ticks_evenly(times.load().ravel()) else None
        # Under another name, such as MaxWell's frameno, the values must show it.
        may_be_times = is_counter(leaf) or re.search("time|spike|^ts$", plain(leaf))
        if may_be_times and (ids := self._beside(name, _IDS, times.size)):
            index = np.unique(np.ravel(self.variables[ids].load()), return_inverse=True)[1]
            return ids if lists_spikes(times.load().ravel(), index) else None
        return None

    def _groups_of_trains(self, vectors: list[str]) -> list[str]:
        """A variable for each unit, as NeuroExplorer exports."""
        found = []
        for group, members in self.groups.items():
            names = sorted(set(members) & set(vectors), key=natural_key)
            rising = {n: v for n in names if rises(v := self.variables[n].load().ravel())}
            if len(rising) > max(1, len(names) / 2):
                trains = Trains([split(name)[1] for name in rising], list(rising.values()))
                units = [trains.times[i] for i in units_among(trains.names, trains.times)[0]]
                if len(units) > 1 and are_trains(units):
                    found.append(group.rstrip("/") or "all variables")
                    self.readers[found[-1]] = partial(self._named_trains, list(rising), trains)
        return found

    def _named_trains(
        self, names: list[str], trains: Trains, source: str, settings: RecordingSettings
    ) -> Table | Parts:
        self.used |= set(names)
        return named_trains_table(trains, source, settings)

    def _array(self, name: str, source: str, settings: RecordingSettings) -> Table | Parts:
        variable, clock = self.variables[name], None
        _check_shape(source, variable.shape, settings)
        for other in self.groups[split(name)[0]]:
            leaf, found = split(other)[1], self.variables[other]
            fits = other != name and found.kind == "numbers" and found.size in variable.axes
            if clock is None and fits and is_time(leaf):
                times = found.load().ravel().astype(float)
                clock = (leaf, times) if ticks_evenly(times) else None
                self.used |= {other} if clock else set()
        return _from_array(np.asarray(variable.load()), source, settings, split(name)[1], clock)

    def _vectors(self, name: str, source: str, settings: RecordingSettings) -> Table | Parts:
        vectors = self.variables[name].load()
        trains = list(map(unpadded, vectors))
        if len({len(vector) for vector in vectors}) == 1 and not are_trains(trains):
            return self._array(name, source, replace(settings, cells_in="rows"))
        if not all(map(rises, trains)) and "spike" not in name.lower():
            raise InputError(
                f"{source} holds vectors of different lengths that do not rise, so neither traces "
                "nor spike times. Save traces as a matrix of frames × cells."
            )
        return self._units(name, trains, source, settings)

    def _listed(
        self, name: str, labels: str, source: str, settings: RecordingSettings
    ) -> Table | Parts:
        self.used.add(labels)
        times, leaf = self.variables[name].load().ravel(), split(name)[1]
        values = np.ravel(self.variables[labels].load())
        if re.fullmatch(_COUNTS, plain(split(labels)[1])):
            ends = values.astype(int) if labels.endswith("index") else np.cumsum(values.astype(int))
            if ends[-1] != len(times):
                raise InputError(f"{labels} does not count the spikes in {source}. Save it again.")
            return self._units(name, np.split(times, ends[:-1]), source, settings)
        wells = self._values_beside(name, _WELLS, len(times))
        if not wells or any(wells_in([each]) for each in _as_ids(np.unique(values))):
            return _paired(times, values, source, leaf, settings)

        def read(rows: Array, source: str, settings: RecordingSettings) -> Table:
            table = _paired(times[rows], values[rows], source, leaf, settings)
            assert isinstance(table, Table)
            return table

        return in_parts("well", numbered(wells), read, source, settings)

    def _units(
        self, name: str, trains: list[Array], source: str, settings: RecordingSettings
    ) -> Table | Parts:
        """Spike trains, with what the variables beside them say of each."""
        count = len(trains)
        ids, sites, wells = (
            self._values_beside(name, p, count) for p in (_IDS, _ELECTRODES, _WELLS)
        )
        if ids and wells_in(ids):  # then `well` lists the plate's wells, not each unit's
            wells = None
        keys = list(zip(wells or [""] * count, ids or [""] * count, strict=True))
        ids = ids if ids and len(set(keys)) == count else list(_counted(count))
        positions = self._positions(name, count)
        if positions is not None and sites is None:  # units at one place share an electrode
            places = [tuple(place) for place in positions.tolist()]
            first = dict(zip(places[::-1], ids[::-1], strict=True))
            sites = [first[place] for place in places]
        cells = Cells(tuple(ids), positions, electrodes=(sites and tuple(sites)) or None)
        group, leaf = split(name)
        duration_s = number(self.variables, group + "summary/duration") or 0.0
        if self._is_eglens(name):  # its times are seconds, and all else in it describes them
            self.used |= {other for other in self.variables if other.startswith(group)}
            leaf = "time_s" if not are_whole(np.concatenate(trains)) else leaf
        return trains_table(trains, cells, source, leaf, settings, wells, duration_s)

    def _positions(self, name: str, count: int) -> Floats | None:
        """Units × (y, x) in µm. R writes the matrix with its axes swapped."""
        found = self.variables.get(split(name)[0] + "epos")
        if found is None or found.kind != "numbers" or found.shape not in ((2, count), (count, 2)):
            return None
        places = found.load().astype(float)
        places = places.T if found.shape == (2, count) else places
        return places[:, ::-1] if np.isfinite(places).all() else None


def _read_variables(path: Path, settings: RecordingSettings) -> Table | Parts:
    with open_variables(path) as variables:
        if caiman.holds_results(variables, settings):
            return caiman.read_results(variables, path.name, settings)
        contents = _Contents(variables)
        names, wanted, well = list(contents.readers), settings.dataset, None
        if not contents.likely and (wanted is None or not names):
            raise _nothing_to_read(path, variables)
        if wanted and not named(names, wanted) and ("/" in wanted or len(contents.likely) == 1):
            # WELL, or VARIABLE/WELL
            wanted, _, well = wanted.rpartition("/")
        kind = "variable of numbers"
        name = choose(path.name, kind, names, wanted or None, contents.likely)
        found = contents.readers[name](f"{name} in {path.name}", replace(settings, dataset=well))
        if well and isinstance(found, Table) and not found.origin.startswith("well "):
            choose(path.name, kind, names, settings.dataset)  # it named neither
        others = [
            other
            for other, variable in variables.items()
            if other not in {name, *contents.used}
            and variable.kind != "text"
            and (variable.size > 1 or variable.kind == "object")
        ]
        if not wanted:
            notes = left_out(f"Only {name} was read from {path.name}. Left out", others)
            found = replace(found, notes=notes + found.notes)
        if isinstance(found, Parts) or found.spikes or not (rate := contents.rate(name)):
            return found
        return completed(found, fps=rate / (settings.interleaved or 1))


def _read_npy(path: Path, settings: RecordingSettings) -> Table | Parts:
    _check_shape(path.name, numbers_header(path).shape, settings)
    return _from_array(read_npy(path), path.name, replace(settings, dataset=None))


def _nothing_to_read(path: Path, variables: Variables) -> InputError:
    held = [
        f"'{name[:60]}' ({' × '.join(map(str, v.shape)) if v.kind != 'object' else 'an object'})"
        for name, v in variables.items()
    ]
    remedy = ", or name one with --dataset."
    if any(variable.kind == "object" for variable in variables.values()):
        remedy = ": objects, such as MATLAB's tables, cannot be opened."
    return InputError(
        f"{path.name} has no variable that looks like traces or spike times. It holds "
        f"{some_of(held) or 'nothing'}. Save the traces as a plain matrix of frames × cells{remedy}"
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


def _is_zarr_of_tables(path: Path, settings: RecordingSettings) -> bool:
    """Long matrices, and neither a movie nor a lone image."""
    if not is_zarr(path):
        return False
    with open_variables(path) as variables:
        shapes = [variable.shape for variable in variables.values()]
    is_long = any(max(shape) >= 5 * min(shape) for shape in shapes if len(shape) == 2)
    return is_long and max(map(len, shapes)) == 2


def _format(
    name: str, suffixes: tuple[str, ...], has_marks: Callable[[Path, RecordingSettings], bool]
) -> Format:
    uses = frozenset({"cells_in", "dataset", "interleaved"})
    return Format(name, _read_variables, suffixes, has_marks, uses, may_hold_wells=True)


BESIDE_MOVIES = (
    replace(_format("a MATLAB file", (".mat",), _holds_tables_beside_a_stack), may_hold_movie=True),
    _format("a Zarr store", (), _is_zarr_of_tables),
)
FORMATS = (
    Format("a NumPy array", _read_npy, (".npy",), None, frozenset({"cells_in", "interleaved"})),
    _format("a NumPy archive", (".npz",), _is_npz),
    _format("a MATLAB file", (".mat",), lambda path, _: path.is_file()),
    _format("an HDF5 file", (), lambda path, _: is_hdf5(path)),
)
