"""Changes of activity, of bursts and of the wiring between modules, which most recordings show.

Each measure is a ratio of two sums over time: events over minutes, or durations over bursts. Its
error comes from leaving out each of ten blocks of time in turn (the jackknife), so events that
come in clusters do not count as independent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.text import short_label
from napari_gml.activity.analysed import analysed_events
from napari_gml.activity.bursts import find_bursts
from napari_gml.activity.transients import find_transients
from napari_gml.comparison.changes import q_values_of
from napari_gml.inference.modules import infer_module_wiring
from napari_gml.model.analysis import Analysis
from napari_gml.model.modules import ModuleWiring

BLOCKS = 10
SILENT_SHARE = 0.2  # a cell that keeps less of its rate has fallen silent
CELL_KINDS = ("more active", "less active", "fell silent", "unchanged")
_MIN_BLOCKS = 4  # that hold bursts or transients, for a mean of those
_DELAYS = 3.0  # a burst was passed on if the target's follows within this many usual delays
_LEAST_WAIT_S, _MOST_WAIT_S = 0.1, 1.0


@dataclass(frozen=True)
class ActivityChange:
    """One measure before and after, in its unit. Without a test, the last numbers are NaN."""

    measure: str  # such as "Burst rate" or "Bursts passed on, A → B"
    unit: str
    before: float
    after: float
    low: float  # the 95% interval of after − before
    high: float
    q_value: float  # the p value, corrected for the number of measures
    kind: str  # "higher", "lower", "unchanged" or "untestable"

    @property
    def line(self) -> str:
        """The change in words."""
        unit = self.unit if self.unit == "%" else f" {self.unit}"
        before, after = (
            "none" if np.isnan(value) else f"{_number(value)}{unit}"
            for value in (self.before, self.after)
        )
        if self.kind == "untestable":
            return f"{self.measure}: {before} before and {after} after; too few to test."
        verdict = "no change shown" if self.kind == "unchanged" else self.kind
        interval = f"{_number(self.low, '+')} to {_number(self.high, '+')}"
        return f"{self.measure}: {verdict}, from {before} to {after} (95% interval {interval})."


@dataclass(frozen=True, eq=False)
class CellChanges:
    """How each matched cell's event rate changed."""

    before: Floats  # per minute
    after: Floats
    q_value: Floats  # NaN for a cell that is excluded, or has no events
    kinds: Array  # of CELL_KINDS


@dataclass(frozen=True, eq=False)
class _Ratio:
    """A measure on one side, or one for each cell."""

    value: Floats
    variance: Floats
    freedom: int


class _Side:
    """One recording's matched cells, and its valid time in blocks."""

    def __init__(self, analysis: Analysis, cells: Ints, included: Bools) -> None:
        self.analysis, self.cells = analysis, cells
        self.used = np.isin(np.arange(len(analysis.cells)), cells[included])
        self.events = analysed_events(analysis, self.used)
        valid = self.events.valid
        self._blocks = np.maximum(np.cumsum(valid) - 1, 0) * BLOCKS // max(valid.sum(), 1)
        self.minutes = np.bincount(self._blocks[valid], minlength=BLOCKS) * self.events.tick_s / 60

    def blocks_of(self, times_s: Floats) -> Ints:
        return self._blocks[
            (times_s / self.events.tick_s).astype(int).clip(0, len(self._blocks) - 1)
        ]

    def is_valid(self, times_s: Floats) -> Bools:
        ticks = (times_s / self.events.tick_s).astype(int)
        return self.events.valid[ticks.clip(0, len(self._blocks) - 1)]

    def rate(self, times_s: Floats, among: int = 1) -> _Ratio:
        """Per minute; the error is at least that of one event more or less."""
        counts = np.bincount(self.blocks_of(times_s), minlength=BLOCKS)
        return _ratio(counts, among * self.minutes, step=1.0)

    def mean(self, times_s: Floats, values: Floats, step: float = 0.0) -> _Ratio:
        blocks = self.blocks_of(times_s)
        return _ratio(np.bincount(blocks, values, BLOCKS), np.bincount(blocks, None, BLOCKS), step)

    def cell_rates(self) -> _Ratio:
        count = len(self.used)
        places = self._blocks[self.events.ticks] * count + self.events.cells
        counts = np.bincount(places, minlength=BLOCKS * count).reshape(BLOCKS, count)
        return _ratio(counts[:, self.cells], self.minutes, step=1.0)


