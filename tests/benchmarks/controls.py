"""The paper's synthetic case, traces with no network, whole movies, and planning an experiment."""

import numpy as np

import napari_gml
from napari_gml import pipeline
from napari_gml.io.tables import read_table
from napari_gml.model.recording import Table
from napari_gml.settings import METHODS, Settings
from napari_gml.simulation import (
    fluorescence,
    grow_culture,
    random_ising,
    render_movie,
    sample_ising,
    simulate_spikes,
)
from napari_gml.validation.truth import Truth, score
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, grown, time_shifted


def synthetic_rows(seeds=range(10)):
    yield "Method", "Pairs right", "RMS error of the couplings"
    pairs, results = ~np.eye(50, dtype=bool), {}
    for seed in seeds:
        couplings, fields, _, positions = random_ising(seed=seed)
        raster = sample_ising(couplings, fields, 3000, seed)
        for method in ("gml", "gml-laplace", "map", "mle", "nmf"):
            fit = napari_gml.infer(raster, positions_um=positions, method=method)
            right = (np.sign(fit.couplings) * fit.links == np.sign(couplings))[pairs].mean()
            error = np.sqrt(np.mean((fit.couplings - couplings)[pairs] ** 2))
            results.setdefault(method, []).append((right, error))
    for method, values in results.items():
        right, error = np.mean(values, axis=0)
        yield method, f"{right:.2%}", f"{error:.3f}"


def shifted_rows(seeds=range(5)):
    yield "Method", "Pairs linked (worst shift)", "Cells typed (worst shift)"
    (path,) = SHARED_DATA.glob("traces/cagraph_dg/*.csv")
    table = read_table(path, Settings().recording)
    shifted = [analysed(time_shifted(table, seed), infer=False) for seed in seeds]
    count = len(table.cells)
    for method in METHODS:
        settings = Settings().updated(method=method)
        networks = [pipeline.infer_network(analysis, settings).network for analysis in shifted]
        linked = max(network.links.sum() for network in networks) / (count * (count - 1))
        typed = max(np.count_nonzero(network.cell_types) for network in networks) / count
        yield method, f"{linked:.2%}", f"{typed:.0%}"


def movie_rows(seeds=(201, 202)):
    yield "Seed", "From the movie", "From model traces", "From noise-free traces"
    for seed in seeds:
        culture = grow_culture(80, stripes=2, seed=seed)
        spikes = simulate_spikes(culture, 600, seed=seed)
        movie, rois = render_movie(culture, spikes, 33, seed=seed)
        analyses = [pipeline.finish(pipeline.extract_traces(movie, rois, Settings()), Settings())]
        for traces in (fluorescence(spikes, 80, 33, seed=seed), 1000 * (1 + movie.frames.dff)):
            analyses.append(analysed(Table(rois.cells(), traces, fps=33)))
        truth = Truth((culture.weights != 0).astype(np.int8))
        curves = [score(analysis.network, truth).links.curves for analysis in analyses]
        yield seed, *(f"{curve.average_precision:.2f}" for curve in curves)


def planning_rows(minutes=(2, 5, 15, 45), rates=(5, 10, 20, 33, 100, None)):
    cultures = [
        grown(100, stripes, seed, 60.0 * max(minutes)) for stripes, seed in ((3, 301), (0, 302))
    ]
    yield (
        "Length",
        "Spikes a cell",
        *("Spike times" if fps is None else f"{fps} Hz" for fps in rates),
    )
    for length in minutes:
        parts = [culture.first(60.0 * length) for culture in cultures]
        cells = []
        for fps in rates:
            scores = [part.scores(fps) for part in parts]
            links = np.mean([each.links.curves.average_precision for each in scores])
            cells.append(
                f"{links:.2f} / {np.mean([each.types.curves.auroc for each in scores]):.2f}"
            )
        spikes = np.mean([len(part.spikes.times_s) / len(part.cells) for part in parts])
        yield f"{length} min", f"{spikes:.0f}", *cells


def tables() -> dict[str, str]:
    return {
        "synthetic": markdown(synthetic_rows()),
        "shifted": markdown(shifted_rows()),
        "movie": markdown(movie_rows()),
        "planning": markdown(planning_rows()),
    }


if __name__ == "__main__":
    show(tables())
