"""A fitted network as a generative model: each cell's log-odds of firing, given the past.

It is a point-process GLM. A *channel* adds up the events of some cells, a *sum* is a channel's
past with an exponential decay, and a cell's log-odds are

    bias + stimulus response + Σ coefficient · sum / (sum + half-saturation).

Fast sums start and spread a burst. Slow ones end it and space bursts, as synaptic depression
does. The kinetic Ising model is the case of linear sums that last one step.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml._utils.compute import parallel_map
from napari_gml._utils.progress import Progress, silent
from napari_gml.inference.methods import method_named
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.validation.cell_fit import fit_cell
from napari_gml.validation.timeline import Sample, Timeline, decayed_sums, substeps_for

# The channels. The population's is the same for every cell.
POPULATION, OWN, EXCITATION, INHIBITION, NEIGHBOURHOOD = range(-1, 4)


class Term(NamedTuple):
    """One regressor: a channel's decaying sum, and how it saturates."""

    channel: int
    time_constant_s: float  # 0: the last step alone
    # As a multiple of 1 + the sum's mean at events; None for a linear term.
    half_saturation: float | None = None


def _terms(channel: int, times_s: tuple[float, ...], halves: tuple[float, ...]) -> tuple[Term, ...]:
    return tuple(Term(channel, *each) for each in product(times_s, halves))


_FAST_S, _SLOW_S = (0.0, 0.012, 0.05), (0.3, 1.5, 6.0)
# Several half-saturations on one sum let its effect take any smooth shape, such as a threshold.
TERMS = (
    _terms(POPULATION, (0.004, *_FAST_S), (0.003, 0.03, 0.3, 3.0))
    + _terms(POPULATION, _SLOW_S, (1.0,))
    + _terms(OWN, _FAST_S + _SLOW_S, (1.0,))
    + _terms(EXCITATION, _FAST_S[:2], (0.3, 3.0))
    + _terms(INHIBITION, _FAST_S[:2], (1.0,))
    + _terms(NEIGHBOURHOOD, _FAST_S, (0.1, 1.0))
    + _terms(NEIGHBOURHOOD, _SLOW_S[1:2], (1.0,))
)
ISING_TERMS = (Term(OWN, 0.0), Term(EXCITATION, 0.0), Term(INHIBITION, 0.0))
MIN_TIME_CONSTANTS = 50  # in a recording; a slower sum would be fitted as a mere clock
_LIKELY_LINK = 0.25
WALK_STEPS = 32  # far enough to fill a module, and not so far as to leave it
# The data say nothing of activity above any that was recorded, and a fitted GLM often locks up
# there. So firing pauses while a cell's own or the population's sum is higher, at these times.
CAPPED_S = (0.05, 0.3, 1.5)
PILOT_CELLS = 16
RIDGE = 0.1  # the precision with which a cell's coefficients are held to the pilot's
RESPONSE_RIDGE = 0.25  # a prior SD of 2 on the log-odds that a stimulus adds
_FLAT = 0.01  # the precision of a prior that only keeps a coefficient finite


@dataclass(frozen=True, eq=False)
class Model:
    """All that `napari_gml.validation.monte_carlo.simulate` needs."""

    terms: tuple[Term, ...]  # in the order of their channels
    weights: Floats  # of the links: [target, source], with an empty diagonal
    channels: Floats  # channels × targets × sources: what one event adds
    biases: Floats
    coefficients: Floats  # cells × terms
    scales: Floats  # cells × terms: the half-saturation, or 1 for a linear term
    responses: Floats  # cells × terms of the stimuli
    ceilings: Floats  # cells × terms: a cell does not fire while a sum is above this


def timeline_of(activity: Activity, network: Network) -> Timeline:
    """The recording in the steps that this network's model takes."""
    if _is_ising(network):
        return Timeline(activity)
    return Timeline(activity, substeps_for(activity, network.same_bin))


