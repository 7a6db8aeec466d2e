"""`gml-laplace`, the default: it chooses the form of the model that suits the recording."""

from collections.abc import Sequence

import numpy as np

from napari_gml._utils.progress import Progress, portion
from napari_gml.activity.bursts import burst_spans
from napari_gml.inference.methods import laplace_method, shares, synaptic_bin
from napari_gml.inference.methods.gml_correlogram.fit import fit_correlograms, with_quick_synapses
from napari_gml.inference.methods.gml_correlogram.pairs import PairCorrelograms
from napari_gml.inference.methods.gml_regression.evidence import RegressionEvidence
from napari_gml.inference.methods.gml_regression.fit import fit_regressions
from napari_gml.inference.methods.gml_regression.survey import (
    BURST_MAJORITY,
    MIN_POPULATION,
    busiest,
    effects_are_delayed,
    opening,
    regression_terms,
)
from napari_gml.inference.methods.gml_same_frame.fit import fit_same_frames
from napari_gml.inference.spike_trains import has_spike_times
from napari_gml.model.activity import Activity
from napari_gml.model.network import Network
from napari_gml.settings import InferenceSettings

# With every cell recorded the share stays under 0.1; hidden drive gives 0.3 to 1.5.
_MAX_SAME_BIN_SHARE = 0.2
_MIN_LINKS_PER_CELL = 0.25  # fewer cannot show whether the regression holds
# The millisecond peaks that each clear link of the regression outweighs: the better one time course
# serves its links, the more. Like delays give that 0.7 to 1, and delays of 1 to 20 ms 0.5 to 0.65.
_SHARED_COURSES, _PEAKS_PER_LINK = (0.55, 0.9), (0.25, 2.0)
_MAX_TRIAL_WORK = 1e8  # cells × spikes; outside bursts, more takes the regression many minutes


def fit_laplace(
    activities: Sequence[Activity], settings: InferenceSettings, progress: Progress
) -> list[Network]:
    """Fit all recordings in one form: that which suits the one with the most events.

    Frames and coarse bins get the same-frame form, unless effects plainly come a bin after their
    causes. Spike times get the regression, which is the most sensitive form, if it predicts what
    it was not fitted to: how often linked cells fire within one bin. If not, there is hidden
    drive, and they get the correlograms. So they do if many links are millisecond peaks, each at
    a delay of its own, which the regression's one time course would blur.
    """
    activity = busiest(activities)
    progress("Choosing the model's terms", 0.0)
    if not all(map(has_spike_times, activities)):
        fit = fit_regressions if effects_are_delayed(activity) else fit_same_frames
        return fit(activities, settings, progress)
    trial = _regression_that_holds(activity, portion(progress, 0.0, 0.35))
    if trial is None:
        return fit_correlograms(activities, settings, portion(progress, 0.35, 1.0))
    pairs = PairCorrelograms([activity], portion(progress, 0.35, 0.4))
    worth = np.interp(trial.terms.shared_course, _SHARED_COURSES, _PEAKS_PER_LINK)
    if pairs.sharp_links() > worth * trial.clear_links.sum():
        return fit_correlograms(activities, settings, portion(progress, 0.4, 1.0))
    networks = fit_regressions(activities, settings, portion(progress, 0.4, 0.9), trial)
    for index, (each, part) in enumerate(shares(activities, portion(progress, 0.9, 1.0))):
        own = pairs if each is activity else PairCorrelograms([each], portion(part, 0.0, 0.3))
        networks[index] = with_quick_synapses(networks[index], own, portion(part, 0.3, 1.0))
    return networks


def _regression_that_holds(activity: Activity, progress: Progress) -> RegressionEvidence | None:
    """A trial on the start of the recording, unless it shows too few links, or hidden drive."""
    count = activity.raster.shape[1]
    costly = count * activity.events.nnz > _MAX_TRIAL_WORK
    # A few cells are always a small part of their network, so most of their drive is hidden.
    if count < MIN_POPULATION or (costly and burst_spans(activity).event_share < BURST_MAJORITY):
        return None
    trial = RegressionEvidence(opening(activity), regression_terms(activity), progress)
    enough = trial.clear_links.sum() >= _MIN_LINKS_PER_CELL * count
    return trial if enough and trial.same_bin_share <= _MAX_SAME_BIN_SHARE else None


METHOD = laplace_method(fit_laplace, synaptic_bin, scales_to_large_fields=True)
