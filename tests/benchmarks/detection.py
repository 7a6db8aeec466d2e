"""Cell detection against known cells, with the diameter estimated, on altered copies too."""

import numpy as np
import tifffile
from scipy import ndimage

from napari_gml.io.roi_files import read_rois
from napari_gml.rois import detect_rois
from napari_gml.simulation import grow_culture, render_movie, simulate_spikes
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.rois.scoring import matches

# Movie, labels, how near a centre must be (px), and a factor to rescale by.
PUBLIC = {
    "neurofinder": ("movie_crop.tif", "labels_crop.tif", 5, 1.5),
    "cali_plate": ("spont_movie.tif", "spont_labels.tif", 15, 0.5),  # cells are 40 px wide
}


def simulated():
    for seed, stripes, pixel_size in [(11, 3, 2.5), (12, 0, 2.5), (13, 4, 1.5), (14, 0, 3.2)]:
        culture = grow_culture(100, stripes=stripes, seed=seed, aspect=4 / 3)
        spikes = simulate_spikes(culture, 120, seed=seed)
        movie, rois = render_movie(culture, spikes, 33, seed=seed, pixel_size=pixel_size)
        name = f"simulated, seed {seed}, {pixel_size} µm/px"
        yield name, movie.frames, rois.cells().positions_px, 5


def public():
    for name, (movie, labels, within, zoom) in PUBLIC.items():
        folder = SHARED_DATA / "movies" / name
        frames = tifffile.imread(folder / movie)
        known = read_rois(folder / labels, frames.shape[1:]).cells().positions_px
        half = len(frames) // 2
        yield name, frames, known, within
        yield f"{name}, first third", frames[: len(frames) // 3], known, within
        yield f"{name}, second half", frames[half:], known, within
        zoomed = np.stack([ndimage.zoom(frame, zoom, order=1) for frame in frames])
        stretch = (np.array(zoomed.shape[1:]) - 1) / (np.array(frames.shape[1:]) - 1)
        yield f"{name}, rescaled × {zoom}", zoomed, known * stretch, within * zoom


def row(name, frames, known, within):
    found = detect_rois(frames).cells().positions_px
    hits = matches(found, known, within)
    f1 = 2 * hits / (len(found) + len(known))
    return name, f"{within:g}", len(known), len(found), hits, f"{f1:.2f}"


def tables() -> dict[str, str]:
    sources = [simulated, public] if SHARED_DATA.is_dir() else [simulated]
    head = [("Movie", "Centres within (px)", "Cells", "Detected", "Matched", "F1")]
    return {"detection": markdown(head + [row(*case) for source in sources for case in source()])}


if __name__ == "__main__":
    show(tables())
