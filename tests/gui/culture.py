"""A tiny culture whose every link is known, as a movie that is wider than it is high."""

from functools import cache

import numpy as np
import tifffile
from scipy.signal import lfilter

from napari_gml import pipeline
from napari_gml.report.folders import write_results
from napari_gml.settings import Settings
from napari_gml.simulation import sample_ising

FPS, PIXEL_SIZE, FRAMES, SHAPE = 10.0, 2.0, 4000, (40, 72)
CENTRES = np.array(
    [(7, 8), (9, 25), (6, 44), (10, 63), (31, 9), (29, 27), (33, 45), (30, 64), (20, 36)]
)
IDS = [str(number) for number in range(1, 10)]
INHIBITORY, SILENT = "6", "9"
# (source, target): sign
LINKS = {
    **dict.fromkeys([("1", "2"), ("1", "5"), ("2", "3"), ("3", "4"), ("4", "8"), ("8", "7")], 1),
    **dict.fromkeys([("6", "1"), ("6", "7"), ("6", "4")], -1),
}
SETTINGS = {
    "method": "gml",
    "bin_ms": 100,
    "event_mode": "runs",
    "high_threshold": 4.0,
    "low_threshold": 4.0,
    "shared_light": "keep",
}


def raster(links=LINKS, frames=FRAMES, seed=0):
    couplings = np.zeros((9, 9))
    for (source, target), sign in links.items():
        couplings[IDS.index(target), IDS.index(source)] = 0.7 * sign
    fired = sample_ising(couplings, couplings.sum(axis=1) - 1.2, frames, seed)
    fired[:, IDS.index(SILENT)] = False
    return fired


def at(y, x):
    """A pixel's place in the viewer's world."""
    return np.array([y, x]) * PIXEL_SIZE


def labels():
    image = np.zeros(SHAPE, np.uint16)
    rows, columns = np.indices(SHAPE)
    for number, (y, x) in enumerate(CENTRES, 1):
        image[np.hypot(rows - y, columns - x) <= 3] = number
    return image


@cache
def movie():
    brightness = 1000 + 400 * lfilter([1], [1, -0.5], raster(), axis=0)
    frames = np.column_stack([np.full(FRAMES, 200), brightness])[:, labels()]
    return (frames + np.random.default_rng(0).integers(0, 60, frames.shape)).astype(np.uint16)


def write_files(folder):
    metadata = {"axes": "TYX", "finterval": 1 / FPS, "unit": "um"}
    resolution = (1 / PIXEL_SIZE,) * 2
    tifffile.imwrite(
        folder / "movie.tif", movie(), imagej=True, resolution=resolution, metadata=metadata
    )
    tifffile.imwrite(folder / "labels.tif", labels())
    settings = Settings().updated(rois=folder / "labels.tif", bands=2, **SETTINGS)
    write_results(pipeline.run(folder / "movie.tif", settings), folder / "results")
    return folder


def drawn_links(layer):
    """What a layer of links says it shows: (source, target): sign."""
    features = layer.features
    pairs = zip(features["source"], features["target"], strict=True)
    return dict(zip(pairs, np.sign(features["coupling"]), strict=True))


def in_world(layer, points):
    return np.array([layer.data_to_world(point)[-2:] for point in points])
