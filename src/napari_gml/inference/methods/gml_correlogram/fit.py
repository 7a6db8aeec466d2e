"""From spike times to a network, by way of the correlograms of all pairs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml._utils.text import counted
from napari_gml.inference.chance import guarded_network, with_couplings
from napari_gml.inference.methods import shares
from napari_gml.inference.methods.gml_correlogram.counts import MAX_LAG_S, lags_of
from napari_gml.inference.methods.gml_correlogram.evidence import CorrelogramEvidence, PairTerms
from napari_gml.inference.methods.gml_correlogram.pairs import PairCorrelograms
from napari_gml.inference.mixture import Mixture
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_QUICK_LINK_RATE = 0.01  # the prior for a millisecond synapse among slow ones
_MAX_COPIED_CELLS, _MAX_COPIES = 250, 3


def fit_correlograms(
    activities: Sequence[Activity], settings: InferenceSettings, progress: Progress
) -> list[Network]:
    """A network for each recording.

    Shapes chosen in each recording would make noise look like change, so the estimates of several
    share them: each pair's own if the cells are the same, and else the commonest kernel.
    """
    lag_s = max(SpikeTrains.of(each).lag_step_s() for each in activities)
    pooled, commonest, networks = None, None, []
    if len(activities) > 1 and len({each.raster.shape[1] for each in activities}) == 1:
        pairs = PairCorrelograms(list(activities), portion(progress, 0.0, 0.05), lag_s)
        pooled = CorrelogramEvidence(pairs, portion(progress, 0.05, 0.2)).terms()
        progress = portion(progress, 0.2, 1.0)
    for activity, part in shares(activities, progress):
        pairs = PairCorrelograms([activity], portion(part, 0.0, 0.1), lag_s)
        evidence = CorrelogramEvidence(pairs, portion(part, 0.1, 0.5))
        terms = pooled or evidence.terms()
        if len(activities) > 1 and pooled is None:
            if commonest is None:
                commonest = np.argmax(evidence.prior.link_rates @ evidence.prior.kernels)
            terms = replace(terms, kernels=np.full_like(terms.kernels, commonest))
        networks.append(_network(evidence, terms, settings, portion(part, 0.5, 1.0)))
    return networks


def with_quick_synapses(network: Network, pairs: PairCorrelograms, progress: Progress) -> Network:
    """Add to a regression's network the sharp peaks that come too soon for its bins to show."""
    bin_s = pairs.activity.bin_s or 0.0
    if network.delays_s is None or not np.any(pairs.sharp_delays_s <= bin_s):
        return network
    evidence = CorrelogramEvidence(pairs, progress)
    factors, couplings, delays = evidence.excitatory_peaks()
    scores = factors + np.log(_QUICK_LINK_RATE * network.p_excitatory + 1e-300)
    scores -= network.hyperparameters["chance_margin"]
    added = (scores > np.maximum(network.link_score, 0)) & (network.p_excitatory > 0.5)
    added &= (delays <= bin_s) & evidence.direct
    if not added.any():
        return network
    return replace(
        network,
        link_score=np.where(added, scores, network.link_score),
        link_probability=np.where(added, expit(scores), network.link_probability),
        couplings=np.where(added & ~network.links, couplings, network.couplings),
        delays_s=np.where(added, delays, network.delays_s),
        steps=(*network.steps, "Sharp, early peaks in the correlograms were added as links."),
    )


def _network(
    evidence: CorrelogramEvidence, terms: PairTerms, settings: InferenceSettings, progress: Progress
) -> Network:
    activity, lag_s = evidence.activity, evidence.pairs.lag_s

    def fit_copy(copy: Activity, progress: Progress) -> Mixture:
        pairs = PairCorrelograms([copy], portion(progress, 0.0, 0.2), lag_s)
        measured = CorrelogramEvidence(pairs, portion(progress, 0.2, 0.8), evidence.prior)
        return Mixture(measured, settings).fit(portion(progress, 0.8, 1.0))

    estimates, errors = evidence.least_squares(terms, portion(progress, 0.0, 0.15))
    network = guarded_network(
        Mixture(evidence, settings).fit(portion(progress, 0.15, 0.5)),
        fit_copy,
        portion(progress, 0.5, 1.0),
        max_cells=_MAX_COPIED_CELLS,
        max_copies=_MAX_COPIES,
    )
    return replace(
        with_couplings(network, activity, network.couplings),
        form="correlogram",
        estimates=estimates,
        standard_errors=errors,
        delays_s=evidence.delays_s(network.couplings),
        input_kernel=_in_bins(evidence, activity.bin_s or lag_s),
        steps=_steps(evidence) + network.steps,
    )


def _in_bins(evidence: CorrelogramEvidence, bin_s: float) -> tuple[float, ...]:
    """The mean time course of a link, as weights on the raster's bins at lags 1, 2, ..."""
    prior, lag_s = evidence.prior, evidence.pairs.lag_s
    mean: Floats = prior.link_rates @ prior.kernels @ evidence.pairs.kernels.values
    bins = np.arange(1, np.ceil(MAX_LAG_S / bin_s) + 1)
    weights = np.maximum(1 - np.abs(lags_of(lag_s) / bin_s - bins[:, None]), 0) @ mean
    weights /= weights.max()
    return tuple(weights[: np.flatnonzero(weights >= 0.2)[-1] + 1].round(2).tolist())


def _steps(evidence: CorrelogramEvidence) -> tuple[str, ...]:
    pairs = evidence.pairs
    steps = [
        f"Each pair's cross-correlogram (lags of {pairs.lag_s * 1000:.2g} ms, up to "
        f"±{MAX_LAG_S * 1000:g} ms, from the spike times themselves) was modelled as a smooth "
        "baseline for shared drive and synchrony, plus a one-sided kernel for a link in each "
        "direction, whose delay and width were integrated out.",
    ]
    if pairs.evoked is not None:
        steps.append("Responses to the stimuli were subtracted with a shift predictor.")
    if pairs.indirect is not None:
        steps.append("Peaks that other links predict, by chains or common inputs, were subtracted.")
    if dead := int(evidence.one_electrode.sum()):
        steps.append(f"A spike sorter's dead time was left out for {counted(dead, 'pair')}.")
    return tuple(steps)
