"""The way into inference: check the raster, fit the cells that can be fitted, list them all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import rel_entr

from napari_gml._utils.arrays import Array, Ints
from napari_gml._utils.compute import serial_blas
from napari_gml._utils.options import options_of
from napari_gml._utils.progress import Progress, portion, silent
from napari_gml._utils.text import listed
from napari_gml.activity.raster import check_size
from napari_gml.errors import InputError
from napari_gml.inference.binning import LONGEST_SPIKE_BIN_S
from napari_gml.inference.calls import called_links, with_type_reasons
from napari_gml.inference.chance import copies_for, even_sample
from napari_gml.inference.methods import method_named, shares
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE, LinkPrior
from napari_gml.inference.spike_trains import has_spike_times
from napari_gml.inference.surrogates import surrogate
from napari_gml.model.activity import Activity
from napari_gml.model.analysis import Analysis
from napari_gml.model.counts import typical_events
from napari_gml.model.network import UNDETERMINED, Chance, Network
from napari_gml.settings import InferenceSettings, Settings

MAX_CELLS = 5000
_MAX_CELLS_IN_FULL = 2000  # beyond this, only the same-frame form of the default is quick enough
_MAX_SAMPLED_CELLS, _MAX_REFITS = 600, 3
_PRIOR_ROUNDS = 15
_MIN_BINS = 20


def fit_network(
    activity: Activity, settings: InferenceSettings, progress: Progress = silent
) -> Network:
    """Infer the links and cell types of one recording, by ``settings.method``.

    Parameters
    ----------
    activity
        Its raster is bins × cells, already at the time bin to be used.

    Returns
    -------
    Network
        Its matrices are targets × sources, over all cells of ``activity``. A cell that is excluded,
        silent or always active has no links and no inferred type.
    """
    return fit_networks([activity], settings, progress)[0]


def fit_with_chance(
    activity: Activity, settings: InferenceSettings, progress: Progress = silent
) -> Network:
    """`fit_network`, and the number of links that chance alone gives, as `Network.chance`.

    A method that does not measure this itself is fitted again to surrogate copies of a sample of
    the cells, and the count is scaled up to all pairs.

    Parameters
    ----------
    activity
        As for `fit_network`. Up to three copies, of up to 600 of its cells, are fitted too.
    """
    if method_named(settings.method).fit_together is not None:
        return fit_network(activity, settings, progress)
    network = fit_network(activity, settings, portion(progress, 0.0, 0.5))
    fitted = activity.of_cells(_fittable_cells(activity))
    sample = fitted.of_cells(even_sample(fitted, _MAX_SAMPLED_CELLS))
    cells, sampled = fitted.raster.shape[1], sample.raster.shape[1]
    copies, found = min(copies_for(sample), _MAX_REFITS), 0
    for seed in range(copies):
        part = portion(portion(progress, 0.5, 1.0), seed / copies, (seed + 1) / copies)
        if can_be_fitted(copy := surrogate(sample, seed)):
            found += int(fit_network(copy, settings, part).links.sum())
    scale = cells * (cells - 1) / (sampled * (sampled - 1))
    return replace(network, chance=Chance(scale * found / copies))


def fit_networks(
    activities: Sequence[Activity], settings: InferenceSettings, progress: Progress = silent
) -> list[Network]:
    """Infer a network for each recording, with the same model terms, so that they compare.

    Parameters
    ----------
    activities
        They may differ in their cells and length. The one with the most events chooses the
        terms.

    Returns
    -------
    list of Network
        In the order of ``activities``, each as `fit_network` describes it.
    """
    method, chosen = method_named(settings.method), list(map(_fittable_cells, activities))
    if method.needs_spike_times and not all(map(has_spike_times, activities)):
        default = InferenceSettings.method
        note = f"{settings.method} needs spikes timed to 2.5 ms or better, so {default} was used."
        networks = fit_networks(activities, replace(settings, method=default), progress)
        return [replace(each, notes=(note, *each.notes)) for each in networks]
    parts = [activity.of_cells(cells) for activity, cells in zip(activities, chosen, strict=True)]
    for part in parts:
        _check_active_cells(part.raster.shape[1], part.transients is not None, settings)
    with serial_blas():
        if method.fit_together is not None:
            fits = method.fit_together(parts, settings, progress)
        else:
            fits = [method.fit(part, settings, share) for part, share in shares(parts, progress)]
    networks = []
    for activity, cells, part, fitted in zip(activities, chosen, parts, fits, strict=True):
        gain = _gain_over_distance(part, fitted) if method.uses("link_rate") else None
        fitted = replace(fitted, method=settings.method, gain_over_distance=gain)
        network = _among_all(fitted, cells, activity.raster.shape[1])
        network = replace(network, links=called_links(network.link_probability, settings.fdr))
        network = replace(network, notes=network.notes + _notes(activity, part, network, settings))
        networks.append(with_type_reasons(network, activity, cells, method.has_types))
    return networks


def check_limits(analysis: Analysis, settings: Settings) -> None:
    """Refuse, before any large work, a recording that has too many cells or time bins.

    Parameters
    ----------
    analysis
        It needs only its cells, and its spike times if it has any.
    settings
        Those about to be used, whose time bin and method set the limits.
    """
    wanted = settings.inference
    check_cell_count(len(analysis.cells))
    if analysis.spikes is None:  # frames are in memory already, and no bin is shorter
        return
    check_size(analysis, LONGEST_SPIKE_BIN_S if wanted.bin_ms is None else wanted.bin_ms / 1000)
    if not wanted.exclude_cells and not wanted.exclude_times:
        _check_active_cells(int(np.count_nonzero(analysis.event_counts)), False, wanted)


def check_cell_count(count: int) -> None:
    """Refuse more than `MAX_CELLS` cells, for which inference would take hours.

    Parameters
    ----------
    count
        The number of cells or tiles, before any are found to be silent.
    """
    if count > MAX_CELLS:
        raise InputError(
            f"{count:,} ROIs are too many: inference takes at most {MAX_CELLS:,}, because its "
            f"time grows faster than the {count * (count - 1):,} pairs that it has to weigh. "
            "Use a coarser grid, or a part of the field."
        )


def _check_active_cells(count: int, from_calcium: bool, settings: InferenceSettings) -> None:
    scales = from_calcium and method_named(settings.method).scales_to_large_fields
    if count > _MAX_CELLS_IN_FULL and not scales:
        raise InputError(
            f"{count:,} active cells are too many for {settings.method} on this input: it "
            f"takes {_MAX_CELLS_IN_FULL:,}. Only the default method on calcium traces "
            f"takes up to {MAX_CELLS:,}. Use that, or fewer cells."
        )


def _gain_over_distance(activity: Activity, network: Network) -> float | None:
    """The share of the link probabilities' information that no map of the cells would give.

    Information is the summed Kullback-Leibler divergence from the best prior: that of distance
    and modules, over that of one rate for all pairs.
    """
    if activity.positions_um is None:
        return None
    cells = even_sample(activity, _MAX_SAMPLED_CELLS)
    linked = network.link_probability[np.ix_(cells, cells)]
    prior = LinkPrior(activity.of_cells(cells), InferenceSettings())
    for _ in range(_PRIOR_ROUNDS):
        prior.update(linked)
    linked = linked[prior.pairs]
    beyond_map, beyond_rate = (
        np.sum(rel_entr(linked, chances) + rel_entr(1 - linked, 1 - chances))
        for chances in (prior.chances()[prior.pairs], linked.mean())
    )
    return float(min(beyond_map / beyond_rate, 1)) if beyond_rate > 1e-9 else 0.0


def can_be_fitted(activity: Activity) -> bool:
    """Whether `fit_network` would take this activity.

    Parameters
    ----------
    activity
        It needs two included cells that are sometimes active, and 22 valid bins in a row.
    """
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
        p_excitatory=spread(network.p_excitatory, share if typed else 0.5),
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
            "uncertain links. The verdict says how strong a link must be to be found here."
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
