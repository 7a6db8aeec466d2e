"""From events that are timed within their frames to a network."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.calls import network_of
from napari_gml.inference.methods.gml_laplace.mixture import fit_mixture
from napari_gml.inference.methods.gml_laplace.same_frame.cofiring import measure_cofiring
from napari_gml.inference.methods.gml_laplace.same_frame.evidence import SameFrameEvidence
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings


def fit_same_frame(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    evidence = SameFrameEvidence(measure_cofiring(activity, portion(progress, 0.05, 0.6)))
    mixture = fit_mixture(
        evidence,
        activity,
        settings,
        portion(progress, 0.6, 1.0),
        shared_neighbours=evidence.shared_neighbours,
    )
    posterior, couplings = mixture.posterior, evidence.couplings(mixture.couplings)
    estimates, errors = evidence.estimates()
    share = settings.excitatory_share or USUAL_EXCITATORY_SHARE
    p_excitatory, type_evidence = evidence.types(posterior, share)
    learnt = mixture.hyperparameters | {"excitatory_share": share}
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
        same_bin=True,
        converged=evidence.converged and mixture.converged,
        hyperparameters=learnt,
    )
