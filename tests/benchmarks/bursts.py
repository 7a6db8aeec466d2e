"""Bursts, transients, synchrony and responses, on real cultures and against known truths."""

import time

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from napari_gml import pipeline
from napari_gml.activity.bursts import burst_measures, find_bursts
from napari_gml.activity.responses import find_responses
from napari_gml.activity.synchrony import measure_synchrony
from napari_gml.activity.transients import find_transients
from napari_gml.settings import ActivitySettings, Settings
from napari_gml.simulation import GCAMP6S
from napari_gml.simulation.calcium import true_dff
from tests.activity import treated
from tests.activity.dishes import front_dish, modular_dish
from tests.activity.treated import analysed, arrays, filmed, shifted, spikes_of
from tests.benchmarks.common import markdown
from tests.conftest import SHARED_DATA

SEED = 1000  # none from here on played a part in the design
COPIES = 10


def bursts_of(analysis):
    return find_bursts(analysis, ActivitySettings())


def recording(name):
    data = arrays(SHARED_DATA / f"{name}.npz")
    if "traces" in data:
        return analysed(data["traces"].astype(np.float32), fps=float(data["fps"]))
    spikes = spikes_of(data["times_s"], data["ids"], data["duration_s"])
    return analysed(spikes, len(data["module"]) if "module" in data else data["ids"].max() + 1)


def real_counts():
    def read(path, **settings):
        return pipeline.run(path, Settings().updated(**settings), infer=False)

    cali = SHARED_DATA / "movies" / "cali_plate"
    together = SHARED_DATA.parent / "cases" / "artefacts" / "09_all_fire_together.csv"
    cases = [
        (name, expected, recording(f"cultures/{name}"))
        for name, expected in [
            ("fluorosnnap", "37 (the lab's)"),
            ("two_chambers_div19", "24"),
            ("two_chambers_div7", "11"),
            ("stetter_clear", "46 (model-labelled)"),
            ("stetter_noisy", "100 (model-labelled)"),
            ("hipsc_no_bursts", "0"),
        ]
    ]
    movie = read(cali / "spont_movie.tif", fps=10, rois=cali / "spont_labels.tif")
    cases += [("cali_plate", "3 or 4", movie), ("all cells alike (simulated)", 17, read(together))]
    rows = [["Recording", "Expected", "Found", f"In {COPIES} shifted copies"]]
    for name, expected, analysis in cases:
        chance = sum(len(bursts_of(shifted(analysis, SEED + copy))) for copy in range(COPIES))
        rows.append([name, expected, len(bursts_of(analysis)), chance])
    return markdown(rows)


def arrays_of_electrodes():
    published, found = pd.read_csv(SHARED_DATA / "cultures" / "g2c" / "published.csv"), []
    for file in published.file:
        analysis = recording(f"cultures/g2c/{file.removesuffix('.npz')}")
        bursts = bursts_of(analysis)
        measures = burst_measures(bursts)
        found.append(
            [
                measures["burst_rate_per_min"],
                np.median(bursts.duration_s),
                measures["burst_duration_s"],
                measure_synchrony(analysis).mean,
            ]
        )
    rows = [
        [
            "Measure",
            "Median, ours",
            "Median, published",
            "Median ratio",
            "Spearman ρ",
            "Largest difference",
        ]
    ]
    names = ["Bursts a minute", "Median duration, s", "Mean duration, s", "Tiling coefficient"]
    columns = ["bursts_per_min", "burst_s", "burst_s", "tiling"]
    for name, ours, column in zip(names, np.transpose(found), columns, strict=True):
        theirs = published[column]
        figures = (
            np.median(ours),
            theirs.median(),
            np.median(ours / theirs),
            spearmanr(ours, theirs)[0],
        )
        rows.append([name, *(f"{x:.2f}" for x in figures), f"{np.abs(ours - theirs).max():.2g}"])
    return markdown(rows)


