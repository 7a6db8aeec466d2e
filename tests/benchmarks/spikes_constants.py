"""Each constant that shapes results from spike times, switched off in turn."""

from dataclasses import replace
from functools import cache

import numpy as np

from napari_gml import pipeline
from napari_gml._utils.progress import silent
from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network
from napari_gml.inference.calls import called_links
from napari_gml.inference.methods.gml_laplace import mixture, survey
from napari_gml.inference.methods.gml_laplace.correlogram import counts, fit, scan, shapes
from napari_gml.inference.methods.gml_laplace.correlogram import evidence as pairs
from napari_gml.inference.methods.gml_laplace.regression import design
from napari_gml.inference.methods.gml_laplace.regression import evidence as regression
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.settings import InferenceSettings, Settings
from tests.benchmarks.common import markdown, switched_rows
from tests.benchmarks.spikes import precision_of, real, types_right
from tests.conftest import SHARED_DATA
from tests.inference import spike_sims
from tests.inference.cultures import public

CORRELOGRAM = {
    "Nothing": [],
    "The shape that all pairs share": [(pairs, "_MIN_PAIRS_FOR_COMMON_SHAPE", 10**9)],
    "Baselines with a lagged hump": [
        (shapes, "_SLOW_DRIVE", tuple((*drive[:2], 0.0) for drive in shapes._SLOW_DRIVE))
    ],
    "Baselines with synchrony": [(shapes, "_SYNCHRONY", shapes._SYNCHRONY[:1])],
    "Its asymmetry": [(shapes, "_ASYMMETRY", 0.0)],
    "Its fast rhythm": [(shapes, "_RHYTHM_SIZE", 0.0)],
    "Slow kernels": [(shapes, "_RISES_S", shapes._RISES_S[:3])],
    "Narrow kernels": [(shapes, "_NARROW_PEAKS_S", (0.001, 0.001))],
    "No brief inhibition": [(scan, "_BRIEF_S", 0.0)],
    "Learning which shapes are common": [(pairs, "_SAMPLE_ROUNDS", 0)],
    "Dead time": [(counts, "_DEAD_Z", np.inf)],
    "Indirect paths": [(pairs, "_MIN_EFFICACY", np.inf)],
    "Misfit of any pair": [(pairs, "_MISFIT", 0.0)],
    "Misfit on a hump": [(pairs, "_HUMP_MISFIT", 0.0)],
    "Limit on z by the Bayes factor": [(pairs, "_SEARCH_COST", np.inf)],
    "Floor on the median link": [(pairs, "_NOISE_FLOOR", 1e-3)],
    "Only evident pairs teach the priors": [(fit, "_MIN_EVIDENCE", -np.inf)],
    "Merged units": [(fit, "_MIXED_UNITS", 0.0)],
    "Co-firing in the prior": [(pairs, "_MAX_COFIRING", 1.0)],
    "Cells with few outputs": [(mixture, "OUT_DEGREES", (1.0,))],
}
REGRESSION = {
    "Nothing": [],
    "Population terms": [(design, "_population_windows", lambda form: [])],
    "Rest after a spike": [(design, "_REST_S", 0.0)],
    "Sampling of silent bins": [(design, "_SILENT_ROWS", 10**9)],
    "The learnt time course": [(survey, "_kernel", lambda shape: (1.0,) * len(shape))],
    "Its logarithm": [(survey, "_LINK_GAIN", 1e-6)],
    "Ridge (a tenth of it)": [(regression, "_RIDGE", regression._RIDGE / 10)],
    "Limit on dividing it out": [(regression, "_MIN_DATA_SHARE", 1e-3)],
    "Second fit": [(regression, "_MAX_CELLS_FOR_REFIT", 0)],
    "The learnt null": [(regression, "MIN_PAIRS_FOR_NULL", 10**12)],
    "Floor on the median link": [(regression, "_MIN_STRENGTHS", np.full(2, 1e-3))],
    "Cells with few outputs": [(mixture, "OUT_DEGREES", (1.0,))],
}


@cache
def _case(name, bin_s):
    scored = None
    if name == "lagged drive":
        known = spike_sims.planted(0, 120, rate=3)[0]
    elif name == "inhibition alone":
        known = spike_sims.planted(3, 48, efficacy=0.0)[0]
        known = replace(
            known,
            truth=replace(known.truth, links=known.truth.links * (known.truth.cell_types < 0)),
        )
    elif name == "few spikes":
        known = spike_sims.planted(34, 24, 300.0, 0.06)[0]
    elif name == "slow synapses":
        known = spike_sims.leaky_network(0, synapse_s=0.008)
    elif name == "strong synapses":
        known = spike_sims.leaky_network(0, 40, 600.0, weight=3.5)
    elif (SHARED_DATA / "networks" / f"{name}.npz").exists():
        known = public(SHARED_DATA, name)
    else:
        known, scored, _ = real(name)
    return known, scored, activity_of(pipeline.from_table(known.table(), Settings()), bin_s)


@cache
def _peaks():
    return spike_sims.sharp_peaks(_case("culture7", 0.02)[0])


def _by_correlograms(name):
    activity = _case(name, 0.02)[2]
    form = fit.CorrelogramForm(SpikeTrains.of(activity).lag_step_s())
    counted = pairs.Pairs([activity], form.lag_s, silent)
    return fit.fit_correlograms(counted, InferenceSettings(), silent, form)


def _summary(known, scored, network):
    listed = network.links & (True if scored is None else scored)
    true = (known.truth.links[listed] > 0).mean() if listed.any() else 0
    return f"{precision_of(known, network.link_score, scored):.2f}; {true:.0%}"


def _right_and_wrong(names):
    counted = [types_right(_case(name, 0.02)[0], _by_correlograms(name)) for name in names]
    right, called = np.sum(counted, axis=0)
    return f"{right}; {called - right}"


WITH_TRUTH = (
    "ren50",
    "planted",
    "spycon",
    "lagged drive",
    "inhibition alone",
    "few spikes",
    "slow synapses",
    "strong synapses",
)
CULTURES = ("culture_striped", "culture_flat_bursty", "culture_scarce")


def _correlogram_row():
    shapes.link_kernels.cache_clear()
    shapes.filters_of.cache_clear()
    row = [_summary(*_case(name, 0.02)[:2], _by_correlograms(name)) for name in WITH_TRUTH]
    tagged = sorted(path.stem for path in SHARED_DATA.glob("real_spikes/tagged_*"))
    found = _by_correlograms("culture7").links[_peaks()].mean()
    return [*row, f"{found:.0%}", _right_and_wrong(tagged), _right_and_wrong(["ca1"])]


def _regression_row():
    shapes.link_kernels.cache_clear()
    shapes.filters_of.cache_clear()
    row = []
    for name in CULTURES:
        known, _, activity = _case(name, 0.003)
        network = fit_network(activity, InferenceSettings())
        strict = known.truth.links[called_links(network.link_probability, 0.05)]
        right, called = types_right(known, network)
        false = np.mean(strict == 0) if len(strict) else 0
        row.append(f"{_summary(known, None, network)}; {false:.0%}; {called - right}")
    return row


def tables():
    real_columns = ("Sharp peaks of culture7", "tagged: right; wrong", "ca1: right; wrong")
    first = [
        ["Switched off", *WITH_TRUTH, *real_columns],
        *switched_rows(CORRELOGRAM, _correlogram_row),
    ]
    second = [["Switched off", *CULTURES], *switched_rows(REGRESSION, _regression_row)]
    return {"correlogram_constants": markdown(first), "regression_constants": markdown(second)}
