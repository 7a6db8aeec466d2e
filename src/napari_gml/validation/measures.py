"""An analysis in numbers: its activity and, once there is one, its network."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml.activity.binning import bin_index
from napari_gml.activity.bursts import burst_measures, find_bursts
from napari_gml.activity.raster import gap_times, included_cells, valid_bins
from napari_gml.errors import InputError
from napari_gml.model.analysis import Analysis
from napari_gml.validation.structure import (
    DistanceProfile,
    ModuleLinks,
    structure_of,
)

_SPIKE_BIN_S = 0.05  # to which excluded time is rounded

# Name: label and unit, in the order of the columns of summary.csv, where new ones come last.
# A value shown in % is kept as a share from 0 to 1.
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
    "links": ("Links found", ""),
    "excitatory_link_share": ("Excitatory links", "% of links"),
    "density": ("Density of the links found", "% of pairs"),
    "mean_degree": ("Links found per cell, mean", ""),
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
    "burst_interval_s": ("Interval between bursts, mean", "s"),
    "burst_interval_cv": ("Interval between bursts, CV", ""),
    "burst_event_share": ("Events in bursts", "% of events"),
    "dynamical_richness": ("Dynamical richness", ""),
    "front_speed_mm_s": ("Speed of the fronts, median", "mm/s"),
    "groups": ("Groups", ""),
    "module_links": ("Links between modules or groups", ""),
    "synchrony": ("Synchrony", ""),
    "shifted_synchrony": ("Synchrony of shifted copies", ""),
    "transient_rate_per_min": ("Transient rate, mean", "/min"),
    "transient_amplitude_dff": ("Transient amplitude, mean", "ΔF/F"),
    "transient_rise_s": ("Transient rise, median", "s"),
    "transient_width_s": ("Transient width, median", "s"),
    "responding_share": ("Responding cells", "% of cells"),
    "noise": ("Noise of a trace, median", "ΔF/F"),
    "expected_false_links": ("Links expected to be false", ""),
    "detectable_strength": ("Strength that a link needs to be found", "% of a cell's events"),
    "excitatory_share_low": ("Excitatory share, at least", "% of cells"),
    "excitatory_share_high": ("Excitatory share, at most", "% of cells"),
}


@dataclass(frozen=True, eq=False)
class Summary:
    """Excluded cells and time, and empty tiles, are left out of every value."""

    values: dict[str, float]  # every name of MEASURES; NaN where it has no meaning
    event_rates: Floats  # per minute, for each cell of the analysis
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
    """Compute each of `MEASURES`: one row of a batch's summary.

    Parameters
    ----------
    analysis
        With events or spike times. Measures that need a network are NaN without one.
    """
    if analysis.events is None and analysis.spikes is None:
        raise InputError("There are no events to summarise yet. Detect events first.")
    included = included_cells(analysis) & ~analysis.empty
    rates, duration_s = _event_rates(analysis)
    values = dict.fromkeys(MEASURES, np.nan) | _activity_values(analysis, rates, included)
    values["duration_s"] = duration_s
    network = analysis.network
    if network is None:
        return Summary(values, rates, included, analysis.cells.noun)
    structure = structure_of(analysis, included)
    values |= structure.values
    in_degree, out_degree = network.links.sum(axis=1), network.links.sum(axis=0)
    return Summary(
        values,
        rates,
        included,
        analysis.cells.noun,
        in_degree,
        out_degree,
        structure.distance,
        structure.modules,
    )


def _event_rates(analysis: Analysis) -> tuple[Floats, float]:
    """Each cell's events per minute, and the seconds that they were counted in."""
    fps = analysis.fps if analysis.spikes is None else None
    bin_s = 1 / fps if fps else _SPIKE_BIN_S
    valid = valid_bins(analysis, bin_s, gap_times(analysis))
    times_s, cells = analysis.event_times()
    edges = np.append(np.arange(len(valid)) * bin_s, analysis.duration_s)
    bins = np.minimum(bin_index(times_s, bin_s), len(valid) - 1)
    duration_s = float(np.diff(edges)[valid].sum())
    if not duration_s:
        raise InputError("No time is left to summarise. Exclude less with --exclude-times.")
    counts = np.bincount(cells[valid[bins]], minlength=len(analysis.cells))
    return 60 * counts / duration_s, duration_s


def _activity_values(analysis: Analysis, rates: Floats, included: Bools) -> dict[str, float]:
    bursts, transients = analysis.bursts, analysis.transients
    if bursts is None:
        bursts = find_bursts(analysis, analysis.settings.activity)
    rated = included if transients is None else included & transients.rated
    single = rated  # the events of a trace with no single transients only follow a rate
    if analysis.signals is not None and analysis.signals.kinetics is not None:
        single = rated & ~analysis.signals.kinetics.dense
    values = burst_measures(bursts) | {
        "cells": int(included.sum()),
        "active_cells": int(np.count_nonzero(rates[included])),
        "event_rate_per_min": _mean(rates[single]),
        "median_event_rate_per_min": _median(rates[single]),
    }
    if analysis.signals is not None:
        values["noise"] = _median(analysis.signals.noise[included & (analysis.signals.noise > 0)])
    if transients is not None:
        counted = rated[transients.cells]
        values |= {
            "transient_rate_per_min": _mean(transients.rate_per_min[rated]),
            "transient_amplitude_dff": _mean(transients.amplitude_dff[counted]),
            "transient_rise_s": _median(transients.rise_s[counted]),
            "transient_width_s": _median(transients.width_s[counted]),
        }
    if (synchrony := analysis.synchrony) is not None:
        values |= {"synchrony": synchrony.mean, "shifted_synchrony": synchrony.shifted_mean}
    if analysis.fronts is not None and analysis.pixel_size:
        values["front_speed_mm_s"] = (
            _median(analysis.fronts.speed_px_s) * analysis.pixel_size / 1000
        )
    if analysis.groups is not None:
        values["groups"] = len(analysis.groups)
    if (wiring := analysis.module_wiring) is not None:
        values["module_links"] = int(wiring.links.sum())
    if (responses := analysis.responses) is not None:
        values["responding_share"] = _mean(responses.responds[:, included].sum(axis=0) > 0)
    return values


def _mean(values: Array) -> float:
    """Of the values that are known."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def _as_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
