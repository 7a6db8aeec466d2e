"""Prediction of time that the fit never saw, against two models without links."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.validation.model import generative_model, refit
from napari_gml.validation.outcome import CheckResult
from napari_gml.validation.regressors import Regressors

NAME = "Held-out prediction"
_BLOCKS = 10  # per half; long enough to be nearly independent, for the standard errors


@dataclass(frozen=True)
class HeldOut:
    """The network's gain in log-likelihood over each baseline, in bits per event."""

    over_independent: float
    over_independent_error: float
    over_population: float
    over_population_error: float

    @property
    def result(self) -> CheckResult:
        passed = (
            self.over_independent > 2 * self.over_independent_error
            and self.over_population > 2 * self.over_population_error
        )
        sentence = (
            f"On unseen time the network scores {self.over_independent:+.3f} ± "
            f"{self.over_independent_error:.3f} bits per event against independent cells, and "
            f"{self.over_population:+.3f} ± {self.over_population_error:.3f} against a model of "
            "population activity alone (both must be two standard errors above zero)."
        )
        return CheckResult(NAME, passed, sentence)


def held_out(
    halves: tuple[Activity, Activity], networks: tuple[Network, Network], progress: Progress
) -> HeldOut:
    """Let the network of each half, and baselines fitted to that half, predict the other."""
    forward, late = _gains(halves[0], networks[0], halves[1], portion(progress, 0.0, 0.5))
    backward, early = _gains(halves[1], networks[1], halves[0], portion(progress, 0.5, 1.0))
    blocks = np.hstack([forward, backward]) / (np.log(2) * max(early + late, 1))
    gain, error = blocks.sum(axis=1), blocks.std(axis=1, ddof=1) * np.sqrt(blocks.shape[1])
    return HeldOut(float(gain[0]), float(error[0]), float(gain[1]), float(error[1]))


def _gains(
    seen: Activity, network: Network, unseen: Activity, progress: Progress
) -> tuple[Floats, int]:
    """The gain in nats (baselines × blocks of time), and the number of events predicted."""
    model = generative_model(seen, network, portion(progress, 0.0, 0.4))
    training, no_links = Regressors(seen, model.input_kernel), np.zeros(model.weights.shape)
    independent = refit(training, no_links, portion(progress, 0.4, 0.6), population=False)
    population = refit(training, no_links, portion(progress, 0.6, 0.9))
    testing = Regressors(unseen, model.input_kernel)
    block_of_bin = np.cumsum(testing.usable) * _BLOCKS // (testing.usable.sum() + 1)
    # A cell that never fired has no fitted rate, so its later events would test only a prior.
    cells = np.flatnonzero(seen.included_cells & (seen.events.sum(axis=0) > 0)).tolist()
    scores = np.zeros((3, _BLOCKS))
    for done, cell in enumerate(cells):
        progress("Predicting unseen time", 0.9 + 0.1 * done / len(cells))
        for row, candidate in enumerate((model, independent, population)):
            sample, nats = candidate.log_likelihood(testing, cell)
            scores[row] += np.bincount(block_of_bin[sample.bins], nats, _BLOCKS)
    return scores[0] - scores[1:], int(unseen.events[testing.usable][:, cells].sum())