def frame_rates():
    dishes = [("Six modules of wired cells", recording("networks/dish_six_modules"), "")]
    for count in (4, 8):
        dish = modular_dish(SEED + count, count)
        apart = 1 + np.sum(np.diff(np.sort(dish.starts_s)) > 0.6)
        dishes.append((f"{count} modules", dish.analysed("spikes", modules=False), apart))
    rows = [["Dish", "Planted", "Spike times", "5 Hz", "10 Hz", "33 Hz"]]
    for name, spikes, planted in dishes:
        films = (filmed(spikes.spikes, len(spikes.cells), fps, SEED) for fps in (5, 10, 33))
        rows.append([name, planted, *(len(bursts_of(each)) for each in (spikes, *films))])
    return markdown(rows)


def transients():
    rows = [["Spikes apart by", "Transients", "Count, error", "Mean amplitude, error"]]
    for seed, spacing_s in enumerate((0.01, 0.03, 0.1), SEED):
        spikes, onsets, cells = treated.transient_trains(seed, 30, spacing_s=spacing_s)
        found = find_transients(filmed(spikes, 30, 10, seed))
        dff = true_dff(spikes, 30, 10, indicator=GCAMP6S, seed=seed)
        frames = (10 * onsets).astype(int)
        heights = dff[frames[:, None] + np.arange(15), cells[:, None]].max(axis=1)
        heights -= dff[frames - 1, cells]
        errors = len(found) / len(onsets) - 1, found.amplitude_dff.mean() / heights.mean() - 1
        rows.append([f"{1000 * spacing_s:g} ms", len(onsets), *(f"{e:+.1%}" for e in errors)])
    return markdown(rows)


def responses():
    rows = [
        [
            "Treatment",
            "From",
            "Dishes",
            "Responders found",
            "False among those called",
            "Any call, with no responder",
        ]
    ]
    cases = [
        ("30 pulses", treated.stimulated, {}),
        ("A drug for 150 s", treated.drugged, {}),
        ("A drug for 20 s", treated.drugged, {"drug_s": (200, 220), "added_hz": 4}),
    ]
    for name, make, options in cases:
        for fps, dishes in ((None, 200), (10, 40)):
            some, none = (
                np.array(
                    [
                        find_responses(dish, dish.settings.activity).responds[0]
                        for dish in (
                            make(SEED + n, count, fps, 20, **options) for n in range(dishes)
                        )
                    ]
                )
                for count in (5, 0)
            )
            false = some[:, 5:].sum(axis=1) / np.maximum(some.sum(axis=1), 1)
            shares = some[:, :5].mean(), false.mean(), none.any(axis=1).mean()
            source = f"{fps} Hz traces" if fps else "spikes"
            rows.append([name, source, dishes, *(f"{share:.1%}" for share in shares)])
    return markdown(rows)


def times():
    def spiking(cells, duration_s, *rates):
        spikes = treated.culture(np.random.default_rng(SEED), cells, duration_s, *rates)
        return analysed(spikes_of(*spikes, duration_s), cells)

    cases = {
        "400 traces, 15 minutes at 33 Hz": front_dish(SEED, 400, 900).analysed(),
        "60 electrodes, 24 hours": spiking(60, 86400, 0.01, 0.1),
        "5,000 cells, 200 s": spiking(5000, 200),
    }
    rows = [["Recording", "Events", "Bursts, s", "Transients, s", "Synchrony, s"]]
    for name, analysis in cases.items():
        rows.append([name, f"{analysis.event_counts.sum():,}"])
        for measure in (bursts_of, find_transients, measure_synchrony):
            start = time.process_time()
            result = measure(analysis)
            rows[-1].append("" if result is None else f"{time.process_time() - start:.1f}")
    return markdown(rows)


def tables():
    return {
        "burst-counts": real_counts(),
        "burst-g2c": arrays_of_electrodes(),
        "burst-frame-rates": frame_rates(),
        "transient-counts": transients(),
        "response-calls": responses(),
        "activity-times": times(),
    }
