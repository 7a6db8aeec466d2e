"""What each constant or term of shared light and of events is worth: the same cases without it."""

import numpy as np

from napari_gml.settings import Settings
from napari_gml.simulation import GCAMP6
from napari_gml.traces import kinetics, leak, shared_light
from tests.benchmarks.common import markdown, show, switched_rows
from tests.benchmarks.events import recorded_correlations
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, grown, public, side_by_side
from tests.inference.microscope import filmed, precision, reliable_pair, true_arrows, unwired

SEED = 601
LIGHT = {
    "Nothing": (),
    "Rounds after the first": ((shared_light, "_ROUNDS", 1),),
    "Leaving out bursts": ((leak, "_BURST_SHARE", 1.0),),
    "Single spikes only": ((leak, "_SINGLE_RANGE", np.inf),),
    "Events that stand alone": ((leak, "_MIN_ALONE", 0.0),),
    "Light fades with distance": ((leak, "_MAX_REACH", 1e3), (leak, "_FADED", 1.0)),
    "A whole event is no leak": ((shared_light, "_WHOLE_EVENT", 1e3),),
    "Limit by the slope over all times": ((shared_light, "_slope_limits", lambda *_: np.inf),),
    "No dips in the trace": ((shared_light, "_supported", lambda _, s, u: np.ones(len(u))),),
}
EVENTS = {
    "Nothing": (),
    "A rise for each cell": (
        (kinetics, "_SPREADS_S", np.array([0.001])),
        (kinetics, "_ODD_CELLS", 1e-300),
    ),
    "No event decides alone": ((kinetics, "_ODD_EVENT", 1e-300),),
    "Rates for fast-firing cells": ((kinetics, "_DENSE_SHARE", 0.0),),
    "Blur by the noise": ((kinetics, "_BLUR_PER_VARIANCE", 0.0),),
}


def light_rows():
    known = grown(100, stripes=3, seed=SEED)
    two = side_by_side(grown(60, seed=SEED), 2)
    dense = public(SHARED_DATA, "chalearn_cc03").first(1800.0)

    unmixed = dense.without_places().table(33), reliable_pair()

    def measure():
        for case, leaks, placed in (
            (known, (0.3, 100), True),
            (known, (0.15, 150), False),
            (two, (0.15, 100), True),
            (dense, None, True),
        ):
            yield f"{precision(filmed(case, 10, leak=leaks, placed=placed), case.truth):.3f}"
        yield filmed(unwired(known), 10, leak=(0.4, 50)).network.links.sum()
        yield "; ".join(f"{analysed(t, infer=False).shared_light.mean():.0%}" for t in unmixed)

    yield (
        "Switched off", "Strong leak", "No positions", "Two cultures", "Dense, no leak",
        "Links with no network", "Taken for light: dense; reliable link",
    )  # fmt: skip
    yield from switched_rows(LIGHT, measure)


def event_rows():
    known = grown(100, stripes=3, seed=SEED)
    folders = sorted((SHARED_DATA / "recorded_spikes").glob("DS*"))

    def measure():
        analysis = filmed(known, indicator=GCAMP6, noise_sd=0.02)
        arrows = true_arrows(analysis.network, known.truth)
        yield f"{precision(analysis, known.truth):.3f}; {arrows.sum()} of {len(arrows)}"
        for folder in folders:
            yield f"{np.median(recorded_correlations(folder, Settings())[:, 1]):.2f}"

    yield "Switched off", "Unequal cells", *(folder.name[:4] for folder in folders)
    yield from switched_rows(EVENTS, measure)


def tables() -> dict[str, str]:
    return {"light_constants": markdown(light_rows()), "event_constants": markdown(event_rows())}


if __name__ == "__main__":
    show(tables())
