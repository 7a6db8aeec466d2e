"""What `napari_gml.simulate` gives: one culture, recorded as spikes, traces and a movie."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress
from napari_gml.errors import InputError
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Movie, Spikes, Table
from napari_gml.rois import RoiSet
from napari_gml.simulation.calcium import DYE, GCAMP6, GCAMP8, Indicator, fluorescence
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes
from napari_gml.validation.truth import Scores, Truth, score

_INDICATORS = {"dye": DYE, "gcamp6": GCAMP6, "gcamp8": GCAMP8}
_PIXEL_SIZE_UM = 2.5
_LIMITS = (
    Option("n_cells", int, 80, "", "", low=2, high=2000),
    Option("duration_s", float, 600, "", "", low=1, high=86_400),
    Option("fps", float, 20, "", "", low=1, high=1000),
    Option("stripes", int, 0, "", "", low=0, high=100),
    Option("seed", int, 0, "", "", low=0, high=2**63),
)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated recording and its true wiring. Every array has the cells in one order.

    Attributes
    ----------
    ids : tuple of str
        The cells' names, "1", "2" and so on.
    fps, pixel_size : float
        In Hz and µm.
    spike_times : dict
        For each id, an array of seconds.
    traces : array
        Raw fluorescence, frames × cells.
    movie : array
        Frames × y × x, drawn only when indexed.
    labels : array
        The cell bodies as a label image, for `rois=`.
    positions : array
        Cells × (y, x), in pixels.
    links : array of bool
        The true wiring; the row is the target and the column the source.
    cell_types : array
        +1 for excitatory and −1 for inhibitory.

    Examples
    --------
    >>> import napari_gml
    >>> culture = napari_gml.simulate(12, duration_s=600)
    >>> analysis = napari_gml.analyze(culture.spike_times)
    >>> culture.score(analysis).links.curves.auroc > 0.8
    True
    """

    _culture: Culture
    _spikes: Spikes
    _indicator: Indicator
    _seed: int
    fps: float
    pixel_size: float = _PIXEL_SIZE_UM

    def __repr__(self) -> str:
        return (
            f"Simulation of {len(self.ids):,} cells with {self.links.sum():,} links: "
            f"{self._spikes.duration_s:,.0f} s at {self.fps:g} Hz with {self._indicator.name}"
        )

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(str(cell + 1) for cell in range(len(self._culture)))

    @property
    def spike_times(self) -> dict[str, Floats]:
        times, cells = self._spikes.times_s, self._spikes.cell_index
        return {name: times[cells == index] for index, name in enumerate(self.ids)}

    @cached_property
    def traces(self) -> Floats:
        return fluorescence(
            self._spikes, len(self.ids), self.fps, seed=self._seed, indicator=self._indicator
        )

    @property
    def movie(self) -> Any:
        return self._filmed[0].frames

    @property
    def labels(self) -> Ints:
        return self._filmed[1].label_image()

    @property
    def positions(self) -> Floats:
        return self._culture.positions_um / self.pixel_size

    @property
    def links(self) -> Bools:
        return self._culture.weights != 0

    @property
    def cell_types(self) -> Ints:
        return self._culture.cell_types

    def score(self, analysis: Analysis) -> Scores:
        """Compare an analysis of these cells with the true wiring.

        Parameters
        ----------
        analysis : Analysis
            Of this simulation's spikes, traces, or movie with its `labels`.

        Returns
        -------
        Scores
            `lines` states them in words, and `table()` is a DataFrame.
        """
        if analysis.network is None or analysis.ids != self.ids or analysis.cells.tiles:
            raise InputError(
                "Only a network of the simulation's own cells can be scored. Analyse its traces, "
                "its spike_times, or its movie with rois=labels."
            )
        return score(analysis.network, Truth(self.links.astype(np.int8), self.cell_types))

    def _as_table(self) -> Table:
        stripes = self._culture.modules
        modules = None if stripes is None else tuple(str(stripe + 1) for stripe in stripes)
        cells = Cells(self.ids, self.positions, modules)
        return Table(
            cells, self.traces, fps=self.fps, pixel_size=self.pixel_size, origin=f"{self!r}."
        )

    @cached_property
    def _filmed(self) -> tuple[Movie, RoiSet]:
        return render_movie(
            self._culture,
            self._spikes,
            self.fps,
            seed=self._seed,
            pixel_size=self.pixel_size,
            indicator=self._indicator,
        )


def run_experiment(
    n_cells: int,
    duration_s: float,
    fps: float,
    indicator: str,
    stripes: int,
    seed: int,
    progress: Progress,
) -> Simulation:
    for limit, value in zip(_LIMITS, (n_cells, duration_s, fps, stripes, seed), strict=True):
        try:
            limit.checked(value)
        except InputError:
            number = "a whole number" if limit.kind is int else "a number"
            raise InputError(
                f"{limit.name} is {value!r}; give {number} from {limit.low:g} to {limit.high:g}."
            ) from None
    if str(indicator).lower() not in _INDICATORS:
        raise InputError(f"There is no indicator {indicator!r}. Give {', '.join(_INDICATORS)}.")
    culture = grow_culture(n_cells, stripes=stripes, seed=seed)
    spikes = simulate_spikes(culture, duration_s, seed=seed, progress=progress)
    return Simulation(culture, spikes, _INDICATORS[indicator.lower()], seed, float(fps))
