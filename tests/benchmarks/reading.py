"""How quickly, and in how much memory, large tables are read, beside numpy and pandas."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from napari_gml.io.tables import read_table
from napari_gml.settings import RecordingSettings
from tests.benchmarks.common import markdown, peak_bytes

ROIS, FRAMES, SPIKES = 5000, 30_000, 1_000_000
STATISTICS = ["npix", "radius", "compact", "skew", "std", "mrs", "solidity", "aspect_ratio"]


def write_suite2p(folder, rng):
    block = rng.normal(500, 20, (ROIS // 50, FRAMES)).astype("f4")
    for name in ("F", "Fneu"):
        np.save(folder / f"{name}.npy", np.tile(block, (50, 1)))
    np.save(folder / "iscell.npy", np.ones((ROIS, 2)))
    np.save(folder / "ops.npy", {"fs": 30.0, "meanImg": np.ones((512, 512), "f4")})
    rois = [
        {name: rng.integers(512, size=100) for name in ("ypix", "xpix", "lam", "overlap")}
        | {name: np.float64(rng.random()) for name in STATISTICS}
        | {"med": list(rng.integers(512, size=2))}
        for _ in range(ROIS)
    ]
    np.save(folder / "stat.npy", rois)


def ours(path):
    read_table(path, RecordingSettings(), neuropil=0.7 * path.is_dir())


def peer(path):
    if not path.is_dir():
        return pd.read_csv(path)
    cells = np.load(path / "iscell.npy")[:, 0] > 0
    np.load(path / "stat.npy", allow_pickle=True)
    return np.load(path / "F.npy")[cells] - 0.7 * np.load(path / "Fneu.npy")[cells]


def cost(reader, path):
    memory, start = peak_bytes(), time.process_time()
    reader(path)
    return f"{time.process_time() - start:.2f} s, {(peak_bytes() - memory) / 1e6:,.0f} MB"


def in_fresh_process(reader, path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(cost, reader, path).result()


def tables():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_suite2p(folder, rng)
        traces = rng.normal(500, 20, (10_000, 500))
        np.savetxt(folder / "traces.csv", traces, "%.3f", ",")
        spikes = np.c_[np.sort(rng.random(SPIKES)) * 3600, rng.integers(100, size=SPIKES)]
        np.savetxt(folder / "spikes.csv", spikes, "%.5f,%d", header="time_s,neuron", comments="")
        inputs = {
            f"suite2p, {ROIS:,} cells × {FRAMES:,} frames, less neuropil": folder,
            "CSV, 500 cells × 10,000 frames": folder / "traces.csv",
            f"CSV, {SPIKES:,} spikes": folder / "spikes.csv",
        }
        rows = [
            [title, *(in_fresh_process(reader, path) for reader in (ours, peer))]
            for title, path in inputs.items()
        ]
    header = ["CPU time and added memory", "napari-gml", "numpy or pandas, with no checks"]
    return {"reading": markdown([header, *rows])}
