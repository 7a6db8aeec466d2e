"""From correlograms to what the mixture takes: a coupling and its error for each pair and sign."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.special import log_ndtr

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.methods.gml_laplace.correlogram import scan
from napari_gml.inference.methods.gml_laplace.correlogram.counts import (
    Correlograms,
    dead_lags,
    indirect_part,
    scaled_to,
    shift_predictor,
)
from napari_gml.inference.methods.gml_laplace.correlogram.scan import Shares
from napari_gml.inference.methods.gml_laplace.correlogram.shapes import filters_of, link_kernels
from napari_gml.inference.methods.gml_laplace.mixture import Readings
from napari_gml.inference.priors import SIGNS
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.model.activity import Activity

_PAIRS_PER_TASK, _SAMPLE_PER_TASK = 1000, 400
_SAMPLE_PAIRS, _SAMPLE_ROUNDS = 1500, 3  # the shares of baselines and kernels are learnt on these
_MIN_PAIRS_FOR_COMMON_SHAPE = 40
_WORTH_A_FULL_SCAN = 2.0  # ln Bayes factor, at first under the commonest baseline alone
_SURE_ODDS = 2.0  # ln odds of the links whose indirect paths are traced
_CLEAR_LOG_FACTOR = 6.0
_AMPLITUDE_SCALE = 0.5  # of the transformed level: a link about doubles the rate at its peak
_MIN_LEVEL = 3.0  # that level at two counts a lag
_MIN_EFFICACY = 0.005  # a weaker link leaves no visible trace in other pairs
_SEARCH_COST = 3.0  # nats: about ln of the number of distinct kernels
# The SD of the log gain that an unlinked pair may seem to have, however long the recording.
_MISFIT = 0.05
_HUMP_MISFIT = 1.5  # that SD for a slow link, as a multiple of the rise that precedes the source
_MAX_COFIRING = 3.0  # times chance; more makes a link no likelier
_NOISE_FLOOR = 3.5  # of the median link, in errors: the best of many kernels finds 2 in noise
_USUAL_GAINS = np.array([0.8, 0.5])


def stabilised(counts: Floats) -> Floats:
    """Freeman and Tukey's transform, which gives Poisson counts a variance near 1."""
    return np.sqrt(counts) + np.sqrt(counts + 1)


def _mean_stabilised(means: Floats) -> Floats:
    """The mean of `stabilised` counts, to within 0.04."""
    return np.sqrt(4 * means + 1)


