"""From correlograms to what the mixture takes: a coupling and its error for each pair and sign."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods.gml_correlogram.bayes_factors import (
    BASELINE,
    ERROR,
    KERNEL,
    LOG_FACTOR,
    PEAK_S,
    ShapePrior,
    Z,
)
from napari_gml.inference.methods.gml_correlogram.counts import indirect_part
from napari_gml.inference.methods.gml_correlogram.pairs import (
    PairBlock,
    PairCorrelograms,
)
from napari_gml.inference.methods.gml_correlogram.shapes import filters_of
from napari_gml.inference.mixture import Estimates, Evidence, Mixture
from napari_gml.inference.priors import SIGNS

_WORTH_ALL_BASELINES = 2.0  # ln Bayes factor, at first under the commonest baseline alone
_SURE_ODDS = 2.0  # ln odds of the links whose indirect paths are followed
_MIN_EFFICACY = 0.005  # a weaker link leaves no visible mark in other pairs
_SEARCH_COST = 3.0  # nats: about ln of the number of distinct kernels
# The SD of the log gain that an unlinked pair may seem to have, however long the recording.
_MISFIT = 0.05
_NOISE_FLOOR = 3.5  # of the median link, in errors: the best of many kernels finds 2 in noise
_NARROW_RISE_S = 0.001  # a peak that rises faster cannot have passed two synapses
# This form is for hidden drive, and the hubs that give it are stronger than the links in view.
_HIDDEN_EFFICACY = 0.3
_USUAL_GAINS = np.array([0.8, 0.5])


@dataclass(frozen=True, eq=False)
class PairTerms:
    """The baseline and the two kernels with which each pair's estimates are made."""

    baselines: Ints  # pairs
    kernels: Ints  # pairs × 2 directions


