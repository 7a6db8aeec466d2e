"""Changes of whole groups of links, which show where single links are too noisy.

Every cell's events are regressed on all cells' recent events. A group's *coupling* is the number
of events that its pairs account for, per spontaneous event of its cells. All of its pairs count,
called or not: links picked for their size would be inflated on the side that picked them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import stdtr, stdtrit

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml._utils.text import natural_key
from napari_gml.comparison.changes import q_values_of
from napari_gml.inference.solver.design import filtered
from napari_gml.model.activity import Activity
from napari_gml.model.network import EXCITATORY, INHIBITORY, Network

WINDOW_S = 0.02  # in which an event evokes others; at least three times the events' timing error
# Coupling follows the spontaneous rate with no synapse changed: by up to this power of it, when
# events go undetected or when synapses depress.
RATE_POWER = 2.0
BLOCKS = 16
_STEPS_PER_WINDOW = 4
_FREEDOM = 2 * (BLOCKS - 1)
_MIN_Z = 3.0  # a coupling this clear on one side can be compared
_MIN_SPONTANEOUS = 20  # events, on each side
_MIN_MODULE_CELLS = 3
_RESPONSE_S = 0.5  # left out after a stimulus, though at most half of the time to the next
_CHUNK = 4096


@dataclass(frozen=True)
class PooledChange:
    """How the coupling of one group changed. The numbers are NaN where it cannot be measured."""

    group: str  # such as "All links" or "Within module 2"
    links: int  # called on either side
    change: float  # after / before − 1, so 0.5 is a rise by half; infinite from no coupling
    low: float  # the 95% interval of ``change``, widened for a change in firing
    high: float
    q_value: float  # the p value, corrected for the number of groups
    kind: str  # "stronger", "weaker", "unchanged" or "untestable"

    @property
    def line(self) -> str:
        """The change in words."""
        if np.isnan(self.change):
            return f"{self.group}: too little coupling or activity to measure."
        verdict = "no change shown" if self.kind == "unchanged" else self.kind
        if np.isinf(self.high):
            return f"{self.group}: {verdict}; there was no clear coupling before."
        interval = f"95% interval {self.low:+.0%} to {self.high:+.0%}"
        return f"{self.group}: {verdict}, {self.change:+.0%} ({interval})."


@dataclass(frozen=True, eq=False)
class _Group:
    name: str
    pairs: Bools  # [target, source]
    sign: int = EXCITATORY


def pooled_changes(
    sides: list[Activity],
    networks: list[Network],
    modules: tuple[str, ...] | None,
    fdr: float,
    progress: Progress = silent,
) -> tuple[PooledChange, ...]:
    """Test all links together, those within and between modules, and those of each cell type.

    ``sides`` and ``networks`` are before and after, over the same cells and in the same bin.
    ``modules`` names each cell's module.
    """
    included = sides[0].included_cells
    members = _module_members(modules, included)
    groups = _groups(included, members, networks)
    errors_s = [s.transients.error * s.bin_s for s in sides if s.transients and s.bin_s]
    window_s = max([WINDOW_S, *(3 * error for error in errors_s)])
    if any(side.transients is None and side.spikes is None for side in sides):
        window_s = max(window_s, 2 * (sides[0].bin_s or 0))  # events are timed only by their bins
    steps = [_Steps(side, window_s / _STEPS_PER_WINDOW) for side in sides]
    evoked = np.array(
        [each.evoked(groups, portion(progress, k / 2, (k + 1) / 2)) for k, each in enumerate(steps)]
    )
    overall = _spontaneous(steps, included)
    by_module = [(cells, _spontaneous(steps, cells)) for cells in members.values()]
    results = np.full((len(groups), 4), np.nan)
    for index, group in enumerate(groups):
        cells = group.pairs.any(axis=0) | group.pairs.any(axis=1)
        rates = next((r for module, r in by_module if np.array_equal(module, cells)), overall)
        parts = [rates, *(r for module, r in by_module if (module & cells).any())]
        if rates is not None:
            allowance = RATE_POWER * max(_rate_change(r) for r in parts if r is not None)
            results[index] = _tested(group.sign * evoked[:, :, index] / rates, allowance)
    results[:, 3] = q_values_of(results[:, 3])
    linked = networks[0].links | networks[1].links
    return tuple(
        PooledChange(
            group.name,
            int(linked[group.pairs].sum()),
            change,
            low,
            high,
            q_value,
            _kind(change, q_value, fdr),
        )
        for group, (change, low, high, q_value) in zip(groups, results.tolist(), strict=True)
    )


def _kind(change: float, q_value: float, fdr: float) -> str:
    if q_value <= fdr:
        return "stronger" if change > 0 else "weaker"
    return "untestable" if np.isnan(q_value) else "unchanged"


class _Steps:
    """One recording's events in short steps, and its usable steps in blocks of time."""

    def __init__(self, activity: Activity, step_s: float) -> None:
        assert activity.bin_s is not None
        per_bin = activity.bin_s / step_s
        timed = activity.spikes if activity.transients is None else activity.transients
        if timed is None:
            bins, cells = activity.events.nonzero()
            times = bins + np.random.default_rng(0).random(len(bins))
        else:
            times, cells = timed.times, timed.cells
        kept = activity.included_cells[cells] & activity.valid_bins[times.astype(int)]
        count = int(len(activity.raster) * per_bin)
        places = np.minimum(times[kept] * per_bin, count - 1).astype(int), cells[kept]
        self.events = sparse.csr_array(
            (np.ones(kept.sum(), np.float32), places), (count, activity.raster.shape[1])
        )
        usable = activity.valid_bins[(np.arange(count) / per_bin).astype(int)]
        usable &= ~_responding(activity, step_s, count)
        self.blocks = np.array_split(np.flatnonzero(usable), BLOCKS)

    def evoked(self, groups: list[_Group], progress: Progress) -> Floats:
        """Blocks × groups: the events a step that each accounts for, with one block left out."""
        recent = filtered(self.events, [1 / _STEPS_PER_WINDOW] * _STEPS_PER_WINDOW)
        totals, cells = recent.sum(axis=1), recent.shape[1]
        # The variance of a count is its mean, so a burst says less per event than quiet time does.
        roots = np.sqrt(1 / (1 + totals / max(totals.mean(), 1e-12))).astype(np.float32)

        def moments(steps: Ints) -> tuple[Floats, Floats]:
            """Of the inputs and a constant, with themselves and with the events."""
            busy, quiet = steps[totals[steps] > 0], steps[totals[steps] == 0]
            inputs, outputs = np.zeros((cells + 1, cells + 1)), np.zeros((cells + 1, cells))
            inputs[-1, -1], outputs[-1] = len(quiet), self.events[quiet].sum(axis=0)
            for start in range(0, len(busy), _CHUNK):
                rows = busy[start : start + _CHUNK]
                weights = roots[rows, None]
                scaled = np.hstack([recent[rows].toarray().astype(np.float32) * weights, weights])
                inputs += scaled.T @ scaled
                outputs += (scaled * weights).T @ self.events[rows]
            return inputs.astype(np.float32), outputs.astype(np.float32)

        label = "Pooling links"
        parts = parallel_map(moments, self.blocks, portion(progress, 0.0, 0.7), label)
        inputs, outputs = (sum(part[k].astype(float) for part in parts) for k in (0, 1))
        ridge = 1e-3 * (np.diag(inputs)[:-1].mean() + 1e-9) * np.eye(cells + 1)  # for silent cells
        counts = np.array([self.events[steps].sum(axis=0) for steps in self.blocks], float)
        rates = _left_out(counts) / np.maximum(_left_out([[len(b)] for b in self.blocks]), 1)

        def without(block: int) -> list[float]:
            fitted = np.linalg.solve(inputs - parts[block][0] + ridge, outputs - parts[block][1])
            accounted = fitted[:-1].T * rates[block]
            return [accounted.sum(where=group.pairs) for group in groups]

        return np.array(parallel_map(without, range(BLOCKS), portion(progress, 0.7, 1.0), label))


