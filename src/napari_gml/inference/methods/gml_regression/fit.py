"""From a raster in which causes come before their effects to a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.chance import guarded_network, with_couplings
from napari_gml.inference.methods import shares
from napari_gml.inference.methods.gml_regression.evidence import RegressionEvidence
from napari_gml.inference.methods.gml_regression.survey import busiest, regression_terms
from napari_gml.inference.mixture import Mixture
from napari_gml.inference.solver.design import delayed
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_MAX_COPIED_CELLS = 600  # the time grows with the fourth power
_MAX_COPIES = 3


def fit_regressions(
    activities: Sequence[Activity],
    settings: InferenceSettings,
    progress: Progress,
    trial: RegressionEvidence | None = None,
) -> list[Network]:
    """A network for each recording. A ``trial`` gives the terms, and its fit is not repeated."""
    terms = regression_terms(busiest(activities)) if trial is None else trial.terms
    networks = []
    for activity, part in shares(activities, progress):
        if trial is not None and trial.activity is activity:
            evidence, trial = trial, None
        else:
            evidence = RegressionEvidence(activity, terms, portion(part, 0.0, 0.25))
        networks.append(_network(evidence, settings, portion(part, 0.25, 1.0)))
    return networks


def _network(
    evidence: RegressionEvidence, settings: InferenceSettings, progress: Progress
) -> Network:
    activity, terms = evidence.activity, evidence.terms
    mixture = Mixture(evidence, settings).fit(portion(progress, 0.0, 0.1))

    def fit_copy(copy: Activity, progress: Progress) -> Mixture:
        measured = RegressionEvidence(copy, terms, portion(progress, 0.0, 0.8))
        return Mixture(measured, settings, mixture).fit(portion(progress, 0.8, 1.0))

    rest = portion(progress, 0.1, 1.0)
    network = guarded_network(
        mixture, fit_copy, rest, max_cells=_MAX_COPIED_CELLS, max_copies=_MAX_COPIES
    )
    couplings, bin_s = network.couplings + np.diag(evidence.self_couplings), activity.bin_s
    return replace(
        with_couplings(network, activity, couplings),
        form="regression",
        estimates=evidence.couplings,
        standard_errors=evidence.errors,
        input_kernel=terms.kernel,
        delays_s=None if bin_s is None else _mean_lags(evidence, couplings) * bin_s,
        converged=evidence.converged and network.converged,
        hyperparameters=network.hyperparameters | {"same_bin_share": evidence.same_bin_share},
        steps=_steps(evidence) + network.steps,
    )


def _mean_lags(evidence: RegressionEvidence, couplings: Floats) -> Floats:
    """The mean lag, in bins, of the target's events that each link accounts for.

    An inhibitory link leaves no events to time, and gets the mean lag of the shared kernel.
    """
    kernel, counted = np.array(evidence.terms.kernel), evidence.inputs.counted.T.tocsr()
    sums, totals = np.zeros((2, *couplings.shape))
    for lag, weight in enumerate(kernel, 1):
        followed = (counted @ delayed(evidence.activity.events, lag)).toarray()
        caused = -followed * np.expm1(-4 * weight * np.maximum(couplings, 0))
        caused += weight / kernel.sum()  # one event's worth of the kernel itself
        sums += lag * caused
        totals += caused
    return sums / totals * evidence.pairs


def _steps(evidence: RegressionEvidence) -> tuple[str, ...]:
    lags, bin_s = len(evidence.terms.kernel), evidence.activity.bin_s
    past = f"{lags * bin_s * 1000:.3g} ms" if bin_s else "bin" if lags == 1 else f"{lags} bins"
    steps = [
        f"Each cell's events were regressed on those of all others in the preceding {past}, "
        "with one time course learnt for all links.",
    ]
    if evidence.terms.bursts:
        steps.append("The population's recent activity was a covariate, for network bursts.")
    if evidence.activity.stimuli is not None:
        steps.append("Each cell's response to each kind of stimulus was fitted alongside.")
    return tuple(steps)
