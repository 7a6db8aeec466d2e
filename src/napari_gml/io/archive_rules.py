"""What a sound analysis.npz holds. Each rule raises ValueError, naming what is wrong."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.io.containers.npy import NpyHeader
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import TYPE_NAMES, Network
from napari_gml.model.recording import Cells, Spikes

_KINDS = {"text": "U", "number": "fiu", "integer": "iu", "boolean": "b"}
_ELEMENTS = {Floats: "number", Ints: "integer", Bools: "boolean"}
Entries = dict[str, tuple[str, tuple[str, ...]]]


def entry_name(path: str) -> str:
    """The network's arrays are the ones that people look for, so they have no prefix."""
    return path.removeprefix("network.")


def _declared(record: Any, prefix: str = "") -> Entries:
    """Kind and axes of each array within a data type, as `napari_gml.model` declares them."""
    entries: Entries = {}
    for name, hint in get_type_hints(record, include_extras=True).items():
        hint, *shape = get_args(hint) if get_origin(hint) is Annotated else (hint,)
        hint = get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint
        if hint in _ELEMENTS:
            (axes,) = shape
            named = tuple(axes.replace("own ", f"{prefix[:-1]} ").split(" × "))
            entries[entry_name(prefix + name)] = _ELEMENTS[hint], named
        elif is_dataclass(hint) and hint is not Cells:
            entries |= _declared(hint, f"{prefix}{name}.")
    return entries


# Axes of one name have one length throughout the file.
ENTRIES: Entries = {
    "format_version": ("integer", ()),
    "settings": ("text", ()),
    "record": ("text", ()),
    "ids": ("text", ("cells",)),
    **_declared(Cells),
    **_declared(Analysis),
}
_NEVER_EMPTY = ("cells", "frames", "rows", "columns")


def check_headers(headers: Mapping[str, NpyHeader]) -> None:
    """Kinds and shapes, before any large array is read."""
    lengths = {"yx": 2}
    for name, (kind, axes) in ENTRIES.items():
        if name not in headers:
            continue
        shape = headers[name].shape
        if headers[name].dtype.kind not in _KINDS[kind] or len(shape) != len(axes):
            raise ValueError(f"'{name}' should be {' × '.join(axes) or 'one value'} of kind {kind}")
        for axis, length in zip(axes, shape, strict=True):
            if length == 0 and axis in _NEVER_EMPTY:
                raise ValueError(f"'{name}' has no {axis}")
            if lengths.setdefault(axis, length) != length:
                raise ValueError(f"'{name}' has {length:,} {axis} in place of {lengths[axis]:,}")


def check_values(analysis: Analysis) -> None:
    """What the rest of the program relies on."""
    cells = analysis.cells
    _require(len(set(cells.ids)) == len(cells), "an id appears twice")
    _require(cells.modules is None or len(cells.modules) == len(cells), "a module is missing")
    _require(analysis.rois is None or analysis.rois.ids == cells.ids, "ROIs and ids differ")
    _require(analysis.bin_s is None or 0 < analysis.bin_s < np.inf, "the time bin is not positive")
    if analysis.spikes is not None:
        _check_spikes(analysis.spikes, len(cells))
    else:
        has_frames = analysis.raw_traces is not None or analysis.events is not None
        _require(
            has_frames or analysis.rois is not None, "it has no ROIs, traces, events or spikes"
        )
        _require(not has_frames or analysis.fps is not None, "it has frames but no frame rate")
    if analysis.sources is not None:
        _require(
            (analysis.sources.tiles < len(cells)).all(), "a source of light belongs to no tile"
        )
    if analysis.stimuli is not None:
        kinds = analysis.stimuli.kinds
        _require(
            ((kinds >= 0) & (kinds < len(analysis.stimuli.names))).all(), "a stimulus has no kind"
        )
    if analysis.network is not None:
        _check_network(analysis.network)


def _check_spikes(spikes: Spikes, n_cells: int) -> None:
    known = (spikes.cell_index >= 0) & (spikes.cell_index < n_cells)
    _require(known.all(), "a spike belongs to no cell")
    timed = np.isfinite(spikes.times_s).all() and 0 < spikes.duration_s < np.inf
    _require(timed, "a spike time or the duration is not a number")


def _check_network(network: Network) -> None:
    for name, values in vars(network).items():
        if isinstance(values, np.ndarray):
            _require(np.isfinite(values).all(), f"'{name}' holds NaN or infinity")
    _require(np.isin(network.cell_types, list(TYPE_NAMES)).all(), "a cell type is unknown")


def _require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
