"""The tables of results, and CSV in which a name cannot become a spreadsheet formula."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path
from napari_gml.model.analysis import Analysis

# Apostrophes count as well, so that removing one always gives the original text back.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r\n])")
_NEGATIVE_NUMBER = re.compile(r"-(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def write_csv(path: str | Path, table: pd.DataFrame) -> None:
    """UTF-8 with a header and no index. Text that looks like a formula gets an apostrophe."""
    safe = table.rename(columns=_guarded)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_guarded))
    with atomic_path(path) as temporary:
        # With this line ending, a name that holds either of its characters is quoted.
        safe.to_csv(
            temporary, index=False, lineterminator="\r\n", compression=None, errors="replace"
        )


def neuron_table(analysis: Analysis) -> pd.DataFrame:
    """neurons.csv: a row per cell, with the columns of every step that has run."""
    cells, network, counts = analysis.cells, analysis.network, analysis.event_counts
    y_px, x_px = _positions(analysis).T
    columns: dict[str, Any] = {
        "id": cells.ids,
        "y_px": y_px,
        "x_px": x_px,
        "module": cells.modules or "",
        "n_events": counts,
    }
    if network is not None:
        columns |= {
            "type": network.type_names,
            "p_excitatory": network.p_excitatory,
            "field": network.fields,
            "in_degree": network.links.sum(axis=1),
            "out_degree": network.links.sum(axis=0),
        }
    scale = analysis.pixel_size or np.nan
    columns |= {
        "event_rate_hz": counts / (analysis.duration_s or np.nan),
        "y_um": y_px * scale,
        "x_um": x_px * scale,
    }
    if analysis.rois is not None:
        columns["area_px"] = [len(pixels) for pixels in analysis.rois.pixels]
    if analysis.shared_light is not None:
        columns |= {"shared_light": analysis.shared_light, "empty": analysis.empty}
    if analysis.signals is not None and analysis.signals.kinetics is not None:
        seen = np.where(analysis.signals.noise > 0, 1, np.nan)
        columns |= {
            "rise_s": analysis.signals.kinetics.rise_s * seen,
            "decay_s": analysis.signals.decay_s * seen,
        }
    if network is not None and network.types_given is not None:
        columns["type_given"] = network.types_given
    if network is not None and network.type_reasons:
        columns["undetermined_because"] = network.type_reasons
    return pd.DataFrame(columns)


def edge_table(analysis: Analysis) -> pd.DataFrame:
    """edges.csv: a row per link, strongest first."""
    network = analysis.network
    if network is None:
        raise InputError("There are no links to write yet. Infer the network first.")
    sources, targets = network.edges()
    pairs = targets, sources
    ids = np.array(analysis.ids, object)
    modules = np.array(analysis.cells.modules or ("",) * len(ids), object)
    positions, errors = _positions(analysis), network.standard_errors[pairs]
    delays = np.zeros(len(sources)) if network.delays_s is None else network.delays_s[pairs]
    lengths = np.linalg.norm(positions[targets] - positions[sources], axis=1)
    return pd.DataFrame(
        {
            "source": ids[sources],
            "target": ids[targets],
            "coupling": network.couplings[pairs],
            "link_probability": network.link_probability[pairs],
            "link_score": network.link_score[pairs],
            "estimate": network.estimates[pairs],
            "standard_error": np.where(errors > 0, errors, np.nan),
            "directed": network.directed[pairs],
            "length_px": lengths,
            "length_um": lengths * (analysis.pixel_size or np.nan),
            "source_type": np.array(network.type_names, object)[sources],
            "source_module": modules[sources],
            "target_module": modules[targets],
            "delay_ms": np.where(delays > 0, 1000 * delays, np.nan),
        }
    )


def _positions(analysis: Analysis) -> Floats:
    known = analysis.cells.positions_px
    return np.full((len(analysis.cells), 2), np.nan) if known is None else known


def _guarded(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE_NUMBER.fullmatch(value):
        return "'" + value
    return value
