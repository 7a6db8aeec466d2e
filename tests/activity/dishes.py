"""Bursting dishes with a known truth. No cell is wired to another: only bursts join them."""

from dataclasses import dataclass

import numpy as np

from napari_gml import pipeline
from napari_gml.model.recording import Cells, Spikes, Table
from napari_gml.settings import Settings
from napari_gml.simulation import GCAMP6S, Culture, fluorescence, render_movie


@dataclass(frozen=True, eq=False)
class Dish:
    spikes: Spikes
    positions_um: np.ndarray  # cells × (y, x)
    size_um: tuple
    starts_s: np.ndarray | None = None  # of each front, or of each burst of one module
    origins_um: np.ndarray | None = None  # fronts × (y, x)
    speeds_mm_s: np.ndarray | None = None
    modules: np.ndarray | None = None  # per cell; −1 for none
    module_links: np.ndarray | None = None  # target × source
    delays_s: np.ndarray | None = None  # target × source

    def table(self, kind="traces", fps=33.0, *, positions=True, modules=True, seed=0, **filming):
        """As a reader would give it: "spikes", or "traces" of GCaMP6s. A pixel is 1 µm."""
        count = len(self.positions_um)
        named = modules and self.modules is not None
        cells = Cells(
            tuple(str(cell + 1) for cell in range(count)),
            self.positions_um if positions else None,
            tuple(str(module) if module >= 0 else "" for module in self.modules) if named else None,
        )
        if kind == "spikes":
            return Table(cells, spikes=self.spikes, pixel_size=1.0)
        traces = fluorescence(
            self.spikes, count, fps, seed=seed, **{"indicator": GCAMP6S} | filming
        )
        return Table(cells, traces, fps=fps, pixel_size=1.0)

    def analysed(self, kind="traces", fps=33.0, **options):
        """The analysis up to the events, with no network."""
        return pipeline.run(self.table(kind, fps, **options), Settings(), infer=False)

    def movie(self, fps=33.0, seed=0, pixel_size=8.0):
        count = len(self.positions_um)
        culture = Culture(
            np.zeros((count, count)), np.ones(count, int), self.positions_um, None, self.size_um
        )
        return render_movie(
            culture, self.spikes, fps, seed=seed, pixel_size=pixel_size, indicator=GCAMP6S
        )[0]


def front_dish(
    seed=0,
    n_cells=150,
    duration_s=600.0,
    speeds_mm_s=(3.0, 12.0),
    *,
    side_um=2000.0,
    zones_um=None,
    period_s=8.0,
    jitter_s=0.004,
    rate_hz=0.05,
    reach_um=np.inf,
):
    """Fronts that start in one of two zones, or of ``zones_um``, and reach 85% of the cells.

    Each dies out after half to one and a half times ``reach_um``.
    """
    rng = np.random.default_rng([seed, 2])
    positions = rng.uniform(12, side_um - 12, (n_cells, 2))
    zones = rng.uniform(0.15, 0.85, (2, 2)) * side_um if zones_um is None else np.array(zones_um)
    starts = np.arange(period_s / 2, duration_s - period_s / 2, period_s)
    starts += rng.uniform(-0.2, 0.2, len(starts)) * period_s
    origins = zones[rng.integers(len(zones), size=len(starts))]
    origins = origins + rng.normal(0, 60, origins.shape)
    speeds = rng.uniform(*speeds_mm_s, len(starts))
    distances = np.linalg.norm(origins[:, None] - positions, axis=2)
    onsets = starts[:, None] + distances / (1000 * speeds[:, None])
    onsets += rng.normal(0, jitter_s, onsets.shape)
    reached = (
        distances < reach_um * np.linspace(0.5, 1.5, 11)[np.arange(len(starts)) * 4 % 11, None]
    )
    bursts, cells = np.nonzero(reached & (rng.random(onsets.shape) < 0.85))
    spikes = volleys(onsets[bursts, cells], cells, n_cells, duration_s, rate_hz, rng)
    return Dish(spikes, positions, (side_um, side_um), starts, origins, speeds)


