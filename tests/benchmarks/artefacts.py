"""What is not wiring: chance, shared light, grids, unequal cells and stimuli, all from calcium."""

from dataclasses import replace
from itertools import product

import numpy as np

from napari_gml import pipeline
from napari_gml.errors import InputError
from napari_gml.model.recording import Table
from napari_gml.settings import Settings
from napari_gml.simulation import GCAMP6, grow_culture
from napari_gml.validation.truth import score
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference import microscope
from tests.inference.cultures import analysed, grown, time_shifted
from tests.inference.microscope import filmed, precision, true_arrows, unwired

NEUROFINDER, CALI = "movies/neurofinder/movie_crop.tif", "movies/cali_plate/spont_movie.tif"
REAL = {
    "neurofinder, cells": (NEUROFINDER, {"fps": 7, "rois": "movies/neurofinder/labels_crop.tif"}),
    "neurofinder, grid": (NEUROFINDER, {"fps": 7, "grid": "20x20"}),
    "cali_plate, cells": (CALI, {"fps": 10, "rois": "movies/cali_plate/spont_labels.tif"}),
    "cali_plate, grid": (CALI, {"fps": 10, "grid": "20x20"}),
    "cagraph_dg": ("traces/cagraph_dg/2-2_D9_raw_calcium_traces.csv", {}),
    "duque_imagej": ("traces/duque_imagej/Results186.csv", {"fps": 16.7}),
    "fino_striatum": ("traces/fino_striatum/Results.txt", {"fps": 15.3}),
    "devrij": ("traces/devrij/well1_video3.xlsx", {}),
    "capture_ipsc": ("traces/capture_ipsc/SS1803_50_Lime_A1_DIV42_1G_dff.mat", {"fps": 4}),
    "suite2p_nape": ("traces/suite2p_nape", {}),
    "allen_v1": ("traces/allen_v1/dff.npz", {"fps": 30}),
}
SEEDS = (701, 702)  # a striped and a flat culture, on which nothing was decided


def cultures():
    return [grown(stripes=4, seed=SEEDS[0]), grown(seed=SEEDS[1])]


def real(name):
    path, values = REAL[name]
    values = values | ({"rois": SHARED_DATA / values["rois"]} if "rois" in values else {})
    return pipeline.run(SHARED_DATA / path, Settings().updated(**values))


def shifted_counts(analysis, seconds, seed):
    """Links and typed cells once the first ``seconds`` of each raw trace are shifted."""
    raw = analysis.raw_traces[: seconds and int(seconds * analysis.fps)]
    try:
        network = analysed(time_shifted(Table(analysis.cells, raw, fps=analysis.fps), seed)).network
    except InputError:  # too few events to fit anything
        return 0, 0
    return network.links.sum(), np.count_nonzero(network.cell_types)


def real_rows():
    yield "Recording", "ROIs", "Minutes", "Links", "By chance", "Shifted: links", "Shifted: typed"
    for name in REAL:
        analysis = real(name)
        cuts = [None, *(cut for cut in (60, 120) if cut < analysis.duration_s)]
        worst = np.max(
            [shifted_counts(analysis, *each) for each in product(cuts, (11, 12))], axis=0
        )
        network, minutes = analysis.network, f"{analysis.duration_s / 60:.1f}"
        yield (
            name,
            len(analysis.ids),
            minutes,
            network.links.sum(),
            f"{network.chance.links:.0f}",
            *worst,
        )


def light_rows(known):
    yield "Leak", "Rate", "Positions", "Links, unwired", "Average precision", "Of that with no leak"
    clean = {}
    cases = [((0.15, 150), 33, True), ((0.15, 150), 33, False), ((0.4, 50), 33, False)]
    cases += [((0.05, 150), 33, True), ((0.3, 100), 33, True), ((0.15, 150), 10, True)]
    for index, (leak, fps, placed) in enumerate(cases):
        culture = known[index % 2]
        key = culture.name, fps, placed
        if key not in clean:
            clean[key] = precision(filmed(culture, fps, placed=placed), culture.truth)
        found = precision(filmed(culture, fps, leak=leak, placed=placed), culture.truth)
        false = filmed(unwired(culture), fps, leak=leak, placed=placed).network.links.sum()
        yield (
            "{} over {} µm".format(*leak), f"{fps} Hz", "given" if placed else "none", false,
            f"{found:.2f}", f"{found / clean[key]:.0%}",
        )  # fmt: skip


