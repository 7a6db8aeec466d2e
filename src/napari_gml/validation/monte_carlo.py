"""Activity drawn from a fitted model."""

import numpy as np

from napari_gml.arrays import Bools, Floats
from napari_gml.compute import kernel
from napari_gml.progress import Progress, silent
from napari_gml.validation.model import BIAS, LAGS, OWN, POPULATION, LaggedModel

_WARM_UP = 200  # steps to forget the silent start
_CHUNK = 2000  # steps between reports of progress


def simulate(
    model: LaggedModel, included: Bools, steps: int, seed: int, progress: Progress = silent
) -> Bools:
    """A raster of ``steps`` bins. Cells that are not included stay silent."""
    rng = np.random.default_rng(seed)
    lead = max(LAGS, len(model.input_kernel))
    raster = np.zeros((lead + _WARM_UP + steps, len(included)), bool)
    bias = np.where(included, model.terms[:, BIAS], -np.inf)
    own, population = (model.terms[:, part].T.copy() for part in (OWN, POPULATION))
    outputs, input_kernel = model.weights.T.copy(), np.array(model.input_kernel, float)
    for start in range(lead, len(raster), _CHUNK):
        progress("Simulating the model", start / len(raster))
        noise = rng.logistic(size=raster[start : start + _CHUNK].shape)
        _advance(raster, start, bias + noise, own, population, outputs, input_kernel)
    return raster[lead + _WARM_UP :]


@kernel
def _advance(
    raster: Bools,
    start: int,
    noisy_bias: Floats,
    own: Floats,
    population: Floats,
    outputs: Floats,
    input_kernel: Floats,
) -> None:
    """A cell fires when its log-odds plus logistic noise are above zero."""
    cells = raster.shape[1]
    for step in range(len(noisy_bias)):
        odds = noisy_bias[step]
        for lag in range(max(len(own), len(input_kernel))):
            count = 0
            for source in range(cells):
                if raster[start + step - 1 - lag, source]:
                    count += 1
                    if lag < len(own):
                        odds[source] += own[lag, source]
                    if lag < len(input_kernel):
                        for target in range(cells):
                            odds[target] += input_kernel[lag] * outputs[source, target]
            if count and lag < len(population):
                level = np.log1p(count)
                for target in range(cells):
                    odds[target] += population[lag, target] * level
        for target in range(cells):
            raster[start + step, target] = odds[target] > 0
