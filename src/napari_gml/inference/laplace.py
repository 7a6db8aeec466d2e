"""`gml-laplace`: GML with each coupling integrated over its uncertainty."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from napari_gml.inference.calls import network_of
from napari_gml.inference.lagged import MOST_DELAYED_INPUTS, LaggedEvidence
from napari_gml.inference.mixture import fit_mixture
from napari_gml.inference.network import Activity, Network
from napari_gml.inference.same_frame import SameFrameEvidence
from napari_gml.inference.survey import Form, choose_form
from napari_gml.progress import Progress, portion
from napari_gml.settings import InferenceSettings


def fit_laplace(
    activity: Activity, settings: InferenceSettings, progress: Progress, form: Form | None = None
) -> Network:
    progress("Choosing the model's terms", 0.0)
    form = form or choose_form(activity)
    count = activity.raster.shape[1]
    if form.own_delays and count * len(form.kernel) > MOST_DELAYED_INPUTS:
        form = replace(form, own_delays=False)
    if form.same_bin:
        evidence = SameFrameEvidence(activity, portion(progress, 0.05, 0.6))
        estimates, errors = evidence.R - evidence.null.centre, evidence.vS**0.5
    else:
        evidence = LaggedEvidence(activity, form, portion(progress, 0.05, 0.6))
        estimates, errors = evidence.best_estimates()
    mixture = fit_mixture(evidence, activity, settings, portion(progress, 0.6, 1.0))
    posterior = mixture.posterior
    rates = activity.events.sum(axis=0) / activity.valid_bins.sum()
    network = network_of(
        "gml-laplace",
        mixture.couplings,
        posterior.link_score,
        fields=logit(rates) / 2 + mixture.couplings.sum(axis=1),
        estimates=estimates,
        standard_errors=errors,
        p_excitatory=posterior.p_excitatory,
        type_evidence=posterior.type_evidence,
    )
    return replace(
        network,
        input_kernel=form.kernel,
        same_bin=form.same_bin,
        converged=mixture.converged,
        hyperparameters=mixture.hyperparameters,
    )
