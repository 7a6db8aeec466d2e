"""What each constant or term of the calcium path is worth: the same cases with it switched off."""

from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np

from napari_gml.inference import chance, fit_network
from napari_gml.inference.methods.gml_laplace.same_frame import cofiring, em, fit, null, series
from napari_gml.inference.raster import activity_of
from napari_gml.model.recording import Table
from napari_gml.simulation import GCAMP6
from napari_gml.traces import kinetics
from napari_gml.validation.truth import score
from tests.benchmarks import artefacts
from tests.benchmarks.common import markdown, show
from tests.inference.cultures import analysed, grown, time_shifted
from tests.inference.microscope import filmed, true_arrows

OFF = {
    "Nothing": (),
    "Blur of twice the timing error": ((series, "_BLUR_PER_ERROR", 0.0),),
    "Means of 128 steps removed": ((cofiring, "_STRETCH_STEPS", 10**9),),
    "A pair's own variance": ((null, "_OWN_VARIANCE", 0.0),),
    "Shared neighbours in the null": (
        (null, "_MAX_INDIRECT", 1e-9),
        (null, "_MAX_INDIRECT_VARIANCE", 1e-9),
    ),
    "Limits on those": ((null, "_MAX_INDIRECT", 1e3), (null, "_MAX_INDIRECT_VARIANCE", 1e3)),
    "Shared neighbours in the prior": ((null, "_MIN_NEIGHBOURS", 1e6),),
    "Cells with few outputs": ((em, "OUT_DEGREES", (1.0,)),),
    "Least link strength": ((em, "_MIN_STRENGTHS", np.full(2, 1e-3)),),
    "Gain by the target's rate": ((em, "_MAX_GAIN", 1.0),),
    "Shift of type evidence": ((fit, "_TYPE_BIAS", 0.0),),
    "Limit on chance": ((chance, "MAX_CHANCE_SHARE", 1e6),),
    "A rise for each cell": (
        (kinetics, "_SPREADS_S", np.array([0.001])),
        (kinetics, "_ODD_CELLS", 1e-300),
    ),
}


def rows():
    known = grown(100, stripes=3, seed=artefacts.SEEDS[0])
    real = artefacts.real("neurofinder, grid")
    shifted = time_shifted(Table(real.cells, real.raw_traces[:, :150], fps=7), 0)
    shifted = replace(
        shifted, cells=type(real.cells)(real.ids[:150], real.cells.positions_px[:150])
    )

    def recordings():
        return [filmed(known), filmed(known, indicator=GCAMP6, noise_sd=0.02), analysed(shifted)]

    usual = recordings()
    activities = [activity_of(each, each.bin_s) for each in usual]
    yield (
        "Switched off",
        "Average precision",
        "Links true",
        "Arrows true",
        "Type AUROC",
        "Types right",
        "Shifted: links",
    )
    for name, changes in OFF.items():
        with ExitStack() as stack:
            for change in changes:
                stack.enter_context(mock.patch.object(*change))
            if changes and changes[0][0] is kinetics:
                *networks, none = (each.network for each in recordings())
            else:
                *networks, none = (fit_network(a, usual[0].settings.inference) for a in activities)
        scores, truth = [score(network, known.truth) for network in networks], known.truth
        types = np.concatenate([n.cell_types * truth.cell_types for n in networks])
        yield (
            name,
            f"{np.mean([each.links.curves.average_precision for each in scores]):.3f}",
            f"{np.concatenate([truth.links[n.links] for n in networks]).mean():.0%}",
            f"{np.concatenate([true_arrows(n, truth) for n in networks]).mean():.0%}",
            f"{np.mean([each.types.curves.auroc for each in scores]):.2f}",
            f"{np.sum(types > 0)} of {np.count_nonzero(types)}",
            none.links.sum(),
        )


def tables() -> dict[str, str]:
    return {"calcium_constants": markdown(rows())}


if __name__ == "__main__":
    show(tables())
