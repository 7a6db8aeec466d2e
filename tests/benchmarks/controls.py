"""The paper's synthetic case, and planning an experiment."""

import numpy as np

import napari_gml
from napari_gml.simulation import (
    random_ising,
    sample_ising,
)
from tests.benchmarks.common import markdown, show
from tests.inference.cultures import grown


def synthetic_rows(seeds=range(5)):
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


def planning_rows(minutes=(2, 5, 15, 45), rates=(10, 33, 100, None)):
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
        "planning": markdown(planning_rows()),
    }


if __name__ == "__main__":
    show(tables())
