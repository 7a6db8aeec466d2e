"""The difference between two conditions in one measure, with the dish as the unit.

Recordings are averaged into units, and one linear model compares those. With nothing to allow for
it is Welch's test, and with each dish under both conditions the paired t test. docs/batch.md gives
the equations.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from napari_gml._utils.arrays import Bools, Floats

MIN_UNITS = 3  # on each side; the spread of two says next to nothing
_MIN_FREEDOM = 2
_TINY = 1e-9


@dataclass(frozen=True)
class Effect:
    """A difference, in the unit of its measure. Without a test, the rest is NaN."""

    difference: float
    low: float = math.nan  # of the 95% interval
    high: float = math.nan
    p_value: float = math.nan
    units: tuple[int, int] = (0, 0)  # of the reference, and of the other condition
    unit: str = "dishes"  # or "preparations"
    test: str = ""  # how they were compared; without a p value, why they were not


def effect_of(rows: pd.DataFrame) -> Effect:
    """Compare two conditions.

    Parameters
    ----------
    rows : DataFrame
        A row for each recording, with its `value`, whether it is `treated` (False for the
        reference), and the labels `dish`, `preparation` and `day`. Both conditions must occur.
    """
    dishes = _averaged(rows)
    days = [column for column in dishes.columns if column != "value"]
    unit, test = "dishes", "between dishes"
    units, blocks = dishes, None
    if _is_shared(dishes, "dish"):
        blocks, test = "dish", "within each dish"
    elif _is_shared(dishes, "preparation"):
        if rows["preparation"].nunique() > 1:
            blocks, test = "preparation", "between dishes, within each preparation"
    else:  # dishes of one preparation do not repeat its condition
        units = dishes.groupby(level=["treated", "preparation"]).mean()
        unit, test = "preparations", "between preparations"
    treated = units.index.get_level_values("treated").to_numpy(bool)
    values, known = units["value"].to_numpy(), np.ones((len(units), 1))
    compared = np.ones(len(units), bool)
    if blocks:
        known = pd.get_dummies(units.index.get_level_values(blocks)).to_numpy(float)
        compared = _under_both(units, blocks)
    counts = int((compared & ~treated).sum()), int((compared & treated).sum())
    effect = _fitted(values, treated, np.hstack([known, units[days].to_numpy()]))
    if effect is None:  # the days cannot be told from the conditions
        effect = _fitted(values, treated, known)
        test += ", not allowing for the day" * (len(days) > 1)
    if effect is None or min(counts) < MIN_UNITS:
        plain = values[treated & compared].mean() - values[~treated & compared].mean()
        effect, test = Effect(float(plain)), f"too few {unit}"
    elif math.isnan(effect.p_value):
        test = f"no spread between {unit}"
    return replace(effect, units=counts, unit=unit, test=test)


def trend_of(rows: pd.DataFrame) -> Effect:
    """The mean change per day of the dishes that have a `value` at more than one `day_number`."""
    courses = rows.groupby(["treated", "dish", "day_number"])["value"].mean().reset_index()
    slopes = {
        key: np.polyfit(course["day_number"], course["value"] - course["value"].iloc[0], 1)[0]
        for key, course in courses.groupby(["treated", "dish"])
        if len(course) > 1
    }
    by_dish = (
        pd.Series(slopes.values(), [dish for _, dish in slopes], float).groupby(level=0).mean()
    )
    count = len(by_dish)
    if count < MIN_UNITS or not by_dish.std() > _TINY * abs(by_dish.mean()):
        return Effect(float(by_dish.mean()), units=(count, count))
    effect = _with_interval(by_dish.mean(), by_dish.sem(), count - 1)
    return replace(effect, units=(count, count), test="within each dish")


def _averaged(rows: pd.DataFrame) -> pd.DataFrame:
    """For each dish and condition: the mean over its days, and the weight of each day in that."""
    keys = ["treated", "preparation", "dish"]
    daily = rows.groupby([*keys, "day"])["value"].mean().reset_index("day")
    return pd.get_dummies(daily, columns=["day"], dtype=float).groupby(level=keys).mean()


def _under_both(units: pd.DataFrame, level: str) -> Bools:
    """For each unit, whether its dish or preparation occurs under both conditions."""
    labels = units.index.get_level_values(level)
    treated = units.index.get_level_values("treated").to_numpy(bool)
    return labels.isin(labels[treated]) & labels.isin(labels[~treated])


def _is_shared(dishes: pd.DataFrame, level: str) -> bool:
    return bool(_under_both(dishes, level).mean() >= 0.5)


def _fitted(values: Floats, treated: Bools, known: Floats) -> Effect | None:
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
        return Effect(float(np.round(weights @ values, 12)))
    spread = sum(parts[side].sum() ** 2 / max(side.sum() - 1, 1) for side in (treated, ~treated))
    welch = parts.sum() ** 2 / spread if spread else freedom
    return _with_interval(weights @ values, math.sqrt(variance), min(freedom, welch))


def _with_interval(difference: float, error: float, freedom: float) -> Effect:
    margin = error * stats.t.isf(0.025, freedom)
    p_value = 2 * stats.t.sf(abs(difference) / error, freedom)
    return Effect(*map(float, (difference, difference - margin, difference + margin, p_value)))