def _module_members(modules: tuple[str, ...] | None, included: Bools) -> dict[str, Bools]:
    names = sorted(set(modules or ()) - {""}, key=natural_key)
    members = {name: (np.array(modules) == name) & included for name in names}
    return {name: cells for name, cells in members.items() if cells.sum() >= _MIN_MODULE_CELLS}


def _groups(included: Bools, members: dict[str, Bools], networks: list[Network]) -> list[_Group]:
    pairs = np.outer(included, included) & ~np.eye(len(included), dtype=bool)
    groups = [_Group("All links", pairs)]
    within = [_Group(f"Within module {n}", pairs & np.outer(c, c)) for n, c in members.items()]
    groups += within
    if len(within) > 1:
        placed = np.any(list(members.values()), axis=0)
        inside = np.any([group.pairs for group in within], axis=0)
        groups.insert(1, _Group("Within modules", inside))
        groups.append(_Group("Between modules", pairs & np.outer(placed, placed) & ~inside))
    types = np.sign(networks[0].cell_types + networks[1].cell_types)  # 0 where they contradict
    for sign, name in ((EXCITATORY, "excitatory"), (INHIBITORY, "inhibitory")):
        groups.append(_Group(f"From {name} cells", pairs & (types == sign), sign))
    return [group for group in groups if group.pairs.any()]


