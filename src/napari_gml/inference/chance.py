"""Holding a mixture's links and types against what surrogate copies of the recording give.

The mixture's null allows for noise and for the model's misfit. It does not know that a front makes
unlinked neighbours fire together. Copies that keep the fronts show how much that matters.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, log_expit, logit

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.progress import Progress, portion
from napari_gml._utils.text import counted
from napari_gml.inference.calls import called_links, network_of
from napari_gml.inference.mixture import Mixture
from napari_gml.inference.surrogates import burst_windows, surrogate
from napari_gml.model.activity import Activity
from napari_gml.model.network import Chance, Network

MAX_CHANCE_SHARE = 0.1  # of the links that are called
_DOUBTFUL_SHARES, _PSEUDO_LINKS = (0.3, 0.55), 5.0
_WITHHELD_NATS = 4.0
_ALL_FALSE = 0.05  # the chance that all listed outputs of an excitatory cell are false
_WANTED_PAIRS = 20_000
_MAX_COPIED_BINS = 200_000  # of all copies together, unless one alone has more
_CHANCE_TYPES = 0.1  # the share of a copy's cells with more evidence of a type than is deducted
_ONE_TRANSIENT_S = 0.3
_UNSEEN = "A learnt share of unlinked pairs could be weakly coupled through an unrecorded cell."
_TAIL = 10  # the highest scores, whose spread tells how quickly higher ones become rare


def guarded_network(
    mixture: Mixture,
    fit: Callable[[Activity, Progress], Mixture],
    progress: Progress,
    *,
    max_cells: int,
    max_copies: int,
) -> Network:
    """The mixture's network, with all log-odds lowered if surrogate copies give too many links.

    ``fit`` fits a copy as the recording was fitted. Of more than ``max_cells`` a sample is copied.
    Once copies have lowered the log-odds, fresh ones are the control.
    """
    activity, withheld = mixture.evidence.activity, mixture.evidence.withheld
    score = _withholding(mixture.link_score, withheld).astype(float)
    if activity.chance_margin is not None:
        return _network(mixture, score, activity.chance_margin, mixture.type_evidence)
    count, cells = activity.raster.shape[1], even_sample(activity, max_cells)
    sample, distinct = activity.of_cells(cells), ~np.eye(len(cells), dtype=bool)
    copies = min(copies_for(sample), max_copies)
    scale = count * (count - 1) / (copies * distinct.sum())  # from all copies to one recording
    barred = None if withheld is None else withheld[np.ix_(cells, cells)]

    def of_copies(first_seed: int, progress: Progress) -> tuple[Floats, Floats]:
        """The link scores of all their pairs, and the type evidence of all their cells."""
        scores, types = [], []
        for done in range(copies):
            part = portion(progress, done / copies, (done + 1) / copies)
            found = fit(surrogate(sample, first_seed + done), part)
            scores.append(_withholding(found.link_score, barred)[distinct])
            types.append(found.type_evidence)
        return np.concatenate(scores), np.concatenate(types)

    by_chance, types_by_chance = of_copies(0, portion(progress, 0.0, 0.6))
    if margin := chance_margin(score, by_chance, 1 / scale):
        has_bursts = len(burst_windows(sample)[0]) > 1
        margin *= _doubt(score, by_chance, scale) if has_bursts else 1.0
    step = (
        f"Surrogate data ({counted(copies, 'set')}"
        + (f" of {len(cells):,} cells" * (len(cells) < count))
        + "), which had no links but kept any network bursts and their fronts, "
    )
    if margin:
        by_chance = of_copies(copies, portion(progress, 0.6, 1.0))[0] - margin
        step += f"gave so many links that all log-odds were lowered by {margin:.1f}. Fresh ones "
    network = _network(
        mixture, score, margin, _beyond_chance(mixture.type_evidence, types_by_chance)
    )
    listed = network.link_score[called_links(network.link_probability, mixture.settings.fdr)]
    cut = listed.min() if mixture.settings.fdr and len(listed) else 0.0
    return replace(
        network,
        chance=Chance(scale * float(np.sum(by_chance > cut))),
        steps=(_UNSEEN, step + "served as the control."),
    )


def with_couplings(network: Network, activity: Activity, couplings: Floats) -> Network:
    """With these couplings, and the fields that then give each cell its mean rate."""
    rates = activity.events.sum(axis=0) / activity.valid_bins.sum()
    return replace(network, couplings=couplings, fields=logit(rates) / 2 + couplings.sum(axis=1))


def even_sample(activity: Activity, most: int) -> Ints:
    """At most so many cells, evenly from the least active to the most, whatever their order."""
    bins, cells = activity.events.nonzero()
    count = activity.raster.shape[1]
    ranked = np.lexsort((np.bincount(cells, bins, count), np.bincount(cells, minlength=count)))
    return np.sort(ranked[np.arange(min(count, most)) * count // min(count, most)])


def copies_for(activity: Activity) -> int:
    """A few cells have few pairs, so they need several copies to show what chance can do."""
    bins, cells = activity.raster.shape
    return max(min(-(-_WANTED_PAIRS // cells**2), _MAX_COPIED_BINS // bins), 1)


def chance_margin(scores: Floats, by_chance: Floats, copies: float) -> float:
    """How far log-odds must be lowered so that chance gives at most a tenth of the links.

    ``scores`` are the recording's log-odds, and ``by_chance`` those of so many ``copies`` of it.
    """
    found = np.sort(scores[scores > 0].astype(float))[::-1]
    if not len(found):
        return 0.0
    null = np.sort(by_chance)
    cuts = np.append(found[1:], 0)  # keeping the best k means cutting at the next one
    # One more than was seen, for safety; beyond the highest, that one fades as the tail does.
    scale = max(1.0, float(np.mean(null[-_TAIL:] - null[-_TAIL:][0])))
    unseen = np.exp(-np.maximum(found - null[-1], 0) / scale)
    expected = (len(null) - np.searchsorted(null, found) + unseen) / copies
    passing = np.flatnonzero(expected <= MAX_CHANCE_SHARE * np.arange(1, len(found) + 1))
    if not len(passing):
        return float(found[0]) + 1
    last = passing[-1]
    return (
        0.0 if last == len(found) - 1 else float(max(cuts[last], found[last] - 1) + found[last]) / 2
    )


def separate_events(activity: Activity) -> Ints:
    """Each cell's number of events, with those of one calcium transient counted once."""
    cells, bins = activity.events.T.tocsr().nonzero()
    if activity.transients is not None and activity.bin_s is not None:
        apart = np.diff(bins, prepend=0) > max(1, _ONE_TRANSIENT_S / activity.bin_s)
        cells = cells[apart | (np.diff(cells, prepend=-1) != 0)]
    return np.bincount(cells, minlength=activity.raster.shape[1])


