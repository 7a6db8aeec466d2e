"""From events that are timed within their frames to a network."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_expit, logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.calls import called_links, network_of
from napari_gml.inference.chance import chance_margin, copies_for, separate_events, shifted_copy
from napari_gml.inference.methods.gml_laplace.same_frame.cofiring import measure_cofiring
from napari_gml.inference.methods.gml_laplace.same_frame.em import (
    Beliefs,
    beliefs_under,
    fit_beliefs,
    null_of,
)
from napari_gml.inference.methods.gml_laplace.same_frame.null import (
    Null,
    Pairs,
    dispersion_of,
    onset_lead_variance,
)
from napari_gml.inference.methods.gml_laplace.same_frame.series import (
    quiet_ratio,
    series_of,
)
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE
from napari_gml.inference.verdict import MIN_QUIET_RATIO
from napari_gml.model.activity import Activity
from napari_gml.model.network import Chance, Network
from napari_gml.settings import InferenceSettings

_CLEAR_LEAD = 1.645  # one-sided 5%
_SURE_LINK = 0.8  # an arrow also says that the link runs this way, so it must be this likely
_MIN_TRANSIENTS = 5  # a cell with fewer has no links: one shared moment would decide them
_LONE_LEAD = 3.0  # where the links as a whole show no order in time
# An inhibitory cell's inputs pass for excitatory outputs. In simulated cultures this shifts all
# cells' type evidence by about this share of its median, up to this many nats.
_TYPE_BIAS, _MAX_TYPE_BIAS = 0.3, 3.0


def fit_same_frame(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    beliefs, by_chance = _beliefs_and_chance(activity, settings, progress)
    margin = chance_margin(beliefs.link_score, by_chance)
    score = beliefs.link_score.astype(float) - margin
    rare = separate_events(activity) < _MIN_TRANSIENTS
    score[rare], score[:, rare] = np.minimum(score[rare], -1), np.minimum(score[:, rare], -1)
    # The posterior mean falls with the chance of a link.
    couplings = beliefs.couplings * np.exp(log_expit(score) - log_expit(beliefs.link_score))
    links = called_links(expit(score), settings.fdr)
    cut = score[links].min() if settings.fdr and links.any() else 0.0
    chance = Chance(float(np.mean([np.sum(each - margin > cut) for each in by_chance])))
    share = settings.excitatory_share or USUAL_EXCITATORY_SHARE
    learnt = beliefs.priors.described() | {"excitatory_share": share, "chance_margin": margin}
    learnt |= quiet_ratio(series_of(activity), np.maximum(couplings, 0) * links)
    p_excitatory, evidence, reasons = _types(beliefs, links, share)
    if learnt.get("quiet_ratio", 1.0) < MIN_QUIET_RATIO:
        evidence, reasons = 0 * evidence, ("The links look like shared drive.",) * len(links)
    estimates, errors = _estimates(beliefs.pairs, beliefs.null)
    rates = activity.events.sum(axis=0) / activity.valid_bins.sum()
    network = network_of(
        "gml-laplace",
        couplings,
        score,
        fields=logit(rates) / 2 + couplings.sum(axis=1),
        estimates=estimates,
        standard_errors=errors,
        p_excitatory=p_excitatory,
        type_evidence=evidence,
    )
    return replace(
        network,
        directed=_directed(beliefs) & (network.link_probability > _SURE_LINK),
        same_bin=True,
        converged=beliefs.converged,
        hyperparameters=learnt,
        type_reasons=reasons,
        chance=chance,
        steps=_steps(activity, len(by_chance), "common_partner_power" in learnt),
    )


def _beliefs_and_chance(
    activity: Activity, settings: InferenceSettings, progress: Progress
) -> tuple[Beliefs, list[Floats]]:
    """The fit, and the link scores of time-shifted copies under the priors that it learnt."""
    copies = copies_for(activity)

    def part(start: float, stop: float, copy: int) -> Progress:
        return portion(portion(progress, start, stop), copy / copies, (copy + 1) / copies)

    pairs, step_s = _measured(activity, portion(progress, 0.0, 0.3))
    shifted = [_measured(shifted_copy(activity, k), part(0.3, 0.6, k))[0] for k in range(copies)]
    dispersion = dispersion_of(shifted)
    pairs = replace(pairs, dispersion=dispersion)
    beliefs = fit_beliefs(pairs, step_s, activity, settings, portion(progress, 0.6, 0.85))

    def scores(copy: Pairs, progress: Progress) -> Floats:
        null = replace(null_of(copy, step_s), lead_ratio=beliefs.null.lead_ratio)
        found = beliefs_under(beliefs.priors, copy, null, activity, settings, progress)
        return found.link_score[~np.eye(len(copy), dtype=bool)]

    return beliefs, [
        scores(replace(shifted.pop(), dispersion=dispersion), part(0.85, 1.0, k))
        for k in range(copies)
    ]


def _measured(activity: Activity, progress: Progress) -> tuple[Pairs, float | None]:
    """The statistics of all pairs, and the time step that they were measured in."""
    series = series_of(activity)
    errors: Floats = np.zeros(activity.raster.shape[1])
    if activity.onset_errors_s is not None and series.step_s is not None:
        errors = activity.onset_errors_s / series.step_s
    return Pairs.of(measure_cofiring(series, progress), errors**2), series.step_s


def _estimates(pairs: Pairs, null: Null) -> tuple[Floats, Floats]:
    """Each coupling as if there were no reverse link, and its standard error."""
    ratio = null.min_lead_ratio  # the same in recordings that are compared
    noise, lead_noise = pairs.noise()
    values = (pairs.measured.together - null.offset + ratio * pairs.measured.lead) / (1 + ratio**2)
    errors = np.sqrt(noise + ratio**2 * lead_noise) / (1 + ratio**2)
    np.fill_diagonal(values, 0)
    np.fill_diagonal(errors, 0)
    return values, errors


def _directed(beliefs: Beliefs) -> Bools:
    """Only timing settles a direction, whatever the priors suggest."""
    pairs, null = beliefs.pairs, beliefs.null
    error = np.sqrt(null.lead_variance(pairs) + onset_lead_variance(pairs))
    least = _CLEAR_LEAD if null.timed else _LONE_LEAD
    return np.sign(beliefs.couplings) * pairs.measured.lead > least * error


def _types(beliefs: Beliefs, links: Bools, share: float) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Each cell's chance of being excitatory, the evidence on which to call it, and why not.

    ``share`` is the prior, since these data cannot teach it. A type is called only if the cell
    fires before its partners, or after: shared light, too, makes cells co-fire.
    """
    pairs, null, evidence = beliefs.pairs, beliefs.null, beliefs.type_evidence
    bias = np.clip(_TYPE_BIAS * np.median(evidence), 0, _MAX_TYPE_BIAS)
    linked = beliefs.excitatory + beliefs.excitatory.T
    weights = linked / null.lead_variance(pairs)
    lead = (weights * pairs.measured.lead).sum(axis=0)
    shared = (weights * pairs.measured.together).sum(axis=0) ** 2 * pairs.onset_variances
    least = 0 if null.timed else _LONE_LEAD * np.sqrt((weights * linked).sum(axis=0) + shared)
    excitatory = np.maximum(evidence - bias, 0) * (lead > least) * links.any(axis=0)
    inhibitory = np.minimum(evidence, 0) * (lead < -least) * (links | links.T).any(axis=0)
    untimed = "" if null.timed else "The frames are too slow or too noisy to show who fires first."
    reasons = tuple(untimed if has else "" for has in np.count_nonzero(links | links.T, axis=0))
    return expit(logit(share) + evidence - bias), excitatory + inhibitory, reasons


def _steps(activity: Activity, copies: int, raised_prior: bool) -> tuple[str, ...]:
    steps = [
        "As cause and effect could share a time bin, the model was taken in its linear form: "
        "couplings are partial correlations of the events, and directions rest on which cell's "
        "events began first.",
        "Pairs with shared neighbours were allowed more chance co-firing"
        + (" and a higher prior of a link." if raised_prior else "."),
        f"Link probabilities were lowered where needed until {copies} time-shifted "
        f"{'copy' if copies == 1 else 'copies'} of the recording gave at most a tenth as many "
        "links.",
    ]
    if activity.transients is not None:
        steps.insert(
            0,
            "Each event was timed within its frame by fitting a transient with its cell's own "
            "rise and decay.",
        )
    if activity.stimuli is not None:
        steps.append("Each cell's mean response to each kind of stimulus was regressed out.")
    return tuple(steps)
