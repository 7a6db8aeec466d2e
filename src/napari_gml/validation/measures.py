"""An analysis in numbers: its activity and, once there is one, its network."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml.activity.binning import bin_index
from napari_gml.activity.bursts import BURST_BIN_S, burst_spans
from napari_gml.activity.raster import activity_of
from napari_gml.errors import InputError
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import link_counts
from napari_gml.model.network import EXCITATORY, UNDETERMINED, Network
from napari_gml.validation.structure import (
    DistanceProfile,
    ModuleLinks,
    distance_profile,
    graph_measures,
    module_links,
)

# Name: label and unit. A value shown in % is kept as a share from 0 to 1.
MEASURES = {
    "cells": ("Cells analysed", ""),
    "active_cells": ("Cells with events", ""),
    "duration_s": ("Time analysed", "s"),
    "event_rate_per_min": ("Event rate, mean", "/min"),
    "median_event_rate_per_min": ("Event rate, median", "/min"),
    "bursts": ("Network bursts", ""),
    "burst_rate_per_min": ("Burst rate", "/min"),
    "burst_duration_s": ("Burst duration, mean", "s"),
    "burst_size": ("Burst size, mean", "% of cells"),
    "excitatory_share": ("Excitatory share", "% of cells with an inferred type"),
    "undetermined_share": ("Undetermined type", "% of cells with none given"),
    "links": ("Links", ""),
    "excitatory_link_share": ("Excitatory links", "% of links"),
    "density": ("Link density", "% of pairs"),
    "mean_degree": ("Inputs or outputs per cell, mean", ""),
    "max_in_degree": ("Most inputs", ""),
    "max_out_degree": ("Most outputs", ""),
    "link_length_um": ("Link length, mean", "µm"),
    "within_module_share": ("Links within a module", "% of links"),
    "within_module_probability": ("Link probability within modules", "% of pairs"),
    "between_module_probability": ("Link probability between modules", "% of pairs"),
    "reciprocity": ("Reciprocity", "% of directed links"),
    "clustering": ("Clustering coefficient", ""),
    "path_length": ("Shortest path, mean", "links"),
    "efficiency": ("Global efficiency", ""),
    "largest_component": ("Largest connected part", "% of cells"),
    "communities": ("Communities (Louvain)", ""),
    "modularity": ("Modularity of the communities", ""),
}


@dataclass(frozen=True, eq=False)
class Bursts:
    """One entry per network burst."""

    start_s: Floats
    duration_s: Floats
    size: Floats  # the share of cells that fired in it

    def __len__(self) -> int:
        return len(self.start_s)


@dataclass(frozen=True, eq=False)
class Summary:
    """Excluded cells and time, and empty tiles, are left out of every value."""

    values: dict[str, float]  # every name of MEASURES; NaN where it has no meaning
    event_rates: Floats  # per minute, for each cell of the analysis
    bursts: Bursts
    included: Bools  # the cells that the values are of
    noun: str  # "cell" or "tile"
    in_degree: Ints | None = None  # for each cell of the analysis
    out_degree: Ints | None = None
    distance: DistanceProfile | None = None
    modules: ModuleLinks | None = None

    def rows(self) -> list[tuple[str, str, str]]:
        """Label, value as text, and unit of each measure that has a value."""

        def worded(text: str) -> str:
            return text.replace("cell", self.noun).replace("Cell", self.noun.capitalize())

        return [
            (
                worded(label),
                _as_text(self.values[name] * (100 if unit.startswith("%") else 1)),
                worded(unit),
            )
            for name, (label, unit) in MEASURES.items()
            if not np.isnan(self.values[name])
        ]


def summarise(analysis: Analysis) -> Summary:
    """Needs events; the network's measures are added where there is a network."""
    if analysis.events is None and analysis.spikes is None:
        raise InputError("There are no events to summarise yet. Detect events first.")
    fps = analysis.fps if analysis.spikes is None else None
    bin_s = max(round(BURST_BIN_S * fps), 1) / fps if fps else BURST_BIN_S
    activity = activity_of(analysis, bin_s, timed=False)
    included, bursts = activity.included_cells & ~analysis.empty, _bursts(activity)
    rates, duration_s = _event_rates(analysis, activity)
    values = dict.fromkeys(MEASURES, np.nan) | _activity_values(rates[included], bursts, duration_s)
    network = analysis.network
    if network is None:
        return Summary(values, rates, bursts, included, analysis.cells.noun)
    kept = np.ix_(included, included)
    links = network.links[kept]
    distance, modules = _distance(analysis, links, included), None
    if analysis.cells.modules is not None:
        modules = module_links(links, np.array(analysis.cells.modules)[included].tolist())
    values |= _network_values(network, included) | graph_measures(links, network.directed[kept])
    if distance is not None and distance.unit == "µm":
        values["link_length_um"] = distance.mean_length
    if modules is not None:
        values |= _module_values(modules)
    in_degree, out_degree = network.links.sum(axis=1), network.links.sum(axis=0)
    return Summary(
        values,
        rates,
        bursts,
        included,
        analysis.cells.noun,
        in_degree,
        out_degree,
        distance,
        modules,
    )


