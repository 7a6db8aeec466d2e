"""An experiment: many recordings, compared between conditions in each of their measures."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_gml._utils.text import counted, listed, quoted
from napari_gml.comparison.changes import q_values_of
from napari_gml.comparison.effects import MIN_UNITS, EffectSize, Observations, effect_of, trend_of
from napari_gml.errors import InputError

FDR = 0.05
# What most labs ask first. These share half of the false discovery rate, and are listed first.
MAIN_MEASURES = (
    "burst_rate_per_min",
    "burst_duration_s",
    "burst_size",
    "event_rate_per_min",
    "transient_amplitude_dff",
    "synchrony",
)
# These describe the links between cells that could be found, and are listed last.
LINK_MEASURES = (
    *("links", "density", "mean_degree", "max_in_degree", "max_out_degree", "link_length_um"),
    *("within_module_share", "within_module_probability", "between_module_probability"),
    *("reciprocity", "clustering", "path_length", "efficiency", "largest_component"),
    *("communities", "modularity", "excitatory_link_share", "undetermined_share"),
    *("excitatory_share", "excitatory_share_low", "excitatory_share_high"),
)
_LINK_NOTE = (
    "Measures of links, graphs and cell types describe only the links that could be found. That "
    "depends on how much and how synchronously a dish fires, so a difference in them need not be "
    "one of wiring."
)
# Columns that describe how a dish was recorded, and are not tested: what to call each, its unit,
# and the ratio between two conditions' means that is worth a warning.
_CIRCUMSTANCES = {
    "fps": ("frame rate", " Hz", 1.05),
    "duration_s": ("length of the recordings", " s", 1.1),
    "noise": ("noise of the traces", " dF/F", 1.25),
    "cells": ("number of cells", "", 1.25),
    "detectable_strength": ("strength of the weakest link that could be found", "%", 1.4),
}
# These follow the rates or the recording's quality, and say nothing of their own.
_NOT_TESTED = {*_CIRCUMSTANCES, "bursts", "shifted_synchrony", "expected_false_links"}
_CONTROL = re.compile(
    r"(?i)\b(control|ctrl|ctl|vehicle|veh|untreated|baseline|before|pre|wt|wild.?type|sham|dmso)s?\b"
)


@dataclass(frozen=True)
class Difference:
    """One measure in one condition: against the reference, or per day for a trend.

    Attributes
    ----------
    measure
        A column of summary.csv.
    condition
        The one that is compared with the reference; "" for a trend.
    effect
        Its size, interval and p value.
    q_value
        The p value, corrected for all the measures and conditions; NaN with no test.
    """

    measure: str
    condition: str
    effect: EffectSize
    q_value: float = math.nan

    @property
    def is_shown(self) -> bool:
        """Whether it stands, after the correction for the number of measures."""
        return self.q_value <= FDR

    @property
    def q_text(self) -> str:
        """Such as "q = 0.012", "q < 0.001" or "no test"."""
        if math.isnan(self.q_value):
            return "no test"
        return "q < 0.001" if self.q_value < 0.001 else f"q = {round(self.q_value, 3):.2g}"


@dataclass(frozen=True, eq=False)
class Experiment:
    """The recordings of a batch, and how their conditions differ."""

    # A row each: the labels name, condition, dish, preparation and day; day_number; the measures.
    recordings: pd.DataFrame
    measures: dict[str, tuple[str, str]]  # label and unit of those with values, the main ones first
    conditions: tuple[str, ...]  # the reference first
    differences: tuple[Difference, ...]  # by measure, and within that by condition
    trends: tuple[Difference, ...]  # over the days, of all dishes together
    notes: tuple[str, ...]  # warnings about the design, and about how the dishes were recorded

    @property
    def lines(self) -> tuple[str, ...]:
        """The findings in words."""
        shown = [each for each in self.differences if each.is_shown]
        lines = [self.design]
        for each in shown:
            way = "higher" if each.effect.difference > 0 else "lower"
            sides = f"{way} in {each.condition} than in {self.conditions[0]}"
            lines.append(f"{self.measures[each.measure][0]}: {sides}, {self.size_of(each)}.")
        tested = {each.measure for each in self.differences if not math.isnan(each.q_value)}
        if tested and not shown:
            lines.append(
                f"No difference was significant ({counted(len(tested), 'measure')} tested, at a "
                f"false discovery rate of {FDR:.0%}). The intervals say how large one may still be."
            )
        for each in self.trends:
            if each.is_shown:
                way, size = (
                    "rises" if each.effect.difference > 0 else "falls",
                    self.size_of(each, " a day"),
                )
                lines.append(f"{self.measures[each.measure][0]}: {way} with age, {size}.")
        return tuple(lines)

    @property
    def design(self) -> str:
        """Such as "12 recordings of 6 dishes: control (n = 3, the reference) and TTX (n = 3)."."""
        rows, names = self.recordings, self.conditions
        dishes = rows.groupby("condition")["dish"].nunique()
        roles = {names[0]: ", the reference"} if len(names) > 1 else {}
        sides = [f"{name} (n = {dishes[name]}{roles.get(name, '')})" for name in names]
        count, preparations = rows["dish"].nunique(), rows["preparation"].nunique()
        return (
            f"{counted(len(rows), 'recording')} of {count:,} dish{'es' * (count != 1)}"
            + f" from {preparations} preparations" * (preparations > 1)
            + (f": {listed(sides)}." if any(names) else ".")
        )

    def scale(self, measure: str) -> float:
        """Tables hold shares from 0 to 1, which figures and sentences give in %."""
        return 100.0 if self.measures[measure][1].startswith("%") else 1.0

    def number(self, measure: str, value: float, sign: str = "", relative: bool = False) -> str:
        """A value as it is shown, to three digits; a ``relative`` one as a percentage."""
        value, sign = value * (100 if relative else self.scale(measure)), sign if value else ""
        text = f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.3g}"
        return "–" if math.isnan(value) else text.replace("-", "−") + "%" * relative

    def size_of(self, each: Difference, per: str = "") -> str:
        """Such as "+2.1 /min (95% interval +1.2 to +3; q = 0.002)"."""
        effect, unit = each.effect, self.measures[each.measure][1]
        size, low, high = (
            self.number(each.measure, value, "+", effect.relative)
            for value in (effect.difference, effect.low, effect.high)
        )
        unit = "" if effect.relative else "percentage points" if unit.startswith("%") else unit
        return f"{size} {unit}".strip() + f"{per} (95% interval {low} to {high}; {each.q_text})"

    def mean(self, measure: str, condition: str) -> float:
        """The mean of a condition's dishes, each of which is the mean of its days."""
        rows = self.recordings[self.recordings["condition"] == condition]
        return float(rows.groupby(["dish", "day"])[measure].mean().groupby("dish").mean().mean())

    def table(self) -> pd.DataFrame:
        """The rows of conditions.csv."""
        reference = self.conditions[0] if self.conditions else ""
        columns = ["measure", "condition", "reference", "difference", "low", "high", "q_value"]
        columns += ["p_value", "condition_mean", "reference_mean", "n_condition", "n_reference"]
        rows = [
            (
                *(it.measure, it.condition, reference),
                *(it.effect.difference, it.effect.low, it.effect.high),
                *(it.q_value, it.effect.p_value),
                *(self.mean(it.measure, it.condition), self.mean(it.measure, reference)),
                *(*reversed(it.effect.units), it.effect.unit, it.effect.test),
            )
            for it in self.differences
        ]
        return pd.DataFrame(rows, columns=[*columns, "n_counts", "test"])


