"""The results of CaImAn, and of CNMF-E in MATLAB: components × frames, with their footprints."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.io.choices import choose, named
from napari_gml.io.containers.hdf5 import hdf5_has
from napari_gml.io.containers.variables import Variables, array, number, open_variables, split
from napari_gml.io.formats import Format
from napari_gml.io.tables.recording.traces import accepted_cells, completed, traces_table
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

_TRACES = ("C", "C_raw", "F_dff", "C_df", "S", "YrA")


def _group(variables: Variables) -> str | None:
    """The path of the struct or group that holds C with its residual or its raw form."""
    groups = [split(name)[0] for name in variables if split(name)[1] == "C"]
    found = [
        group
        for group in groups
        if len(variables[group + "C"].shape) == 2
        and variables[group + "C"].kind == "numbers"
        and "discarded" not in group
        and (group == "estimates/" or {group + "YrA", group + "C_raw"} & set(variables))
    ]
    if len(found) != 1:
        return None
    components, frames = variables[found[0] + "C"].shape
    is_turned = found[0] != "estimates/" and components > 5 * frames  # by a user's own script
    return None if is_turned else found[0]


def _traces(variables: Variables, group: str) -> list[str]:
    frames = variables[group + "C"].shape[1:]
    present = (group + name for name in _TRACES if group + name in variables)
    return [name for name in present if variables[name].shape[1:] == frames]


def holds_results(variables: Variables, settings: RecordingSettings) -> bool:
    """Whether the variables are such results, and the settings ask for nothing else."""
    group = _group(variables)
    if group is None or settings.cells_in == "columns":
        return False
    return not settings.dataset or bool(named(_traces(variables, group), settings.dataset))


def read_results(variables: Variables, source: str, settings: RecordingSettings) -> Table:
    """The accepted components' traces, with their positions, rate and image."""
    group = _group(variables) or ""
    present, count = _traces(variables, group), variables[group + "C"].shape[0]
    # C is a fit with no noise, by which events are judged; the measured trace has it.
    default = group + ("C_raw" if group + "C_raw" in present else "C")
    name = choose(source, "kind of trace", present, settings.dataset, [default])
    values = variables[name].load()
    residual = variables.get(group + "YrA") if name == group + "C" else None
    if settings.dataset is None and residual and residual.shape == values.shape:
        values, name = values + residual.load(), f"{name} + YrA"
    first = 0 if group == "estimates/" else 1  # as Python and MATLAB count
    ids = [str(component + first) for component in range(count)]
    accepted, notes = _accepted(variables, group, count)
    kept, ids, rejected = accepted_cells(accepted, ids, source, "CaImAn")
    if len(values) not in (count, len(kept)):
        raise ValueError(f"{name} has {len(values)} rows for {count} components")
    values = values[kept] if len(kept) < len(values) else values
    table = traces_table(values.T, ids, f"{name} in {source}", settings)
    centres = _centres(variables, group, count)
    rates = (place + name for place in (group, "") for name in ("Fs", "fs", "fr", "fps"))
    fps = number(variables, "params/data/fr", *rates)
    image = array(variables, group + "Cn")
    positions = None if centres is None else centres[kept]
    return completed(table, *notes, *rejected, fps=fps, positions=positions, image=image)


def _accepted(variables: Variables, group: str, count: int) -> tuple[Bools, tuple[str, ...]]:
    """By the lists of CaImAn's window, or else of its own evaluation."""
    for names in (("accepted_list", "rejected_list"), ("idx_components", "idx_components_bad")):
        good, bad = (array(variables, group + name) for name in names)
        if group != "estimates/" or (good is None and bad is None):
            continue
        listed = np.concatenate([part.ravel() for part in (good, bad) if part is not None])
        if listed.max() >= count:
            return np.ones(count, bool), (
                f"CaImAn's list of accepted components is older than its {count} traces, which "
                "were already selected, so all were read.",
            )
        is_listed = np.isin(np.arange(count), listed if good is None else good)
        return ~is_listed if good is None else is_listed, ()
    return np.ones(count, bool), ()


def _centres(variables: Variables, group: str, count: int) -> Floats | None:
    """The centres of mass of A, which is pixels × components, with y running fastest."""
    from scipy.sparse import csc_array

    shapes = (array(variables, name) for name in (group + "dims", "dims", "params/data/dims"))
    shape = next((tuple(map(int, found.ravel())) for found in shapes if found is not None), None)
    if shape is None and group + "Cn" in variables:
        shape = variables[group + "Cn"].shape
    if shape is None or len(shape) != 2:
        return None
    size = (shape[0] * shape[1], count)
    parts = [array(variables, f"{group}A/{part}") for part in ("data", "indices", "indptr")]
    stated = array(variables, group + "A/shape")
    if all(part is not None for part in parts) and stated is not None and tuple(stated) == size:
        footprints = csc_array(tuple(parts), size)
        footprints.check_format(full_check=True)
    elif group + "A" in variables and variables[group + "A"].shape == size and np.prod(size) < 5e7:
        footprints = csc_array(variables[group + "A"].load())
    else:
        return None
    entries = footprints.tocoo()
    x, y = np.divmod(entries.row, shape[0])
    sums = [np.bincount(entries.col, entries.data * along, count) for along in (y, x, 1)]
    return np.column_stack(sums[:2]) / sums[2][:, None]


def _has_marks(path: Path, settings: RecordingSettings) -> bool:
    if not hdf5_has(path, "estimates/C"):
        return False
    with open_variables(path, only=("estimates",)) as variables:
        return holds_results(variables, replace(settings, cells_in="auto"))


def _read(path: Path, settings: RecordingSettings) -> Table:
    with open_variables(path, only=("estimates", "params")) as variables:
        return read_results(variables, path.name, settings)


FORMAT = Format("CaImAn's results", _read, (), _has_marks, frozenset({"dataset"}))
