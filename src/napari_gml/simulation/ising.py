"""The kinetic Ising model: random networks, and activity drawn from given couplings."""

import numpy as np
from scipy.special import logit

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml._utils.progress import Progress, silent
from napari_gml.errors import InputError
from napari_gml.simulation.culture import draw_cell_types

_MEAN_COUPLINGS = (1.0, -1.35)  # excitatory and inhibitory, as in the paper
# The paper does not state these four.
_LOG_COUPLING_SD = 0.1  # the spread of the grown culture's weights
_FIELD_SD = 0.1  # about 0, so that an unconnected cell is active half of the time
_SIDE_UM = 1000.0
_DECAY_LENGTH_UM = 250.0
_SETTLING_STEPS = 200
_BLOCK_STEPS = 2000


def random_ising(
    n_cells: int = 50, link_share: float = 0.06, seed: int = 0
) -> tuple[Floats, Floats, Ints, Floats]:
    """Draw the paper's synthetic kinetic Ising network, with ``link_share`` of the pairs linked.

    The chance of a link falls exponentially with distance, and its size is log-normal.

    Returns
    -------
    couplings : ndarray
        J, targets × sources.
    fields : ndarray
        H, per cell.
    types : ndarray
        Per cell, +1 for excitatory and −1 for inhibitory.
    positions : ndarray
        Cells × 2, in µm.
    """
    if n_cells < 2 or not 0 <= link_share <= 1:
        raise InputError("A network needs n_cells of 2 or more and a link_share from 0 to 1.")
    rng = np.random.default_rng(seed)
    positions = rng.uniform(0, _SIDE_UM, (n_cells, 2))
    types = draw_cell_types(n_cells, rng)
    chance = np.exp(-np.linalg.norm(positions[:, None] - positions, axis=2) / _DECAY_LENGTH_UM)
    np.fill_diagonal(chance, 0)
    count = round(link_share * n_cells * (n_cells - 1))
    links = rng.choice(chance.size, count, replace=False, p=chance.ravel() / chance.sum())
    couplings = np.zeros((n_cells, n_cells))
    couplings.flat[links] = rng.lognormal(-(_LOG_COUPLING_SD**2) / 2, _LOG_COUPLING_SD, count)
    couplings *= np.where(types > 0, *_MEAN_COUPLINGS)
    return couplings, rng.normal(0, _FIELD_SD, n_cells), types, positions


def sample_ising(
    couplings: Floats, fields: Floats, steps: int, seed: int = 0, progress: Progress = silent
) -> Bools:
    """Simulate a kinetic Ising model, once its start from silence has been forgotten.

    With spins s = ±1, a cell is active with the chance 1 / (1 + exp(-2h)), where h is its field
    plus ``couplings @ s`` of the step before.

    Parameters
    ----------
    couplings
        Targets × sources.
    fields
        Per cell.

    Returns
    -------
    ndarray
        A boolean raster of steps × cells.
    """
    rng = np.random.default_rng(seed)
    weights = np.ascontiguousarray(4 * np.transpose(couplings), float)  # on inputs of 0 and 1
    resting = np.asarray(2 * (fields - np.sum(couplings, axis=1)), float)
    raster = np.zeros((1 + _SETTLING_STEPS + steps, len(fields)), bool)
    for start in range(0, len(raster) - 1, _BLOCK_STEPS):
        progress("Simulating the model", start / len(raster))
        block = raster[start : start + _BLOCK_STEPS + 1]
        _continue(block, weights, resting, logit(rng.random((len(block), len(fields)))))
    return raster[1 + _SETTLING_STEPS :]


@kernel
def _continue(raster: Bools, weights: Floats, resting: Floats, thresholds: Floats) -> None:
    """Fill a raster from its first row on."""
    cells = len(resting)
    for step in range(1, len(raster)):
        log_odds = resting.copy()
        for source in range(cells):
            if raster[step - 1, source]:
                for target in range(cells):
                    log_odds[target] += weights[source, target]
        for target in range(cells):
            raster[step, target] = log_odds[target] > thresholds[step, target]
