"""Spike times of bursting dishes on electrodes, with a known burst rate."""

import numpy as np
import pandas as pd

from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Spikes
from napari_gml.settings import Settings


def bursting_spikes(seed, per_min, duration_s=600, electrodes=16, background_hz=0.5, links=0):
    """Times and electrodes. Bursts come at gamma intervals with a CV of 0.5, as in cultures."""
    rng = np.random.default_rng(seed)
    count = int(3 * per_min * duration_s / 60) + 10
    starts = np.cumsum(rng.gamma(4, 15 / per_min, count)) - rng.uniform(0, 60 / per_min)
    starts = starts[(starts > 0) & (starts < duration_s - 2)]
    vigour, length_s = rng.lognormal(0, 0.15, 2) * (12, 0.08)
    times, cells = [], []
    for electrode, gain in enumerate(rng.lognormal(0, 0.4, electrodes)):
        within = np.repeat(starts, rng.poisson(vigour * gain, len(starts)))
        lone = rng.uniform(0, duration_s, rng.poisson(background_hz * gain * duration_s))
        times.append(np.r_[within + rng.gamma(2, length_s, len(within)), lone])
        cells.append(np.full(len(times[-1]), electrode))
    for _ in range(links):  # a fifth of the source's spikes are followed 3 ms later
        source, target = rng.choice(electrodes, 2, replace=False)
        passed = times[source][rng.random(len(times[source])) < 0.2]
        times.append(np.minimum(passed + rng.normal(0.003, 0.0005, len(passed)), duration_s - 1e-3))
        cells.append(np.full(len(passed), target))
    times, cells = np.concatenate(times), np.concatenate(cells)
    order = np.argsort(times)
    return times[order].round(5), cells[order]


def write_plate(path, rates, duration_s=600, electrodes=16, seed=0, **options):
    """A spike list with a column of wells; ``rates`` has each well's bursts a minute."""
    wells = []
    for number, (well, rate) in enumerate(rates.items()):
        times, cells = bursting_spikes([seed, number], rate, duration_s, electrodes, **options)
        wells.append(pd.DataFrame({"time_s": times, "electrode": cells + 1, "well": well}))
    pd.concat(wells).sort_values("time_s").to_csv(path, index=False)
    return path


def two_modules(seed, per_min=8.0, passed_on=0.8, duration_s=600):
    """An analysis in which module A passes a share of its bursts on to B, 80 ms later."""
    rng = np.random.default_rng(seed)
    first = np.cumsum(rng.gamma(4, 15 / per_min, 400))
    own = np.cumsum(rng.gamma(4, 15 / 2, 400))
    second = np.r_[first[rng.random(400) < passed_on] + 0.08, own]
    times, cells = [], []
    for cell in range(24):
        starts = (first, second)[cell // 12]
        within = np.repeat(starts, rng.poisson(8, len(starts)))
        lone = rng.uniform(0, duration_s, rng.poisson(0.3 * duration_s))
        times.append(np.r_[within + rng.gamma(2, 0.03, len(within)), lone])
        cells.append(np.full(len(times[-1]), cell))
    times, cells = np.concatenate(times), np.concatenate(cells)
    order = np.argsort(times)[: np.sum(times < duration_s)]
    named = Cells(tuple(map(str, range(24))), None, ("A",) * 12 + ("B",) * 12)
    return Analysis(Settings(), named, spikes=Spikes(times[order], cells[order], duration_s))
