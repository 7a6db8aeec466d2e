"""Traces and sorted units in Neurodata Without Borders, read as its schema defines them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.text import natural_key, quoted
from napari_gml.errors import InputError
from napari_gml.io.choices import choose, left_out, named, no_effect, pick
from napari_gml.io.containers.hdf5 import (
    as_text,
    hdf5_has,
    number_attribute,
    open_hdf5,
    read_dataset,
)
from napari_gml.io.formats import Format
from napari_gml.io.limits import MAX_VALUES
from napari_gml.io.tables.readers.phy import chosen_units
from napari_gml.io.tables.recording.spikes import pooled, spikes_table
from napari_gml.io.tables.recording.traces import (
    accepted_cells,
    centre_of,
    completed,
    float_type,
    traces_table,
    with_planes,
)
from napari_gml.io.units import micrometres
from napari_gml.model.recording import Cells, SummaryImages, Table
from napari_gml.settings import RecordingSettings

_NO_CELLS = re.compile(r"neuropil|background|baseline", re.IGNORECASE)
_DERIVED = re.compile(r"deconvol|denois|event|spike|spks|chan(?:nel)?_?2", re.IGNORECASE)
_DFF = re.compile(r"dfoverf|dff|df_over_f", re.IGNORECASE)
_NOT_ACTIVITY = re.compile(r"^stimulus/|behavio|motion|ecephys|eye|pupil|running|position", re.I)
# The schema has no such column, so these are the names that suite2p and others use.
_VERDICTS = ("iscell", "is_cell", "accepted", "Accepted", "keep", "valid_roi")
_REJECTIONS = ("rejected", "Rejected")
_ELECTRODES = "general/extracellular_ephys/electrodes"
_MAX_SITES = 8  # more electrodes than a tetrode or a short shank has do not place a unit


class _File:
    """The series and tables of an NWB file, by their paths."""

    def __init__(self, file: Any, name: str) -> None:
        self.file, self.name = file, name
        self.rois: list[str] = []
        self.units: list[str] = []
        self.movies: list[str] = []
        self.others: list[str] = []
        self.elsewhere: list[str] = []  # the files that hold the frames or values of its series
        file.visititems(self._sort)
        about = self.values(file, "session_description")
        self.is_suite2p = about is not None and list(map(as_text, about.flat)) == ["suite2p_proc"]

    def _sort(self, path: str, item: Any) -> None:
        if hasattr(item, "dtype") or path.startswith("specifications"):
            return
        kind, data = as_text(item.attrs.get("neurodata_type", "")), self.child(item, "data")
        if (files := self.values(item, "external_file")) is not None:
            self.elsewhere += map(as_text, files.ravel())
        elif hasattr(link := item.get("data", getlink=True), "filename"):
            self.elsewhere.append(link.filename)
        if "spike_times" in item and "spike_times_index" in item:
            self.units.append(path)
        elif getattr(data, "shape", None) is None or data.dtype.kind not in "biuf":
            return
        elif data.ndim > 2 or "external_file" in item:
            self.movies += [path] * bool(data.size)
        elif kind.endswith("ResponseSeries") or "rois" in item or "roi_names" in item:
            self.rois += [path] * bool(data.size)
        elif data.size > 1:
            self.others.append(path)

    @staticmethod
    def child(group: Any, name: str) -> Any:
        """A member, through a link within the file but not through one that leaves it."""
        if group is None or name not in group or hasattr(group.get(name, getlink=True), "filename"):
            return None
        return group.get(name)

    def values(self, group: Any, name: str) -> Array | None:
        item = self.child(group, name)
        return read_dataset(item, self.name) if getattr(item, "shape", None) is not None else None

    def target(self, region: Any) -> Any:
        """The table that a region of rows refers to."""
        reference = None if region is None else region.attrs.get("table")
        return self.file[reference] if reference else None

    def ragged(self, table: Any, name: str) -> list[Array] | None:
        """A column that may have several values in each row."""
        values, ends = self.values(table, name), self.values(table, name + "_index")
        if values is None:
            return None
        return list(values[:, None]) if ends is None else np.split(values, ends.astype(int))[:-1]


def _holds_activity(path: Path, settings: RecordingSettings) -> bool:
    if not hdf5_has(path, "nwb_version"):
        return False
    with open_hdf5(path) as file:
        nwb = _File(file, path.name)
    if wanted := _wanted(settings):
        if named(nwb.rois + nwb.units + nwb.others, wanted):
            return True
        if named(nwb.movies, wanted):
            return False
    return bool(nwb.rois + nwb.units)


def _wanted(settings: RecordingSettings) -> str | None:
    """A series may also be named by its data, and a table of units by its spike times."""
    return settings.dataset and re.sub(r"/(?:data|spike_times)/?$", "", settings.dataset)


def _read(path: Path, settings: RecordingSettings, neuropil: float) -> Table:
    with open_hdf5(path) as file:
        nwb, wanted, label = _File(file, path.name), _wanted(settings), None
        present = nwb.rois + nwb.units + nwb.others
        if wanted and len(nwb.units) == 1 and wanted.lower() in ("all", "good", "mua"):
            wanted, label = nwb.units[0], wanted
        likely = _likely(nwb, settings)
        if not likely and not (wanted and present):
            raise _nothing_to_read(nwb, present)
        name = choose(path.name, "recording", present, wanted, likely)
        source = f"{name} in {path.name}"
        if name in nwb.units:
            table = _units(nwb, file[name], source, label)
            notes = no_effect(source, "spike times", neuropil=neuropil, plane=settings.plane)
        else:
            table, notes = _traces(nwb, name, source, settings, neuropil), ()
            if not re.search(r"plane_?[0-9]+", name, re.IGNORECASE) or wanted:
                notes = no_effect(source, "one plane", plane=settings.plane)
        held = nwb.rois + nwb.units + nwb.movies + nwb.others
        others = [other.removeprefix("processing/") for other in held if other != name]
        if not wanted:
            notes += left_out(f"Only {name} was read. Left out, unless named by --dataset", others)
        return completed(table, *notes)


def _nothing_to_read(nwb: _File, present: list[str]) -> InputError:
    if nwb.elsewhere:
        return InputError(
            f"{nwb.name} holds no frames or traces itself: they are in other files "
            f"({quoted(nwb.elsewhere)}). Give those files, or their folder, instead."
        )
    remedy = f", only {quoted(present)}. Name one that holds traces with --dataset."
    return InputError(
        f"{nwb.name} holds no traces of ROIs, sorted units or movie"
        + (remedy if present else ". Check that it was saved whole.")
    )


def _likely(nwb: _File, settings: RecordingSettings) -> list[str]:
    """The recordings worth offering: no neuropil, and only one form of the same ROIs' traces."""
    series = [name for name in nwb.rois if not _NO_CELLS.search(name)]
    series = [name for name in series if not _DERIVED.search(name)] or series
    forms: dict[Any, list[str]] = {}
    for name in sorted(series, key=natural_key):
        group = nwb.file[name]
        table, rows = nwb.target(nwb.child(group, "rois")), nwb.values(group, "rois")
        members = getattr(table, "name", None), None if rows is None else rows.tobytes()
        forms.setdefault((members, group["data"].shape), []).append(name)
    series = []
    for names in forms.values():
        relative = [name for name in names if _DFF.search(name)]
        series += relative if len(relative) == 1 else names
    is_planes = len(series) > 1 and len({re.sub(r"(?i)plane_?[0-9]+", "", n) for n in series}) == 1
    if is_planes and not settings.dataset:
        series = [series[pick(nwb.name, "plane", series, settings.plane)]]
    plain = [
        name
        for name in nwb.others
        if as_text(nwb.file[name].attrs.get("neurodata_type", "TimeSeries")) == "TimeSeries"
        and nwb.file[name]["data"].ndim == 2
        and not _NOT_ACTIVITY.search(name)
    ]
    return series + nwb.units or plain


