"""Recordings that are already in memory: arrays, DataFrames and spike trains."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Array, Floats
from napari_gml._utils.text import natural_key
from napari_gml.errors import InputError
from napari_gml.io.formats import Format
from napari_gml.io.limits import MAX_DURATION_S, check_values
from napari_gml.io.movies import as_movie
from napari_gml.io.movies.stacks import STACK_SETTINGS
from napari_gml.io.movies.track import closed_on_failure
from napari_gml.io.opening import open_recording, unused_settings
from napari_gml.io.tables.headers import is_time
from napari_gml.io.tables.layout.wide import Wide
from napari_gml.io.tables.patterns import split_by
from napari_gml.io.tables.recording.spikes import pooled, spikes_table
from napari_gml.io.tables.recording.traces import wide_table
from napari_gml.model.recording import Cells, Movie, Table
from napari_gml.model.rois import RoiSet
from napari_gml.rois.labels import label_rois
from napari_gml.settings import RecordingSettings, Settings

_NAME = "The array"
_CELL_COLUMNS = ("neuron", "cell", "unit", "id")
_CHOICES = (
    "Give a file, a movie of frames × y × x, traces of frames × cells, or a list with each "
    "cell's spike times."
)


def recording_of(data: Any, settings: Settings, positions: Any = None) -> Movie | Table:
    """A recording from whatever `napari_gml.analyze` takes.

    Parameters
    ----------
    data
        A path; an array of frames × y × x or of frames × cells; a DataFrame; a list or dict of
        each cell's spike times; or a pair of spike times and their cells. Times with no unit are
        in seconds.
    settings
        How to read it.
    positions
        Cells × (y, x), in pixels.
    """
    if isinstance(data, str | os.PathLike):
        recording = open_recording(Path(data), settings)
    else:
        recording = _in_memory(data, settings.recording)
        uses = STACK_SETTINGS if isinstance(recording, Movie) else {"cells_in", "interleaved"}
        kind = Format("given from Python", _in_memory, settings=frozenset(uses))
        unused = unused_settings(kind, replace(recording, source="the array"), settings)
        recording = replace(recording, notes=recording.notes + unused)
    return recording if positions is None else _placed(recording, positions)


def rois_of(labels: Any, recording: Movie | Table, settings: Settings) -> RoiSet:
    """ROIs from a label image. The movie is closed if they cannot be used.

    Parameters
    ----------
    labels
        Whole numbers of y × x, as large as a frame: 0 for the background, and one for each ROI.
    recording
        The movie that they belong to.
    settings
        They must name no grid and ask for no detection.
    """
    if not isinstance(recording, Movie):
        raise InputError("ROIs need a movie, and this recording is none. Leave out rois.")
    with closed_on_failure(recording.close):
        if settings.rois.grid or settings.rois.detect:
            raise InputError("A movie needs one source of ROIs: give rois, grid or detect.")
        labels = _array(labels)
        if np.shape(labels) != recording.frames.shape[1:]:
            raise InputError(
                f"The label image has the shape {np.shape(labels)}, and the movie's frames "
                f"{recording.frames.shape[1:]}. Give the labels of this movie."
            )
        return label_rois(labels)


def _in_memory(data: Any, settings: RecordingSettings) -> Movie | Table:
    if hasattr(data, "_as_table"):  # a simulation
        return data._as_table()
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, settings)
    if isinstance(data, Mapping):
        return _from_trains([str(name) for name in data], list(data.values()))
    if _is_pair(data):
        return _from_pairs(*data)
    if _are_trains(data):
        return _from_trains([str(number + 1) for number in range(len(data))], list(data))
    if not isinstance(getattr(data, "shape", None), tuple):
        data = _numbers(data)
    if len(data.shape) >= 3:
        movie = as_movie(data, "", settings, axes=settings.axes)
        return replace(movie, origin=f"Read a movie of the shape {movie.frames.shape} from Python.")
    return _from_matrix(_numbers(data), settings)


def _array(data: Any) -> Array:
    """The values of a lazy or sparse array too, once their number is known to be within limits."""
    try:
        if isinstance(shape := getattr(data, "shape", None), tuple):
            check_values(_NAME, *(side for side in shape if side == side))  # dask's unknown is NaN
        return np.asanyarray(data.toarray() if hasattr(data, "toarray") else data)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"This {type(data).__name__} is no array: its rows may differ in length. {_CHOICES}"
        ) from error


def _ndim(data: Any) -> int:
    """The number of axes, without loading or converting the values."""
    if isinstance(data, list | tuple | range):
        return 1 + (_ndim(data[0]) if len(data) else 0)
    return getattr(data, "ndim", 0)


def _numbers(data: Any) -> Floats:
    """A copy, in which masked and infinite values are gaps."""
    stored = _array(data)
    try:
        if stored.dtype.kind in "cmM":  # numpy would drop the imaginary part, or the unit
            raise TypeError("complex numbers, dates or durations")
        values = np.array(np.ma.filled(np.ma.asarray(stored).astype(float), np.nan))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"This {type(data).__name__} holds no plain numbers. {_CHOICES}"
        ) from error
    values[np.isinf(values)] = np.nan
    return values


def _from_matrix(matrix: Floats, settings: RecordingSettings) -> Table:
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"An array of the shape {matrix.shape} is no recording. {_CHOICES}")
    if matrix.shape[1] == 2 and any(_is_spike_list(*pair) for pair in (matrix.T, matrix.T[::-1])):
        raise InputError(
            "These two columns look like spike times and their cells. Give them as a pair: "
            "analyze((times, cells))."
        )
    wide = settings.cells_in == "auto" and matrix.shape[1] > len(matrix)
    series = matrix.T if wide or settings.cells_in == "rows" else matrix
    table = _from_series(series, [str(cell + 1) for cell in range(series.shape[1])], settings)
    note = (
        "The array has more columns than rows, so each row was read as a cell. If that is wrong, "
        "give cells_in='columns'."
    )
    return replace(table, notes=table.notes + ((note,) if wide else ()))


def _from_frame(frame: pd.DataFrame, settings: RecordingSettings) -> Table:
    check_values(_NAME, *frame.shape)
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if twice := list(frame.columns[frame.columns.duplicated()]):
        raise InputError(f"The DataFrame has two columns named '{twice[0]}'. Rename one.")
    is_timed = frame.index.dtype.kind == "m" or str(frame.index.name).lower().startswith("time")
    if is_timed and (name := str(frame.index.name or "time")) not in frame:
        frame = frame.reset_index(names=name)
    for name in [name for name in frame if frame[name].dtype.kind == "m" and is_time(name)][:1]:
        frame = frame.drop(columns=name).assign(time_s=_seconds(frame[name]))
    cell = next((name for name in _CELL_COLUMNS if name in frame), None)
    if cell and "time_s" in frame:
        return _from_pairs(frame["time_s"], frame[cell])
    frame = frame.T if settings.cells_in == "rows" else frame
    if frame.empty:
        raise InputError(f"The DataFrame is empty. {_CHOICES}")
    values = _numbers(frame.to_numpy(object, na_value=np.nan) if _has_na(frame) else frame)
    return _from_series(values, [str(name) for name in frame.columns], settings)


def _has_na(frame: pd.DataFrame) -> bool:
    """Whether it may hold pandas' own mark for no value, which numpy cannot convert."""
    return any(not isinstance(kind, np.dtype) or kind.kind == "O" for kind in frame.dtypes)


