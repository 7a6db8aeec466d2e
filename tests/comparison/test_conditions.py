"""Conditions compared with the dish as the unit, against scipy's tests and least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from napari_gml.comparison.conditions import LINK_MEASURES, compare_conditions, reference_of
from napari_gml.errors import InputError
from napari_gml.validation.measures import MEASURES as ALL_MEASURES

RATE = "burst_rate_per_min"
MEASURES = {RATE: ("Burst rate", "/min"), "links": ("Links", "")}
CONTROL, TREATED = [4.1, 5.3, 4.8, 6.0, 5.1, 4.4], [6.9, 9.5, 6.1, 8.8, 7.0, 7.7]


def experiment(values=CONTROL + TREATED, conditions=None, **columns):
    conditions = conditions or ["control"] * (len(values) // 2) + ["drug"] * (len(values) // 2)
    rows = {"name": [f"r{n}" for n in range(len(values))], "condition": conditions, RATE: values}
    return compare_conditions(pd.DataFrame(rows | columns), MEASURES)


def assert_like(found, test):
    row = found.table().iloc[0]
    expected = (*test.confidence_interval(), test.pvalue)
    assert (row.low, row.high, row.p_value) == pytest.approx(expected)
    assert row.difference == pytest.approx((row.low + row.high) / 2)


def test_independent_dishes_get_welchs_test():
    found = experiment()
    assert_like(found, stats.ttest_ind(TREATED, CONTROL, equal_var=False))
    assert "Burst rate: higher in drug than in control, +2.72 /min" in found.lines[1]
    assert found.notes == ()


def test_a_dish_under_both_conditions_is_compared_with_itself():
    assert_like(experiment(dish=list("abcdef") * 2), stats.ttest_rel(TREATED, CONTROL))


@pytest.mark.parametrize("day", [[7] * 36, [7, 14, 21] * 12])
def test_recording_a_dish_again_adds_no_dish(day):
    values = np.repeat(CONTROL + TREATED, 3) + np.tile([-1, 0, 1], 12)
    found = experiment(list(values), dish=np.repeat(range(12), 3), day=day)
    assert_like(found, stats.ttest_ind(TREATED, CONTROL, equal_var=False))


def test_conditions_from_different_preparations_count_preparations():
    found = experiment(preparation=list("aabbccddeeff"))
    means = np.reshape(CONTROL + TREATED, (2, 3, 2)).mean(axis=2)
    assert_like(found, stats.ttest_ind(means[1], means[0], equal_var=False))
    assert "preparations are counted" in found.notes[0]
    confounded = experiment(preparation=list("aaaaaabbbbbb"))
    assert confounded.table().q_value.isna().all() and "too few preparations" in confounded.notes[1]


@pytest.mark.parametrize("label", ["preparation", "day"])
def test_an_uneven_share_of_a_preparation_or_a_day_is_allowed_for(label):
    late = np.array([0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 1])
    values = np.array(CONTROL + TREATED) + 50 * late
    design = np.column_stack([np.repeat([0, 1], 6), late, np.ones(12)])
    slopes, (squares,), *_ = np.linalg.lstsq(design, values)
    error = np.sqrt(squares / 9 * np.linalg.inv(design.T @ design)[0, 0])
    row = experiment(list(values), **{label: late}).table().iloc[0]
    assert row.difference == pytest.approx(slopes[0])
    assert 1 <= (row.high - row.difference) / (stats.t.isf(0.025, 9) * error) < 1.2


def test_conditions_of_different_ages_are_named():
    assert "different days" in experiment(day=["DIV7"] * 6 + ["DIV14"] * 6).notes[0]


def test_a_finding_about_links_comes_last_and_with_its_caution():
    rows = {"name": list("abcdefghijkl"), "condition": ["control"] * 6 + ["drug"] * 6}
    summary = pd.DataFrame(rows | dict.fromkeys(["links", "groups"], CONTROL + TREATED))
    found = compare_conditions(summary, {"links": ("Links", ""), "groups": ("Groups", "")})
    assert [line.split(":")[0] for line in found.lines[1:]] == ["Groups", "Links"]
    assert "need not be one of wiring" in found.notes[0]
    assert set(LINK_MEASURES) < set(ALL_MEASURES)


def test_two_dishes_give_a_difference_and_no_test():
    found = experiment([1.0, 1.1, 9.0, 9.1])
    row = found.table().iloc[0]
    assert row.difference == pytest.approx(8) and np.isnan([row.low, row.q_value]).all()
    assert "too few dishes to test drug (2)" in found.notes[0] and len(found.lines) == 1


def test_few_distinct_values_are_no_proof():
    rows = experiment(CONTROL[:3] + TREATED[:3], links=[0, 0, 0, 1, 1, 1.01]).table()
    assert rows.p_value[1] == pytest.approx(2 / 20)
    assert experiment(links=[0] * 12).table().test[1] == "no spread between dishes"


def test_with_no_effect_few_experiments_show_a_difference():
    rng, names = np.random.default_rng(0), [f"m{k}" for k in range(8)]
    labels = pd.DataFrame(
        {"name": range(32), "condition": np.repeat(["a", "b"], 16), "dish": np.arange(32) // 2}
    ).assign(preparation=np.arange(32) // 4)
    shown = []
    for _ in range(100):
        parts = [rng.normal(size=(32 // k, 8)).repeat(k, axis=0) for k in (1, 2, 4)]
        rows = labels.join(pd.DataFrame(sum(parts), columns=names))
        found = compare_conditions(rows, dict.fromkeys(names, ("", "")))
        shown.append(any(each.is_shown for each in found.differences))
    assert sum(shown) <= 7


@pytest.mark.parametrize(("grown", "size"), [(lambda x: x - 10, "+0.95 /min"), (np.exp, "+159%")])
def test_the_trend_is_the_mean_slope_of_the_dishes(grown, size):
    slopes = np.array([0.9, 1.2, 1.0, 0.7])
    values = grown(slopes[:, None] * [7, 14, 21] + [[3], [9], [1], [5]]).ravel()
    found = experiment(list(values), dish=np.repeat(range(4), 3), day=["d7", "d14", "d21"] * 4)
    (trend,) = found.trends
    assert trend.effect.p_value == pytest.approx(stats.ttest_1samp(slopes, 0).pvalue)
    assert f"rises with age, {size} a day" in found.lines[-1]


@pytest.mark.parametrize(
    ("column", "named"),
    [
        ("fps", "frame rate"),
        ("duration_s", "length"),
        ("noise", "noise"),
        ("cells", "cells"),
        ("detectable_strength", "weakest link"),
    ],
)
def test_conditions_that_were_recorded_differently_are_named(column, named):
    (note,) = experiment(**{column: [0.1] * 6 + [0.2] * 6}).notes
    assert named in note and ("20% in drug" if "strength" in column else "0.2") in note
    assert experiment(**{column: [10, 20] * 6}).notes == ()


def test_the_reference_is_the_control_unless_one_is_given():
    assert reference_of(["TTX", "WT_TTX", "WT", "KO"]) == "WT"
    assert reference_of(["cortex", "hippocampus"]) == "cortex"
    assert reference_of(["control", "TTX"], "ttx") == "TTX"
    with pytest.raises(InputError, match="'control', 'TTX'"):
        reference_of(["control", "TTX"], "APV")
