"""From events that are timed within their frames to a network."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_expit, logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.calls import called_links, network_of
from napari_gml.inference.chance import chance_margin, copies_for, shifted_copy
from napari_gml.inference.methods.gml_laplace.same_frame.cofiring import measure_cofiring
from napari_gml.inference.methods.gml_laplace.same_frame.em import (
    Beliefs,
    beliefs_under,
    even_sample,
    fit_beliefs,
    null_of,
)
from napari_gml.inference.methods.gml_laplace.same_frame.null import (
    Null,
    Pairs,
    dispersion_of,
)
from napari_gml.inference.methods.gml_laplace.same_frame.order import (
    directed,
    shows_order,
    types_of,
)
from napari_gml.inference.methods.gml_laplace.same_frame.series import (
    Series,
    burst_overlap,
    quiet_ratio,
    series_of,
)
from napari_gml.inference.methods.gml_laplace.same_frame.withheld import lowered, withheld_pairs
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE
from napari_gml.inference.verdict import MIN_QUIET_RATIO
from napari_gml.model.activity import Activity
from napari_gml.model.network import Chance, Network
from napari_gml.settings import InferenceSettings

_SURE_LINK = 0.8  # an arrow also says that the link runs this way, so it must be this likely
_MAX_COPIED_CELLS = 2000  # their four million pairs show what chance does


def fit_same_frame(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    series = series_of(activity)
    pairs = _measured(activity, series, portion(progress, 0.0, 0.3))
    withheld, barred = withheld_pairs(activity, pairs.measured.lone_events)
    beliefs, by_chance, copies = _beliefs_and_chance(
        activity, pairs, series.step_s, withheld, settings, progress
    )
    score = lowered(beliefs.link_score, withheld)
    margin = chance_margin(score, by_chance, copies)
    score = score.astype(float) - margin
    # The posterior mean falls with the chance of a link.
    couplings = beliefs.couplings * np.exp(log_expit(score) - log_expit(beliefs.link_score))
    links = called_links(expit(score), settings.fdr)
    cut = score[links].min() if settings.fdr and links.any() else 0.0
    chance = Chance(float(np.sum(by_chance - margin > cut) / copies))
    share = settings.excitatory_share or USUAL_EXCITATORY_SHARE
    learnt = beliefs.priors.described() | {"excitatory_share": share, "chance_margin": margin}
    learnt |= quiet_ratio(series, np.maximum(couplings, 0) * links)
    # The diagonal marks the cells whose event times are too few, or not those of spikes.
    timed = shows_order(beliefs.pairs, beliefs.null, ~np.diag(withheld))
    p_excitatory, evidence, reasons = types_of(beliefs, timed, links, share)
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
        directed=directed(beliefs, timed) & (network.link_probability > _SURE_LINK),
        same_bin=True,
        converged=beliefs.converged,
        hyperparameters=learnt,
        type_reasons=tuple(first or second for first, second in zip(barred, reasons, strict=True)),
        chance=chance,
        steps=_steps(activity, copies, "common_partner_power" in learnt, bool(withheld.any())),
    )


def _beliefs_and_chance(
    activity: Activity,
    pairs: Pairs,
    step_s: float | None,
    withheld: Bools,
    settings: InferenceSettings,
    progress: Progress,
) -> tuple[Beliefs, Floats, float]:
    """The fit, the link scores of time-shifted copies under its priors, and their number.

    Of very many cells only a sample is copied, which counts as a part of one copy.
    """
    cells = even_sample(pairs, _MAX_COPIED_CELLS)
    sample, copies = activity.of_cells(cells), copies_for(activity)

    def part(start: float, stop: float, copy: int) -> Progress:
        return portion(portion(progress, start, stop), copy / copies, (copy + 1) / copies)

    shifted = []
    for seed in range(copies):
        moved = shifted_copy(sample, seed)
        shifted.append(_measured(moved, series_of(moved), part(0.3, 0.6, seed)))
    dispersion = dispersion_of(pairs, shifted)
    pairs = replace(pairs, dispersion=dispersion)
    beliefs = fit_beliefs(pairs, step_s, activity, settings, portion(progress, 0.6, 0.85))

    def scores(copy: Pairs, progress: Progress) -> Floats:
        null = replace(null_of(copy, step_s), lead_ratio=beliefs.null.lead_ratio)
        found = beliefs_under(beliefs.priors, copy, null, sample, settings, progress)
        score = lowered(found.link_score, withheld[np.ix_(cells, cells)])
        return score[~np.eye(len(copy), dtype=bool)]

    by_chance = np.concatenate(
        [
            scores(replace(shifted.pop(), dispersion=dispersion), part(0.85, 1.0, k))
            for k in range(copies)
        ]
    )
    share = len(by_chance) / (len(pairs) * (len(pairs) - 1))
    return beliefs, by_chance, share


def _measured(activity: Activity, series: Series, progress: Progress) -> Pairs:
    errors: Floats = np.zeros(activity.raster.shape[1])
    if activity.onset_errors_s is not None and series.step_s is not None:
        errors = activity.onset_errors_s / series.step_s
    return Pairs.of(measure_cofiring(series, progress), burst_overlap(series), errors**2)


def _estimates(pairs: Pairs, null: Null) -> tuple[Floats, Floats]:
    """Each coupling as if there were no reverse link, and its standard error."""
    ratio = null.min_lead_ratio  # the same in recordings that are compared
    noise, lead_noise = pairs.noise()
    values = (pairs.measured.together - null.offset + ratio * pairs.measured.lead) / (1 + ratio**2)
    errors = np.sqrt(noise + ratio**2 * lead_noise) / (1 + ratio**2)
    np.fill_diagonal(values, 0)
    np.fill_diagonal(errors, 0)
    return values, errors


def _steps(
    activity: Activity, copies: float, raised_prior: bool, withheld: bool
) -> tuple[str, ...]:
    copied = "the recording" if copies >= 1 else f"{_MAX_COPIED_CELLS:,} of the cells, scaled up,"
    steps = [
        "As cause and effect could share a time bin, the model was taken in its linear form: "
        "couplings are partial correlations of the events, and directions rest on which cell's "
        "events began first.",
        "Pairs with shared neighbours were allowed more chance co-firing"
        + (" and a higher prior of a link." if raised_prior else "."),
        f"Link probabilities were lowered where needed until {np.ceil(copies):.0f} time-shifted "
        f"{'copy' if copies <= 1 else 'copies'} of {copied} gave at most a tenth as many "
        "links.",
    ]
    if activity.transients is not None:
        steps.insert(
            0,
            "Each event was timed within its frame by fitting a transient with its cell's own "
            "rise and decay.",
        )
    if withheld:
        steps.append("Links were withheld where single transients outside bursts were too few.")
    if activity.stimuli is not None:
        steps.append("Each cell's mean response to each kind of stimulus was regressed out.")
    return tuple(steps)