def activity_changes(
    before: Analysis, after: Analysis, cells: tuple[Ints, Ints], included: Bools, fdr: float
) -> tuple[tuple[ActivityChange, ...], CellChanges]:
    """Test the measures of the whole field and of its modules, and each cell's rate.

    Parameters
    ----------
    before, after : Analysis
        Each with its own excluded time. The rule for bursts and the modules are the first's.
    cells : two arrays of int
        The indices of the matched cells in each.
    included : array of bool
        For each matched cell, whether it is analysed on both sides.
    fdr : float
        The false discovery rate, which is held over the measures, and again over the cells.
    """
    sides = _Side(before, cells[0], included), _Side(after, cells[1], included)
    measures = [*_of_events(sides), *_of_bursts(sides), *_of_modules(sides)]
    measures = [it for it in measures if not np.isnan([side.value for side in it[2]]).all()]
    low, high, p_values = np.array([_tested(*pair) for *_, pair in measures]).reshape(-1, 3).T
    changes = []
    for k, q_value in enumerate(q_values_of(p_values).tolist()):
        name, unit, pair = measures[k]
        first, second = (float(side.value) for side in pair)
        called = ("higher" if second > first else "lower") if q_value <= fdr else "unchanged"
        kind = "untestable" if np.isnan(q_value) else called
        changes.append(ActivityChange(name, unit, first, second, low[k], high[k], q_value, kind))
    return tuple(changes), _of_cells(sides, included, fdr)


_Sides = tuple[_Side, _Side]
_Measures = Iterator[tuple[str, str, list[_Ratio]]]


def _of_events(sides: _Sides) -> _Measures:
    noun = sides[0].analysis.cells.noun
    yield "Event rate", f"/min per {noun}", [s.rate(s.events.times_s, s.used.sum()) for s in sides]
    amplitudes = []
    for side in sides:
        transients = side.analysis.transients or find_transients(side.analysis)
        if transients is None:
            return
        kept = side.used[transients.cells] & side.is_valid(transients.time_s)
        amplitudes.append(side.mean(transients.time_s[kept], transients.amplitude_dff[kept]))
    yield "Transient amplitude", "ΔF/F", amplitudes


def _of_bursts(sides: _Sides) -> _Measures:
    """Both sides join peaks by one gap, since each could learn another."""
    rule, pairs = sides[0].analysis.settings.activity, []
    for side in sides:
        bursts = find_bursts(side.analysis, rule, side.used)
        rule = replace(rule, burst_gap_s=bursts.gap_s) if len(bursts) else rule
        pairs.append((side, bursts))
    if any(len(bursts) for _, bursts in pairs):
        yield "Burst rate", "/min", [side.rate(it.start_s) for side, it in pairs]
        yield "Burst duration", "s", [side.mean(it.start_s, it.duration_s) for side, it in pairs]
        yield "Burst size", "%", [side.mean(it.start_s, 100 * it.size) for side, it in pairs]


