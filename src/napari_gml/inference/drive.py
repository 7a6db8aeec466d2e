"""The control for hidden drive: do linked cells also fire together when the rest are quiet?

A synapse works whenever its source fires. Cells that only share an input, such as a stimulus or a
front, fire together only when others do too. This needs nothing but the events and the links, so
it is the same for every method and every form.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from napari_gml._utils.arrays import Floats, Ints
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network

MIN_CELLS = 10  # with fewer there is no "rest" to be quiet
_MAX_LINKS, _PROBES = 100, 500
_NOMINAL_BIN_S = 0.01
_QUIET_S, _MIN_QUIET_BINS = 0.05, 2  # before and after an event
_QUIET_SHARE = 0.25  # of the time, or more where no other cell fires for longer
_TOGETHER_S, _DELAY_MARGIN_S = 0.02, 0.001
# Bursts inflate the overall gain G, so synapses have a quiet gain of G to a power from ½ to 1.
# Driven groups have a power under ⅕.
_LIMIT_POWER, _SYNAPSE_POWER = 1 / 3, 2 / 3
_ALPHA, _CLEAR_ALPHA = 0.05, 0.0025


@dataclass(frozen=True)
class Cofiring:
    """How often targets fire with their sources, summed over links, against independent cells."""

    gain: float  # seen over expected, at all times
    seen_quiet: float
    expected_quiet: float

    @property
    def is_drive(self) -> bool | None:
        """None where there is too little quiet activity to tell."""
        limit = self.expected_quiet * self.gain**_LIMIT_POWER
        if self.seen_quiet > limit:
            return False if 1 - pdtr(self.seen_quiet - 1, limit) < _ALPHA else None
        # Drive cannot give less than chance. Pairs that set off others can, as they end the quiet.
        if pdtr(self.seen_quiet, self.expected_quiet) < _CLEAR_ALPHA:
            return None
        of_synapses = self.expected_quiet * self.gain**_SYNAPSE_POWER
        return True if pdtr(self.seen_quiet, of_synapses) < _ALPHA else None


def cofiring_of(activity: Activity, network: Network) -> Cofiring | None:
    """Of a sample of the excitatory links; None if there are none, or too few cells."""
    targets, sources = np.nonzero(network.links & (network.couplings > 0))
    events = activity.timed_events()
    events = events.where(activity.included_cells[events.cells])
    if not len(targets) or len(np.unique(events.cells)) < MIN_CELLS:
        return None
    order = np.argsort(events.times, kind="stable")
    times, cells = events.times[order], events.cells[order]
    valid, bin_s = np.flatnonzero(activity.valid_bins), activity.bin_s or _NOMINAL_BIN_S
    probes = np.random.default_rng(0).choice(valid, _PROBES) + 0.5
    reach, sums = max(_QUIET_S / bin_s, _MIN_QUIET_BINS), np.zeros(4)
    sample = np.argsort(network.link_score[targets, sources])[:: -(-len(targets) // _MAX_LINKS)]
    for target, source in zip(targets[sample], sources[sample], strict=True):
        pair = times[cells == source], times[cells == target]
        usual, *company = (_others(times, pair, at, reach) for at in (probes, *pair))
        limit = np.quantile(usual, _QUIET_SHARE)
        quiet = [own[near <= limit] for own, near in zip(pair, company, strict=True)]
        quiet_bins = len(valid) * np.mean(usual <= limit)
        lags = _lags(activity, network, target, source)
        width = lags[1] - lags[0] if activity.spikes or activity.transients else np.ptp(lags // 1)
        sums += (
            _within(pair[1], pair[0], *lags).sum(),
            len(pair[0]) * len(pair[1]) * width / len(valid),
            _within(quiet[1], quiet[0], *lags).sum(),
            len(quiet[0]) * len(quiet[1]) * width / quiet_bins,
        )
    return Cofiring(sums[0] / sums[1], sums[2], sums[3]) if sums[0] > sums[1] > 0 else None


def _lags(activity: Activity, network: Network, target: int, source: int) -> Floats:
    """The lags, in bins, at which a link acts: above the first, and up to the second."""
    bin_s = activity.bin_s or _NOMINAL_BIN_S
    if network.same_bin:
        return max(_TOGETHER_S / bin_s, 1) * np.array([-1.001, 1])
    if activity.spikes is None or network.delays_s is None or not network.delays_s[target, source]:
        return np.array([0, len(network.input_kernel) + 0.5])
    delay_s = network.delays_s[target, source]
    lags_s = max(delay_s / 2 - _DELAY_MARGIN_S, 0), 1.5 * delay_s + _DELAY_MARGIN_S
    return np.array(lags_s) / bin_s


def _others(times: Floats, pair: tuple[Floats, Floats], at: Floats, reach: float) -> Ints:
    """How many events of cells other than the pair lie within ``reach`` of each time ``at``."""
    every, first, second = (_within(each, at, -reach, reach) for each in (times, *pair))
    return every - first - second


def _within(times: Floats, at: Floats, low: float, high: float) -> Ints:
    return np.searchsorted(times, at + high, "right") - np.searchsorted(times, at + low, "right")
