"""`gml-laplace`: GML with each coupling integrated over its uncertainty."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.calls import network_of
from napari_gml.inference.methods.gml_laplace.lagged import LaggedEvidence
from napari_gml.inference.methods.gml_laplace.mixture import fit_mixture
from napari_gml.inference.methods.gml_laplace.same_frame.fit import fit_same_frame
from napari_gml.inference.methods.gml_laplace.survey import Form
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings


def fit_laplace(
    activity: Activity, settings: InferenceSettings, progress: Progress, form: Form
) -> Network:
    if form.same_bin:
        return fit_same_frame(activity, settings, progress)
    evidence = LaggedEvidence(activity, form, portion(progress, 0.05, 0.6))
    mixture = fit_mixture(evidence, activity, settings, portion(progress, 0.6, 1.0))
    posterior, couplings = mixture.posterior, evidence.couplings(mixture.couplings)
    estimates, errors = evidence.estimates()
    share = settings.excitatory_share or USUAL_EXCITATORY_SHARE
    p_excitatory, type_evidence = evidence.types(posterior, share)
    learnt = mixture.hyperparameters
    rates = activity.events.sum(axis=0) / activity.valid_bins.sum()
    network = network_of(
        "gml-laplace",
        couplings,
        posterior.link_score,
        fields=logit(rates) / 2 + couplings.sum(axis=1),
        estimates=estimates,
        standard_errors=errors,
        p_excitatory=p_excitatory,
        type_evidence=type_evidence,
    )
    return replace(
        network,
        directed=evidence.directed(np.sign(couplings)),
        input_kernel=form.kernel,
        converged=evidence.converged and mixture.converged,
        hyperparameters=learnt,
    )
