"""What `napari_gml.simulate` gives: one culture, recorded as spikes, traces and a movie."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress
from napari_gml.errors import InputError
from napari_gml.model.recording import Cells, Movie, Spikes, Table
from napari_gml.model.rois import RoiSet
from napari_gml.simulation.calcium import DYE, GCAMP6, GCAMP6S, GCAMP8, Indicator, fluorescence
from napari_gml.simulation.culture import Culture, grow_culture
from napari_gml.simulation.movie import render_movie
from napari_gml.simulation.spiking import simulate_spikes

_INDICATORS = {"dye": DYE, "gcamp6": GCAMP6, "gcamp6s": GCAMP6S, "gcamp8": GCAMP8}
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

    Users get its subclass `api.simulation.SimulationResult`, which lists the attributes with their
    shapes and units.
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
    """Check the arguments of `napari_gml.simulate`, then grow the culture and let it fire.

    Parameters
    ----------
    n_cells, duration_s, fps, indicator, stripes, seed
        As for `napari_gml.simulate`. One that is out of range raises `InputError`.

    Returns
    -------
    Simulation
        With its spikes. The traces and the movie are made when they are first asked for.
    """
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
