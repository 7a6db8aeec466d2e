"""Fronts, groups and the wiring between modules, against known truths and on real cultures.

The design used seeds below 100 and the shared recordings. The seeds here played no part in it.
"""

import time
from dataclasses import replace
from functools import cache

import numpy as np
from sklearn.metrics import adjusted_rand_score

from napari_gml import pipeline
from napari_gml.activity.bursts import find_bursts
from napari_gml.activity.fronts import find_fronts
from napari_gml.activity.groups import find_groups
from napari_gml.inference.modules import infer_module_wiring
from napari_gml.settings import Settings
from tests.activity.dishes import ensemble_dish, front_dish, front_errors, modular_dish, shared_dish
from tests.activity.wired_dishes import grown_dish, leaky_dish
from tests.benchmarks.common import markdown
from tests.conftest import SHARED_DATA

FIRST_SEED = 1000
SOURCES = {"traces": "GCaMP6s", "spikes": "spike times"}
DISHES = {
    "Cascades": lambda seed: modular_dish(seed, 4 + seed % 5),
    "Leaky cells": lambda seed: leaky_dish(seed, 4 + seed % 5),
    "Grown stripes": lambda seed: grown_dish(seed, 4),
    "Unwired leaky cells": lambda seed: leaky_dish(seed, 4 + seed % 5, wired=False),
    "Ensembles": ensemble_dish,
    "Plain, leaky cells": lambda seed: leaky_dish(seed, 1, 400, cells_per_module=150),
    "Plain, grown": lambda seed: grown_dish(seed, 0, 400),
    "Plain, under fronts": lambda seed: front_dish(seed, 150, 400, (3, 25)),
    "Plain, local waves": lambda seed: front_dish(
        seed, zones_um=np.random.default_rng(seed).uniform(0, 2000, (50, 2)), reach_um=800
    ),
}


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


@cache
def dish_of(name, seed):
    return DISHES[name](seed) if seed else shared_dish(SHARED_DATA / "networks" / f"{name}.npz")


def with_cells(analysis, **changes):
    """The analysis with its cells changed, and its bursts found again."""
    analysis = replace(analysis, cells=replace(analysis.cells, **changes), fronts=None)
    return replace(analysis, bursts=find_bursts(analysis, analysis.settings.activity))


@cache
def results(name, seed, kind):
    """What is found in one dish: its fronts, its groups with and without positions, its links."""
    dish = dish_of(name, seed)
    analysis = dish.analysed(kind, modules=False, seed=seed)
    found = {
        "fronts": front_errors(dish, analysis) if dish.origins_um is not None else None,
        "groups": (analysis.groups, find_groups(with_cells(analysis, positions_px=None))),
    }
    if dish.module_links is not None and len(dish.module_links) > 1:
        named = with_cells(analysis, modules=dish.table("spikes").cells.modules)
        found["wiring"] = infer_module_wiring(named)
    return found


def fronts_table():
    name = "Plain, under fronts"

    def filmed(dish, seed):
        grid = Settings().updated(grid="20x20")
        return front_errors(dish, pipeline.run(dish.movie(seed=seed), grid, infer=False))

    def slow(dish, seed):
        return front_errors(dish, dish.analysed(fps=10.0, seed=seed))

    cases = {
        "Cells, GCaMP6s at 33 Hz": [results(name, s, "traces")["fronts"] for s in seeds(10)],
        "Filmed grid, GCaMP6s at 33 Hz": [filmed(dish_of(name, s), s) for s in seeds(4)],
        "Cells, GCaMP6s at 10 Hz": [slow(dish_of(name, s), s) for s in seeds(4)],
        "Spike times": [results(name, s, "spikes")["fronts"] for s in seeds(10)],
    }
    rows = [["Recording", "Bursts", "With an origin", "Origin: median error", "Interval holds"]]
    rows[0] += ["With a speed", "Speed: median error", "Interval holds"]
    for label, each in cases.items():
        errors = np.concatenate(each)
        rows.append([label, len(errors)])
        for column, form in (0, "{:.0f} µm"), (2, "{:.1%}"):
            given = errors[np.isfinite(errors[:, column])]
            rows[-1] += [
                f"{len(given) / len(errors):.0%}",
                form.format(np.median(given[:, column])),
            ]
            rows[-1] += [f"{given[:, column + 1].mean():.0%}"]
    return markdown(rows)