def _bursts(activity: Activity) -> Bursts:
    assert activity.bin_s is not None
    spans, bin_s = burst_spans(activity), activity.bin_s
    return Bursts(spans.starts * bin_s, (spans.stops - spans.starts) * bin_s, spans.sizes)


def _event_rates(analysis: Analysis, activity: Activity) -> tuple[Floats, float]:
    """From the events themselves, as a bin of the raster may hold several."""
    assert activity.bin_s is not None
    valid = activity.valid_bins
    times_s, cells = analysis.event_times()
    edges = np.append(np.arange(len(valid)) * activity.bin_s, analysis.duration_s)
    bins = np.minimum(bin_index(times_s, activity.bin_s), len(valid) - 1)
    duration_s = float(np.diff(edges)[valid].sum())
    if not duration_s:
        raise InputError("No time is left to summarise. Exclude less with --exclude-times.")
    counts = np.bincount(cells[valid[bins]], minlength=len(analysis.cells))
    return 60 * counts / duration_s, duration_s


def _activity_values(rates: Floats, bursts: Bursts, duration_s: float) -> dict[str, float]:
    return {
        "cells": len(rates),
        "active_cells": int(np.count_nonzero(rates)),
        "duration_s": duration_s,
        "event_rate_per_min": _mean(rates),
        "median_event_rate_per_min": float(np.median(rates)) if rates.size else np.nan,
        "bursts": len(bursts),
        "burst_rate_per_min": 60 * len(bursts) / duration_s,
        "burst_duration_s": _mean(bursts.duration_s),
        "burst_size": _mean(bursts.size),
    }


def _network_values(network: Network, included: Bools) -> dict[str, float]:
    inferred = included if network.types_given is None else included & ~network.types_given
    types, links = network.cell_types[inferred], network.links
    signed = method_named(network.method).has_types  # the other methods' scores know no excitation
    return {
        "excitatory_share": _mean(types[types != UNDETERMINED] == EXCITATORY),
        "undetermined_share": _mean(types == UNDETERMINED),
        "links": link_counts(network).total,
        "excitatory_link_share": _mean(network.couplings[links] > 0) if signed else np.nan,
        "mean_degree": _mean(links.sum(axis=1)[included]),
        "max_in_degree": int(links.sum(axis=1).max()),
        "max_out_degree": int(links.sum(axis=0).max()),
    }


def _module_values(modules: ModuleLinks) -> dict[str, float]:
    within = np.eye(len(modules.names), dtype=bool)
    links, pairs = modules.links, modules.pairs
    shares = {
        "within_module_share": (links[within], links),
        "within_module_probability": (links[within], pairs[within]),
        "between_module_probability": (links[~within], pairs[~within]),
    }
    return {name: float(a.sum() / b.sum()) for name, (a, b) in shares.items() if b.any()}


def _distance(analysis: Analysis, links: Bools, included: Bools) -> DistanceProfile | None:
    positions, pixel_size = analysis.cells.positions_px, analysis.pixel_size
    if positions is None:
        return None
    unit = "µm" if pixel_size else "px"
    return distance_profile(links, positions[included] * (pixel_size or 1.0), unit)


def _mean(values: Array) -> float:
    return float(values.mean()) if values.size else np.nan


def _as_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