def generative_model(timeline: Timeline, network: Network, progress: Progress = silent) -> Model:
    """The model that a network stands for; ``timeline`` is what it was fitted to."""
    if not _is_ising(network):
        return fit_model(timeline, TERMS, _link_weights(network), progress)
    own, ones = 4 * network.couplings.diagonal(), np.ones(len(network.fields))
    weights = 4 * network.couplings - np.diag(own)
    return Model(
        ISING_TERMS,
        weights,
        _channels(weights, ISING_TERMS),
        2 * (network.fields - network.couplings.sum(axis=1)),
        np.column_stack([own, ones, -ones]),
        np.ones((len(ones), len(ISING_TERMS))),
        np.zeros((len(ones), timeline.stimuli.shape[1])),
        np.full((len(ones), len(ISING_TERMS)), np.inf),
    )


def fit_baseline(
    timeline: Timeline, terms: tuple[Term, ...], channels: tuple[int, ...], progress: Progress
) -> Model:
    """A model without links, of the terms on these channels."""
    kept = tuple(term for term in terms if term.channel in channels)
    return fit_model(timeline, kept, np.zeros((len(timeline.included),) * 2), progress)


def fit_model(
    timeline: Timeline, terms: tuple[Term, ...], weights: Floats, progress: Progress = silent
) -> Model:
    """Fit each cell's coefficients, shrunk towards those of a few cells fitted as one."""
    terms = tuple(t for t in terms if t.time_constant_s * MIN_TIME_CONSTANTS <= timeline.duration_s)
    count, responses = len(timeline.included), timeline.stimuli.shape[1]
    model = Model(
        terms,
        weights,
        _channels(weights, terms),
        np.full(count, -np.inf),
        np.zeros((count, len(terms))),
        np.ones((count, len(terms))),
        np.zeros((count, responses)),
        np.full((count, len(terms)), np.inf),
    )
    capped = np.array([t.channel <= OWN and t.time_constant_s in CAPPED_S for t in terms])
    regressors, cells = Regressors(timeline, model), np.flatnonzero(timeline.included)

    def problem(cell: int) -> tuple[Floats, Bools, Floats, sparse.csr_array]:
        sample = timeline.sample(cell)
        sums = regressors.sums(cell, sample)
        model.scales[cell] = regressors.scales(sums, sample)
        model.ceilings[cell, capped] = sums[capped].max(axis=1)
        features = regressors.features(cell, sums)
        return features, sample.fired, sample.repeats, timeline.stimuli[sample.steps]

    pilot = parallel_map(problem, cells[:: -(-len(cells) // PILOT_CELLS)].tolist())
    *dense, stimuli = zip(*pilot, strict=True)
    features, fired, repeats = map(np.hstack, dense)
    prior: Floats = np.zeros(1 + len(terms) + responses)
    prior[0] = logit((fired.sum() + 0.5) / (repeats.sum() + 1))
    precision = np.r_[np.full(1 + len(terms), _FLAT), np.full(responses, RESPONSE_RIDGE)]
    prior = fit_cell(features, fired, repeats, sparse.vstack(stimuli, "csr"), prior, precision)
    precision[1 : 1 + len(terms)] = RIDGE

    def fit(cell: int) -> None:
        fitted = fit_cell(*problem(cell), prior, precision)
        model.biases[cell] = fitted[0]
        model.coefficients[cell], model.responses[cell] = np.split(fitted[1:], [len(terms)])

    parallel_map(fit, cells.tolist(), progress, "Fitting the model")
    for shared in (model.scales, model.ceilings):  # the simulation reads the population's from any
        shared[~timeline.included] = shared[cells[0]]
    return model


class Regressors:
    """A model's terms at the steps of a timeline."""

    def __init__(self, timeline: Timeline, model: Model) -> None:
        self.timeline, self.model = timeline, model
        self.channel_of = np.array([term.channel for term in model.terms])
        self.decays = timeline.decays(np.array([term.time_constant_s for term in model.terms]))
        self._halves = np.array([term.half_saturation or 0.0 for term in model.terms])
        self.saturates = (self._halves > 0).astype(np.float32)
        active, totals = timeline.active_steps, timeline.totals
        decays = self.decays[self.channel_of == POPULATION]
        self._population = decayed_sums(active, totals, decays, timeline.steps)
        at_events = self._population[:, np.searchsorted(timeline.steps, active)]
        self._usual_population = at_events @ totals / max(totals.sum(), 1)

    def sums(self, cell: int, sample: Sample) -> Floats:
        """Terms × steps."""
        parts = [self._population.take(sample.places, axis=1)]
        for channel in np.unique(self.channel_of[self.channel_of != POPULATION]):
            weights = self.model.channels[channel, cell].astype(float)
            decays = self.decays[self.channel_of == channel]
            parts.append(self.timeline.sums(weights, decays, sample.steps))
        return np.vstack(parts)

    def scales(self, sums: Floats, sample: Sample) -> Floats:
        """Each term's half-saturation, from its usual size when the cell fires."""
        usual = sums @ sample.fired.astype(np.float32) / max(sample.fired.sum(), 1)
        usual[self.channel_of == POPULATION] = self._usual_population
        return np.where(self._halves > 0, self._halves * (1 + usual), 1)

    def features(self, cell: int, sums: Floats) -> Floats:
        """The constant, and each sum after saturation."""
        features = np.ones((1 + len(sums), sums.shape[1]), np.float32)
        scales = self.model.scales[cell, :, None].astype(np.float32)
        np.multiply(sums, self.saturates[:, None], out=features[1:])
        features[1:] += scales
        np.divide(sums, features[1:], out=features[1:])
        return features

    def log_likelihood(self, cell: int, sample: Sample) -> Floats:
        """What each step of a cell's sample adds, in nats."""
        model, features = self.model, self.features(cell, self.sums(cell, sample))
        odds = model.biases[cell] + model.coefficients[cell].astype(np.float32) @ features[1:]
        odds += self.timeline.stimuli[sample.steps] @ model.responses[cell]
        return sample.fired * odds - sample.repeats * np.logaddexp(0, odds)


def _is_ising(network: Network) -> bool:
    return method_named(network.method).generative_model == "ising"


def _link_weights(network: Network) -> Floats:
    """The links, in units of the usual one."""
    links = network.links
    if network.same_bin and links.any():  # most links are missed, and a few leave groups in pieces
        links = links | (network.link_probability > _LIKELY_LINK)
    weights = network.couplings * links
    if weights.any():
        weights = weights / np.median(np.abs(weights[weights != 0]))
    if network.same_bin:  # timing errors often put the effect before its cause
        return np.where(weights != 0, weights, weights.T)
    return weights


def _channels(weights: Floats, terms: tuple[Term, ...]) -> Floats:
    channels = np.zeros((NEIGHBOURHOOD + 1, *weights.shape), np.float32)
    channels[OWN] = np.eye(len(weights))
    channels[EXCITATION], channels[INHIBITION] = np.maximum(weights, 0), np.maximum(-weights, 0)
    if any(term.channel == NEIGHBOURHOOD for term in terms):
        channels[NEIGHBOURHOOD] = _neighbourhoods(weights > 0)
    return channels


def _neighbourhoods(excites: Bools) -> Floats:
    """How near each source is to a target: where a lazy random walk up its links ends.

    Most links are missed from calcium, but those that are found still outline the group of cells
    with which a cell bursts.
    """
    inputs = excites / np.maximum(excites.sum(axis=1, keepdims=True), 1)
    walk = np.linalg.matrix_power((inputs + np.eye(len(inputs))) / 2, WALK_STEPS)
    np.fill_diagonal(walk, 0)
    walk /= np.maximum(walk.max(axis=1, keepdims=True), 1e-300)
    return np.where(walk > 1e-6, walk, 0)
