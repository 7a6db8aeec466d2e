"""Each pair's Bayes factors for a link, with its baseline, delay and width integrated out."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.arrays import Floats, Ints
from napari_gml._utils.compute import kernel
from napari_gml.inference.methods.gml_correlogram.shapes import (
    Filters,
    baseline_count,
    link_kernels,
)

# What `bayes_factors` gives for each pair, direction and sign. Z and ERROR are the amplitude's, and
# like PEAK_S are posterior means over kernels and baselines. KERNEL and BASELINE are the likeliest.
LOG_FACTOR, Z, ERROR, PEAK_S, KERNEL, BASELINE = range(6)
_NEGLIGIBLE = 8.0  # nats below the best explanation
_PSEUDO_COUNT = 10.0  # pairs or links, spread evenly over the classes or kernels
_BRIEF_S = 0.003
_USUAL_LINK_RATES = np.array([0.04, 0.01])


@dataclass(frozen=True, eq=False)
class ShapePrior:
    """How often each baseline and each kernel occurs, learnt from the recording."""

    baselines: Floats
    kernels: Floats  # 2 signs × kernels
    link_rates: Floats  # 2 signs

    @classmethod
    def even(cls, lag_s: float) -> "ShapePrior":
        """Before any pair has been seen."""
        return cls.of(np.zeros(baseline_count()), np.zeros((2, 1)), lag_s)

    @classmethod
    def of(cls, by_baseline: Floats, by_kernel: Floats, lag_s: float) -> "ShapePrior":
        """The M-step, from the expected number of pairs with each baseline and kernel."""
        baselines = by_baseline + _PSEUDO_COUNT / len(by_baseline)
        # Inhibition lasts some milliseconds, and a briefer trough is mostly a run of empty lags.
        lasting = link_kernels(lag_s).values.sum(axis=1) * lag_s > _BRIEF_S
        usual = np.array([np.ones(len(lasting)), np.where(lasting, 1, 0.02)])
        kernels = by_kernel + _PSEUDO_COUNT * usual / usual.sum(axis=1, keepdims=True)
        links = by_kernel.sum(axis=1) + 2 * _PSEUDO_COUNT * _USUAL_LINK_RATES
        return cls(
            baselines / baselines.sum(),
            kernels / kernels.sum(axis=1, keepdims=True),
            links / (2 * baselines.sum()),
        )


@dataclass(frozen=True, eq=False)
class BayesFactors:
    """What the correlograms of some pairs say of links, and of the shapes that are common."""

    results: Floats  # pairs × 2 directions × 2 signs × the columns above
    by_baseline: Floats  # expected counts, for `ShapePrior.of`
    by_kernel: Floats


def bayes_factors(
    values: Floats,
    scales: Floats,
    filters: Filters,
    prior: ShapePrior,
    peaks_s: Floats,
    classes: Ints,
) -> BayesFactors:
    """The E-step for transformed correlograms, over these ``classes`` of baseline.

    A link's amplitude is half-normal, with the pair's entry of ``scales`` as its SD.
    """
    values = (values - values.mean(axis=1, keepdims=True)).astype(np.float32)
    scores = values @ filters.scores[classes].reshape(-1, values.shape[1]).T
    log_nulls: Floats = np.zeros((len(values), 1))
    if len(classes) > 1:
        log_nulls = (filters.log_densities(values) + np.log(prior.baselines))[:, classes]
    results = np.zeros((len(values), 2, 2, 6))
    by_class, by_kernel = np.zeros(len(classes)), np.zeros(prior.kernels.shape)
    _integrate(
        scores.reshape(len(values), len(classes), 2, len(peaks_s)),
        np.ascontiguousarray(log_nulls),
        filters.information[classes],
        scales.astype(float) ** -2,
        prior.kernels * prior.link_rates[:, None],
        peaks_s,
        results,
        by_class,
        by_kernel,
    )
    results[..., LOG_FACTOR] -= np.log(prior.link_rates)
    results[..., BASELINE] = classes[results[..., BASELINE].astype(int)]
    by_baseline = np.zeros(len(prior.baselines))
    by_baseline[classes] = by_class
    return BayesFactors(results, by_baseline, by_kernel)


@kernel
def _integrate(
    scores: Floats,
    log_nulls: Floats,
    information: Floats,
    prior_precisions: Floats,
    odds: Floats,
    peaks_s: Floats,
    results: Floats,
    by_class: Floats,
    by_kernel: Floats,
) -> None:
    """Each direction has two nulls per class of baseline: without a link back, and with one."""
    pairs, classes, _, kernels = scores.shape
    own = np.empty((classes, kernels))
    for c in range(classes):
        own[c] = np.diag(information[c])[:kernels]
    # Per direction and null: its ln weight, the kernels' scores and information, and their odds.
    logs, tops = np.zeros((2, 2 * classes)), np.zeros((2, 2 * classes))
    us, infos = np.zeros((2, 2 * classes, kernels)), np.zeros((2, 2 * classes, kernels))
    factors = np.zeros((2, 2 * classes, 2, kernels))
    bounds, totals = np.zeros(classes), np.zeros((2, kernels))
    for pair in range(pairs):
        prior = prior_precisions[pair]
        for c in range(classes):
            bounds[c] = log_nulls[pair, c]
            for way in range(2):
                top = 0.0
                for k in range(kernels):
                    top = max(top, scores[pair, c, way, k] ** 2 / (own[c, k] + prior))
                bounds[c] += max(top / 2 - _NEGLIGIBLE / 2, 0)
        best, best_null = bounds.max(), log_nulls[pair].max()
        logs[:] = -np.inf
        for c in range(classes):
            if bounds[c] < best - 2 * _NEGLIGIBLE and log_nulls[pair, c] < best_null - _NEGLIGIBLE:
                continue
            for way in range(2):
                for k in range(kernels):
                    us[way, c, k], infos[way, c, k] = scores[pair, c, way, k], own[c, k]
                logs[way, c] = log_nulls[pair, c]
                tops[way, c] = _odds(us[way, c], infos[way, c], prior, odds, factors[way, c])
            for way in range(2):
                back = factors[1 - way, c]
                log_back = np.log(back.sum() + 1e-300) + tops[1 - way, c]
                if log_back < -2:  # too unlikely for its shape to matter
                    logs[way, c] += np.log1p(np.exp(log_back))
                    continue
                h, fitted = classes + c, np.argmax(back) % kernels
                for k in range(kernels):
                    shared = information[c, kernels + fitted, k]
                    slope = shared / (own[c, fitted] + prior)
                    us[way, h, k] = us[way, c, k] - slope * us[1 - way, c, fitted]
                    infos[way, h, k] = own[c, k] - slope * shared
                logs[way, h] = log_nulls[pair, c] + log_back
                tops[way, h] = _odds(us[way, h], infos[way, h], prior, odds, factors[way, h])
        for way in range(2):
            _average(
                logs[way], tops[way], us[way], infos[way], factors[way], peaks_s, totals,
                results[pair, way], by_class, by_kernel,
            )  # fmt: skip


@kernel
def _odds(scores: Floats, information: Floats, prior: float, odds: Floats, out: Floats) -> float:
    """Prior odds times the Bayes factor, for each sign and kernel, as ``out`` × exp(result)."""
    top = 0.0
    for k in range(len(scores)):
        top = max(top, scores[k] ** 2 / (information[k] + prior) / 2)
    fade = np.exp(-min(top, 600.0))
    for k in range(len(scores)):
        precision = information[k] + prior
        square = scores[k] ** 2 / precision / 2
        # 2 exp(z² / 2) Φ(∓|z|); the first is erfcx, by a bound that is exact at 0 and infinity.
        against = fade * 2 / np.sqrt(np.pi) / (np.sqrt(square) + np.sqrt(square + 4 / np.pi))
        towards = max(2 * np.exp(max(square - top, -600.0)) - against, 0.0)
        occam = np.sqrt(prior / precision)
        out[0, k] = odds[0, k] * occam * (towards if scores[k] > 0 else against)
        out[1, k] = odds[1, k] * occam * (against if scores[k] > 0 else towards)
    return top


@kernel
def _average(
    logs: Floats,
    tops: Floats,
    scores: Floats,
    information: Floats,
    factors: Floats,
    peaks_s: Floats,
    totals: Floats,
    results: Floats,
    by_class: Floats,
    by_kernel: Floats,
) -> None:
    """Sum one direction of one pair over its nulls and kernels."""
    largest, top, null, linked = logs.max(), -np.inf, 0.0, 0.0
    for h in range(len(logs)):
        top = max(top, logs[h] + tops[h])
    for h in range(len(logs)):
        if logs[h] > -np.inf:
            null += np.exp(logs[h] - largest)
            linked += np.exp(logs[h] + tops[h] - top) * factors[h].sum()
    log_null = largest + np.log(null)
    log_all = np.logaddexp(log_null, top + np.log(linked + 1e-300))
    to_posterior = np.exp(top - log_all)
    totals[:] = 1e-300
    for sign in range(2):
        z, root, heaviest = 0.0, 1e-300, -1.0
        for h in range(len(logs)):
            if logs[h] == -np.inf:
                continue
            weight, mass = np.exp(logs[h] + tops[h] - top), 0.0
            for k in range(len(peaks_s)):
                part, sharpness = weight * factors[h, sign, k], np.sqrt(information[h, k])
                totals[sign, k] += part
                mass += part
                z += part * scores[h, k] / sharpness
                root += part * sharpness
            by_class[h % len(by_class)] += (mass * to_posterior + np.exp(logs[h] - log_all) / 2) / 2
            if mass > heaviest:
                heaviest, results[sign, BASELINE] = mass, h % len(by_class)
        mass, peak = totals[sign].sum(), 0.0
        for k in range(len(peaks_s)):
            by_kernel[sign, k] += totals[sign, k] * to_posterior
            peak += totals[sign, k] * peaks_s[k]
        results[sign, LOG_FACTOR] = np.log(mass) + top - log_null
        results[sign, Z], results[sign, ERROR] = z / mass, mass / root
        results[sign, PEAK_S], results[sign, KERNEL] = peak / mass, np.argmax(totals[sign])