def compare_conditions(
    summary: pd.DataFrame, measures: Mapping[str, tuple[str, str]], reference: str | None = None
) -> Experiment:
    """Compare each condition with the reference, in every measure.

    Parameters
    ----------
    summary : DataFrame
        A row for each recording: its `name` and `condition`, optionally its `dish`,
        `preparation` and `day`, and its measures, which are NaN where they have no value.
    measures : dict
        The label and unit of each column that is a measure.
    reference : str, optional
        As for `reference_of`.
    """
    rows = _labelled(summary, [*measures, *_CIRCUMSTANCES])
    names = list(dict.fromkeys(rows["condition"]))
    first = reference_of(names, reference) if names else ""
    names.sort(key=lambda name: name != first)
    order = [name for name in MAIN_MEASURES if name in measures]
    order += sorted(measures, key=lambda name: name in LINK_MEASURES)
    tested = {m: measures[m] for m in order if m not in _NOT_TESTED and rows[m].notna().any()}
    labels = [pd.factorize(rows[label])[0] for label in ("dish", "preparation", "day")]
    ranks = rows["condition"].map(names.index).to_numpy(int)
    day_numbers = rows.drop_duplicates("day")["day_number"].to_numpy()
    differences, trends = [], []
    for measure in tested:
        sample = Observations(rows[measure].to_numpy(), ranks, *labels)
        sample = sample.where(np.isfinite(sample.values))
        for rank, name in enumerate(names[1:], 1):
            pair = sample.where(np.isin(sample.condition, [0, rank]))
            if len(set(pair.condition)) == 2:
                effect = effect_of(pair)
                effect = effect if measure in MAIN_MEASURES else _if_not_by_chance(effect, pair)
                differences.append(Difference(measure, name, effect))
        if not math.isnan((trend := trend_of(sample, day_numbers)).p_value):
            trends.append(Difference(measure, "", trend))
    notes = (*_design_notes(differences, first), *_circumstance_notes(rows, names))
    between, with_age = _corrected(differences), _corrected(trends)
    if any(each.is_shown and each.measure in LINK_MEASURES for each in between + with_age):
        notes += (_LINK_NOTE,)
    return Experiment(rows, tested, tuple(names), between, with_age, notes)


