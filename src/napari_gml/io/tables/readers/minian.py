"""minian's results: a Zarr store for each variable, or one netCDF file, of unit_id × frame."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.choices import choose
from napari_gml.io.containers.hdf5 import hdf5_has
from napari_gml.io.containers.variables import Variables, array, open_variables
from napari_gml.io.formats import Format
from napari_gml.io.limits import MAX_VALUES
from napari_gml.io.tables.recording.traces import accepted_cells, centre_of, completed, traces_table
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_REJECTED = -1  # the unit label that minian's viewer gives


def _has_marks(path: Path, settings: RecordingSettings) -> bool:
    if path.is_dir():
        return any((store / "unit_id").is_dir() for store in (path, path / "C.zarr"))
    return hdf5_has(path, "unit_id", "frame", "C")


def _store(path: Path, settings: RecordingSettings) -> Path:
    """The store of traces: that which was given, or one in or beside it."""
    if path.is_file() or ((path / "unit_id").is_dir() and (path / "frame").is_dir()):
        return path
    folder = path.parent if (path / "unit_id").is_dir() else path
    names = [
        s.stem
        for s in sorted(folder.glob("*.zarr"))
        if (s / "frame").is_dir() and (s / "unit_id").is_dir()
    ]
    if not names:
        raise InputError(f"{path.name} holds minian's footprints, but no traces. Give C.zarr.")
    likely = ["C"] if "C" in names else []
    return folder / f"{choose(folder.name, 'kind of trace', names, settings.dataset, likely)}.zarr"


def _files(path: Path, settings: RecordingSettings) -> list[Path]:
    store = _store(path, settings)
    stores = (store, store.with_name("A.zarr"), store.with_name("max_proj.zarr"))
    return [path] if path.is_file() else sorted({file for s in stores for file in s.rglob("*")})


def _read(path: Path, settings: RecordingSettings) -> Table:
    store = _store(path, settings)
    with ExitStack() as stack:
        variables = stack.enter_context(open_variables(store))

        def beside(name: str) -> Variables:
            other = store.with_name(f"{name}.zarr")
            is_apart = name not in variables and store.is_dir() and other.is_dir()
            return stack.enter_context(open_variables(other)) if is_apart else variables

        units, frames = (variables[name].load() for name in ("unit_id", "frame"))
        shape = (len(units), len(frames))
        present = [name for name, v in variables.items() if v.shape in (shape, shape[::-1])]
        wanted = settings.dataset if store == path else None
        name = choose(store.name, "kind of trace", present, wanted, ["C"] if "C" in present else [])
        values = variables[name].load()
        values = values if values.shape == shape else values.T
        ids, labels = [f"{unit:.15g}" for unit in units], array(variables, "unit_labels")
        accepted = np.ones(len(ids), bool) if labels is None else labels != _REJECTED
        kept, names, notes = accepted_cells(accepted, ids, store.name, "minian")
        if labels is not None and len(set(labels[kept])) < len(kept):
            merged = [ids[i] for i in kept if np.count_nonzero(labels == labels[i]) > 1]
            notes += (f"Units marked for merging in minian were read apart: {quoted(merged)}.",)
        source, clock = f"{name} in {store.name}", ("frame", frames.astype(float))
        table = traces_table(values[kept].T, names, source, settings, clock)
        positions, image = _centres(beside("A"), units[kept]), array(beside("max_proj"), "max_proj")
        return completed(table, *notes, positions=positions, image=image)


def _centres(variables: Variables, units: Floats) -> Floats | None:
    """From A, which is unit_id × height × width, read a unit at a time where it is large."""
    footprints = variables.get("A")
    if footprints is None or len(footprints.shape) != 3 or "unit_id" not in variables:
        return None
    row_of = {unit: row for row, unit in enumerate(variables["unit_id"].load())}
    fits = set(units) <= set(row_of) and footprints.size <= 10 * MAX_VALUES
    if not fits or footprints.part is None:
        return None
    return np.array([centre_of(footprints.part(row_of[unit])) for unit in units])


FORMAT = Format("minian's results", _read, (), _has_marks, frozenset({"dataset"}), files=_files)
