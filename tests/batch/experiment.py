"""A few small recordings of cells that fire at random."""

import numpy as np
import pandas as pd
import tifffile
from scipy.signal import lfilter

from napari_gml.settings import Settings

SETTINGS = Settings().updated(grid="2x2", method="mle")


def movie(seed):
    random = np.random.default_rng(seed)
    calcium = lfilter([1], [1, -0.8], random.random((400, 2, 2)) < 0.06, axis=0)
    frames = 1000 + 300 * calcium.repeat(4, axis=1).repeat(4, axis=2)
    return (frames + random.normal(0, 20, frames.shape)).astype(np.uint16)


def write_movie(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, movie(seed), imagej=True, metadata={"axes": "TYX", "finterval": 0.1})
    return path


def summary(out):
    return pd.read_csv(out / "summary.csv", keep_default_na=False, dtype=str)


def contents(folder):
    """What a user sees in a folder."""
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]