def modular_dish(
    seed=0,
    n_modules=6,
    duration_s=600.0,
    *,
    cells_per_module=25,
    links=None,
    passed_on=(0.3, 0.8),
    delays_s=(0.03, 0.12),
    period_s=(12.0, 30.0),
    rate_hz=0.05,
):
    """Modules that burst by themselves, and pass some of their bursts on along ``links``.

    By default there are about as many links as modules, placed at random. Each has its own mean
    delay and its own chance. A module cannot burst again within 1.5 s.
    """
    rng = np.random.default_rng([seed, 3])
    shape = (n_modules, n_modules)
    if links is None:
        links = (rng.random(shape) < 1.1 / max(n_modules - 1, 1)) & ~np.eye(n_modules, dtype=bool)
    links = np.asarray(links, bool)
    chances, delays = links * rng.uniform(*passed_on, shape), rng.uniform(*delays_s, shape)
    due = [
        (time, module)
        for module in range(n_modules)
        for time in rng.uniform(1, duration_s - 2, rng.poisson(duration_s / rng.uniform(*period_s)))
    ]
    last, bursts = np.full(n_modules, -np.inf), []
    while due:
        due.sort(reverse=True)
        time, module = due.pop()
        if time - last[module] > 1.5:
            last[module] = time
            bursts.append((time, module))
            for target in np.flatnonzero(rng.random(n_modules) < chances[:, module]):
                due.append((time + delays[target, module] * rng.gamma(8, 1 / 8), target))
    starts, bursting = np.array(bursts).T
    modules = np.repeat(np.arange(n_modules), cells_per_module)
    columns = int(np.ceil(np.sqrt(n_modules)))
    corners = 600.0 * np.column_stack(np.divmod(modules, columns))
    positions = corners + rng.uniform(100, 500, corners.shape)
    joined = (bursting[:, None] == modules) & (rng.random((len(starts), len(modules))) < 0.85)
    burst, cells = np.nonzero(joined)
    onsets = starts[burst] + rng.gamma(2, 0.008, len(burst))
    spikes = volleys(onsets, cells, len(modules), duration_s, rate_hz, rng)
    size = tuple(corners.max(axis=0) + 600)
    return Dish(
        spikes,
        positions,
        size,
        starts,
        modules=modules,
        module_links=links,
        delays_s=np.where(links, delays, np.nan),
    )


def ensemble_dish(seed=0, n_cells=80, ensembles=8, size=8, duration_s=600.0, rate_hz=0.2):
    """No network bursts: scattered ensembles, each active every 15 s, among independent cells."""
    rng = np.random.default_rng([seed, 4])
    members = np.full(n_cells, -1)
    members[rng.permutation(n_cells)[: ensembles * size]] = np.repeat(np.arange(ensembles), size)
    times = rng.uniform(1, duration_s - 2, rng.poisson(ensembles * duration_s / 15))
    active = rng.integers(max(ensembles, 1), size=len(times))
    moment, cells = np.nonzero(
        (active[:, None] == members) & (rng.random((len(times), n_cells)) < 0.7)
    )
    onsets = times[moment] + rng.normal(0, 0.03, len(moment))
    spikes = volleys(onsets, cells, n_cells, duration_s, rate_hz, rng, extra_spikes=0.5)
    return Dish(spikes, rng.uniform(12, 888, (n_cells, 2)), (900.0, 900.0), modules=members)


def front_errors(dish, analysis):
    """Per burst: the errors of origin (µm) and speed (a share), and if their intervals hold."""
    fronts, pixel = analysis.fronts, analysis.pixel_size
    true = np.abs(analysis.bursts.start_s[:, None] - dish.starts_s).argmin(axis=1)
    misses = np.linalg.norm(fronts.origin_px * pixel - dish.origins_um[true], axis=1)
    speeds = 1000 * dish.speeds_mm_s[true] / pixel
    held = (fronts.speed_low_px_s <= speeds) & (speeds <= fronts.speed_high_px_s)
    within = misses <= fronts.origin_error_px * pixel
    return np.column_stack([misses, within, np.abs(fronts.speed_px_s / speeds - 1), held])


def shared_dish(path):
    """One of the shared files of spikes with positions."""
    with np.load(path) as file:
        held = dict(file)
    spikes = Spikes(
        held["times_s"].astype(float), held["ids"].astype(int), float(held["duration_s"])
    )
    positions = held.get("xy_um", held.get("xy_px"))[:, ::-1].astype(float)
    modules = held.get("module")
    links = links_between(modules, held["W"]) if modules is not None and "W" in held else None
    return Dish(
        spikes, positions, tuple(positions.max(axis=0)), modules=modules, module_links=links
    )


def links_between(modules, weights):
    """Target × source: whether any cell of one module excites any of another."""
    member = np.eye(modules.max() + 1)[modules]
    return (member.T @ (weights > 0) @ member > 0) & ~np.eye(member.shape[1], dtype=bool)


def volleys(onsets_s, cells, n_cells, duration_s, rate_hz, rng, extra_spikes=3.0):
    """A spike at each onset and a few more within 20 ms or so, on a Poisson background."""
    extra = rng.poisson(extra_spikes, len(cells))
    lone = rng.poisson(rate_hz * duration_s * n_cells)
    later = np.repeat(onsets_s, extra) + 0.002 + rng.exponential(0.012, extra.sum())
    times = np.concatenate([onsets_s, later, rng.uniform(0, duration_s, lone)])
    owners = np.concatenate([cells, np.repeat(cells, extra), rng.integers(n_cells, size=lone)])
    order = np.argsort(times)
    order = order[(times[order] >= 0) & (times[order] < duration_s)]
    return Spikes(times[order], owners[order], float(duration_s))