def grid_rows(known):
    yield (
        "Movie", "Grid", "Unwired: links", "Unwired: typed", "Average precision", "With true ROIs",
        "Arrows", "Typed",
    )  # fmt: skip
    spread = grow_culture(156, stripes=4, seed=SEEDS[0])
    size = tuple(0.4 * side for side in spread.size_um)
    crowded = replace(spread, positions_um=0.4 * spread.positions_um, size_um=size, axons_um=())
    for name, culture, grid, optics in [
        ("Blur 4 µm", spread, 20, {"blur_um": 4, "pixel_size": 5}),
        ("Blur 10 µm", spread, 20, {"blur_um": 10, "pixel_size": 5}),
        ("Blur 8 µm, cells overlapping", crowded, 10, {"blur_um": 8, "pixel_size": 4}),
    ]:
        spikes = known.spikes
        none = microscope.through_a_movie(culture, unwired(known).spikes, grid=grid, **optics)[0]
        tiles, truth = microscope.through_a_movie(culture, spikes, grid=grid, **optics)
        cells = precision(*microscope.through_a_movie(culture, spikes, **optics))
        yield (
            name, f"{grid} × {grid}", none.network.links.sum(),
            np.count_nonzero(none.network.cell_types), f"{precision(tiles, truth):.2f}",
            f"{cells:.2f}", len(true_arrows(tiles.network, truth)),
            np.count_nonzero(tiles.network.cell_types),
        )  # fmt: skip


def of(count, total):
    return f"{count} of {total}"


def unequal_rows(known):
    yield (
        "Culture", "Noise", "Average precision", "Type AUROC", "Typed", "Right",
        "Inhibitory calls right", "Arrows true",
    )  # fmt: skip
    for culture, noise in product(known, (0.01, 0.03)):
        network = filmed(culture, indicator=GCAMP6, noise_sd=noise, seed=SEEDS[0]).network
        scores, called = score(network, culture.truth), network.cell_types
        right, arrows = called == culture.truth.cell_types, true_arrows(network, culture.truth)
        yield (
            culture.name.split(", ")[1], noise, f"{scores.links.curves.average_precision:.2f}",
            f"{scores.types.curves.auroc:.2f}", f"{np.mean(called != 0):.0%}",
            of(right.sum(), np.count_nonzero(called)),
            of(right[called < 0].sum(), np.sum(called < 0)),
            of(arrows.sum(), len(arrows)),
        )  # fmt: skip


def stimulus_rows():
    yield (
        "Latencies",
        "Rate",
        "Stimuli given: links",
        "Typed",
        "Not given: links",
        "Typed",
        "Said so",
    )
    for fixed, fps in product((True, False), (33, 10)):
        spikes, stimuli = microscope.stimulated(156, 900.0, SEEDS[0], fixed_latencies=fixed)
        both = microscope.with_and_without(stimuli, spikes, 156, fps)
        counts = [(a.network.links.sum(), np.count_nonzero(a.network.cell_types)) for a in both]
        said = "yes" if both[1].verdict.failed_controls else "no" if counts[1][0] else ""
        yield "fixed" if fixed else "random", f"{fps} Hz", *counts[0], *counts[1], said


def tables() -> dict[str, str]:
    known = cultures()
    return {
        "real": markdown(real_rows()),
        "light": markdown(light_rows(known)),
        "grids": markdown(grid_rows(known[0])),
        "unequal": markdown(unequal_rows(known)),
        "stimuli_calcium": markdown(stimulus_rows()),
    }


if __name__ == "__main__":
    show(tables())