def _samples(nwb: _File, group: Any, source: str) -> tuple[Array, tuple[str, ...]]:
    """Frames × ROIs, in the unit of the series."""
    data = group["data"]
    values = read_dataset(data, source)
    dtype = float_type(values.dtype, values.size)
    values = values.reshape(len(values), -1).astype(dtype, copy=False)
    values *= number_attribute(data, "conversion") or 1
    values += number_attribute(data, "offset") or 0
    rois, stamps = (getattr(nwb.child(group, n), "size", None) for n in ("rois", "timestamps"))
    rois = rois or getattr(nwb.child(group, "roi_names"), "size", None)
    frames, cells = values.shape
    by_rois = rois == frames != cells and stamps != frames
    if by_rois or (stamps == cells != frames and rois != cells):
        note = f"{source} has ROIs first, against NWB's rule; its ROIs or times show that."
        return values.T, (note,)
    return values, ()


def _traces(
    nwb: _File, name: str, source: str, settings: RecordingSettings, neuropil: float
) -> Table:
    group = nwb.file[name]
    values, notes = _samples(nwb, group, source)
    # suite2p names the container Neuropil, and NeuroConv the series.
    usual = (name.replace(word, "Neuropil") for word in ("Fluorescence", "RoiResponseSeries"))
    found = [other for other in usual if other in nwb.rois and other != name]
    if neuropil and found:
        values -= neuropil * _samples(nwb, nwb.file[found[0]], source)[0]
        source = source.replace(name, f"{name} − {neuropil:g} × {found[0]}", 1)
    else:
        notes += no_effect(source, "no raw traces with their neuropil", neuropil=neuropil)
    table, rows = nwb.target(nwb.child(group, "rois")), nwb.values(group, "rois")
    numbers, names = nwb.values(table, "id"), nwb.values(group, "roi_names")
    ids = [str(cell + 1) for cell in range(values.shape[1])]
    if rows is None or numbers is None or len(rows) != len(ids):
        if rows is not None and numbers is not None:
            notes += (f"{source} lists {len(rows)} ROIs for {len(ids)} traces; they are numbered.",)
        table, rows = None, np.arange(len(ids))
        ids = list(map(as_text, names)) if names is not None and len(names) == len(ids) else ids
    else:
        ids = [str(number) for number in numbers[rows]]
    accepted = _accepted(nwb, table, rows)
    kept, ids, rejected = accepted_cells(accepted, ids, source, "the program that found them")
    stamps, start = nwb.values(group, "timestamps"), nwb.child(group, "starting_time")
    if stamps is not None and stamps.shape != values.shape[:1]:
        notes += (
            f"{source} has {stamps.size:,} times for {len(values):,} frames, so none is used.",
        )
        stamps = None
    clock = None if stamps is None else ("timestamps (s)", stamps.astype(float))
    values = values[:, kept] if rejected else values
    traces = traces_table(values, ids, source, settings, clock)
    rate = None if start is None else float(f"{float(start.attrs.get('rate', 0)):.7g}")
    positions, planes = (None, None) if table is None else _centres(nwb, table, rows[kept])
    traces = completed(
        traces, *notes, *rejected, fps=rate, positions=positions, image=_image(nwb, name)
    )
    traces = with_planes(traces, planes)
    return replace(_with_scan(nwb, table, traces), pixel_size=_pixel_size(nwb, table))


