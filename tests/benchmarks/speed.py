"""From raw traces to a network, at the sizes of real recordings."""

import multiprocessing
import time

import numpy as np

from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.simulation import GCAMP6, fluorescence, light_leak
from tests.benchmarks.common import markdown, peak_bytes, show
from tests.inference.cultures import analysed, grown

SIZES = ((400, 29_700), (1000, 30_000), (5000, 30_000))
FPS = 33.0
DISH = 200  # cells


def field_of_dishes(cells, frames):
    """Copies of one culture side by side, each at another time, with unequal cells and a leak."""
    known, duration_s = grown(DISH, duration_s=frames / FPS), frames / FPS
    spikes, places = known.spikes, known.cells.positions_px
    traces, positions = np.empty((frames, cells), np.float32), []
    for dish in range(cells // DISH):
        times = (spikes.times_s + duration_s * dish * DISH / cells) % duration_s
        traces[:, dish * DISH : (dish + 1) * DISH] = fluorescence(
            Spikes(times, spikes.cell_index, duration_s),
            DISH,
            FPS,
            seed=dish,
            indicator=GCAMP6,
            noise_sd=0.02,
            leak=light_leak(places, 0.15, 100),
        )
        positions.append(places + 1500 * np.array(divmod(dish, 5)))
    return Table(Cells(tuple(map(str, range(cells))), np.vstack(positions)), traces, fps=FPS)


def from_traces(cells, frames):
    analysed(field_of_dishes(DISH, 3000))  # load the compiled kernels
    table = field_of_dishes(cells, frames)
    start = time.perf_counter()
    links = analysed(table).network.links
    seconds, dishes = time.perf_counter() - start, np.arange(cells) // DISH
    return seconds, peak_bytes() / 1e9, links.sum(), links[dishes[:, None] != dishes].sum()


def size_rows():
    yield "ROIs × frames", "Raw traces to network", "Peak memory", "Links", "Between cultures"
    for cells, frames in SIZES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # a process has one peak
            seconds, gigabytes, links, false = pool.apply(from_traces, (cells, frames))
        yield (
            f"{cells:,} × {frames:,}",
            f"{seconds:.0f} s",
            f"{gigabytes:.1f} GB",
            f"{links:,}",
            false,
        )


def tables() -> dict[str, str]:
    return {"speed_sizes": markdown(size_rows())}


if __name__ == "__main__":
    show(tables())
