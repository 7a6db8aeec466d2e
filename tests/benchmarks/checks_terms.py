"""What each part of the simulated model adds: the covariances explained with it switched off."""

from unittest import mock

from napari_gml.activity.raster import activity_of
from napari_gml.validation import covariance, model, timeline
from napari_gml.validation.covariance import Recorded
from tests.benchmarks.checks import real_spikes, shares
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, public


def without(dropped):
    return model, "TERMS", tuple(term for term in model.TERMS if not dropped(term))


SWITCHES = {
    "Nothing": without(lambda term: False),
    "Traces slower than 50 ms": without(lambda term: term.time_constant_s > 0.05),
    "The population's past": without(lambda term: term.channel == model.POPULATION),
    "Its low thresholds": without(lambda term: term.half_saturation < 0.1),
    "A cell's own past": without(lambda term: term.channel == model.OWN),
    "Direct inputs": without(lambda term: term.channel in (model.EXCITATION, model.INHIBITION)),
    "The neighbourhood": without(lambda term: term.channel == model.NEIGHBOURHOOD),
    "Steps within a bin": (timeline, "MAX_SUBSTEPS", 1),
    "The ceiling on activity": (model, "CAPPED_S", ()),
    "Shrinking cells towards each other": (model, "RIDGE", 0.001),
}


def rows():
    striped = public(SHARED_DATA, "culture_striped")
    tables = {
        "Striped, 33 Hz": striped.table(33.0),
        "Scarce, spikes": public(SHARED_DATA, "culture_scarce").table(),
        "`culture7` (real)": real_spikes("culture7"),
    }
    fits = [(activity_of(a, a.bin_s), a.network) for a in map(analysed, tables.values())]

    def explained(activity, network):
        steps = model.timeline_of(activity, network)
        result = Recorded(activity, steps).against(model.generative_model(steps, network))
        return shares(result.equal_time.explained, result.delayed.explained)

    yield "Switched off", *tables
    for name, switch in SWITCHES.items():
        with mock.patch.object(*switch), mock.patch.object(covariance, "_MAX_CELL_STEPS", 4e7):
            row = name, *(explained(*fit) for fit in fits)
        yield row


def tables() -> dict[str, str]:
    return {"checks-terms": markdown(rows())}


if __name__ == "__main__":
    show(tables())
