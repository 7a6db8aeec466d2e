"""Time and memory from spike times, beside Elephant's TSPE. Each case runs in its own process."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from napari_gml import pipeline
from napari_gml.settings import Settings
from tests.benchmarks.common import markdown, peak_bytes
from tests.benchmarks.spikes import tspe
from tests.conftest import SHARED_DATA
from tests.inference import spike_sims
from tests.inference.cultures import analysed, grown, public


def _ours(known):
    analysed(grown(40, seed=1, duration_s=120).table())  # compile or load the kernels
    settings, reports = Settings(), [time.perf_counter()]
    analysis = pipeline.from_table(known.table(), settings)
    pipeline.finish(analysis, settings, lambda *_: reports.append(time.perf_counter()))
    reports.append(time.perf_counter())
    return reports[-1] - reports[0], peak_bytes(), np.diff(reports).max()


def _peer(known):
    tspe(known.first(20))  # imports
    start = time.perf_counter()
    tspe(known)
    return time.perf_counter() - start


def _alone(function, known):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, known).result()


def tables():
    cases = (
        ("culture_striped", public(SHARED_DATA, "culture_striped"), True),
        ("A bursting culture", grown(1000, seed=1), False),
        ("Cells at 3 Hz under shared drive", spike_sims.planted(1, 1000, rate=3)[0], False),
    )
    rows = [["Recording", "Cells × minutes", "Time", "TSPE", "Memory", "Longest wait for Cancel"]]
    for name, known, with_peer in cases:
        seconds, memory, wait = _alone(_ours, known)
        size = f"{len(known.cells):,} × {known.spikes.duration_s / 60:.0f}"
        peer = f"{_alone(_peer, known):.1f} s" if with_peer else ""
        rows.append(
            [name, size, f"{seconds:.1f} s", peer, f"{memory / 1e9:.1f} GB", f"{wait:.1f} s"]
        )
    return {"spikes_speed": markdown(rows)}
