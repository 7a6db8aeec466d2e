"""The way into inference: check the raster, fit the cells that can be fitted, list them all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_gml._utils.arrays import Array, Ints
from napari_gml._utils.compute import serial_blas
from napari_gml._utils.options import options_of
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml._utils.text import listed
from napari_gml.errors import InputError
from napari_gml.inference.calls import (
    EXCITATORY_ABOVE,
    INHIBITORY_BELOW,
    called_links,
    with_type_reasons,
)
from napari_gml.inference.chance import copies_for, shifted_copy
from napari_gml.inference.methods import Method, method_named
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE
from napari_gml.model.activity import Activity
from napari_gml.model.counts import typical_events
from napari_gml.model.network import UNDETERMINED, Chance, Network
from napari_gml.settings import InferenceSettings

MAX_CELLS = 5000
_MAX_CELLS_IN_FULL = 2000  # beyond this, only the same-frame form of the default is quick enough
_MAX_REFITS = 3
# Chance is measured on this many cells. Methods with no null of their own err more with more cells.
_CHANCE_CELLS_DEFAULT, _CHANCE_CELLS_OTHERS = 250, 600
_MIN_BINS = 20


def fit_network(
    activity: Activity, settings: InferenceSettings, progress: Progress = silent
) -> Network:
    """The network of all cells; one that cannot be fitted has no links and no type."""
    return fit_networks([activity], settings, progress)[0]


def fit_with_chance(
    activity: Activity, settings: InferenceSettings, progress: Progress = silent
) -> Network:
    """`fit_network`, and what the same method finds in time-shifted copies of the recording."""
    is_default = settings.method == InferenceSettings.method
    end = 0.9 if is_default else 0.5
    network = fit_network(activity, settings, portion(progress, 0.0, end))
    if network.chance is not None:
        return network
    # Of many cells a sample will do, evenly from the least active to the most.
    cells = _fittable_cells(activity)
    most = _CHANCE_CELLS_DEFAULT if is_default else _CHANCE_CELLS_OTHERS
    ranked = cells[np.argsort(activity.events.sum(axis=0)[cells], kind="stable")]
    sample = np.sort(ranked[:: -(-len(cells) // most)])
    scale = len(cells) * (len(cells) - 1) / (len(sample) * (len(sample) - 1))
    activity = activity.of_cells(sample)
    copies, found = min(copies_for(activity), _MAX_REFITS), []
    for seed in range(copies):
        part = portion(portion(progress, end, 1.0), seed / copies, (seed + 1) / copies)
        found.append(fit_network(shifted_copy(activity, seed), settings, part).links.sum())
    return replace(network, chance=Chance(scale * float(np.mean(found))))


def fit_networks(
    activities: Sequence[Activity], settings: InferenceSettings, progress: Progress = silent
) -> list[Network]:
    """A network for each recording, all with the same terms, so that they can be compared."""
    chosen = [_fittable_cells(activity) for activity in activities]
    parts = [activity.of_cells(cells) for activity, cells in zip(activities, chosen, strict=True)]
    networks = []
    with serial_blas():
        method = method_named(settings.method)
        _check_size(parts, method, settings)
        fit = _fit_of(method, parts, portion(progress, 0.0, 0.3))
        progress = portion(progress, 0.0 if method.choose_form is None else 0.3, 1.0)
        for index, (activity, cells) in enumerate(zip(activities, chosen, strict=True)):
            share = portion(progress, index / len(parts), (index + 1) / len(parts))
            fitted = fit(parts[index], settings, share)
            network = _among_all(fitted, cells, activity.raster.shape[1])
            links = called_links(network.link_probability, settings.fdr)
            notes = network.notes + _notes(activity, parts[index], network, settings)
            network = replace(network, links=links, notes=notes)
            networks.append(with_type_reasons(network, activity, cells, method.has_types))
    return networks


def _fit_of(
    method: Method, activities: Sequence[Activity], progress: Progress
) -> Callable[..., Network]:
    if method.choose_form is None:
        return method.fit
    progress("Choosing the model's terms", 0.0)
    return partial(method.fit, form=method.choose_form(activities, progress))


def check_cell_count(count: int) -> None:
    """Refuse at once what would take hours."""
    if count > MAX_CELLS:
        raise InputError(
            f"{count:,} ROIs are too many: inference takes at most {MAX_CELLS:,}, because its "
            f"time grows faster than the {count * (count - 1):,} pairs that it has to weigh. "
            "Use a coarser grid, or a part of the field."
        )


def _check_size(
    activities: Sequence[Activity], method: Method, settings: InferenceSettings
) -> None:
    for activity in activities:
        count = activity.raster.shape[1]
        if count > _MAX_CELLS_IN_FULL and (
            activity.transients is None or not method.scales_to_large_fields
        ):
            raise InputError(
                f"{count:,} active cells are too many for {settings.method} on this input: it "
                f"takes {_MAX_CELLS_IN_FULL:,}. Only the default method on calcium traces "
                f"takes up to {MAX_CELLS:,}. Use that, or fewer cells."
            )


def can_be_fitted(activity: Activity) -> bool:
    """Whether `fit_network` would take this activity."""
    try:
        _fittable_cells(activity)
    except InputError:
        return False
    return True


def _fittable_cells(activity: Activity) -> Ints:
    """The included cells that are sometimes active and sometimes not."""
    included = activity.included_cells
    check_cell_count(int(included.sum()))
    if included.sum() < 2:
        raise InputError(
            f"A network needs at least 2 cells, and there is {included.sum()}. "
            "Add ROIs, or use `napari-gml extract` for traces and events alone."
        )
    bins = int(activity.with_valid_past(2).sum())
    if bins < _MIN_BINS:
        raise InputError(
            f"Too few frames: {activity.valid_bins.sum()} time bins can be used, and inference "
            f"needs more than {_MIN_BINS + 1} in a row. Use a longer recording or a shorter "
            "--bin-ms, or exclude less time."
        )
    counts = activity.events.sum(axis=0) * included
    if not counts.any():
        raise InputError(
            "No events were found, so there is nothing to infer from. Lower the on threshold "
            "(--high-threshold), and check that the ROIs lie on active cells."
        )
    cells = np.flatnonzero((counts > 0) & (counts < activity.valid_bins.sum()))
    if len(cells) < 2:
        raise InputError(
            f"Only {len(cells)} of the cells has events without being always on, and a network "
            "needs 2. Change the thresholds (--high-threshold), or shorten --bin-ms."
        )
    return cells


def _among_all(network: Network, cells: Ints, count: int) -> Network:
    if len(cells) == count:
        return network

    def spread(values: Array, filler: float = 0) -> Array:
        whole = np.full((count,) * values.ndim, filler, values.dtype)
        whole[np.ix_(*[cells] * values.ndim)] = values
        return whole

    share = network.hyperparameters.get("excitatory_share", USUAL_EXCITATORY_SHARE)
    typed = method_named(network.method).has_types
    return replace(
        network,
        couplings=spread(network.couplings),
        fields=spread(network.fields),
        link_probability=spread(network.link_probability),
        link_score=spread(network.link_score, network.link_score.min()),
        directed=spread(network.directed),
        estimates=spread(network.estimates),
        standard_errors=spread(network.standard_errors),
        p_excitatory=spread(
            network.p_excitatory,
            float(np.clip(share, INHIBITORY_BELOW + 0.05, EXCITATORY_ABOVE - 0.05))
            if typed
            else 0.5,
        ),
        cell_types=spread(network.cell_types, UNDETERMINED),
        delays_s=None if network.delays_s is None else spread(network.delays_s),
    )


def _notes(
    activity: Activity, fitted: Activity, network: Network, settings: InferenceSettings
) -> tuple[str, ...]:
    notes = []
    method = method_named(settings.method)
    if ignored := [
        item.flag
        for item in options_of(InferenceSettings)
        if getattr(settings, item.name) != item.default and not method.uses(item.name)
    ]:
        notes.append(f"The method {settings.method} ignores {listed(ignored)}.")
    count, noun = fitted.raster.shape[1], "tile" if activity.tiles else "cell"
    if idle := int(activity.included_cells.sum()) - count:
        notes.append(
            f"{noun.capitalize()}s that are {'empty, ' * activity.tiles}silent or always on "
            f"({idle}) stay undetermined, with no links."
        )
    events = typical_events(fitted)
    if events < max(count / 2, 30):
        notes.append(
            f"Too little data for {count} {noun}s: a typical {noun} has {events} events, "
            f"from which {count - 1} possible inputs must be told apart. Expect missed and "
            f"uncertain links; record for longer, or analyse fewer {noun}s."
        )
    if count >= 10 and network.links.sum() > count * (count - 1) / 2:
        notes.append(
            "Most pairs are called links, which points to a drive that all cells share, or to "
            "shared light, and not to wiring. The method gml-laplace allows for both."
        )
    if not network.converged:
        notes.append(
            f"The fit did not converge in {settings.max_iterations} iterations, so weak links may "
            "still change. Raise --max-iterations."
        )
    return tuple(notes)