def _responding(activity: Activity, step_s: float, count: int) -> Bools:
    """The steps in which cells may be answering a stimulus, and not each other."""
    responding, stimuli = np.zeros(count, bool), activity.stimuli
    if stimuli is not None and activity.bin_s is not None:
        ends = stimuli.times_s + stimuli.durations_s
        gaps = np.append(stimuli.times_s, np.inf)[np.searchsorted(stimuli.times_s, ends, "right")]
        ends = ends + np.minimum(_RESPONSE_S, (gaps - ends) / 2)
        spans = np.column_stack([stimuli.times_s - activity.bin_s, ends]) / step_s
        for start, stop in np.clip(spans, 0, count).astype(int):
            responding[start : stop + 1] = True
    return responding


def _spontaneous(sides: list[_Steps], cells: Bools) -> Floats | None:
    """Sides × blocks: the cells' events a step at calm moments, with one block left out.

    Calm means no event in the last three windows, or as few as a quarter of the time has.
    """
    span = np.r_[0, np.ones(3 * _STEPS_PER_WINDOW)]
    counts = [side.events @ cells.astype(float) for side in sides]
    earlier = [np.convolve(c, span)[: len(c)] for c in counts]
    calm = max(np.quantile(others, 0.25) for others in earlier)
    rates = []
    for side, count, others in zip(sides, counts, earlier, strict=True):
        chosen = [b[others[b] <= calm] for b in side.blocks]
        events = _left_out([np.minimum(count[steps], calm + 1).sum() for steps in chosen])
        if events.min() < _MIN_SPONTANEOUS:
            return None
        rates.append(events / _left_out([len(steps) for steps in chosen]))
    return np.array(rates)


def _rate_change(rates: Floats) -> float:
    """|ln| of the ratio of two spontaneous rates, less its standard error."""
    means, variances = _jackknife(np.log(rates))
    return max(abs(means[1] - means[0]) - np.sqrt(variances.sum()), 0.0)


def _tested(couplings: Floats, allowance: float) -> tuple[float, float, float, float]:
    """The change, its interval and a p value. A ratio within e^±allowance is no evidence."""
    (before, after), (early, late) = _jackknife(couplings)
    if not (before > _MIN_Z * np.sqrt(early) or after > _MIN_Z * np.sqrt(late)):
        return np.nan, np.nan, np.nan, np.nan
    ratio, widest = after / before if before > 0 else np.inf, np.exp(allowance)
    nearest = np.clip(ratio, 1 / widest, widest)
    t = abs(after - nearest * before) / np.sqrt(late + nearest**2 * early + 1e-300)
    # Fieller's interval: the ratios r for which after − r · before is within its error of 0.
    limit = stdtrit(_FREEDOM, 0.975) ** 2
    a, b, c = before**2 - limit * early, before * after, after**2 - limit * late
    root = np.sqrt(max(b**2 - a * c, 0))
    low = c / (b + root) if c > 0 and after > 0 and b + root > 0 else 0.0
    high = max((b + root) / a, 0) if a > 0 and before > 0 else np.inf
    return max(ratio, 0) - 1, low / widest - 1, high * widest - 1, 2 * stdtr(_FREEDOM, -t)


def _left_out(by_block: ArrayLike) -> Floats:
    """The sum over all blocks but each one."""
    values = np.asarray(by_block, float)
    return values.sum(axis=0) - values


def _jackknife(values: Floats) -> tuple[Floats, Floats]:
    """Each side's mean and its variance, from sides × blocks left out."""
    return values.mean(axis=1), values.var(axis=1) * (BLOCKS - 1)
