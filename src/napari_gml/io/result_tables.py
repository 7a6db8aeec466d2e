"""The results of an analysis as tables. docs/export.md describes each column."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.model.analysis import Analysis

Part = TypeVar("Part")


def neuron_table(analysis: Analysis) -> pd.DataFrame:
    """neurons.csv: a row per cell, with the columns of every step that has run.

    Parameters
    ----------
    analysis
        After any step. The rows have the order of its cells, and an unknown position is NaN.
    """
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
        "event_rate_hz": analysis.event_rates_hz,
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
    return pd.DataFrame(columns | _activity_columns(analysis))


def _activity_columns(analysis: Analysis) -> dict[str, Any]:
    columns: dict[str, Any] = {"group": analysis.groups.cell_names if analysis.groups else ""}
    if (transients := analysis.transients) is not None:
        columns |= {
            "transient_rate_per_min": transients.rate_per_min,
            "transient_interval_s": transients.interval_s,
            "transient_interval_cv": transients.interval_cv,
            "transient_amplitude_dff": transients.cell_means(transients.amplitude_dff),
        }
    if analysis.bursts is not None and len(analysis.bursts):
        columns["bursts_joined"] = analysis.bursts.took_part.sum(axis=0)
    if analysis.fronts is not None:
        columns |= {"lag_ms": 1000 * analysis.fronts.lag_s, "leader": analysis.fronts.leaders}
    return columns


def edge_table(analysis: Analysis) -> pd.DataFrame:
    """edges.csv: a row per link, strongest first.

    Parameters
    ----------
    analysis
        It must have a network. Without a pixel size, lengths in µm are NaN.
    """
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


def burst_table(analysis: Analysis) -> pd.DataFrame:
    """bursts.csv: a row per burst. What needs an unknown pixel size is left empty.

    Parameters
    ----------
    analysis
        It must have been searched for bursts. Without fronts, origins and speeds are NaN.
    """
    bursts, fronts = _made(analysis.bursts, "bursts"), analysis.fronts
    um_per_px = analysis.pixel_size or np.nan

    def of_fronts(name: str, *shape: int) -> Floats:
        return np.full((len(bursts), *shape), np.nan) if fronts is None else getattr(fronts, name)

    y_px, x_px = of_fronts("origin_px", 2).T
    zones = of_fronts("zone")
    return pd.DataFrame(
        {
            "start_s": bursts.start_s,
            "duration_s": bursts.duration_s,
            "size": bursts.size,
            "origin_x_um": x_px * um_per_px,
            "origin_y_um": y_px * um_per_px,
            "speed_mm_s": of_fronts("speed_px_s") * um_per_px / 1000,
            "interval_s": bursts.intervals_s,
            "origin_error_um": of_fronts("origin_error_px") * um_per_px,
            "speed_low_mm_s": of_fronts("speed_low_px_s") * um_per_px / 1000,
            "speed_high_mm_s": of_fronts("speed_high_px_s") * um_per_px / 1000,
            "direction_deg": of_fronts("direction_deg"),
            "direction_error_deg": of_fronts("direction_error_deg"),
            "zone": pd.array(np.where(zones >= 0, zones + 1, np.nan), dtype="Int64"),
            "origin_x_px": x_px,
            "origin_y_px": y_px,
            "speed_px_s": of_fronts("speed_px_s"),
        }
    )


def module_edge_table(analysis: Analysis) -> pd.DataFrame:
    """module_edges.csv: a row per link between modules, or else groups. It may have no rows.

    Parameters
    ----------
    analysis
        Without links between modules, the table has only its header.
    """
    columns = ["source", "target", "link_probability", "delay_ms", "passed_on", "source_bursts"]
    if (wiring := analysis.module_wiring) is None:
        return pd.DataFrame(columns=columns)
    bursts = np.bincount(wiring.onset_modules, minlength=len(wiring.names))
    rows = [
        (
            wiring.names[source],
            wiring.names[target],
            wiring.link_probability[target, source],
            1000 * wiring.delays_s[target, source],
            wiring.passed_on[target, source],
            bursts[source],
        )
        for source, target in np.argwhere(wiring.links.T)
    ]
    return pd.DataFrame(rows, columns=columns)


def transient_table(analysis: Analysis) -> pd.DataFrame:
    """transients.csv: a row per calcium transient.

    Parameters
    ----------
    analysis
        It must come from fluorescence traces.
    """
    found = _made(analysis.transients, "transients, which need fluorescence traces")
    return pd.DataFrame(
        {
            "id": np.array(analysis.ids, object)[found.cells],
            "time_s": found.time_s,
            "amplitude_dff": found.amplitude_dff,
            "rise_s": found.rise_s,
            "width_s": found.width_s,
        }
    )


def response_table(analysis: Analysis) -> pd.DataFrame:
    """responses.csv: a row for each cell and each kind of stimulus, or the drug.

    Parameters
    ----------
    analysis
        It must have been given stimuli or the times of a drug.
    """
    found = _made(analysis.responses, "responses, which need --stimuli or --drug-times")
    return pd.DataFrame(
        {
            "id": list(analysis.ids) * len(found.names),
            "treatment": np.repeat(np.array(found.names, object), len(analysis.ids)),
            "responds": found.responds.ravel(),
            "baseline": found.baseline.ravel(),
            "change": found.change.ravel(),
            "unit": found.unit,
            "q_value": found.q_value.ravel(),
        }
    )


def event_table(analysis: Analysis) -> pd.DataFrame:
    """events.csv: a row per event or spike, in order of time.

    Parameters
    ----------
    analysis
        An event has the time of its frame, in seconds; the first frame is at 0.
    """
    times_s, cells = analysis.event_times()
    order = np.argsort(times_s, kind="stable")
    ids = np.array(analysis.ids, object)[cells[order]]
    return pd.DataFrame({"time_s": times_s[order], "neuron": ids})


def dff_table(analysis: Analysis) -> pd.DataFrame:
    """dff.csv: a row per frame, and after its time a column per cell.

    Parameters
    ----------
    analysis
        It must come from fluorescence traces. Their gaps stay NaN.
    """
    signals = _made(analysis.signals, "dF/F, which needs fluorescence traces")
    table = pd.DataFrame(signals.dff, columns=list(analysis.ids))
    table.insert(0, "time_s", np.arange(len(table)) / signals.fps, allow_duplicates=True)
    return table


def coactivity_table(analysis: Analysis) -> pd.DataFrame:
    """coactivity.csv: the synchrony of every pair, with a row and a column per cell.

    Parameters
    ----------
    analysis
        It must have its synchrony: from −1 to 1, and NaN for a silent or excluded cell.
    """
    table = pd.DataFrame(_made(analysis.synchrony, "synchrony").pairs, columns=list(analysis.ids))
    table.insert(0, "id", analysis.ids, allow_duplicates=True)
    return table


def _made(part: Part | None, what: str) -> Part:
    if part is None:
        raise InputError(f"This analysis has no {what}. Choose another table.")
    return part
