"""How much of the covariances the fitted model reproduces: with its links, and without."""

import numpy as np

from napari_gml.activity.raster import activity_of
from napari_gml.io.tables import read_table
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.pipeline import analysed_demo
from napari_gml.settings import Settings
from napari_gml.validation.covariance import monte_carlo
from tests.benchmarks.common import markdown, show
from tests.conftest import SHARED_DATA
from tests.inference.cultures import analysed, public

CULTURES = ("culture_striped", "culture_flat", "culture_flat_bursty", "culture_scarce")


def real_spikes(name, duration_s=900.0):
    with np.load(SHARED_DATA / "real_spikes" / f"{name}.npz") as file:
        kept = file["times_s"] < duration_s
        ids, cells = np.unique(file["ids"][kept], return_inverse=True)
        spikes = Spikes(file["times_s"][kept].astype(float), cells, duration_s)
    return Table(Cells(tuple(map(str, ids))), spikes=spikes)


def analyses():
    yield "The demo", "movie", analysed_demo()[1]
    for name in CULTURES:
        known = public(SHARED_DATA, name)
        yield f"`{name}`", "spikes", analysed(known.table())
        yield f"`{name}`", "calcium, 33 Hz", analysed(known.table(33.0))
    yield (
        "`culture_striped`",
        "calcium, 10 Hz",
        analysed(public(SHARED_DATA, CULTURES[0]).table(10)),
    )
    yield "`ren50`, 15 min", "spikes", analysed(public(SHARED_DATA, "ren50").first(900.0).table())
    for name in ("culture7", "culture13"):
        yield f"`{name}` (real), 15 min", "spikes", analysed(real_spikes(name))
    (path,) = SHARED_DATA.glob("traces/cagraph_dg/*.csv")
    yield "`cagraph_dg` (real)", "calcium, 10 Hz", analysed(read_table(path, Settings().recording))


def shares(*values):
    return " / ".join("–" if np.isnan(v) else f"{np.clip(v, 0, 1):.0%}" for v in values)


def rows():
    yield "Recording", "Input", "Links", "Rate", "Explained", "Without links", "Shuffled links"
    for name, kind, analysis in analyses():
        result = monte_carlo(activity_of(analysis, analysis.bin_s), analysis.network)
        both = result.equal_time, result.delayed
        yield (
            name,
            kind,
            analysis.network.links.sum(),
            f"{result.predicted_rates.mean() / result.measured_rates.mean():.2f} ×",
            shares(*(pairs.explained for pairs in both)),
            shares(*(pairs.explained_without_links for pairs in both)),
            shares(*(pairs.explained_shuffled for pairs in both)),
        )


def tables() -> dict[str, str]:
    return {"checks-covariances": markdown(rows())}


if __name__ == "__main__":
    show(tables())
