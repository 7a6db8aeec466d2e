"""From events that are timed within their frames to a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.progress import Progress, portion
from napari_gml.inference.chance import (
    even_sample,
    guarded_network,
    separate_events,
    with_couplings,
)
from napari_gml.inference.methods import shares
from napari_gml.inference.methods.gml_same_frame.evidence import (
    SameFrameEvidence,
    statistics_of,
)
from napari_gml.inference.methods.gml_same_frame.faint import with_faint_links
from napari_gml.inference.methods.gml_same_frame.null import PairNull
from napari_gml.inference.methods.gml_same_frame.order import directed, shows_order, types_in_order
from napari_gml.inference.methods.gml_same_frame.series import Series, coincidences, series_of
from napari_gml.inference.mixture import Mixture
from napari_gml.inference.priors import USUAL_EXCITATORY_SHARE
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_SURE_LINK = 0.8  # an arrow also says that the link runs this way, so it must be this likely
_MAX_LEARNING_CELLS = 600  # their pairs teach the dozen hyperparameters as well as all would
_MAX_COPIED_CELLS, _MAX_COPIES = 2000, 5  # four million pairs show what chance does
_MIN_TRANSIENTS = 5  # with fewer, one shared moment would decide a cell's links
_MIN_COINCIDENCES = 5  # with fewer, a pair's z is far from normal
_MIN_ISOLATED_EVENTS = 1.0  # with less, a cell's partners cannot be told from the rest of a burst
_UNTIMED = "The frames are too slow or too noisy to show who fires first."
_FAINT = "Pairs that were not called were ranked also by how alike they fired within bursts."


def fit_same_frames(
    activities: Sequence[Activity], settings: InferenceSettings, progress: Progress
) -> list[Network]:
    """A network for each recording."""
    # An inhibitory cell's inputs look much like outputs, so these data cannot teach γ.
    share = settings.excitatory_share or USUAL_EXCITATORY_SHARE
    settings = replace(settings, excitatory_share=share)
    return [_network(activity, settings, part) for activity, part in shares(activities, progress)]


def withheld_pairs(activity: Activity, isolated_events: Floats) -> tuple[Bools, tuple[str, ...]]:
    """The pairs (cells × cells) that are never links; and why, for each cell that can have none."""
    count = activity.raster.shape[1]
    rates_only = np.zeros(count, bool) if activity.rates_only is None else activity.rates_only
    reasons = np.select(
        [
            rates_only & activity.tiles,
            separate_events(activity) < _MIN_TRANSIENTS,
            isolated_events < _MIN_ISOLATED_EVENTS,
        ],
        [
            "It shows no single transients, as with neuropil.",
            "It has too few transients to be linked.",
            "It only fires in network bursts, where its partners cannot be told apart.",
        ],
        "",
    )
    barred = reasons != ""
    # Shared light is measured at single transients, so between two traces with none it remains.
    pairs = barred[:, None] | barred | np.outer(rates_only, rates_only)
    return pairs, tuple(reasons.tolist())


def _network(activity: Activity, settings: InferenceSettings, progress: Progress) -> Network:
    series = series_of(activity)
    evidence, mixture = _fitted(activity, series, settings, portion(progress, 0.0, 0.5))
    evidence.withheld, barred = withheld_pairs(activity, evidence.pairs.measured.isolated_events)
    targets, sources = np.nonzero((mixture.link_score > 0) & (mixture.couplings > 0))
    evidence.withheld[targets, sources] |= (
        coincidences(series, targets, sources) < _MIN_COINCIDENCES
    )

    def fit_copy(copy: Activity, progress: Progress) -> Mixture:
        return _fitted(copy, series_of(copy), settings, progress, mixture)[1]

    rest = portion(progress, 0.5, 1.0)
    network = guarded_network(
        mixture, fit_copy, rest, max_cells=_MAX_COPIED_CELLS, max_copies=_MAX_COPIES
    )
    if (scores := with_faint_links(network.link_score, activity, series)) is not None:
        network = replace(
            network,
            link_score=scores,
            link_probability=expit(scores) * ~np.eye(len(scores), dtype=bool),
            steps=(*network.steps, _FAINT),
        )
    couplings = network.couplings * evidence.gains()
    # The diagonal marks the cells whose event times are too few, or not those of spikes.
    timed = shows_order(evidence.pairs, evidence.null, ~np.diag(evidence.withheld))
    untimed = np.count_nonzero(network.links | network.links.T, axis=0) * (not timed)
    estimates, errors = _estimates(evidence)
    return replace(
        with_couplings(network, activity, couplings),
        form="same-frame",
        estimates=estimates,
        standard_errors=errors,
        directed=directed(evidence, couplings, timed) & (network.link_probability > _SURE_LINK),
        cell_types=types_in_order(evidence, mixture.excitatory, network, timed),
        same_bin=True,
        type_reasons=tuple(
            why or _UNTIMED * bool(n) for why, n in zip(barred, untimed, strict=True)
        ),
        steps=_steps(activity, network, bool(evidence.withheld.any())) + network.steps,
    )


def _fitted(
    activity: Activity,
    series: Series,
    settings: InferenceSettings,
    progress: Progress,
    start: Mixture | None = None,
) -> tuple[SameFrameEvidence, Mixture]:
    """The null and the priors are learnt on a sample of the cells, and then serve all."""
    pairs = statistics_of(activity, series, portion(progress, 0.0, 0.5))
    cells, progress = even_sample(activity, _MAX_LEARNING_CELLS), portion(progress, 0.5, 1.0)
    few, among = pairs.among(cells), np.ix_(cells, cells)
    sample = SameFrameEvidence(
        activity.of_cells(cells),
        few,
        PairNull.first(few, series.step_s),
        learns=True,
        neighbours=pairs.shared_neighbours()[among],
    )
    if len(few) == len(pairs):
        return sample, Mixture(sample, settings, start).fit(progress)
    learnt = Mixture(sample, settings, start).fit(portion(progress, 0.0, 0.4))
    whole = SameFrameEvidence(activity, pairs, sample.null)
    return whole, Mixture(whole, settings, learnt, learns=False).fit(portion(progress, 0.4, 1.0))


def _estimates(evidence: SameFrameEvidence) -> tuple[Floats, Floats]:
    """Each coupling as if there were no reverse link, and its standard error."""
    pairs, null = evidence.pairs, evidence.null
    ratio = null.min_lead_ratio  # the same in recordings that are compared
    noise, lead_noise = pairs.noise()
    values = (pairs.measured.together - null.offset + ratio * pairs.measured.lead) / (1 + ratio**2)
    errors = np.sqrt(noise + ratio**2 * lead_noise) / (1 + ratio**2)
    np.fill_diagonal(values, 0)
    np.fill_diagonal(errors, 0)
    return values, errors


def _steps(activity: Activity, network: Network, withheld: bool) -> tuple[str, ...]:
    learnt = network.hyperparameters
    steps = {
        "Each event was timed within its frame by fitting a transient with its cell's own rise "
        "and decay.": activity.transients is not None,
        "As cause and effect could share a time bin, the model was taken in its linear form: "
        "couplings are partial correlations of the events, and directions rest on which cell's "
        "events began first.": True,
        "Pairs with shared neighbours were allowed more chance co-firing"
        + (" and a higher prior of a link." if "common_partner_power" in learnt else "."): True,
        "Links were withheld where transients, or their coincidences, were too few.": withheld,
        "Each cell's mean response to each kind of stimulus was regressed out.": (
            activity.stimuli is not None
        ),
    }
    return tuple(step for step, taken in steps.items() if taken)