@dataclass(frozen=True, eq=False)
class Block:
    """Pairs with the same dead time, ready for `scan.scan`."""

    pairs: Ints
    dead: int
    one_electrode: Bools
    values: Floats  # pairs × lags: transformed counts, less what is expected without a link

    @property
    def scales(self) -> Floats:
        """The SD of a link's amplitude; it widens for a tall peak, as a heavy tail would."""
        level, centre = self.values.mean(axis=1), self.values.shape[1] // 2
        tallest = np.delete(self.values, centre, axis=1).max(axis=1) - level
        return _AMPLITUDE_SCALE * np.maximum(np.maximum(level, tallest), _MIN_LEVEL)

    @property
    def humps(self) -> Floats:
        """Per direction, ln of the rate's rise just before the source fires, less its error."""
        centre = self.values.shape[1] // 2
        near, far = slice(self.dead, self.dead + centre // 8), slice(-centre // 4, None)
        sides = np.stack([self.values[:, centre::-1], self.values[:, centre:]], axis=1)
        levels = [np.maximum(sides[..., part].mean(axis=2), 1) for part in (near, far)]
        return 2 * (np.log(levels[0] / levels[1]) - 1 / np.sqrt(centre // 8) / levels[0])


class Pairs:
    """The correlograms of all unordered pairs; direction 0 is from ``first`` to ``second``."""

    def __init__(self, activities: list[Activity], lag_s: float, progress: Progress) -> None:
        """Several recordings of the same cells are pooled."""
        self.activity, self.lag_s, self.kernels = activities[0], lag_s, link_kernels(lag_s)
        trains = [SpikeTrains.of(activity) for activity in activities]
        self.spike_counts = np.sum([np.bincount(t.cells, minlength=t.count) for t in trains], 0)
        self.first, self.second = np.triu_indices(trains[0].count, 1)
        self.counts = self._pooled([Correlograms.of(t, t, lag_s, progress) for t in trains])
        evoked = [
            shift_predictor(train, activity.stimuli, lag_s, progress)
            for train, activity in zip(trains, activities, strict=True)
            if activity.stimuli is not None
        ]
        self.evoked = self._pooled(evoked) if evoked else None
        self.indirect: Correlograms | None = None
        electrodes = activities[0].electrodes
        self.same_electrode: Bools = np.zeros(len(self.first), bool)
        if electrodes is not None:
            own = electrodes[self.first]
            self.same_electrode = (own >= 0) & (own == electrodes[self.second])
        self.sample = self._sample()
        self.common_shape = np.zeros(len(self.counts.lags_s), np.float32)
        self.common_shape = self._common_shape()

    def blocks(self, pairs: Ints) -> list[Block]:
        ends = self.first[pairs], self.second[pairs]
        counts = self.counts.both_ways(*ends)
        dead, holed = dead_lags(counts, self.lag_s, self.same_electrode[pairs])
        values = stabilised(counts)
        if self.evoked is not None or self.indirect is not None:
            expected = np.zeros_like(counts)
            if self.evoked is not None:
                expected += scaled_to(counts, self.evoked.both_ways(*ends))
            if self.indirect is not None:
                expected += self.indirect.both_ways(*ends)
            level = np.maximum(self.counts.smoothed(counts - expected), 0)
            change = _mean_stabilised(np.maximum(level + expected, 0)) - _mean_stabilised(level)
            values -= change - change.mean(axis=1, keepdims=True)
        values -= values.mean(axis=1, keepdims=True) * self.common_shape
        return [
            Block(pairs[dead == d], int(d), holed[dead == d], values[dead == d])
            for d in np.unique(dead)
        ]

    def for_blocks(
        self, pairs: Ints, function: Callable[[Block], scan.Scan | None], progress: Progress
    ) -> list[scan.Scan | None]:
        chunks = [pairs[at : at + _PAIRS_PER_TASK] for at in range(0, len(pairs), _PAIRS_PER_TASK)]
        done = parallel_map(
            lambda chunk: [function(block) for block in self.blocks(chunk)],
            chunks,
            progress,
            "Reading correlograms",
        )
        return [result for results in done for result in results]

    def scanned(self, block: Block, shares: Shares, classes: Ints | None = None) -> scan.Scan:
        classes = np.arange(len(shares.baselines)) if classes is None else classes
        filters = filters_of(self.lag_s, block.dead)
        return scan.scan(block.values, block.scales, filters, shares, self.kernels.peaks_s, classes)

    def learn_shares(self, progress: Progress) -> Shares:
        """EM on a sample of pairs."""
        shares = Shares.even(self.lag_s)
        for done in range(_SAMPLE_ROUNDS):
            progress("Learning the shapes of correlograms", done / _SAMPLE_ROUNDS)
            scans = self._scanned_sample(shares)
            by_baseline = np.sum([each.by_baseline for each in scans], axis=0)
            shares = Shares.of(
                by_baseline, np.sum([each.by_kernel for each in scans], axis=0), self.lag_s
            )
        return shares

    @cached_property
    def clear_links(self) -> tuple[float, float]:
        """About how many plain links of millisecond width there are, and how many slower ones."""
        found = np.vstack([each.results for each in self._scanned_sample(Shares.even(self.lag_s))])
        found = np.take_along_axis(found, found[..., :1].argmax(axis=2)[..., None], 2)
        kernels = found[found[..., scan.LOG_FACTOR] > _CLEAR_LOG_FACTOR][:, scan.KERNEL]
        sharp, scale = self.kernels.sharp[kernels.astype(int)], len(self.first) / len(self.sample)
        return float(sharp.sum() * scale), float((1 - sharp).sum() * scale)

    def cofiring(self) -> Floats:
        """Cells × cells, up to 1: how far a pair co-fires above chance at lags beyond any link.

        Cells that are never active together, as in two dishes, are less often linked.
        """
        far = self.counts.after[:, :, -self.counts.after.shape[2] // 4 :]
        seen = far.sum(axis=2, dtype=float)
        lags_recorded = self.activity.valid_bins.sum() * (self.activity.bin_s or 0) / self.lag_s
        chance = 2 * far.shape[2] * np.outer(self.spike_counts, self.spike_counts / lags_recorded)
        return np.clip((seen + seen.T + 5) / (chance + 5), 1, _MAX_COFIRING) / _MAX_COFIRING

    def _scanned_sample(self, shares: Shares) -> list[scan.Scan]:
        parts = np.array_split(self.sample, len(self.sample) // _SAMPLE_PER_TASK + 1)
        done = parallel_map(
            lambda part: [self.scanned(b, shares) for b in self.blocks(part)], parts
        )
        return [each for scans in done for each in scans]

    def _pooled(self, parts: list[Correlograms]) -> Correlograms:
        for part in parts[1:]:
            np.add(parts[0].after, part.after, out=parts[0].after)
        return parts[0]

    def _sample(self) -> Ints:
        """Evenly through the pairs in order of their counts, whatever the order of the cells."""
        lags = self.counts.after.shape[2]
        moments = self.counts.after @ np.array([np.ones(lags), np.arange(lags) ** 2], np.float32).T
        totals = moments[self.first, self.second] + moments[self.second, self.first]
        order = np.lexsort((totals[:, 1], totals[:, 0]))
        return order[::-1][:: -(-len(order) // _SAMPLE_PAIRS)]

    def _common_shape(self) -> Floats:
        """The relative shape that the typical pair has, from a drive that all cells share."""
        if len(self.sample) < _MIN_PAIRS_FOR_COMMON_SHAPE:
            return self.common_shape
        values = np.vstack([b.values for b in self.blocks(self.sample[: len(self.sample) // 2])])
        values[:, values.shape[1] // 2] = values[:, values.shape[1] // 2 + 1]
        relative = ndimage.gaussian_filter1d(values, 2) / values.mean(axis=1, keepdims=True)
        shape = np.median(np.vstack([relative, relative[:, ::-1]]), axis=0)
        return shape - shape.mean()


@dataclass(frozen=True, eq=False)
class PairTerms:
    """The baseline and the two kernels with which each pair's estimates are made."""

    baselines: Ints  # pairs
    kernels: Ints  # pairs × 2 directions


class CorrelogramEvidence:
    """Every pair, read under each baseline and kernel. Couplings are a quarter of the log gain."""

    def __init__(self, pairs: Pairs, progress: Progress) -> None:
        self.pairs, self.count = pairs, len(pairs.spike_counts)
        everything = np.arange(len(pairs.first))
        self.results = np.zeros((len(everything), 2, 2, 6))
        self.levels = np.ones((len(everything), 2, 2))  # of the baseline, under each kernel
        self.scales, self.one_electrode = np.ones(len(everything)), np.zeros(len(everything), bool)
        self.humps = np.zeros((len(everything), 2))
        self.shares = pairs.learn_shares(portion(progress, 0.0, 0.1))
        commonest = np.array([np.argmax(self.shares.baselines)])
        self._scan(everything, commonest, portion(progress, 0.1, 0.4))
        self._scan(self._notable(), None, portion(progress, 0.4, 0.6))
        self._explain_indirect_paths(portion(progress, 0.6, 0.8))
        if pairs.indirect is not None:
            self._scan(self._notable(), None, portion(progress, 0.8, 1.0))
        self.strong = _USUAL_GAINS / 4
        progress("Reading correlograms", 1.0)
        self._readings = self._as_readings()
        errors = np.sqrt(self._readings.variances[1][~np.eye(self.count, dtype=bool)])
        self.min_strengths = np.full(2, _NOISE_FLOOR * np.quantile(errors, 0.25))

    def readings(self, targets: slice) -> Readings:
        every = self._readings
        parts = (every.estimates, every.variances, every.log_shares)
        estimates, variances, log_shares = (part[:, targets] for part in parts)
        return Readings(estimates, variances, log_shares, by_sign=True)

    def learn_null(self, absent: Floats) -> None:
        """The baselines are the null, and have been learnt already."""

    def delays_s(self, signed_links: Floats) -> Floats:
        """The lag at which each link acts most, for its likelier sign."""
        peaks = self._square(self.results[..., scan.PEAK_S])
        return np.where(signed_links[0] >= signed_links[1], peaks[0], peaks[1])

    def sharp_peaks(self) -> tuple[Floats, Floats, Floats]:
        """Each pair's ln Bayes factor for a millisecond peak, or −∞; its coupling; its delay."""
        found = self.results[:, :, 0]
        sharp = self.pairs.kernels.sharp[found[..., scan.KERNEL].astype(int)] > 0
        factors = np.where(sharp, found[..., scan.LOG_FACTOR], -np.inf)
        factors, delays = self._square(np.stack([factors, found[..., scan.PEAK_S]], axis=2))
        return factors, self._readings.estimates[0], delays

    def terms(self) -> PairTerms:
        """The likeliest kernel of each direction, and the baseline that goes with the clearer."""
        factors = self.results[..., scan.LOG_FACTOR] + np.log(self.shares.link_rates)
        best = np.take_along_axis(self.results, factors.argmax(axis=2)[..., None, None], 2)[:, :, 0]
        baselines = best[np.arange(len(best)), factors.max(axis=2).argmax(axis=1), scan.BASELINE]
        return PairTerms(baselines.astype(int), best[..., scan.KERNEL].astype(int))

    def estimates(self, terms: PairTerms, progress: Progress) -> tuple[Floats, Floats]:
        """Couplings and standard errors by least squares, with no prior and no choice of shape."""
        out = np.zeros((len(terms.baselines), 2, 2))
        shapes = self.pairs.kernels.values

        def estimate(block: Block) -> None:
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
        factors = self.results[..., scan.LOG_FACTOR]
        return np.flatnonzero(factors.max(axis=(1, 2)) > _WORTH_A_FULL_SCAN)

    def _scan(self, pairs: Ints, classes: Ints | None, progress: Progress) -> None:
        def read(block: Block) -> None:
            results = self.pairs.scanned(block, self.shares, classes).results
            amplitudes = results[..., scan.Z] * results[..., scan.ERROR]
            kernels = results[..., scan.KERNEL].astype(int)
            at = block.pairs
            self.results[at], self.scales[at] = results, block.scales
            self.humps[at] = block.humps
            self.one_electrode[at] = block.one_electrode
            self.levels[at] = _levels(block.values, self.pairs.kernels.values, kernels, amplitudes)

        self.pairs.for_blocks(pairs, read, progress)

    def _explain_indirect_paths(self, progress: Progress) -> None:
        odds = self.results[..., scan.LOG_FACTOR] + np.log(self.shares.link_rates)
        pairs, ways = np.nonzero(odds.max(axis=2) > _SURE_ODDS)
        signs = odds[pairs, ways].argmax(axis=1)
        found, levels = self.results[pairs, ways, signs], self.levels[pairs, ways, signs, None]
        shapes = self.pairs.kernels.values[found[:, scan.KERNEL].astype(int)]
        peaks = np.maximum(levels + (found[:, scan.Z] * found[:, scan.ERROR])[:, None] * shapes, 1)
        ends = np.array([self.pairs.first[pairs], self.pairs.second[pairs]])
        sources, targets = ends[ways, np.arange(len(ways))], ends[1 - ways, np.arange(len(ways))]
        responses = (peaks**2 - levels**2) / 4 / self.pairs.spike_counts[sources, None]
        strong = np.abs(responses.sum(axis=1)) > _MIN_EFFICACY
        if strong.any():
            self.pairs.indirect = indirect_part(
                self.pairs.counts, sources[strong], targets[strong], responses[strong], progress
            )

    def _as_readings(self) -> Readings:
        """One Gaussian for each sign, which has the scan's Bayes factor under the scan's prior.

        The mixture can then put its own prior on strengths in that one's place.
        """
        factors, z, errors = (
            self.results[..., part] for part in (scan.LOG_FACTOR, scan.Z, scan.ERROR)
        )
        gains, slopes = _log_gains(z * errors, self.levels)
        shrink = 1 / (1 + (errors / self.scales[:, None, None]) ** 2)
        towards = SIGNS * z * np.sqrt(shrink)
        own = towards**2 / 2 + np.log(2) + log_ndtr(towards) + np.log1p(-shrink + 1e-12) / 2
        # Where a rougher baseline explains the peak nearly as well, its z overstates the evidence.
        excess = np.maximum(own - factors - _SEARCH_COST, 0) * (towards > 0)
        kept = np.maximum(1 - 2 * excess / (towards**2 + 1e-9), 0.05)
        own -= towards**2 * (1 - kept) / 2
        slow = 1 - self.pairs.kernels.sharp[self.results[..., scan.KERNEL].astype(int)]
        misfit = np.maximum(_MISFIT, _HUMP_MISFIT * slow * self.humps[..., None] * (SIGNS > 0))
        variances = (slopes * errors) ** 2 / kept + misfit**2
        diagonal = np.eye(self.count)
        return Readings(
            self._square(gains / 4),
            self._square(variances / 16) + diagonal,
            self._square(factors - own),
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
