"""The correlograms of all pairs, transformed, and less what is expected without a link."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress
from napari_gml.inference.methods.gml_correlogram.bayes_factors import (
    KERNEL,
    LOG_FACTOR,
    PEAK_S,
    BayesFactors,
    ShapePrior,
    bayes_factors,
)
from napari_gml.inference.methods.gml_correlogram.counts import (
    Correlograms,
    dead_lags,
    scaled_to,
    shift_predictor,
)
from napari_gml.inference.methods.gml_correlogram.shapes import filters_of, link_kernels
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.model.activity import Activity

_PAIRS_PER_TASK, _SAMPLE_PER_TASK = 1000, 400
_SAMPLE_PAIRS, _SAMPLE_ROUNDS = 1500, 3  # the prior on baselines and kernels is learnt on these
_MIN_PAIRS_FOR_COMMON_SHAPE = 40
_CLEAR_LOG_FACTOR = 6.0
_AMPLITUDE_SCALE = 0.5  # of the transformed level: a link about doubles the rate at its peak
_MIN_LEVEL = 3.0  # that level at two counts a lag


def stabilised(counts: Floats) -> Floats:
    """Freeman and Tukey's transform, which gives Poisson counts a variance near 1."""
    return np.sqrt(counts) + np.sqrt(counts + 1)


def _mean_stabilised(means: Floats) -> Floats:
    """The mean of `stabilised` counts, to within 0.04."""
    return np.sqrt(4 * means + 1)


@dataclass(frozen=True, eq=False)
class PairBlock:
    """Pairs with the same dead time, ready for `bayes_factors`."""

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


class PairCorrelograms:
    """The correlograms of all unordered pairs; direction 0 is from ``first`` to ``second``."""

    def __init__(
        self, activities: list[Activity], progress: Progress, lag_s: float | None = None
    ) -> None:
        """Several recordings of the same cells are pooled. ``lag_s`` is the width of a lag."""
        trains = [SpikeTrains.of(activity) for activity in activities]
        lag_s = lag_s or trains[0].lag_step_s()
        self.activity, self.lag_s, self.kernels = activities[0], lag_s, link_kernels(lag_s)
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
        self.sample = self._ranked()[:: -(-len(self.first) // _SAMPLE_PAIRS)]
        self.common_shape = np.zeros(len(self.counts.lags_s), np.float32)
        self.common_shape = self._common_shape()

    def blocks(self, pairs: Ints) -> list[PairBlock]:
        """These pairs' correlograms, grouped by their dead time."""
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
            PairBlock(pairs[dead == d], int(d), holed[dead == d], values[dead == d])
            for d in np.unique(dead)
        ]

    def for_blocks(
        self, pairs: Ints, function: Callable[[PairBlock], None], progress: Progress
    ) -> None:
        """Call ``function`` on the blocks of these pairs, on all cores."""
        chunks = [pairs[at : at + _PAIRS_PER_TASK] for at in range(0, len(pairs), _PAIRS_PER_TASK)]

        def read(chunk: Ints) -> None:
            for block in self.blocks(chunk):
                function(block)

        parallel_map(read, chunks, progress, "Reading correlograms")

    def factors(
        self, block: PairBlock, prior: ShapePrior, classes: Ints | None = None
    ) -> BayesFactors:
        """A block's Bayes factors, over these ``classes`` of baseline or else over all."""
        classes = np.arange(len(prior.baselines)) if classes is None else classes
        filters = filters_of(self.lag_s, block.dead)
        return bayes_factors(
            block.values, block.scales, filters, prior, self.kernels.peaks_s, classes
        )

    def learn_prior(self, progress: Progress) -> ShapePrior:
        """How common each baseline and kernel is, by EM on a sample of pairs."""
        prior = ShapePrior.even(self.lag_s)
        for done in range(_SAMPLE_ROUNDS):
            progress("Learning the shapes of correlograms", done / _SAMPLE_ROUNDS)
            parts_read = self._factors_of_sample(prior)
            by_baseline = np.sum([each.by_baseline for each in parts_read], axis=0)
            prior = ShapePrior.of(
                by_baseline, np.sum([each.by_kernel for each in parts_read], axis=0), self.lag_s
            )
        return prior

    @cached_property
    def sharp_delays_s(self) -> Floats:
        """The delay of each plain peak of millisecond width in the sample of pairs."""
        parts = self._factors_of_sample(ShapePrior.even(self.lag_s))
        found = np.vstack([each.results for each in parts])[:, :, 0]
        clear = found[found[..., LOG_FACTOR] > _CLEAR_LOG_FACTOR]
        return clear[self.kernels.sharp[clear[:, KERNEL].astype(int)], PEAK_S]

    def sharp_links(self) -> float:
        """How many such peaks all pairs are expected to have."""
        return len(self.sharp_delays_s) * len(self.first) / len(self.sample)

    def _factors_of_sample(self, prior: ShapePrior) -> list[BayesFactors]:
        parts = np.array_split(self.sample, len(self.sample) // _SAMPLE_PER_TASK + 1)
        done = parallel_map(lambda part: [self.factors(b, prior) for b in self.blocks(part)], parts)
        return [each for parts_read in done for each in parts_read]

    def _pooled(self, parts: list[Correlograms]) -> Correlograms:
        for part in parts[1:]:
            np.add(parts[0].after, part.after, out=parts[0].after)
        return parts[0]

    def _ranked(self) -> Ints:
        """The pairs from the most counts to the fewest, whatever the order of the cells."""
        lags = self.counts.after.shape[2]
        moments = self.counts.after @ np.array([np.ones(lags), np.arange(lags) ** 2], np.float32).T
        totals = moments[self.first, self.second] + moments[self.second, self.first]
        return np.lexsort((totals[:, 1], totals[:, 0]))[::-1]

    def _common_shape(self) -> Floats:
        """The relative shape that the typical pair has, from a drive that all cells share."""
        if len(self.sample) < _MIN_PAIRS_FOR_COMMON_SHAPE:
            return self.common_shape
        values = np.vstack([b.values for b in self.blocks(self.sample[: len(self.sample) // 2])])
        values[:, values.shape[1] // 2] = values[:, values.shape[1] // 2 + 1]
        relative = ndimage.gaussian_filter1d(values, 2) / values.mean(axis=1, keepdims=True)
        shape = np.median(np.vstack([relative, relative[:, ::-1]]), axis=0)
        return shape - shape.mean()