def _from_series(values: Floats, names: list[str], settings: RecordingSettings) -> Table:
    channel = settings.channel if (settings.interleaved or 1) > 1 else None
    table = wide_table(Wide(values, names), _NAME, replace(settings, dataset=None, channel=channel))
    assert table.values is not None
    origin = f"Read {len(table.cells):,} cells × {len(table.values):,} frames from Python."
    return replace(table, origin=origin)


def _is_spike_list(times: Array, cells: Array) -> bool:
    rising = np.all(np.diff(times) >= 0) and np.any(times % 1)
    return bool(rising and np.all(cells % 1 == 0))


def _is_pair(data: Any) -> bool:
    """Times and the cell of each; two trains would have no value many times over."""
    if not (isinstance(data, tuple) and len(data) == 2 and all(_ndim(x) == 1 for x in data)):
        return False
    cells = np.asarray(_array(data[1]))
    return len(data[0]) == len(cells) and len(set(map(str, cells.tolist()))) <= len(cells) / 2


def _are_trains(data: Any) -> bool:
    """Sequences of unequal length, or that only rise, are no traces."""
    of_objects = isinstance(data, np.ndarray) and data.dtype == object and data.ndim == 1
    if not (isinstance(data, list | tuple) or of_objects) or not len(data):
        return False
    if not all(_ndim(train) == 1 for train in data):
        return False
    return len(set(map(len, data))) > 1 or all(np.all(np.diff(_seconds(t)) > 0) for t in data)


