"""Cross-correlograms of all pairs, and the parts of them that need no link between the two."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import kernel, parallel_map
from napari_gml._utils.progress import Progress, silent
from napari_gml.inference.spike_trains import SpikeTrains
from napari_gml.inference.stimuli import RESPONSE_S
from napari_gml.model.recording import Stimuli

MAX_LAG_S = 0.04  # twice the longest delay, so that every link has a baseline on both sides
_SMOOTH_S = 0.005  # what varies more slowly than this is left to the baseline
_MAX_TRIAL_SHIFTS = 8  # the shift predictor's own noise then adds an eighth to the variance
_MAX_RESPONSE_GAIN = 3.0  # responses that vary together from trial to trial exceed the predictor
_MAX_DEAD_S = 0.004
_USUAL_DEAD_S = 0.001  # of two units that are known to share an electrode
_DEAD_RATIO, _DEAD_Z = 0.8, 3.0


@dataclass(frozen=True, eq=False)
class Correlograms:
    """Counts of the target's spikes at lags 0, 1, ... after the source's."""

    after: Floats  # sources × targets × lags
    lag_s: float

    @classmethod
    def of(
        cls,
        sources: SpikeTrains,
        targets: SpikeTrains,
        lag_s: float,
        progress: Progress = silent,
    ) -> "Correlograms":
        """Count the spikes of ``targets`` after those of ``sources``, which have the same cells."""
        count = sources.count
        after = np.zeros((count, count, round(MAX_LAG_S / lag_s) + 1), np.float32)
        starts = np.searchsorted(targets.times_s, sources.times_s - lag_s / 2)
        times, cells, spikes = targets.times_s / lag_s, targets.cells, sources.by_cell()

        def count_after(source: int) -> None:
            own = spikes[source]
            _count(sources.times_s[own] / lag_s, starts[own], times, cells, after[source])

        parallel_map(count_after, range(count), progress, "Counting coincidences")
        return cls(after, lag_s)

    @property
    def lags_s(self) -> Floats:
        return lags_of(self.lag_s)

    def both_ways(self, sources: Ints, targets: Ints) -> Floats:
        """Pairs × `lags_s`; at a positive lag the target fired after the source."""
        return np.hstack([self.after[targets, sources, :0:-1], self.after[sources, targets]])

    def smoothed(self, counts: Floats) -> Floats:
        """Rows of `both_ways`, without what varies as quickly as a link does."""
        return counts @ _smoother(counts.shape[1], _SMOOTH_S / self.lag_s)


def lags_of(lag_s: float) -> Floats:
    """The lags of a two-sided correlogram, in seconds."""
    last = round(MAX_LAG_S / lag_s)
    return np.arange(-last, last + 1) * lag_s


def _smoother(lags: int, sigma: float) -> Floats:
    weights = linalg.toeplitz(np.exp(-np.minimum((np.arange(lags) / sigma) ** 2 / 2, 30)))
    return (weights / weights.sum(axis=0)).astype(np.float32)


@kernel
def _count(origins: Floats, starts: Ints, times: Floats, cells: Ints, out: Floats) -> None:
    for spike in range(len(origins)):
        origin = origins[spike] - 0.5001  # a lag on an edge goes one way, whatever its rounding
        for later in range(starts[spike], len(times)):
            lag = int(times[later] - origin)
            if lag >= out.shape[1]:
                break
            out[cells[later], lag] += 1


def dead_lags(counts: Floats, lag_s: float, same_electrode: Bools) -> tuple[Ints, Bools]:
    """Find the lags around 0 that a spike sorter's dead time makes unusable.

    Lag 0 is never usable: no synapse acts there, and one spike may be seen on two electrodes. A
    dead time shows as a hole on both sides of it, and the lag at the hole's edge is partly lost.

    Parameters
    ----------
    counts
        Pairs × lags, from `Correlograms.both_ways`, with lag 0 in the middle.
    lag_s
        The width of a lag's bin in seconds.
    same_electrode
        Boolean, per pair.

    Returns
    -------
    dead : ndarray
        Per pair, how many lags from 0 outwards cannot be used.
    has_hole : ndarray
        Boolean, per pair: it shows such a hole, or shares an electrode.
    """
    centre = counts.shape[1] // 2
    later, earlier = counts[:, centre:], counts[:, centre::-1]
    flank = slice(round(_MAX_DEAD_S / lag_s) + 1, round(3 * _MAX_DEAD_S / lag_s))
    usual = np.minimum(later[:, flank].mean(axis=1), earlier[:, flank].mean(axis=1))
    odd_centre = (later[:, 0] < _DEAD_RATIO * usual) | (later[:, 0] > 2 * usual)
    dead = np.where(same_electrode, max(round(_USUAL_DEAD_S / lag_s), 1), 1)
    has_hole = same_electrode.copy()
    for lag in range(round(_MAX_DEAD_S / lag_s) + 1):
        beyond = slice(lag + 1, lag + 4)
        level = np.minimum(later[:, beyond].mean(axis=1), earlier[:, beyond].mean(axis=1))
        level = np.minimum(level, usual / _DEAD_RATIO)
        seen, bins = np.maximum(later[:, lag], earlier[:, lag]), 2 if lag else 1
        deficit = 2 * np.sqrt(bins) * (np.sqrt(level) - np.sqrt(seen))
        # Past the usual dead time, a shallow dip on both sides is mutual inhibition.
        ratio = _DEAD_RATIO if lag * lag_s < 1.6 * _USUAL_DEAD_S else 1 - _DEAD_RATIO
        hole = odd_centre & (seen < ratio * level) & (deficit > _DEAD_Z)
        edge = np.stack([later[:, lag + 1], earlier[:, lag + 1]])
        partly = (edge.min(axis=0) < usual) & (edge.max(axis=0) < 1.5 * usual)
        dead[hole] = np.maximum(dead, lag + 1 + partly)[hole]
        has_hole |= hole
    return dead, has_hole


def shift_predictor(
    trains: SpikeTrains, stimuli: Stimuli, lag_s: float, progress: Progress
) -> Correlograms:
    """What responses alone give: correlograms between different trials of one stimulus."""
    trial = np.searchsorted(stimuli.times_s, trains.times_s, side="right") - 1
    latency = trains.times_s - stimuli.times_s[trial]
    evoked = np.flatnonzero((trial >= 0) & (latency < stimuli.durations_s[trial] + RESPONSE_S))
    recorded = np.bincount(trial[evoked], minlength=len(stimuli.times_s)) > 0
    kinds = [np.flatnonzero(recorded & (stimuli.kinds == k)) for k in np.unique(stimuli.kinds)]
    kinds = [trials for trials in kinds if len(trials) > 1]
    evoked = evoked[np.isin(trial[evoked], np.concatenate([[], *kinds]))]
    moved = np.zeros((_MAX_TRIAL_SHIFTS, len(stimuli.times_s)))
    for trials in kinds:
        for shift in range(_MAX_TRIAL_SHIFTS):
            others = (
                np.roll(trials, 1 + shift // 2 % (len(trials) - 1))
                if shift % 2
                else np.roll(trials, -1 - shift // 2 % (len(trials) - 1))
            )
            moved[shift, trials] = stimuli.times_s[others]
    # Whole lags, so that the moved spikes stay on the recording's clock.
    moves = np.round((moved - stimuli.times_s) / lag_s) * lag_s
    times, cells = trains.times_s[evoked], trains.cells[evoked]
    shifted = SpikeTrains.sorted(
        (times + moves[:, trial[evoked]]).ravel(), np.tile(cells, _MAX_TRIAL_SHIFTS), trains.count
    )
    predictor = Correlograms.of(SpikeTrains(times, cells, trains.count), shifted, lag_s, progress)
    np.divide(predictor.after, _MAX_TRIAL_SHIFTS, out=predictor.after)
    return predictor


def scaled_to(counts: Floats, predicted: Floats) -> Floats:
    """The shift predictor, times the gain with which its peaks appear in the counts."""
    peaks = ndimage.uniform_filter1d(predicted, 3) - (predicted.mean(axis=1, keepdims=True))
    gain = (peaks * counts).sum(axis=1) / ((peaks * predicted).sum(axis=1) + 1e-6)
    return predicted * np.clip(gain, 1, _MAX_RESPONSE_GAIN)[:, None]


def indirect_part(
    correlograms: Correlograms, sources: Ints, targets: Ints, responses: Floats, progress: Progress
) -> Correlograms:
    """The sharp peaks and troughs that these links put into the correlograms of other pairs.

    ``responses`` (links × lags) are the target's extra spikes per spike of the source. A link
    k → i passes whatever precedes k's spikes on to i, which gives chains and common inputs. It
    also passes on k's own bursts and refractoriness, on both sides of lag 0.
    """
    count, _, half = correlograms.after.shape
    cells, centre = np.arange(count), half - 1
    part = np.zeros(correlograms.after.shape, np.float32)  # targets first, for speed
    for done, source in enumerate(distinct := np.unique(sources)):
        progress("Tracing indirect paths", done / len(distinct))
        before = correlograms.both_ways(cells, np.full(count, source))
        before[source, centre] = before[source, centre + 1]  # each spike coincides with itself
        before -= correlograms.smoothed(before)
        for link in np.flatnonzero(sources == source):
            response, target = responses[link, centre:], targets[link]
            passed_on = linalg.toeplitz(
                np.zeros(2 * half - 1), np.append(response, np.zeros(centre))
            )
            passed_on = passed_on.astype(np.float32)
            part[target] += before @ passed_on[:, centre:]
            part[source, target, 1:] += before[source] @ passed_on[:, centre - 1 :: -1]
    return Correlograms(part.transpose(1, 0, 2), correlograms.lag_s)
