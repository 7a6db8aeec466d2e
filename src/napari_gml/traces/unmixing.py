"""Give each ROI or tile only its own light, and say what was taken away."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress
from napari_gml._utils.text import counted, some_of
from napari_gml.model.recording import Sources
from napari_gml.settings import TraceSettings
from napari_gml.traces.deconvolution import estimate_decay, pool_decays
from napari_gml.traces.dff import Dff
from napari_gml.traces.kinetics import has_signal
from napari_gml.traces.shared_light import MAX_CELLS, remove_shared_light

_NOTABLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class OwnLight:
    """The fields after ``dff`` are those of `Signals`."""

    dff: Dff
    shares: Floats | None = None
    empty: Bools | None = None
    steps: tuple[str, ...] = ()


def own_light(
    mixed: Dff,
    fps: float,
    settings: TraceSettings,
    ids: Sequence[str],
    positions: Floats | None,
    sources: Sources | None,
    progress: Progress,
) -> OwnLight:
    """Unmix dF/F, and for a grid add up the sources of each tile.

    ``mixed`` has a column for each of ``sources`` if there are any, and else for each ROI. The
    result has one for each ROI.
    """
    if settings.shared_light == "keep" or (len(mixed.noise) < 2 and sources is None):
        return OwnLight(mixed)
    if len(mixed.noise) > MAX_CELLS:
        note = f"Shared light was not removed: that takes at most {MAX_CELLS:,} ROIs."
        return OwnLight(replace(mixed, notes=(*mixed.notes, note)))
    decay = float(np.median(pool_decays(*mixed.decays.T))) * fps
    places = positions if sources is None else sources.positions_px
    light = remove_shared_light(mixed.values, mixed.noise, decay, fps, places, progress)
    dff, shares, copies = replace(mixed, noise=light.noise), light.shares, light.original >= 0
    changed = (shares > _NOTABLE_SHARE) & ~copies
    steps: tuple[str, ...] = ()
    if sources is None:
        empty, notes = copies, _copies_note(light.original, ids)
    else:
        active = (sources.tiles >= 0) & (dff.noise > 0)
        active[active] = parallel_map(
            lambda source: has_signal(mixed.values[:, source], decay),
            np.flatnonzero(active).tolist(),
        )
        dff, shares = _in_tiles(dff, shares, sources.tiles, active, len(ids))
        empty = dff.noise == 0
        changed, found = ~empty, counted(int(active.sum()), "source")
        notes = (
            f"The nodes are tiles, not cells. Each of {found} of light counts in the tile of its "
            f"centre; {empty.sum():,} of {len(ids):,} tiles have no activity of their own, and "
            "are empty.",
        )
        steps = (
            f"Within the grid, {found} of light were found from their activity, and each "
            "was counted in the tile of its centre.",
        )

    def refit(cell: int) -> None:
        dff.decays[cell] = estimate_decay(dff.values[:, cell], fps, dff.noise[cell])

    parallel_map(refit, np.flatnonzero(changed & (dff.noise > 0)).tolist())
    own = shares[dff.noise > 0] if dff.noise.any() else np.zeros(1)
    amount = f"{np.median(own):.0%} of a typical trace's signal, and at most {own.max():.0%}"
    if own.max() > _NOTABLE_SHARE:
        notes += (f"Shared light was removed: it made up {amount}.",)
    steps += (
        "Light shared between regions was measured from the ratio of their steps at events outside "
        f"bursts, and removed before events were found ({amount}).",
    )
    if sources is None and copies.any():
        steps += (
            f"{counted(int(copies.sum()), 'region')} that only repeated another were left out.",
        )
    return OwnLight(replace(dff, notes=dff.notes + notes), shares, empty, steps)


def _copies_note(original: Ints, ids: Sequence[str]) -> tuple[str, ...]:
    pairs = [
        f"{ids[copy]} (as {ids[source]})" for copy, source in enumerate(original) if source >= 0
    ]
    if not pairs:
        return ()
    return (
        f"These ROIs show the same cell as another, so they have no events and no links: "
        f"{some_of(pairs, 30)}.",
    )


def _in_tiles(
    sources: Dff, shares: Floats, tiles: Ints, active: Bools, count: int
) -> tuple[Dff, Floats]:
    """Add up each tile's sources. A faint one counts for less, since it would mostly add noise."""
    values = np.zeros((len(sources.values), count), np.float32, order="F")
    noise, tile_shares = np.zeros(count), np.zeros(count)
    for tile in np.unique(tiles[active]):
        own = np.flatnonzero((tiles == tile) & active)
        traces = sources.values[:, own] / sources.noise[own]
        signal = np.sqrt(np.maximum(np.nanvar(traces, axis=0) - 1, 0.01))
        weights = np.minimum(2 * signal / signal.max(), 1) * sources.noise[own[np.argmax(signal)]]
        values[:, tile], noise[tile] = traces @ weights, np.linalg.norm(weights)
        tile_shares[tile] = np.average(shares[own], weights=weights * signal)
    decays = np.tile([np.nan, np.inf], (count, 1))
    return replace(sources, values=values, noise=noise, decays=decays), tile_shares