def _accepted(nwb: _File, table: Any, rows: Ints) -> Bools:
    for name in _VERDICTS + _REJECTIONS:
        marks = nwb.values(table, name)
        if marks is not None and marks.dtype.kind in "biuf":
            is_marked = marks.reshape(len(marks), -1)[rows, 0] != 0
            if name.lower() != "accepted" or is_marked.any():  # none, before anything is judged
                return ~is_marked if name in _REJECTIONS else is_marked
    return np.ones(len(rows), bool)


def _centres(nwb: _File, table: Any, rows: Ints) -> tuple[Floats | None, Array | None]:
    """Each ROI's (y, x), and its plane where suite2p joined several.

    The schema puts x before y, in lists of pixels and in images. suite2p puts y first.
    """
    masks = nwb.ragged(table, "pixel_mask") or nwb.ragged(table, "voxel_mask")
    images, centres, planes = nwb.child(table, "image_mask"), [], []
    if masks:
        for mask in (masks[row] for row in rows):
            names = mask.dtype.names
            x, y, *z, weights = [mask[name] for name in names] if names else mask.T
            weights = np.nan_to_num(weights).clip(0) + 1e-12
            centres.append(np.array([y @ weights, x @ weights]) / weights.sum())
            planes.append(z[0].max(initial=0) if z else 0)
    elif getattr(images, "ndim", 0) == 3 and images.size <= 10 * MAX_VALUES:
        if images.external or images.is_virtual or not images.id.get_storage_size():
            return None, None
        step = max(1, min(images.chunks[0] if images.chunks else 1, 10**7 // images[0].size))
        blocks = {row // step for row in rows.tolist()}  # a compressed chunk is unpacked once
        found = {
            block * step + i: centre_of(image.T)
            for block in blocks
            for i, image in enumerate(images[block * step : (block + 1) * step])
        }
        centres = [np.array(found[row]) for row in rows]
    else:
        return None, None
    if nwb.is_suite2p:
        return np.array(centres)[:, ::-1], np.array(planes, float) if planes else None
    return np.array(centres), None


def _image(nwb: _File, name: str) -> Array | None:
    """suite2p's mean image. Other writers agree neither on a name nor on the order of the axes."""
    plane = re.search(r"plane([0-9]+)$", name)
    path = f"processing/ophys/Backgrounds_{plane[1] if plane else 0}/meanImg"
    return nwb.values(nwb.file, path) if nwb.is_suite2p else None


def _pixel_size(nwb: _File, table: Any) -> float | None:
    plane = nwb.child(table, "imaging_plane")
    sides = nwb.values(plane, "grid_spacing")
    if sides is None or sides.size < 2 or nwb.is_suite2p:  # suite2p always writes 2 µm
        return None
    unit = as_text(plane["grid_spacing"].attrs.get("unit", "meters"))
    size = float(f"{micrometres(np.sqrt(abs(sides[0] * sides[1])), unit) or 0:.7g}")
    is_square = np.isclose(sides[0], sides[1], rtol=0.05, atol=0)
    return size if is_square and 1e-3 <= size <= 1e3 else None


def _with_scan(nwb: _File, table: Any, traces: Table) -> Table:
    """The time between the first row and the last, from the movie that the ROIs were found in."""
    movies = nwb.child(table, "reference_images") or {}
    for movie in (nwb.child(movies, name) for name in movies):
        rate = float(getattr(movie, "attrs", {}).get("scan_line_rate", 0))
        sides = nwb.values(movie, "dimension") if rate > 0 else None
        positions = traces.cells.positions_px
        if sides is None or positions is None or sides.size < 2 or np.prod(sides[:2]) > 4096**2:
            continue
        shape = int(sides[1]), int(sides[0])  # x comes first
        scan_s = (shape[0] - 1) / rate
        if scan_s * (traces.fps or 0) <= 1 and np.all(positions.max(axis=0) < shape):
            blank = np.zeros(shape, "f4")  # the scan time refers to the rows of this image
            return replace(
                traces, scan_s=scan_s, summary=traces.summary or SummaryImages(blank, blank)
            )
    return traces


def _units(nwb: _File, table: Any, source: str, wanted: str | None) -> Table:
    trains = nwb.ragged(table, "spike_times") or []
    numbers = nwb.values(table, "id")
    if not trains or numbers is None or len(numbers) != len(trains):
        raise InputError(
            f"{source} lists no units with spike times. Check that it was saved whole."
        )
    columns = (nwb.values(table, name) for name in ("quality", "group", "KSLabel", "label"))
    words = next(
        (column for column in columns if column is not None and column.dtype.kind in "OS"), None
    )
    labels = ["unsorted"] * len(trains) if words is None else [as_text(w).lower() for w in words]
    kept, notes = chosen_units(labels, source, wanted)
    sites, positions = _electrodes(nwb, table, kept)
    cells = Cells(tuple(str(numbers[unit]) for unit in kept), positions, electrodes=sites)
    times_s, index = pooled([trains[unit] for unit in kept])
    end_s = 0.0
    if observed := nwb.ragged(table, "obs_intervals"):
        spans = [observed[unit].reshape(-1, 2) for unit in kept]
        end_s = max(float(span.max(initial=0)) for span in spans)
        shortest_s = min(float(np.diff(span).sum()) for span in spans)
        if shortest_s < 0.9 * (end_s - times_s.min(initial=end_s)):
            notes += (
                f"Some units of {source} were observed only part of the time (obs_intervals), "
                "and count as silent in the rest. Leave that out with --exclude-times.",
            )
    spikes = spikes_table(times_s, index, cells, source, duration_s=end_s)
    return completed(replace(spikes, pixel_size=None if positions is None else 1.0), *notes)


def _electrodes(nwb: _File, table: Any, kept: Ints) -> tuple[tuple[str, ...] | None, Floats | None]:
    """Where each unit is: its electrodes, and their mean (y, x) on the probe in µm."""
    electrodes, rows = nwb.target(nwb.child(table, "electrodes")), nwb.ragged(table, "electrodes")
    numbers = nwb.values(electrodes, "id")
    if rows and numbers is not None and max(map(len, rows)) <= _MAX_SITES:
        rows = [np.sort(rows[unit]) for unit in kept]
        sites = tuple("+".join(map(str, numbers[row])) for row in rows)
        y, x = (nwb.values(electrodes, name) for name in ("rel_y", "rel_x"))
        groups = nwb.values(electrodes, "group_name")
        if y is None or x is None or not all(map(len, rows)):
            return sites, None
        positions = np.array([(y[row].mean(), x[row].mean()) for row in rows], float)
        # Each group of electrodes has coordinates of its own.
        is_one_probe = groups is None or len(set(groups[np.concatenate(rows)])) == 1
        return sites, positions if is_one_probe and np.isfinite(positions).all() else None
    for name in ("peak_channel_id", "peak_channel", "max_channel", "channel", "ch"):
        if (channels := nwb.values(table, name)) is not None and channels.ndim == 1:
            return tuple(map(as_text, channels[kept].tolist())), None
    references = nwb.values(table, "electrode_group")
    members = nwb.values(nwb.child(nwb.file, _ELECTRODES), "group_name")
    largest = 0 if members is None else np.unique(members, return_counts=True)[1].max(initial=0)
    if references is None or largest > _MAX_SITES:
        return None, None
    sites = tuple(nwb.file[r].name.rpartition("/")[2] if r else "" for r in references[kept])
    return (sites if members is not None or len(set(sites)) > 1 else None), None


FORMAT = Format(
    "an NWB file",
    _read,
    (),
    _holds_activity,
    frozenset({"dataset", "plane", "neuropil"}),
    may_hold_movie=True,
)
OTHER_SERIES_FORMAT = replace(FORMAT, has_marks=lambda path, _: hdf5_has(path, "nwb_version"))
