"""What the check for artefacts corrects, names and misses, and how often it warns of nothing."""

from itertools import product

import numpy as np

from napari_gml.model.recording import Spikes
from napari_gml.settings import TraceSettings
from napari_gml.simulation import DYE, GCAMP6, GCAMP6S, GCAMP8, fluorescence
from napari_gml.traces.artefacts import check_spikes, check_traces
from tests.activity.dishes import ensemble_dish, front_dish, modular_dish
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, grown, public
from tests.inference.microscope import stimulated
from tests.traces import rigs

SEEDS = (821, 822, 823)  # nothing was decided on these
CLEAN_SEED = 841
DURATION_S = 300.0


def outcome(table, links):
    """The true pairs that are linked, the false ones, the events, and the kinds of artefact."""
    analysis, count = analysed(table), len(links)
    found = analysis.network.links | analysis.network.links.T
    true = np.sum(found[:count, :count] & links)
    kinds = {artefact.kind for artefact in analysis.artefacts}
    return true, found.sum() // 2 - true, analysis.event_counts.sum(), kinds


def fault_rows():
    yield (
        "Fault",
        "Named",
        "As good as clean",
        "One or the other",
        "Links kept",
        "Most false pairs added",
        "Events, × clean",
    )
    traces = [
        (rigs.filmed(rigs.wired_pairs(seed)[0], 20, seed), rigs.wired_pairs(seed)[1])
        for seed in SEEDS
    ]
    units = [rigs.sorted_units(seed) for seed in SEEDS]
    for faults, recordings in ((rigs.TRACE_FAULTS, traces), (rigs.SPIKE_FAULTS, units)):
        clean = [outcome(*recording) for recording in recordings]
        for fault, names in faults.items():
            runs = []
            for index, strength in product(range(len(SEEDS)), range(3)):
                (table, links), (true, false, events, _) = recordings[index], clean[index]
                rng = np.random.default_rng([SEEDS[index], strength])
                got = outcome(fault(table, strength, rng), links)
                runs.append((bool(got[3] & names), got[0] / true, got[1] - false, got[2] / events))
            named, kept, added, events = np.transpose(runs)
            good = (kept >= 0.8) & (added <= 1) & (np.abs(events - 1) <= 0.3)
            row = (
                fault.__name__.replace("_", " ").capitalize(),
                *(
                    f"{int(each.sum())} of {len(runs)}"
                    for each in (named, good, good | (named > 0))
                ),
                f"{kept.min():.0%} to {kept.max():.0%}",
                f"{added.max():.0f}",
                f"{events.min():.2f} to {events.max():.2f}",
            )
            print(*row, sep=" | ", flush=True)
            yield row


def _electrodes(name):
    with np.load(SHARED_DATA / "cultures" / f"{name}.npz") as file:
        kept = file["times_s"] < DURATION_S
        units = np.unique(file["ids"][kept], return_inverse=True)[1]
        return Spikes(file["times_s"][kept].astype(float), units, DURATION_S)


def clean_activity():
    """Spikes of many kinds of culture, by kind."""
    seed = CLEAN_SEED

    def networks(*names):
        return [public(SHARED_DATA, name).first(DURATION_S).spikes for name in names]

    dishes = (
        front_dish(seed, 60, DURATION_S),
        front_dish(seed, 60, DURATION_S, period_s=3),
        modular_dish(seed, 4, DURATION_S),
        ensemble_dish(seed, duration_s=DURATION_S),
    )
    return {
        "Sparse firing, with links or stimuli": [
            *(rigs.wired_pairs(seed, 60, rate_hz=rate)[0] for rate in (0.05, 0.2, 0.5)),
            stimulated(80, DURATION_S, seed)[0],
        ],
        "Grown cultures": [
            grown(100, stripes, seed, DURATION_S, noise).spikes
            for stripes, noise in product((0, 3), (2.3, 3.0))
        ],
        "Bursting dishes": networks(
            "dish_mild", "dish_bursting", "dish_six_modules", "dense_modules"
        ),
        "Fronts, modules and ensembles": [dish.spikes for dish in dishes],
        "Cells that never rest": networks("chalearn_cc03", "tspe_example", "ren50"),
        "Real spikes of cultures": [
            _electrodes(f"g2c/{name}")
            for name in ("ctx11B_div14", "ctx11D_div21", "hpc186_div14", "hpc187_div21")
        ],
        "Real bursts in quick succession": [_electrodes("g2c/hpc189_div21")],
    }


def filmed_at_random(spikes, rng):
    """Some of the cells, with a frame rate, indicator, noise, length and bleaching drawn by lot."""
    cells = rng.permutation(spikes.cell_index.max() + 1)[spikes.cell_index]
    count, seconds = min(cells.max() + 1, rng.choice([4, 10, 30, 60])), rng.choice([60, 300, 300])
    kept, fps = (cells < count) & (spikes.times_s < seconds), rng.choice([2, 5, 10, 20, 33])
    raw = fluorescence(
        Spikes(spikes.times_s[kept], cells[kept], seconds),
        count,
        fps,
        indicator=(DYE, GCAMP6, GCAMP6S, GCAMP6S, GCAMP8)[rng.integers(5)],
        noise_sd=rng.choice([0.003, 0.01, 0.03, 0.06]),
        seed=rng.integers(1000),
    )
    fading = np.exp(-np.arange(len(raw)) / fps / 60)[:, None]
    return raw * (1 + rng.choice([0, 0, 0.4]) * fading), fps


def clean_rows(films=12):
    yield "Activity", "Films with a warning", "Which", "Spike lists with a warning"
    rng = np.random.default_rng(CLEAN_SEED)
    for name, recordings in clean_activity().items():
        found = [
            check_traces(*filmed_at_random(spikes, rng), TraceSettings()).artefacts
            for spikes in recordings * films
        ]
        lists = [
            bool(check_spikes(each, [""] * (each.cell_index.max() + 1))[1]) for each in recordings
        ]
        kinds = ", ".join(sorted({artefact.kind for each in found for artefact in each}))
        yield (
            name,
            f"{sum(map(bool, found))} of {len(found)}",
            kinds,
            f"{sum(lists)} of {len(lists)}",
        )


def tables() -> dict[str, str]:
    return {"faults": markdown(fault_rows()), "false_warnings": markdown(clean_rows())}


if __name__ == "__main__":
    show(tables())