def _from_pairs(times: Any, cells: Any) -> Table:
    try:
        codes, found = pd.factorize(np.asarray(cells))
    except TypeError as error:
        raise InputError(
            "The cell of each spike must be a number or a name. Correct it."
        ) from error
    if np.any(codes < 0):
        raise InputError("Some spikes have no cell. Name one for each, or drop those rows.")
    names = [f"{name:.15g}" if isinstance(name, float) else str(name) for name in found.tolist()]
    order = sorted(range(len(names)), key=lambda index: natural_key(names[index]))
    seconds = _seconds(times)
    if len(names) > 1 and len(names) * len(np.unique(seconds)) == len(seconds):
        raise InputError(
            "Every cell is listed at every time, so these are traces and not spikes. Pivot them "
            "to one column for each cell."
        )
    trains = split_by(seconds, codes)
    return _from_trains([names[i] for i in order], [np.sort(trains[i]) for i in order])


def _seconds(train: Any) -> Floats:
    """Times that carry a unit are converted: those of Neo, pint, astropy, numpy and pandas."""
    try:
        if hasattr(train, "rescale"):
            return _numbers(train.rescale("s").magnitude)
        if hasattr(train, "to") and (hasattr(train, "units") or hasattr(train, "unit")):
            train = train.to("s")
            return _numbers(train.magnitude if hasattr(train, "magnitude") else train.value)
        times = _array(train)
        if times.dtype == object and times.size and isinstance(times.flat[0], datetime.timedelta):
            times = pd.to_timedelta(times.ravel()).to_numpy()
        return _numbers(times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times)
    except (TypeError, ValueError) as error:
        raise InputError(
            "The spike times are neither numbers nor durations. Give them in seconds from the "
            "start of the recording."
        ) from error


def _from_trains(ids: list[str], trains: list[Any]) -> Table:
    seconds = [_seconds(train) for train in trains]
    for name, train in zip(ids, seconds, strict=True):
        if train.ndim != 1 or not np.all((train >= 0) & (train <= MAX_DURATION_S)):
            raise InputError(
                f"The spike times of cell {name} are not a list of seconds from 0 to "
                f"{MAX_DURATION_S:,}. Count time in seconds from the start of the recording."
            )
    if len(set(map(len, seconds))) == 1 and np.any(np.diff(seconds) < 0):
        raise InputError(
            "Every cell has as many values, and they rise and fall as traces do. Give traces as "
            "an array or DataFrame of frames × cells, and spike times in order."
        )
    if not sum(map(len, seconds)):
        raise InputError(f"There are no spikes. {_CHOICES}")
    times, cells = pooled(seconds)
    origin = f"Read {len(times):,} spike times of {len(ids):,} cells from Python, in seconds."
    return replace(spikes_table(times, cells, Cells(tuple(ids)), "the array"), origin=origin)


def _placed(recording: Movie | Table, positions: Any) -> Table:
    if isinstance(recording, Movie):
        recording.close()
        raise InputError("A movie's cells lie where their ROIs do. Leave out positions.")
    if isinstance(positions, pd.DataFrame):
        raise InputError("Give positions as a file, or as frame[['y', 'x']].to_numpy().")
    placed = _numbers(positions)
    if placed.shape != (len(recording.cells), 2) or np.isnan(placed).any():
        raise InputError(
            f"The positions have the shape {placed.shape}, or gaps. Give y and x in pixels for "
            f"each of the {len(recording.cells):,} cells."
        )
    return replace(recording, cells=replace(recording.cells, positions_px=placed))
