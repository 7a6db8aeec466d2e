"""Activity drawn from a fitted model, with nothing of the recording but its stimuli."""

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml._utils.progress import Progress, silent
from napari_gml.validation.model import POPULATION, Model
from napari_gml.validation.timeline import Timeline

_WARM_UP_BINS = 200  # to forget the silent start; at least 3 of the slowest time constants
_CHUNK = 2_000_000  # cells × steps between reports of progress
_RARE_ODDS = -6.0
_RARE = float(np.exp(_RARE_ODDS))


def simulate(
    model: Model, timeline: Timeline, bins: int, seed: int, progress: Progress = silent
) -> Bools:
    """A raster of ``bins`` bins. The stimuli repeat; cells that are not included stay silent."""
    rng, substeps, count = np.random.default_rng(seed), timeline.substeps, len(model.biases)
    time_constants = np.array([term.time_constant_s for term in model.terms])
    warm_up = max(_WARM_UP_BINS, round(3 * time_constants.max() / timeline.step_s / substeps))
    raster = np.zeros((warm_up + bins, count), bool)
    biases = np.where(timeline.included, model.biases, -np.inf).astype(np.float32)
    channel_of = np.array([term.channel for term in model.terms])
    arrays = (
        model.coefficients.T,
        model.scales.T,
        model.ceilings.T,
        np.array([term.half_saturation is not None for term in model.terms]),
        timeline.decays(time_constants),
        model.channels.transpose(0, 2, 1),
        np.zeros((len(model.terms), count)),  # the sums
        np.zeros((len(model.channels) + 1, count)),  # the last step's inputs
    )
    single = [np.ascontiguousarray(array, np.float32) for array in arrays]
    usable = np.flatnonzero(timeline.usable)
    chunk, total = max(_CHUNK // count, 1), len(raster) * substeps
    for start in range(0, total, chunk):
        progress("Simulating the model", start / total)
        steps = np.arange(start, min(start + chunk, total))
        stimuli = timeline.stimuli[usable[(steps - warm_up * substeps) % len(usable)]]
        offsets = stimuli @ model.responses.T.astype(np.float32) + biases
        draws = rng.random((len(steps), count), np.float32)
        _advance(raster, start, substeps, draws, offsets, channel_of, *single)
    return raster[warm_up:]


@kernel
def _advance(
    raster: Bools,
    start: int,
    substeps: int,
    draws: Floats,
    offsets: Floats,
    channel_of: Ints,
    coefficients: Floats,
    scales: Floats,
    ceilings: Floats,
    saturates: Floats,
    decays: Floats,
    outputs: Floats,
    sums: Floats,
    inputs: Floats,
) -> None:
    """Run one step for each row of ``draws`` and ``offsets``. ``sums`` and ``inputs`` carry over.

    ``inputs`` is channels × cells; its last channel is the population.
    """
    cells, tiny = raster.shape[1], np.float32(1e-12)  # subnormal numbers are slow
    odds = np.empty(cells, np.float32)
    for index in range(len(draws)):
        step = start + index
        for cell in range(cells):
            odds[cell] = offsets[index, cell]
        for term in range(len(decays)):
            decay, bend, channel = decays[term], saturates[term], channel_of[term]
            if channel == POPULATION:  # one level and one scale serve all cells
                level = sums[term, 0] * decay + inputs[-1, 0] + tiny
                sums[term, 0] = level
                value = level / (scales[term, 0] + bend * level)
                if level > ceilings[term, 0]:
                    odds[:] = -np.inf
                for cell in range(cells):
                    odds[cell] += coefficients[term, cell] * value
                continue
            for cell in range(cells):
                level = sums[term, cell] * decay + inputs[channel, cell] + tiny
                sums[term, cell] = level
                odds[cell] += coefficients[term, cell] * level / (scales[term, cell] + bend * level)
            if ceilings[term, 0] < np.inf:
                for cell in range(cells):
                    if sums[term, cell] > ceilings[term, cell]:
                        odds[cell] = -np.inf
        inputs[:] = 0
        for source in range(cells):
            draw = draws[index, source]
            if draw > _RARE and odds[source] < _RARE_ODDS:  # spares most of the exponentials
                continue
            if draw * (1 + np.exp(-odds[source])) < 1:
                raster[step // substeps, source] = True
                inputs[-1, 0] += 1
                for channel in range(outputs.shape[0]):
                    for target in range(cells):
                        inputs[channel, target] += outputs[channel, source, target]
