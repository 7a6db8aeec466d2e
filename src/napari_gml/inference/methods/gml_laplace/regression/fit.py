"""From a raster in which causes come before their effects to a network."""

from dataclasses import replace

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods.gml_laplace.mixture import fit_mixture, network_from
from napari_gml.inference.methods.gml_laplace.regression.evidence import RegressionEvidence
from napari_gml.inference.solver.design import delayed
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_FIRST_ROUNDS = 8  # of EM before the second fit, which needs only a rough posterior


def fit_regression(
    evidence: RegressionEvidence, settings: InferenceSettings, progress: Progress
) -> Network:
    activity = evidence.activity
    if evidence.can_refit:
        rough = replace(settings, max_iterations=min(settings.max_iterations, _FIRST_ROUNDS))
        mixture = fit_mixture(evidence, activity, rough, portion(progress, 0.0, 0.15))
        evidence.refit(mixture, portion(progress, 0.15, 0.75))
    mixture = fit_mixture(evidence, activity, settings, portion(progress, 0.75, 1.0))
    estimates, errors, lags = evidence.estimates()
    couplings = mixture.couplings + np.diag(evidence.self_couplings)
    network = network_from(mixture, activity, couplings, estimates, errors)
    if not evidence.form.own_delays:
        lags = _mean_lags(evidence, couplings)
    return replace(
        network,
        input_kernel=evidence.form.kernel,
        delays_s=None if activity.bin_s is None else lags * activity.bin_s * evidence.pairs,
        converged=evidence.converged and mixture.converged,
        hyperparameters=mixture.hyperparameters | {"same_bin_share": evidence.same_bin_share},
        steps=_steps(evidence),
    )


def _mean_lags(evidence: RegressionEvidence, couplings: Floats) -> Floats:
    """The mean lag, in bins, of the target's events that each link accounts for.

    An inhibitory link leaves no events to time, and gets the mean lag of the shared kernel.
    """
    kernel, counted = np.array(evidence.form.kernel), evidence.design.counted.T.tocsr()
    sums, totals = np.zeros((2, *couplings.shape))
    for lag, weight in enumerate(kernel, 1):
        followed = (counted @ delayed(evidence.activity.events, lag)).toarray()
        caused = -followed * np.expm1(-4 * weight * np.maximum(couplings, 0))
        caused += weight / kernel.sum()  # one event's worth of the kernel itself
        sums += lag * caused
        totals += caused
    return sums / totals


def _steps(evidence: RegressionEvidence) -> tuple[str, ...]:
    form, bin_s = evidence.form, evidence.activity.bin_s
    lags = len(form.kernel)
    past = f"{lags * bin_s * 1000:.3g} ms" if bin_s else "bin" if lags == 1 else f"{lags} bins"
    course = "a delay for each link" if form.own_delays else "one time course learnt for all links"
    steps = [
        f"Each cell's events were regressed on those of all others in the preceding {past}, "
        f"with {course}."
    ]
    if form.bursts:
        steps.append("The population's recent activity was a covariate, for network bursts.")
    if evidence.design.stimulus_terms:
        steps.append("Each cell's response to each kind of stimulus was fitted alongside.")
    if evidence.can_refit:
        steps.append("The regression was repeated under the posterior of the links.")
    return tuple(steps)
