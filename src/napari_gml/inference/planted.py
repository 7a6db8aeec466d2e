"""What a recording could have shown: links of known strength are planted in it, and sought.

A link's strength is the share of its source's events that bring an extra event of its target.
Only a sample of the cells is fitted again, and without their positions, so that this is quick and
its result can be compared between recordings.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.progress import Progress, silent
from napari_gml.errors import InputError
from napari_gml.inference.fit import fit_network
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity, TimedEvents
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

MIN_CELLS, SAMPLED_CELLS = 8, 32
_TARGETS = 3  # of each source
_MAYBE_LINKED = 0.25  # a pair with a higher probability gets no planted link
_USUAL_DELAY_S = 0.004
_SHARP_S = 0.001  # the SD of the delay of a synapse that correlograms show
# A cell cannot fire again so soon; in calcium, a second event would merge with the transient.
_SPIKE_DEAD_S, _TRANSIENT_DEAD_S = 0.002, 0.1


@dataclass(frozen=True, eq=False)
class Planted:
    """A sample of a recording's cells with links added, listed from the weakest."""

    activity: Activity
    sources: Ints  # as indices into the sample
    targets: Ints
    strengths: Floats
    unlinked: Bools  # cells × cells: pairs that might have had a planted link, and have none

    def scores(self, network: Network) -> tuple[Bools, Floats]:
        """Whether a fit to this activity lists each planted link, and its log-odds there."""
        pairs, score = (self.targets, self.sources), network.link_score
        return _listed(network)[pairs], _either_way(score, network)[pairs]


def same_form(settings: InferenceSettings, network: Network) -> InferenceSettings:
    """Settings that fit other data with the form of the model that gave ``network``.

    Parameters
    ----------
    settings
        Only their method is changed.
    network
        If it came from the default method, the form that this chose is pinned.
    """
    return replace(settings, method=f"gml-{network.form}" if network.form else network.method)


def same_margin(activity: Activity, network: Network) -> Activity:
    """``activity``, to be fitted with the margin for chance of ``network``, and no new copies.

    Parameters
    ----------
    activity
        A part or a copy of the recording that gave ``network``.
    network
        Its ``chance_margin``, in nats, is taken off the log-odds of that fit.
    """
    return replace(activity, chance_margin=network.hyperparameters.get("chance_margin", 0.0))