def runs(counts, shared):
    """A label, the dish's name and its seeds, for simulated dishes and for shared files."""
    yield from ((name, name, seeds(count)) for name, count in counts.items())
    yield from ((f"`{name}`", name, [0]) for name in shared if SHARED_DATA.is_dir())


def wiring_table():
    rows = [["Dish", "From", "Dishes", "True links", "Found", "Listed", "Of those, true"]]
    counts = {"Cascades": 10, "Leaky cells": 10, "Grown stripes": 4, "Unwired leaky cells": 5}
    shared = ["dish_six_modules", "culture_striped", "dense_modules", "sparse_modules"]
    for label, name, used in runs(counts, shared):
        for kind, source in SOURCES.items():
            true = np.concatenate([dish_of(name, s).module_links.ravel() for s in used])
            listed = np.concatenate([results(name, s, kind)["wiring"].links.ravel() for s in used])
            found, right = (
                f"{np.mean(a[b]):.0%}" if b.any() else "–"
                for a, b in [(listed, true), (true, listed)]
            )
            rows.append([label, source, len(used), true.sum(), found, listed.sum(), right])
    return markdown(rows)


def groups_table():
    rows = [["Dish", "From", "Dishes", "Adjusted Rand index", "Without positions", "Right count"]]
    counts = {"Cascades": 10, "Leaky cells": 10, "Grown stripes": 4, "Ensembles": 10}
    shared = ["dish_six_modules", "culture_striped", "dense_modules", "sparse_modules"]
    for label, name, used in runs(counts, shared):
        for kind, source in SOURCES.items():
            scores, right = [], 0
            for seed in used:
                true, found = dish_of(name, seed).modules, results(name, seed, kind)["groups"]
                scores.append([adjusted_rand_score(true, g.labels) if g else 0 for g in found])
                right += len(found[0] or ()) == true.max() + 1
            means = [f"{mean:.2f}" for mean in np.mean(scores, axis=0)]
            rows.append([label, source, len(used), *means, right])
    return markdown(rows)


def plain_table():
    rows = [["Dish", "Recordings", "With groups", "With groups, without positions"]]
    counts = {"Plain, leaky cells": 8, "Plain, grown": 8, "Plain, under fronts": 10}
    shared = ["dish_mild", "dish_bursting", "culture_flat", "culture_flat_bursty"]
    for label, name, used in runs(counts | {"Plain, local waves": 5}, shared):
        found = [results(name, seed, kind)["groups"] for seed in used for kind in SOURCES]
        rows.append(
            [label, len(found), *(sum(map(bool, each)) for each in zip(*found, strict=True))]
        )
    return markdown(rows)


def chambers_table():
    rows = [["Day", "Link", "Probability", "Passed on", "Delay"]]
    for day in 19, 7:
        dish = shared_dish(SHARED_DATA / "cultures" / f"two_chambers_div{day}.npz")
        wiring = infer_module_wiring(dish.analysed("spikes"))
        for source, target in (0, 1), (1, 0):
            link, delay = (target, source), wiring.delays_s[target, source]
            rows.append([day, f"{source}→{target}", f"{wiring.link_probability[link]:.2f}"])
            rows[-1] += [
                f"{wiring.passed_on[link]:.0%}",
                f"{1000 * delay:.0f} ms" if delay > 0 else "–",
            ]
    return markdown(rows)


def time_table():
    rows = [["400 cells, 15 minutes at 33 Hz", "Bursts", "Fronts", "Groups", "Module wiring"]]
    dishes = {
        "Fronts, in 4 bands": front_dish(FIRST_SEED, 400, 900),
        "8 modules": modular_dish(FIRST_SEED, 8, 900, cells_per_module=50),
    }
    for label, dish in dishes.items():
        if dish.modules is None:
            dish = replace(dish, modules=(dish.positions_um[:, 1] // 500).astype(int))
        analysis = dish.analysed()
        rows.append([label, len(analysis.bursts)])
        for step in find_fronts, find_groups, infer_module_wiring:
            start = time.process_time()
            step(analysis)
            rows[-1].append(f"{time.process_time() - start:.2f} s")
    return markdown(rows)


def tables():
    found = {
        "modules-fronts": fronts_table(),
        "modules-wiring": wiring_table(),
        "modules-groups": groups_table(),
        "modules-plain": plain_table(),
        "modules-time": time_table(),
    }
    return found | ({"modules-chambers": chambers_table()} if SHARED_DATA.is_dir() else {})