def _of_modules(sides: _Sides) -> _Measures:
    """Each module's bursts, and each link between modules that either side lists."""
    first = sides[0].analysis
    given = len(set(first.cells.modules or ()) - {""}) > 1
    labels = first.cells.modules if given else first.groups.cell_names if first.groups else None
    if labels is None:
        return
    matched = np.where(sides[0].used, np.array(labels, object), "")[sides[0].cells]
    wirings = []
    for side in sides:
        modules = np.full(len(side.used), "", object)
        modules[side.cells] = matched
        settings = replace(side.analysis.settings, activity=first.settings.activity)
        cells = replace(side.analysis.cells, modules=tuple(modules))
        wirings.append(
            infer_module_wiring(replace(side.analysis, cells=cells, settings=settings, groups=None))
        )
    known = [wiring for wiring in wirings if wiring is not None]
    if not known:
        return
    names, noun = [short_label(name) for name in known[0].names], "module" if given else "group"
    onsets = [[_onsets(wiring, module) for module in range(len(names))] for wiring in wirings]
    pairs = list(zip(sides, onsets, strict=True))
    for module, name in enumerate(names):
        yield f"Burst rate of {noun} {name}", "/min", [s.rate(times[module]) for s, times in pairs]
    for source, target in np.argwhere(np.any([wiring.links.T for wiring in known], axis=0)):
        delay_s = np.nanmax([0, *(wiring.delays_s[target, source] for wiring in known)])
        wait_s = float(np.clip(_DELAYS * delay_s, _LEAST_WAIT_S, _MOST_WAIT_S))
        shares = [_passed_on(s, times[source], times[target], wait_s) for s, times in pairs]
        yield f"Bursts passed on, {noun} {names[source]} → {names[target]}", "%", shares


def _onsets(wiring: ModuleWiring | None, module: int) -> Floats:
    return np.zeros(0) if wiring is None else wiring.onsets_s[wiring.onset_modules == module]


def _passed_on(side: _Side, sources_s: Floats, targets_s: Floats, wait_s: float) -> _Ratio:
    """The percentage of a source's bursts that the target follows, beyond chance."""
    lags_s = np.r_[targets_s, np.inf][np.searchsorted(targets_s, sources_s, "right")] - sources_s
    followed = lags_s <= wait_s
    own_hz = (len(targets_s) - followed.sum()) / max(60 * side.minutes.sum(), wait_s)
    chance = min(-np.expm1(-own_hz * wait_s), 0.5)
    share = side.mean(sources_s, 100 * (followed - chance) / (1 - chance), step=100.0)
    return replace(share, value=np.maximum(share.value, 0))


def _of_cells(sides: _Sides, included: Bools, fdr: float) -> CellChanges:
    before, after = (side.cell_rates() for side in sides)
    tested = included & (before.value + after.value > 0)
    q_values = q_values_of(np.where(tested, _tested(before, after)[2], np.nan))
    ways = after.value > before.value, after.value >= SILENT_SHARE * before.value, tested
    kinds = np.select([(q_values <= fdr) & way for way in ways], CELL_KINDS[:-1], CELL_KINDS[-1])
    early, late = (np.where(included, side.value, np.nan) for side in (before, after))
    return CellChanges(early, late, q_values, kinds)


def _ratio(sums: Array, counts: Array, step: float) -> _Ratio:
    """From blocks (× cells) and blocks. The error is at least one ``step`` of the total sum."""
    held = counts > 0
    sums, counts, blocks = sums[held].T, counts[held], int(held.sum())
    total = sums.sum(axis=-1)
    value = total / (counts.sum() or np.nan)
    if blocks < _MIN_BLOCKS:
        return _Ratio(value, np.nan * value, 1)
    left_out = (np.expand_dims(total, -1) - sums) / (counts.sum() - counts)
    variance = (blocks - 1) * left_out.var(axis=-1)
    return _Ratio(value, np.maximum(variance, (step / counts.sum()) ** 2), blocks - 1)


def _tested(before: _Ratio, after: _Ratio) -> tuple[Floats, Floats, Floats]:
    """Welch's 95% interval of the difference, and its p value."""
    early, late = (side.variance + 1e-12 * side.value**2 + 1e-100 for side in (before, after))
    freedom = (early + late) ** 2 / (early**2 / before.freedom + late**2 / after.freedom)
    difference, error = after.value - before.value, np.sqrt(early + late)
    margin = stdtrit(freedom, 0.975) * error
    return difference - margin, difference + margin, 2 * stdtr(freedom, -abs(difference) / error)


def _number(value: float, sign: str = "") -> str:
    return f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.3g}"