def detectable_strength(
    activity: Activity, network: Network, settings: InferenceSettings, progress: Progress = silent
) -> float | None:
    """The strength at which half of the planted links are found.

    It is 1 where even links that always work are mostly missed, and None where there are too few
    cells to plant links among.
    """
    least = None
    while (planted := plant(activity, network, least=least)) is not None:
        try:
            fit = fit_network(planted.activity, same_form(settings, network), progress)
        except InputError:
            return None
        # Cells outside the sample make links within it, and those are no finds.
        anyway = min(_listed(fit)[planted.unlinked].sum() / (planted.unlinked.sum() + 1), 0.9)
        found, logs = (planted.scores(fit)[0] - anyway) / (1 - anyway), np.log(planted.strengths)
        if found[-max(len(found) // 4, 1) :].mean() >= 0.5:
            # Spearman and Kärber's estimate: a step down from the top for each link found.
            step = np.ptp(logs) / (len(logs) - 1)
            return min(float(np.exp(logs[-1] - step * (found.sum() - 0.5))), 1.0)
        if least is not None or planted.strengths[-1] > 0.99:
            return 1.0
        least = float(planted.strengths[-1]) / 4
    return None


def plant(
    activity: Activity, network: Network, seed: int = 0, least: float | None = None
) -> Planted | None:
    """Add links between cells that ``network`` does not link; None if there are too few.

    Parameters
    ----------
    activity, network
        A recording and its fit. Up to `SAMPLED_CELLS` of its cells are used.
    least
        The weakest strength, as a share of the source's events; the others are evenly spaced on
        a log scale up to 1. By default they lie around the level of chance for a typical cell's
        number of events.
    """
    rng = np.random.default_rng(seed)
    counts = activity.events.sum(axis=0) * activity.included_cells
    active = np.flatnonzero(counts)
    if len(active) < MIN_CELLS:
        return None
    count = min(len(active), SAMPLED_CELLS)
    ranked = active[np.argsort(counts[active], kind="stable")]
    cells = rng.permutation(ranked[((np.arange(count) + 0.5) * len(active) / count).astype(int)])
    probability = network.link_probability[np.ix_(cells, cells)]
    free = np.maximum(probability, probability.T) < _MAYBE_LINKED
    free[: count // 2] = free[:, count // 2 :] = False  # the first half are the sources
    pairs = rng.permutation(_chosen_pairs(free))
    if len(pairs) < MIN_CELLS // 2:
        return None
    typical = float(np.median(counts[cells]))
    lowest = least or min(max(2 / typical, 0.1 / np.sqrt(typical)), 0.25)
    highest = 1.0 if least else min(10 / np.sqrt(typical), 1.0)
    sample = replace(activity.of_cells(cells), positions_um=None, modules=None, given_types=None)
    size = network.hyperparameters.get("unseen_size")
    sample = replace(same_margin(sample, network), unseen_size=size)
    sources, targets = pairs.T
    free[targets, sources] = False
    empty = Planted(sample, sources, targets, np.geomspace(lowest, highest, len(pairs)), free)
    return replace(empty, activity=_with_events(sample, _caused(empty, network, rng)))


def _listed(network: Network) -> Bools:
    return _either_way(network.links & (network.couplings > 0), network)


def _either_way(values: Array, network: Network) -> Array:
    """A pair's larger value for both of its directions, where a fit seldom tells them apart."""
    ordered = method_named(network.method).has_directions and not network.same_bin
    return values if ordered else np.maximum(values, values.T)


def _chosen_pairs(free: Bools) -> Ints:
    """Rows of source and target, with about as many for each target."""
    half = len(free) // 2
    pairs = []
    for source in range(half):
        targets = np.roll(np.arange(half, len(free)), -source)
        pairs += [(source, target) for target in targets[free[targets, source]][:_TARGETS]]
    return np.array(pairs, int).reshape(-1, 2)


def _caused(planted: Planted, network: Network, rng: np.random.Generator) -> TimedEvents:
    """The targets' extra events, with the sizes and the timing error of their own."""
    sample = planted.activity
    events, bin_s = sample.timed_events(), sample.bin_s or _USUAL_DELAY_S
    dead = (_SPIKE_DEAD_S if sample.transients is None else _TRANSIENT_DEAD_S) / bin_s
    parts = []
    for source, target, strength in zip(
        planted.sources, planted.targets, planted.strengths, strict=True
    ):
        causes, own = (np.sort(events.times[events.cells == cell]) for cell in (source, target))
        if not len(own):
            continue
        causes = causes[np.diff(causes, prepend=-np.inf) > dead]
        times = causes[rng.random(len(causes)) < strength]
        times += _delays(sample, network, len(times), rng)
        times += rng.normal(0, np.sqrt(2) * events.error, len(times))
        times = times[np.searchsorted(own, times - dead) == np.searchsorted(own, times + dead)]
        sizes = rng.choice(events.sizes[events.cells == target], len(times))
        parts.append([times, np.full(len(times), target), sizes])
    times, cells, sizes = np.hstack([np.zeros((3, 0)), *parts])
    caused = TimedEvents(times, cells.astype(int), sizes, events.error)
    return caused.where((times >= 0) & (times < len(sample.raster)))


def _delays(activity: Activity, network: Network, count: int, rng: np.random.Generator) -> Floats:
    """In bins: like those of the links that were found, or else like those of a usual synapse."""
    if activity.spikes is None and not network.same_bin:
        weights = np.array(network.input_kernel, float)
        return 1.0 + rng.choice(len(weights), count, p=weights / weights.sum())
    delay_s = _USUAL_DELAY_S
    if network.delays_s is not None and network.delays_s[network.links].any():
        delay_s = float(np.median(network.delays_s[network.links & (network.delays_s > 0)]))
    spread_s = min(delay_s / 2, _SHARP_S if network.form == "correlogram" else np.inf)
    delays_s = rng.gamma((delay_s / spread_s) ** 2, spread_s**2 / delay_s, count)
    return delays_s / (activity.bin_s or _USUAL_DELAY_S)


def _with_events(activity: Activity, extra: TimedEvents) -> Activity:
    def joined(own: TimedEvents | None) -> TimedEvents | None:
        if own is None:
            return None
        times, cells = np.append(own.times, extra.times), np.append(own.cells, extra.cells)
        return TimedEvents(times, cells, np.append(own.sizes, extra.sizes), own.error)

    raster = activity.raster.copy()
    raster[extra.times.astype(int), extra.cells] = True
    timed = joined(activity.transients), joined(activity.spikes)
    return replace(activity, raster=raster, transients=timed[0], spikes=timed[1])
