"""How often an experiment reports a difference, with and without one, and how long a plate takes.

Simulated dishes are analysed once, by the whole pipeline. Each experiment then draws its dishes
from them, and gives out the conditions at random.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import napari_gml
from napari_gml import pipeline
from napari_gml.comparison.conditions import compare_conditions
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import Settings
from napari_gml.validation.measures import MEASURES, summarise
from tests.benchmarks.common import markdown, show
from tests.comparison.dishes import bursting_spikes, write_plate

DURATION_S, ELECTRODES, PER_MIN = 300, 16, 6.0
DISH_SD, PREPARATION_SD = 0.15, 0.3  # of the logarithm of the burst rate
PREPARATIONS, DISHES, DAYS = 10, 4, (14, 21)


def measured(seed, per_min, **options):
    times, cells = bursting_spikes(seed, per_min, DURATION_S, ELECTRODES, **options)
    ids = tuple(map(str, range(ELECTRODES)))
    table = Table(Cells(ids), None, spikes=Spikes(times, cells, DURATION_S))
    return {"name": str(seed)} | summarise(pipeline.run(table, Settings())).values


def unaffected(seed):
    """Preparations and dishes differ in their bursts, their background and their links."""
    rng, rows = np.random.default_rng(seed), []
    for preparation in range(PREPARATIONS):
        shared = rng.lognormal(0, PREPARATION_SD, 3)
        for dish in range(DISHES):
            rate, background, links = shared * rng.lognormal(0, DISH_SD, 3) * (PER_MIN, 0.5, 2)
            for day in DAYS:
                labels = {"preparation": preparation, "dish": dish, "day": day}
                options = {"background_hz": background, "links": rng.poisson(links)}
                rows.append(labels | measured([seed, *labels.values()], rate * day / 17, **options))
    return pd.DataFrame(rows)


def raised(seed, count=32):
    rng = np.random.default_rng(seed)
    rows = []
    for side, (name, factor) in enumerate({"control": 1, "drug": 1.5}.items()):
        for dish, own in enumerate(rng.lognormal(0, DISH_SD, count)):
            values = measured([seed, side, dish], PER_MIN * factor * own, links=rng.poisson(2))
            rows.append(values | {"condition": name})
    return pd.DataFrame(rows)


def designs(pool, rng):
    """One experiment of each design, with a condition that does nothing."""
    order = pool.preparation.map(dict(enumerate(rng.permutation(PREPARATIONS))))
    place = np.argsort(rng.random((PREPARATIONS, DISHES)))[pool.preparation, pool.dish]
    late, second = pool.day == DAYS[1], rng.integers(2, size=(PREPARATIONS, DISHES))
    uneven = place < np.where(order % 2, 1, 3)
    chosen = {
        "3 dishes a side, each from its own preparation": (
            late & (order < 6) & (place == 0),
            order % 2,
        ),
        "8 a side, from 4 preparations that give both": (late & (order < 4), place % 2),
        "The same, each recorded on two days": (order < 4, place % 2),
        "The same, uneven, and a fifth of the recordings lost": (
            (order < 4) & (rng.random(len(pool)) > 0.2),
            uneven,
        ),
        "16 a side, from 4 preparations for each condition": (order < 8, order % 2),
    }
    for name, (kept, treated) in chosen.items():
        yield name, pool.assign(condition=np.where(treated, "drug", "control"))[kept]
    # The two days stand for two sessions, in a random order.
    paired = pool.assign(
        condition=np.where(late == second[pool.preparation, pool.dish], "drug", "control")
    )
    yield "8 dishes, each under both conditions", paired[order < 2]


def shown(rows):
    return {it.measure for it in compare_conditions(rows, MEASURES).differences if it.is_shown}


def plate_seconds(seed):
    """Wall and CPU time of a whole batch, from a spike list of 48 wells to the page."""
    wells = [f"{row}{column}" for row in "ABCDEF" for column in range(1, 9)]
    rates = dict(zip(wells, np.random.default_rng(seed).lognormal(2, 0.3, 48), strict=True))
    plate_map = pd.DataFrame({"well": wells, "condition": [f"dose {well[0]}" for well in wells]})
    with tempfile.TemporaryDirectory() as folder:
        plate = write_plate(Path(folder, "plate.csv"), rates, 900, seed=seed, links=6)
        start = time.perf_counter(), sum(os.times()[:4])
        done = napari_gml.batch(plate, Path(folder, "out"), plate_map=plate_map)
        wall, cpu = time.perf_counter() - start[0], sum(os.times()[:4]) - start[1]
    assert [outcome.status for outcome in done] == ["done"] * 48
    spikes = (done.summary.event_rate_per_min * 15 * 16).sum()
    return [
        ["Wells", "Spikes", "Time", "CPU time"],
        [48, f"{spikes:,.0f}", f"{wall:.0f} s", f"{cpu:.0f} s"],
    ]


def error_rates(pool, dishes, seed, experiments=200):
    rng, false = np.random.default_rng(seed), {}
    for _ in range(experiments):
        for name, rows in designs(pool, rng):
            false.setdefault(name, []).append(bool(shown(rows)))
    power = [["Dishes a side", "Higher burst rate reported"]]
    for count in (4, 6, 8):
        drawn = (
            dishes.groupby("condition").sample(count, random_state=rng) for _ in range(experiments)
        )
        power.append([count, f"{np.mean(['burst_rate_per_min' in shown(it) for it in drawn]):.0%}"])
    null = [[name, f"{np.mean(reported):.1%}"] for name, reported in false.items()]
    return {
        "conditions-null": markdown([["Design", "Any difference reported"], *null]),
        "conditions-power": markdown(power),
    }


def tables(seed=7000) -> dict[str, str]:
    rates = error_rates(unaffected(seed), raised(seed + 1), seed)
    return rates | {"conditions-plate": markdown(plate_seconds(seed))}


if __name__ == "__main__":
    show(tables())
