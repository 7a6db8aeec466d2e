"""`gml-laplace`: choose the form of the model that suits the recording, and fit it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.jitter import timed_share
from napari_gml.inference.methods.gml_laplace.correlogram.evidence import Pairs
from napari_gml.inference.methods.gml_laplace.correlogram.fit import (
    CorrelogramForm,
    correlogram_form,
    fit_correlograms,
    with_sharp_peaks,
)
from napari_gml.inference.methods.gml_laplace.regression.design import RegressionForm
from napari_gml.inference.methods.gml_laplace.regression.evidence import RegressionEvidence
from napari_gml.inference.methods.gml_laplace.regression.fit import fit_regression
from napari_gml.inference.methods.gml_laplace.same_frame.fit import fit_same_frame
from napari_gml.inference.methods.gml_laplace.survey import MOSTLY_BURSTS, has_bursts, survey
from napari_gml.inference.spike_trains import SpikeTrains, has_spike_times
from napari_gml.inference.verdict import MAX_SAME_BIN_SHARE, MIN_TIMED_SHARE
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

_MIN_LINKS_PER_CELL = 0.25
_MANY_CELLS = 250
_MAX_TRIAL_SPIKES = 400_000  # the regression is tried on this many before it gets them all


@dataclass(eq=False)
class Form:
    """The model's terms, and the work done in choosing them, which one fit may take over."""

    terms: RegressionForm | CorrelogramForm | None  # None: cause and effect share a frame
    started: RegressionEvidence | Pairs | None = None
    sharp_lag_s: float | None = None  # set if a regression leaves millisecond synapses to add


def fit_laplace(
    activity: Activity, settings: InferenceSettings, progress: Progress, form: Form
) -> Network:
    if form.terms is None:
        return fit_same_frame(activity, settings, progress)
    started = None
    if form.started is not None and form.started.activity is activity:
        started, form.started = form.started, None
    if isinstance(form.terms, CorrelogramForm):
        if not isinstance(started, Pairs):
            started = Pairs([activity], form.terms.lag_s, portion(progress, 0.0, 0.15))
        return fit_correlograms(started, settings, portion(progress, 0.15, 1.0), form.terms)
    if not isinstance(started, RegressionEvidence):
        started = RegressionEvidence(activity, form.terms, portion(progress, 0.0, 0.4))
    if form.sharp_lag_s is None:
        return fit_regression(started, settings, portion(progress, 0.4, 1.0))
    network = fit_regression(started, settings, portion(progress, 0.4, 0.7))
    pairs = Pairs([activity], form.sharp_lag_s, portion(progress, 0.7, 0.75))
    return with_sharp_peaks(network, pairs, portion(progress, 0.75, 1.0))


def choose_form(activities: Sequence[Activity], progress: Progress = silent) -> Form:
    """One form for all of these recordings: that of the one with the most events."""
    activity = max(activities, key=lambda activity: activity.events.nnz)
    if not all(map(has_spike_times, activities)):
        terms, same_bin = survey(activity)
        return Form(None if same_bin else terms)
    lag_s = max(SpikeTrains.of(each).lag_step_s() for each in activities)
    pairs = Pairs([activity], lag_s, portion(progress, 0.0, 0.2))
    if regression := _regression_if_better(activity, pairs, portion(progress, 0.2, 0.9)):
        return Form(regression.form, regression, lag_s if pairs.clear_links[0] else None)
    return Form(correlogram_form(activities, pairs, portion(progress, 0.9, 1.0)), pairs)


def _regression_if_better(
    activity: Activity, pairs: Pairs, progress: Progress
) -> RegressionEvidence | None:
    """The regression sees slow links inside bursts, but takes any hidden drive for links.

    It is used if it shows no sign of such drive, and more links than the correlograms show
    millisecond synapses.
    """
    if not has_bursts(activity):
        return None
    terms, same_bin = survey(activity)
    progress("Choosing the model's terms", 0.0)
    sharp, slow = pairs.clear_links
    if sharp > slow and (same_bin or terms.own_delays):
        return None
    # A trial on many cells takes minutes. Unless bursts hide them, slow links would show here.
    count = activity.raster.shape[1]
    if count > max(_MANY_CELLS, slow) and burst_spans(activity).event_share < MOSTLY_BURSTS:
        return None
    stop = int(np.searchsorted(activity.events.indptr, _MAX_TRIAL_SPIKES))
    trial = activity.cut(0, stop) if stop < len(activity.raster) else activity
    evidence = RegressionEvidence(trial, terms, progress)
    links = evidence.clear_links
    if links.sum() <= max(sharp, _MIN_LINKS_PER_CELL * len(links)):
        return None
    if evidence.same_bin_share <= MAX_SAME_BIN_SHARE:
        return evidence
    # Some hidden drive, as when only part of a culture is recorded: the verdict will say so.
    timed = timed_share(trial, links, evidence.estimates()[0]) >= MIN_TIMED_SHARE
    return evidence if timed and evidence.same_bin_share <= 2 * MAX_SAME_BIN_SHARE else None
