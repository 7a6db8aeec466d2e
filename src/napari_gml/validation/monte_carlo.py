"""Activity drawn from a fitted model."""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml._utils.progress import Progress, silent
from napari_gml.validation.model import LaggedModel
from napari_gml.validation.regressors import BIAS, OWN, POPULATION, window_edges

_WARM_UP = 200  # steps to forget the silent start
_CHUNK = 2000  # steps between reports of progress


def simulate(
    model: LaggedModel, included: Bools, steps: int, seed: int, progress: Progress = silent
) -> Bools:
    """A raster of ``steps`` bins. Cells that are not included stay silent."""
    rng = np.random.default_rng(seed)
    edges = window_edges(model.input_kernel)
    lead, recent = int(edges[-1]), np.zeros((len(edges) - 1, len(included)))
    raster = np.zeros((lead + _WARM_UP + steps, len(included)), bool)
    bias = np.where(included, model.terms[:, BIAS], -np.inf)
    own, population = (model.terms[:, part].T.copy() for part in (OWN, POPULATION))
    outputs, input_kernel = model.weights.T.copy(), np.array(model.input_kernel, float)
    for start in range(lead, len(raster), _CHUNK):
        progress("Simulating the model", start / len(raster))
        draws = rng.random(raster[start : start + _CHUNK].shape)
        noisy_bias = bias - np.log(draws / (1 - draws))
        _advance(raster, start, noisy_bias, recent, edges, own, population, outputs, input_kernel)
    return raster[lead + _WARM_UP :]


@kernel
def _advance(
    raster: Bools,
    start: int,
    noisy_bias: Floats,
    recent: Floats,
    edges: Ints,
    own: Floats,
    population: Floats,
    outputs: Floats,
    input_kernel: Floats,
) -> None:
    """A cell fires when its log-odds plus logistic noise are above zero.

    ``recent`` counts each cell's events in each window of the past, and is kept up to date.
    """
    cells = raster.shape[1]
    for step in range(len(noisy_bias)):
        now, odds = start + step, noisy_bias[step]
        for lag in range(len(input_kernel)):
            for source in range(cells):
                if raster[now - 1 - lag, source]:
                    for target in range(cells):
                        odds[target] += input_kernel[lag] * outputs[source, target]
        for window in range(len(recent)):
            level = np.log1p(recent[window].sum())
            for cell in range(cells):
                odds[cell] += own[window, cell] * recent[window, cell]
                odds[cell] += population[window, cell] * level
        for cell in range(cells):
            raster[now, cell] = odds[cell] > 0
        for window in range(len(recent)):
            entering, leaving = raster[now - edges[window]], raster[now - edges[window + 1]]
            for cell in range(cells):
                recent[window, cell] += 1.0 * entering[cell] - 1.0 * leaving[cell]
