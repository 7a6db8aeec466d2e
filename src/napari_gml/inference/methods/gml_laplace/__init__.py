"""`gml-laplace`, the default method: GML with each coupling integrated over its uncertainty."""

import numpy as np

from napari_gml.inference.methods import PAPER, PRIOR_SETTINGS, Method
from napari_gml.inference.methods.gml_laplace.fit import choose_form, fit_laplace
from napari_gml.model.network import BinCurve

# The method learns how an input unfolds within the most informative bin, so it divides that bin,
# though not below the jitter of a synaptic response.
_BINS_PER_INPUT, _SHORTEST_PART_S = 3, 0.003


def _bin_rule(curve: BinCurve, from_traces: bool) -> float:
    if from_traces:
        return float(curve.bins_s[0])
    part = min(curve.best_s, max(curve.best_s / _BINS_PER_INPUT, _SHORTEST_PART_S))
    return float(curve.bins_s[np.argmin(np.abs(curve.bins_s - part))])


METHOD = Method(
    fit_laplace,
    f"with a variant of the generalized maximum likelihood (GML) method of {PAPER}, "
    "in which each coupling is integrated over its uncertainty",
    PRIOR_SETTINGS | {"stimuli"},
    _bin_rule,
    learns_lags=True,
    scales_to_large_fields=True,
    generative_model="refitted",
    choose_form=choose_form,
)
