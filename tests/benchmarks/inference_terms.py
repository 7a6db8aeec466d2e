"""What each term of the default method adds: design draws fitted with it switched off."""

from dataclasses import replace
from unittest import mock

import numpy as np

from napari_gml.activity.raster import activity_of
from napari_gml.inference import fit_network, mixture, unseen
from napari_gml.inference.methods.gml_correlogram.evidence import CorrelogramEvidence
from napari_gml.inference.methods.gml_correlogram.pairs import PairCorrelograms
from napari_gml.inference.methods.gml_regression import evidence as regression
from napari_gml.inference.methods.gml_same_frame import evidence as same_frame
from napari_gml.inference.methods.gml_same_frame.null import PairNull
from napari_gml.inference.time_bin import bin_curve_of, chosen_bin
from napari_gml.settings import InferenceSettings
from tests.benchmarks import nest_networks, spikes
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference import spike_sims
from tests.inference.cultures import analysed, public

NOTHING = {"Nothing": (unseen, "_ROUNDS", unseen._ROUNDS)}
UNSEEN = {"Unseen cells": (unseen, "_SIZES", (1e-3, 1e-3))}
SWITCHES = {
    "regression": {
        "Common inputs in the null": (
            regression,
            "_line",
            lambda x, y, weights: np.array([np.average(y, weights=weights), 0]),
        ),
        "Cells with few outputs": (mixture, "OUT_DEGREES", (1.0,)),
    },
    "correlogram": {
        "Indirect paths": (CorrelogramEvidence, "_explain_indirect_paths", lambda *_: None),
        "The shape that all pairs share": (
            PairCorrelograms,
            "_common_shape",
            lambda pairs: pairs.common_shape,
        ),
        "Units of both types": (CorrelogramEvidence, "mixed_share", 0.0),
        "Only clear pairs teach": (CorrelogramEvidence, "min_log_ratio", -np.inf),
    },
    "same-frame": {
        "Separate populations": (same_frame, "burst_overlap", lambda s: ones(s.events.shape[1])),
        "The gain g": (same_frame, "_MAX_GAIN", 1.0),
        "Errors of rise times": (same_frame, "LEAD_PER_STEP", 0.0),
        "The spread of delays": (same_frame, "_DELAY_SPREAD", 0.0),
        "Learning the leads": (PairNull, "_with_leads", lambda null, *_: null),
    },
}


def ones(count):
    return np.ones((count, count), np.float32)


def cases(form):
    """Each known network, its table, and the pairs whose truth is known."""
    striped = public(SHARED_DATA, "culture_striped")
    if form == "same-frame":
        drawn = [(nest_networks.draw(s), nest_networks.calcium(s)) for s in (10, 19, 28, 40)]
        return [
            (*each, True) for each in (*drawn, *((striped, striped.table(f)) for f in (33, 10)))
        ]
    if form == "regression":
        knowns = [*map(nest_networks.draw, (4, 11, 18, 33)), striped]
        knowns.append(public(SHARED_DATA, "sparse_modules"))
        return [(known, known.table(), True) for known in knowns]
    knowns = [*map(nest_networks.draw, (12, 23, 39)), spike_sims.leaky_network(3)]
    planted, scored = spikes.real("planted")
    return [*((known, known.table(), True) for known in knowns), (planted, planted.table(), scored)]


def figures(known, activity, scored, form):
    network = fit_network(activity, InferenceSettings(method=f"gml-{form}"))
    listed, true = network.links & scored, known.truth.links > 0
    return (
        spikes.precision_of(known, network.link_score, scored),
        np.sum(listed & true),
        np.sum(listed & ~true),
        np.sum(1 - network.link_probability[listed]),
        np.sum(network.cell_types * known.truth.cell_types < 0),
    )


def rows():
    yield "Form", "Switched off", "Mean AP", "True", "False", "Stated false", "Wrong types"
    for form, switches in SWITCHES.items():
        fits = []
        for known, table, scored in cases(form):
            analysis = analysed(table, infer=False)
            activity = activity_of(analysis, chosen_bin(analysis, bin_curve_of(analysis)))
            fits.append((known, replace(activity, chance_margin=0.0), scored))
        for name, switch in (NOTHING | UNSEEN | switches).items():
            with mock.patch.object(*switch):
                precision, *counts = np.sum([figures(*fit, form) for fit in fits], axis=0)
            yield form, name, f"{precision / len(fits):.3f}", *(f"{n:,.0f}" for n in counts)


def tables() -> dict[str, str]:
    return {"inference-terms": markdown(rows())}


if __name__ == "__main__":
    show(tables())
