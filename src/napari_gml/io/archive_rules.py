"""What a sound analysis.npz holds. Each rule raises ValueError, naming what is wrong."""

from collections.abc import Mapping

import numpy as np

from napari_gml.io.npz import Header
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import TYPE_NAMES, Network
from napari_gml.model.recording import Spikes

_KINDS = {"text": "U", "number": "fiu", "integer": "iu", "boolean": "b"}
_PAIRS = ("cells", "cells")

# Kind and axes of each entry. Axes of one name have one length throughout the file.
ENTRIES: dict[str, tuple[str, tuple[str, ...]]] = {
    "format_version": ("integer", ()),
    "settings": ("text", ()),
    "record": ("text", ()),
    "ids": ("text", ("cells",)),
    "positions_px": ("number", ("cells", "coordinates")),
    "raw_traces": ("number", ("frames", "cells")),
    "events": ("boolean", ("frames", "cells")),
    "raster": ("boolean", ("bins", "cells")),
    "couplings": ("number", _PAIRS),
    "fields": ("number", ("cells",)),
    "link_probability": ("number", _PAIRS),
    "link_score": ("number", _PAIRS),
    "links": ("boolean", _PAIRS),
    "directed": ("boolean", _PAIRS),
    "estimates": ("number", _PAIRS),
    "standard_errors": ("number", _PAIRS),
    "p_excitatory": ("number", ("cells",)),
    "cell_types": ("integer", ("cells",)),
    "delays_s": ("number", _PAIRS),
    "types_given": ("boolean", ("cells",)),
    "given_types": ("integer", ("cells",)),
    "stimuli.times_s": ("number", ("stimuli",)),
    "stimuli.durations_s": ("number", ("stimuli",)),
    "stimuli.kinds": ("integer", ("stimuli",)),
    "summary.mean": ("number", ("rows", "columns")),
    "summary.maximum": ("number", ("rows", "columns")),
    "signals.dff": ("number", ("frames", "cells")),
    "signals.deconvolved": ("number", ("frames", "cells")),
    "signals.noise": ("number", ("cells",)),
    "signals.decay_s": ("number", ("cells",)),
    "signals.deconvolved_noise": ("number", ("cells",)),
    "signals.kinetics.rise_s": ("number", ("cells",)),
    "signals.kinetics.onset_error_s": ("number", ("cells",)),
    "signals.kinetics.event_size": ("number", ("cells",)),
    "signals.kinetics.dense": ("boolean", ("cells",)),
    "sources.traces": ("number", ("frames", "sources")),
    "sources.positions_px": ("number", ("sources", "coordinates")),
    "sources.tiles": ("integer", ("sources",)),
    "signals.shared_light": ("number", ("cells",)),
    "signals.empty": ("boolean", ("cells",)),
    "spikes.times_s": ("number", ("spikes",)),
    "spikes.cell_index": ("integer", ("spikes",)),
    "bin_curve.bins_s": ("number", ("bin widths",)),
    "bin_curve.information": ("number", ("bin widths",)),
    "checks.halves.first": ("number", ("links of the halves",)),
    "checks.halves.second": ("number", ("links of the halves",)),
    "checks.monte_carlo.measured_rates": ("number", ("simulated cells",)),
    "checks.monte_carlo.predicted_rates": ("number", ("simulated cells",)),
} | {
    f"checks.monte_carlo.{lag}.{side}_{form}": ("number", (f"{lag} pairs",))
    for lag in ("equal_time", "delayed")
    for side in ("measured", "predicted")
    for form in ("raw", "centred")
}
_NEVER_EMPTY = ("cells", "frames", "rows", "columns")


def check_headers(headers: Mapping[str, Header]) -> None:
    """Kinds and shapes, before any large array is read."""
    lengths = {"coordinates": 2}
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
