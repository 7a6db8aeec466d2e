"""The difference between two conditions in one measure, with the dish as the unit.

Recordings are averaged into units, and one linear model compares those. With nothing to allow for
it is Welch's test, and with each dish under both conditions the paired t test. The equations are
in docs/method-comparisons.md.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr, stdtrit

from napari_gml._utils.arrays import Bools, Floats, Ints

MIN_UNITS = 3  # on each side; the spread of two says next to nothing
_MIN_FREEDOM = 2
_TINY = 1e-9


@dataclass(frozen=True)
class EffectSize:
    """A difference, in the unit of its measure. Without a test, the rest is NaN."""

    difference: float
    low: float = math.nan  # of the 95% interval
    high: float = math.nan
    p_value: float = math.nan
    units: tuple[int, int] = (0, 0)  # of the reference, and of the other condition
    unit: str = "dishes"  # or "preparations"
    test: str = ""  # how they were compared; without a p value, why they were not
    relative: bool = False  # the three numbers are shares of the value: 0.1 is 10% more
    too_few: bool = False  # units, for any test
    days_differ: bool = False  # the days of recording cannot be told from the conditions


@dataclass(frozen=True, eq=False)
class Observations:
    """One measure, with an entry for each recording. Labels are numbers that stand for names."""

    values: Floats
    condition: Ints
    dish: Ints
    preparation: Ints
    day: Ints

    def where(self, chosen: Bools | Ints) -> "Observations":
        """Some of the entries."""
        return Observations(*(array[chosen] for array in vars(self).values()))

    def averaged(self, *labels: str) -> "Observations":
        """The mean of each set of entries that agree in their condition and these labels."""
        keys = np.column_stack([getattr(self, name) for name in ("condition", *labels)])
        _, firsts, sets = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        members = np.arange(len(firsts))[:, None] == sets.ravel()
        return replace(
            self.where(firsts), values=members / members.sum(1, keepdims=True) @ self.values
        )

    def under_both(self, label: str) -> Bools:
        """For each entry, whether its dish or preparation also occurs under another condition."""
        names, first = getattr(self, label), self.condition == self.condition.min()
        return np.isin(names, names[first]) & np.isin(names, names[~first])


def effect_of(sample: Observations) -> EffectSize:
    """The second of two conditions less the first, which has the lower number."""
    daily = sample.averaged("dish", "day")
    # Beside each value, the weight that each day has in it; both are averaged alike.
    days = daily.day[:, None] == np.unique(daily.day)
    units = replace(daily, values=np.column_stack([daily.values, days])).averaged("dish")
    unit, test, blocks = "dishes", "between dishes", None
    if units.under_both("dish").mean() >= 0.5:
        blocks, test = "dish", "within each dish"
    elif units.under_both("preparation").mean() < 0.5:  # its dishes do not repeat the condition
        units, unit, test = units.averaged("preparation"), "preparations", "between preparations"
    elif np.ptp(units.preparation):
        blocks, test = "preparation", "between dishes, within each preparation"
    treated, values = units.condition > units.condition.min(), units.values[:, 0]
    known, compared = np.ones((len(values), 1)), np.ones(len(values), bool)
    if blocks:
        names, compared = getattr(units, blocks), units.under_both(blocks)
        known = (names[:, None] == np.unique(names)).astype(float)
    counts = int((compared & ~treated).sum()), int((compared & treated).sum())
    effect = _fitted(values, treated, np.hstack([known, units.values[:, 1:]]))
    days_differ = effect is None and days.shape[1] > 1
    effect = effect or _fitted(values, treated, known)
    if effect is None or min(counts) < MIN_UNITS:
        plain = values[treated & compared].mean() - values[~treated & compared].mean()
        effect, test = EffectSize(float(plain), too_few=True), f"too few {unit}"
    elif math.isnan(effect.p_value):
        test = f"no spread between {unit}"
    elif days_differ:
        effect, test = replace(effect, days_differ=True), f"{test}, not allowing for the day"
    return replace(effect, units=counts, unit=unit, test=test)


def trend_of(sample: Observations, day_numbers: Floats) -> EffectSize:
    """The mean change per day of the dishes that were recorded on several days.

    ``day_numbers`` is the time of each label of a day. A dish's conditions each keep their own
    level, so that the step from one to the next is no trend. A measure that is always positive
    grows by factors, so its trend is fitted to the logarithms, and is ``relative``.
    """
    daily = sample.averaged("dish", "day")
    if relative := bool((daily.values > 0).all()):
        daily = replace(daily, values=np.log(daily.values))
    slopes = []
    for dish in np.unique(daily.dish):
        own = daily.where(daily.dish == dish)
        alike = own.condition[:, None] == own.condition
        times = day_numbers[own.day] - alike @ day_numbers[own.day] / alike.sum(axis=1)
        if times @ times > _TINY:
            slopes.append(times @ own.values / (times @ times))
    count = len(slopes)
    if count < MIN_UNITS or not np.std(slopes) > _TINY * np.abs(daily.values).max():
        return EffectSize(math.nan)
    effect = _with_interval(
        float(np.mean(slopes)), float(np.std(slopes, ddof=1) / count**0.5), count - 1
    )
    if relative:
        change, low, high = map(math.expm1, (effect.difference, effect.low, min(effect.high, 700)))
        effect = EffectSize(change, low, high, effect.p_value, relative=True)
    return replace(effect, units=(count, count), test="within each dish")


def _fitted(values: Floats, treated: Bools, known: Floats) -> EffectSize | None:
    """Least squares beside the ``known`` terms (units × terms); None if they leave too little."""
    left = np.eye(len(values)) - known @ np.linalg.pinv(known, _TINY)
    contrast = left @ treated.astype(float)
    if contrast @ contrast < _TINY:
        return None
    weights = contrast / (contrast @ contrast)  # the difference is a weighted sum of the values
    left -= np.outer(weights, contrast)
    freedom, residuals = round(np.trace(left)), left @ values
    if freedom < _MIN_FREEDOM:
        return None
    # The larger of the usual variance, and one that lets the conditions differ in spread (HC2).
    parts = weights**2 * residuals**2 / np.maximum(np.diag(left), _TINY)
    variance = max(parts.sum(), (weights @ weights) * (residuals @ residuals) / freedom)
    if not math.sqrt(variance) > _TINY * np.abs(values).max():
        return EffectSize(float(np.round(weights @ values, 12)))
    spread = sum(parts[side].sum() ** 2 / max(side.sum() - 1, 1) for side in (treated, ~treated))
    welch = parts.sum() ** 2 / spread if spread else freedom
    return _with_interval(weights @ values, math.sqrt(variance), min(freedom, welch))


def _with_interval(difference: float, error: float, freedom: float) -> EffectSize:
    margin = error * stdtrit(freedom, 0.975)
    p_value = 2 * stdtr(freedom, -abs(difference) / error)
    low, high = float(difference - margin), float(difference + margin)
    return EffectSize(float(difference), low, high, float(p_value))