def _network(mixture: Mixture, score: Floats, margin: float, evidence: Floats) -> Network:
    """An excitatory call needs outputs that are not all false; an inhibitory one any link."""
    score = score - margin
    listed = score > 0
    has_output = np.sum(log_expit(-score) * listed, axis=0) < np.log(_ALL_FALSE)
    supported = np.where(evidence > 0, has_output, (listed | listed.T).any(axis=0))
    network = network_of(
        "gml-laplace",
        # The posterior mean falls with the probability of a link.
        mixture.couplings * np.exp(log_expit(score) - log_expit(mixture.link_score)),
        score,
        p_excitatory=expit(logit(mixture.types.share) + evidence),
        type_evidence=evidence * supported,
    )
    learnt = mixture.hyperparameters | {"chance_margin": margin}
    return replace(network, converged=mixture.converged, hyperparameters=learnt)


def _doubt(scores: Floats, by_chance: Floats, scale: float) -> float:
    """From 0 to 1: how far the bursts alone account for the links.

    Copies keep the part of true links that shapes the bursts, so they give up to 30% as many links
    as a wired culture. For unwired cells they give over half as many.
    """
    share = (scale * np.sum(by_chance > 0) + _PSEUDO_LINKS) / (np.sum(scores > 0) + _PSEUDO_LINKS)
    return float(np.interp(share, _DOUBTFUL_SHARES, (0, 1)))


def _beyond_chance(evidence: Floats, by_chance: Floats) -> Floats:
    """Each cell's ln Bayes factor for its type, less what cells with no outputs get in copies.

    Bursts make any cell seem to excite those that follow it, an inhibitory cell too. The order of
    the cells stays, since the deduction sets in smoothly.
    """
    low, high = np.quantile(by_chance, [_CHANCE_TYPES, 1 - _CHANCE_TYPES])
    usual = np.maximum(np.where(evidence > 0, high, -low), 1e-9)
    return evidence - usual * np.tanh(evidence / usual)


def _withholding(scores: Floats, pairs: Bools | None) -> Floats:
    """With the log-odds of these pairs below 0, but in the same order."""
    return scores if pairs is None else np.where(pairs, log_expit(scores) - _WITHHELD_NATS, scores)
