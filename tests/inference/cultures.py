"""Networks with a known truth, analysed as a user's tables would be."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from napari_gml import pipeline
from napari_gml.model.recording import Cells, Spikes, Table, Truth
from napari_gml.settings import Settings
from napari_gml.simulation import fluorescence, grow_culture, simulate_spikes
from napari_gml.validation.truth import ranking_curves, score


@dataclass(frozen=True, eq=False)
class Known:
    name: str
    cells: Cells
    spikes: Spikes
    truth: Truth

    def table(self, fps=None, *, slow_rise=False):
        """Spike times or, at a frame rate, fluorescence. One pixel is 1 µm."""
        if fps is None:
            return Table(self.cells, spikes=self.spikes, pixel_size=1.0)
        raw = fluorescence(self.spikes, len(self.cells), fps, slow_rise=slow_rise)
        return Table(self.cells, raw, fps=fps, pixel_size=1.0)

    def first(self, duration_s):
        kept = self.spikes.times_s < duration_s
        spikes = Spikes(self.spikes.times_s[kept], self.spikes.cell_index[kept], duration_s)
        return replace(self, spikes=spikes)

    def without_places(self):
        return replace(self, cells=Cells(self.cells.ids))

    def scores(self, fps=None, **settings):
        return score(analysed(self.table(fps), **settings).network, self.truth)


def analysed(table, *, infer=True, **values):
    settings = Settings().updated(**values)
    return pipeline.finish(pipeline.from_table(table, settings), settings, infer=infer)


HONESTY = ("Listed", "False", "Stated false", "Inhibitory called excitatory")


def honesty(network, truth, scored=True):
    """The entries under `HONESTY`."""
    listed, inhibitory = network.links & scored, truth.cell_types < 0
    wrong = f"{np.sum(network.cell_types[inhibitory] > 0)} of {inhibitory.sum()}"
    stated = np.sum(1 - network.link_probability[listed])
    return (
        listed.sum(),
        np.sum(truth.links[listed] == 0),
        f"{stated:.0f}",
        wrong * int(inhibitory.any()),
    )


def distance_alone(known):
    """The average precision of ranking pairs by nearness, with no recording."""
    if (places := known.cells.positions_px) is None:
        return ""
    pairs = ~np.eye(len(places), dtype=bool)
    curves = ranking_curves(known.truth.links[pairs] > 0, -cdist(places, places)[pairs])
    return f"{curves.average_precision:.2f}"


def _known(name, weights, types, positions, modules, spikes):
    ids = tuple(str(cell) for cell in range(len(weights)))
    cells = Cells(ids, positions, None if modules is None else tuple(map(str, modules)))
    return Known(name, cells, spikes, Truth((weights != 0).astype(np.int8), types))


def public(data, name):
    with np.load(data / "networks" / f"{name}.npz") as file:
        spikes = Spikes(
            file["times_s"].astype(float), file["ids"].astype(int), float(file["duration_s"])
        )
        return _known(
            name, file["W"], file["cell_type"], file.get("xy_um"), file.get("module"), spikes
        )


def grown(cells=156, stripes=0, seed=0, duration_s=900.0, noise=3.0):
    culture = grow_culture(cells, stripes=stripes, seed=seed)
    spikes = simulate_spikes(culture, duration_s, noise=noise, seed=seed)
    name = f"grown, {'striped' if stripes else 'flat'}, seed {seed}"
    return _known(
        name, culture.weights, culture.cell_types, culture.positions_um, culture.modules, spikes
    )


def side_by_side(known, copies):
    """Unconnected copies of a culture in a row, each at another time."""
    count, spikes, places = len(known.cells), known.spikes, known.cells.positions_px
    times = spikes.times_s + spikes.duration_s * np.arange(copies)[:, None] / copies
    cells = spikes.cell_index + count * np.arange(copies)[:, None]
    return _known(
        f"{copies} × {known.name}",
        np.kron(np.eye(copies), known.truth.links),
        np.tile(known.truth.cell_types, copies),
        np.vstack([places + np.array([0, 1.1 * np.ptp(places) * k]) for k in range(copies)]),
        None,
        Spikes(times.ravel() % spikes.duration_s, cells.ravel(), spikes.duration_s),
    )


def time_shifted(table, seed):
    """Each trace rotated by its own amount: real signals with no network left."""
    rng = np.random.default_rng(seed)
    traces = [np.roll(trace, rng.integers(len(trace))) for trace in table.values.T]
    return replace(table, values=np.transpose(traces))