def reference_of(conditions: list[str], wanted: str | None = None) -> str:
    """Choose the condition that the others are compared with.

    Parameters
    ----------
    conditions
        In the order of the sheet.
    wanted
        The user's choice, in any case of letters. With none, it is the shortest that is named like
        a control, or else the first.
    """
    if wanted is None:
        controls = [name for name in conditions if _CONTROL.search(name.replace("_", " "))]
        return min(controls, key=len) if controls else conditions[0]
    for name in conditions:
        if name.casefold() == str(wanted).strip().casefold():
            return name
    raise InputError(
        f"No recording has the condition '{wanted}'. Give as --reference one of those in the "
        f"column 'condition': {quoted(conditions) or 'there are none'}."
    )


def _labelled(summary: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Every label as text and every measure as numbers, with each dish's name made unique."""
    names = ["name", "condition", "dish", "preparation", "day"]
    rows = summary.reindex(columns=names).astype(object).fillna("").map(str)
    dishes = rows["dish"].where(rows["dish"] != "", rows["name"])
    reused = rows["preparation"].groupby(dishes).transform("nunique") > 1
    rows["dish"] = dishes.where(~reused, rows["preparation"] + " / " + dishes)
    rows["day_number"] = _day_numbers(rows["day"])
    values = summary.reindex(columns=list(dict.fromkeys(columns))).astype(float)
    return pd.concat([rows, values], axis=1)


def _day_numbers(days: pd.Series) -> pd.Series:
    """14 for "14" and "DIV14", and days since the first for dates. All NaN if any is neither."""
    dates = pd.to_datetime(days.str[:10], format="%Y-%m-%d", errors="coerce")
    if len(days) and dates.notna().all():
        return (dates - dates.min()).dt.days.astype(float)
    found = days.str.extract(r"^[^\d-]*(-?\d+(?:[.,]\d+)?)\D*$", expand=False)
    numbers = found.astype(object).map(lambda text: float(str(text).replace(",", ".")))
    return numbers.astype(float) if numbers.notna().all() else pd.Series(np.nan, days.index)


def _if_not_by_chance(effect: EffectSize, pair: Observations) -> EffectSize:
    """Measures of a nearly empty network take few values, which a t test reads as no spread.

    Where one side has a single value, the p value is at least the chance of so neat a split.
    """
    if all(np.ptp(pair.values[pair.condition == side]) for side in set(pair.condition)):
        return effect
    least = 2 / math.comb(sum(effect.units), effect.units[0])
    return replace(effect, p_value=float(np.maximum(effect.p_value, min(least, 1.0))))


def _corrected(differences: list[Difference]) -> tuple[Difference, ...]:
    p_values = np.array([each.effect.p_value for each in differences])
    main = np.array([each.measure in MAIN_MEASURES for each in differences], bool)
    q_values = np.maximum(q_values_of(p_values, main), p_values)
    return tuple(replace(it, q_value=float(q)) for it, q in zip(differences, q_values, strict=True))


def _design_notes(differences: list[Difference], reference: str) -> Iterable[str]:
    """From the measure that most dishes have, for each condition."""
    for name in dict.fromkeys(each.condition for each in differences):
        own = [each.effect for each in differences if each.condition == name]
        effect = max(own, key=lambda it: min(it.units))
        if effect.unit == "preparations":
            yield (
                f"{name} and {reference} come from different preparations, and dishes of one "
                "preparation are alike whatever their condition. So the preparations are counted, "
                "and not the dishes."
            )
        if effect.too_few:
            yield (
                f"There are too few {effect.unit} to test {name} ({effect.units[1]}) against "
                f"{reference} ({effect.units[0]}). A test needs {MIN_UNITS} of each."
            )
        if effect.days_differ:
            yield (
                f"{name} and {reference} were recorded on different days, so a difference between "
                "them may be one of age."
            )


def _circumstance_notes(rows: pd.DataFrame, conditions: list[str]) -> Iterable[str]:
    means = rows.groupby("condition")[list(_CIRCUMSTANCES)].mean()
    for column, (what, unit, ratio) in _CIRCUMSTANCES.items():
        known = means[column].reindex(conditions).dropna() * (100 if unit == "%" else 1)
        if len(known) > 1 and known.max() > ratio * known.min():
            shown = {name: f"{v:,.0f}" if v >= 100 else f"{v:.3g}" for name, v in known.items()}
            sides = listed([f"{value}{unit} in {name}" for name, value in shown.items()])
            yield (
                f"The {what} differs between conditions: on average {sides}. The number of links "
                "and all graph measures follow this, so a difference in them may not be biological."
            )
    if len(rows[["fps", "noise"]].isna().drop_duplicates()) > 1:
        yield (
            "The recordings are not all of one kind (traces, events in frames, or spike times). "
            "Rates, synchrony and links are measured differently in each, and cannot be compared."
        )