class CorrelogramEvidence(Evidence):
    """Every pair, read under each baseline and kernel. Couplings are a quarter of the log gain."""

    mixed_share = 0.02  # of sorted units, which merge an excitatory and an inhibitory cell
    # Lagged drive gives thousands of pairs a little evidence each, which would otherwise teach the
    # priors that weak links are everywhere.
    min_log_ratio = 2.0

    def __init__(
        self, pairs: PairCorrelograms, progress: Progress, prior: ShapePrior | None = None
    ) -> None:
        self.pairs, self.activity, self.count = pairs, pairs.activity, len(pairs.spike_counts)
        everything = np.arange(len(pairs.first))
        self.results = np.zeros((len(everything), 2, 2, 6))
        self.levels = np.ones((len(everything), 2, 2))  # of the baseline, under each kernel
        self.scales, self.one_electrode = np.ones(len(everything)), np.zeros(len(everything), bool)
        self.prior = prior or pairs.learn_prior(portion(progress, 0.0, 0.1))
        commonest = np.array([np.argmax(self.prior.baselines)])
        self._read(everything, commonest, portion(progress, 0.1, 0.4))
        self._read(self._notable(), None, portion(progress, 0.4, 0.6))
        self._explain_indirect_paths(portion(progress, 0.6, 0.8))
        if pairs.indirect is not None:
            self._read(self._notable(), None, portion(progress, 0.8, 1.0))
        self.first_strengths = _USUAL_GAINS / 4
        progress("Reading correlograms", 1.0)
        self._estimates = self._as_estimates()
        rises_s = pairs.kernels.rises_s[self.results[..., KERNEL].astype(int)]
        self.direct: Bools = self._square(rises_s)[0] <= _NARROW_RISE_S
        errors = np.sqrt(self._estimates.variances[1][~np.eye(self.count, dtype=bool)])
        self.min_strengths = np.full(2, _NOISE_FLOOR * np.quantile(errors, 0.25))

    def estimates(self, sources: slice, mixture: Mixture) -> Estimates:
        return self._estimates.of_sources(sources)

    def efficacies(self, couplings: Floats) -> Floats:
        return np.full(couplings.shape, _HIDDEN_EFFICACY)

    def delays_s(self, couplings: Floats) -> Floats:
        """Targets × sources: the lag at which a link with the sign of its coupling acts most."""
        peaks = self._square(self.results[..., PEAK_S])
        return np.where(couplings >= 0, peaks[0], peaks[1])

    def excitatory_peaks(self) -> tuple[Floats, Floats, Floats]:
        """Targets × sources: each pair's ln Bayes factor for a peak, its coupling and its delay."""
        factors, delays = self._square(self.results[:, :, 0][..., [LOG_FACTOR, PEAK_S]])
        return factors, self._estimates.values[0], delays

    def terms(self) -> PairTerms:
        """The likeliest kernel of each direction, and the baseline that goes with the clearer."""
        factors = self.results[..., LOG_FACTOR] + np.log(self.prior.link_rates)
        best = np.take_along_axis(self.results, factors.argmax(axis=2)[..., None, None], 2)[:, :, 0]
        baselines = best[np.arange(len(best)), factors.max(axis=2).argmax(axis=1), BASELINE]
        return PairTerms(baselines.astype(int), best[..., KERNEL].astype(int))

    def least_squares(self, terms: PairTerms, progress: Progress) -> tuple[Floats, Floats]:
        """Couplings and standard errors by least squares, with no prior and no choice of shape."""
        out = np.zeros((len(terms.baselines), 2, 2))
        shapes = self.pairs.kernels.values

        def estimate(block: PairBlock) -> None:
            filters = filters_of(self.pairs.lag_s, block.dead)
            baselines, kernels = terms.baselines[block.pairs, None], terms.kernels[block.pairs]
            rows = kernels + np.array([0, len(shapes)])
            centred = block.values - block.values.mean(axis=1, keepdims=True)
            scores = np.einsum("pwl,pl->pw", filters.scores[baselines, rows], centred)
            covariance = np.linalg.inv(
                filters.information[baselines[:, None], rows[:, :, None], rows[:, None]]
            )
            amplitudes = np.einsum("pvw,pw->pv", covariance, scores)
            levels = _levels(block.values, shapes, kernels[..., None], amplitudes[..., None])
            gains, slopes = _log_gains(amplitudes, levels[..., 0])
            variances = np.einsum("pww->pw", covariance)
            measured = variances < 1e4  # not so for a kernel that lies in the dead time
            out[block.pairs] = (
                np.stack([gains, slopes * np.sqrt(variances)], 2) * measured[..., None]
            )

        self.pairs.for_blocks(np.arange(len(out)), estimate, progress)
        estimates, errors = self._square(out / 4)
        return estimates, errors

    def _notable(self) -> Ints:
        factors = self.results[..., LOG_FACTOR]
        return np.flatnonzero(factors.max(axis=(1, 2)) > _WORTH_ALL_BASELINES)

    def _read(self, pairs: Ints, classes: Ints | None, progress: Progress) -> None:
        def read(block: PairBlock) -> None:
            results = self.pairs.factors(block, self.prior, classes).results
            amplitudes = results[..., Z] * results[..., ERROR]
            kernels = results[..., KERNEL].astype(int)
            at = block.pairs
            self.results[at], self.scales[at] = results, block.scales
            self.one_electrode[at] = block.one_electrode
            self.levels[at] = _levels(block.values, self.pairs.kernels.values, kernels, amplitudes)

        self.pairs.for_blocks(pairs, read, progress)

    def _explain_indirect_paths(self, progress: Progress) -> None:
        odds = self.results[..., LOG_FACTOR] + np.log(self.prior.link_rates)
        pairs, ways = np.nonzero(odds.max(axis=2) > _SURE_ODDS)
        signs = odds[pairs, ways].argmax(axis=1)
        found, levels = self.results[pairs, ways, signs], self.levels[pairs, ways, signs, None]
        shapes = self.pairs.kernels.values[found[:, KERNEL].astype(int)]
        peaks = np.maximum(levels + (found[:, Z] * found[:, ERROR])[:, None] * shapes, 1)
        ends = np.array([self.pairs.first[pairs], self.pairs.second[pairs]])
        sources, targets = ends[ways, np.arange(len(ways))], ends[1 - ways, np.arange(len(ways))]
        responses = (peaks**2 - levels**2) / 4 / self.pairs.spike_counts[sources, None]
        strong = np.abs(responses.sum(axis=1)) > _MIN_EFFICACY
        if strong.any():
            self.pairs.indirect = indirect_part(
                self.pairs.counts, sources[strong], targets[strong], responses[strong], progress
            )

    def _as_estimates(self) -> Estimates:
        """One Gaussian for each sign, with the pair's Bayes factor under the half-normal prior.

        The mixture can then put its own prior on strengths in that one's place.
        """
        factors, z, errors = (self.results[..., part] for part in (LOG_FACTOR, Z, ERROR))
        gains, slopes = _log_gains(z * errors, self.levels)
        shrink = 1 / (1 + (errors / self.scales[:, None, None]) ** 2)
        towards = SIGNS * z * np.sqrt(shrink)
        own = towards**2 / 2 + np.log(2) + log_ndtr(towards) + np.log1p(-shrink + 1e-12) / 2
        # Where a rougher baseline explains the peak nearly as well, its z overstates the evidence.
        excess = np.maximum(own - factors - _SEARCH_COST, 0) * (towards > 0)
        kept = np.maximum(1 - 2 * excess / (towards**2 + 1e-9), 0.05)
        own -= towards**2 * (1 - kept) / 2
        variances, log_weights = (slopes * errors) ** 2 / kept + _MISFIT**2, factors - own
        diagonal = np.eye(self.count)
        return Estimates(
            self._square(gains / 4),
            self._square(variances / 16) + diagonal,
            self._square(log_weights),
        )

    def _square(self, values: Floats) -> Floats:
        """From pairs × directions × n to n × targets × sources."""
        square = np.zeros((values.shape[2], self.count, self.count))
        square[:, self.pairs.second, self.pairs.first] = values[:, 0].T
        square[:, self.pairs.first, self.pairs.second] = values[:, 1].T
        return square


def _levels(values: Floats, shapes: Floats, kernels: Ints, amplitudes: Floats) -> Floats:
    """The transformed baseline under each kernel; all are pairs × directions × n."""
    weights = (shapes / shapes.sum(axis=1, keepdims=True)).T.astype(np.float32)
    seen = np.stack([values @ weights, values @ weights[::-1]], axis=1)
    own = (shapes * weights.T).sum(axis=1)[kernels]
    return np.maximum(np.take_along_axis(seen, kernels, 2) - amplitudes * own, 1)


def _log_gains(amplitudes: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """ln of the factor on the target's rate at a link's peak, and that per unit of amplitude."""
    relative = np.where(np.abs(amplitudes) < 1e-9, 1e-9, amplitudes) / levels
    gains = 2 * np.log1p(np.maximum(relative, -0.8))
    return gains, gains / relative / levels
