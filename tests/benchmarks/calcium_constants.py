"""What each constant or term of inference from calcium is worth: the same cases without it."""

import numpy as np

from napari_gml.activity.raster import activity_of
from napari_gml.inference import chance, fit_network
from napari_gml.inference.methods.gml_laplace.same_frame import (
    cofiring,
    em,
    fit,
    null,
    order,
    series,
    withheld,
)
from napari_gml.model.recording import Table
from napari_gml.settings import InferenceSettings
from napari_gml.simulation import GCAMP6, fluorescence
from napari_gml.validation.truth import score
from tests.benchmarks import artefacts
from tests.benchmarks.common import markdown, show, switched_rows
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, grown, public, side_by_side, time_shifted
from tests.inference.microscope import unwired

SEED = 601
OFF = {
    "Nothing": (),
    "Blur by the timing error": ((series, "_BLUR_PER_ERROR", 0.0),),
    "Means of 128 steps removed": ((cofiring, "_STRETCH_STEPS", 10**9),),
    "The ridge (a tenth of it)": ((cofiring, "_RIDGE", 0.1),),
    "A pair's own variance": ((null, "_OWN_VARIANCE", 0.0),),
    "The null's width from shifted copies": ((fit, "dispersion_of", lambda *_: 1.0),),
    "Shared neighbours in the null": (
        (null, "_MAX_INDIRECT", 1e-9),
        (null, "_MAX_INDIRECT_VARIANCE", 1e-9),
    ),
    "Limits on those": ((null, "_MAX_INDIRECT", 1e3), (null, "_MAX_INDIRECT_VARIANCE", 1e3)),
    "Shared neighbours in the prior": ((null, "_MIN_NEIGHBOURS", 1e6),),
    "Separate populations": ((fit, "burst_overlap", lambda s: np.ones((s.events.shape[1],) * 2)),),
    "Cells with few outputs": ((em, "OUT_DEGREES", (1.0,)),),
    "Least link strength": ((em, "_MIN_STRENGTHS", np.full(2, 1e-3)),),
    "Gain by the target's rate": ((em, "_MAX_GAIN", 1.0),),
    "Shift of type evidence": ((order, "_TYPE_BIAS", 0.0),),
    "The test for an order in time": ((fit, "shows_order", lambda *_: True),),
    "Least activity of a cell": (
        (withheld, "_MIN_TRANSIENTS", 0),
        (withheld, "_MIN_LONE_EVENTS", 0),
    ),
    "Limit on chance": ((chance, "MAX_CHANCE_SHARE", 1e6),),
}


def activity(known, fps, **effects):
    raw = fluorescence(known.spikes, len(known.cells), fps, **effects)
    table = Table(known.cells, raw, fps=fps, pixel_size=1.0)
    return activity_of(analysed(table, infer=False), 1 / fps)


def wired_cases():
    striped, dense = grown(stripes=4, seed=SEED), public(SHARED_DATA, "chalearn_cc03")
    bursty, three = grown(seed=11, noise=2.0), side_by_side(grown(60, seed=SEED), 3)
    return {
        "Clean, 10 Hz": (striped, activity(striped, 10)),
        "Unequal": (striped, activity(striped, 33, indicator=GCAMP6, noise_sd=0.03)),
        "Only bursts, 10 Hz": (bursty, activity(bursty, 10)),
        "Dense, 10 Hz": (dense, activity(dense, 10)),
        "Three cultures": (three, activity(three, 33)),
    }


def unwired_cases():
    """Real traces, shifted in time; and unwired cells whose rates rise and fall together."""
    cases = []
    for name in ("neurofinder, grid", "duque_imagej", "cagraph_dg"):
        real = artefacts.real(name)
        table = time_shifted(Table(real.cells, real.raw_traces[:600], fps=real.fps), 0)
        cases.append(activity_of(analysed(table, infer=False), 1 / real.fps))
    return [*cases, activity(unwired(grown(60, seed=1, noise=3.5), waves=True), 10)]


def rows():
    wired, others = wired_cases(), unwired_cases()

    def measure():
        types = []
        for known, each in wired.values():
            network = fit_network(each, InferenceSettings())
            true = known.truth.links[network.links]
            precision = score(network, known.truth).links.curves.average_precision
            types.append(network.cell_types * known.truth.cell_types)
            yield f"{precision:.3f}; {true.sum()} of {len(true)}"
        yield f"{np.sum(np.concatenate(types) > 0)} of {np.count_nonzero(np.concatenate(types))}"
        networks = [fit_network(each, InferenceSettings()) for each in others]
        yield sum(network.links.sum() for network in networks)

    yield "Switched off", *wired, "Types right", "Links with no network"
    yield from switched_rows(OFF, measure)


def tables() -> dict[str, str]:
    return {"calcium_constants": markdown(rows())}


if __name__ == "__main__":
    show(tables())
