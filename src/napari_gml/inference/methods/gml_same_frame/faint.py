"""The links that are too faint to be called, as far as bursts and nearness hint at them.

In a culture that does little but burst, no single link stands out. Yet linked cells are more often
near each other, and more often early, late, strong or weak in the same bursts.
"""

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit

from napari_gml._utils.arrays import Floats
from napari_gml.inference.methods.gml_same_frame.series import Series
from napari_gml.inference.surrogates import burst_windows
from napari_gml.model.activity import Activity

_BLUR_S = 0.04  # about the rise of a burst
_MIN_STEPS, _STEPS_PER_PRODUCT = 50, 2048
_USUAL_RATE, _USUAL_INPUTS = 0.05, 10  # of links among pairs; of a cell in a large field
_SLOPE = 0.8  # ln of the factor on the chance of a link, for each SD of either hint
_MAX_PROBABILITY = 0.4


def with_faint_links(scores: Floats, activity: Activity, series: Series) -> Floats | None:
    """Log-odds (targets × sources) that also allow for faint links; None if there are no bursts.

    Whatever the pairs' probabilities fall short of the usual number of links is shared out by the
    hints. No pair is raised to 0.5, so this changes the ranking of unlisted pairs, and no call.
    """
    hints = burst_correlation(activity, series)
    count, linked = len(scores), expit(scores)
    missing = min(_USUAL_RATE, _USUAL_INPUTS / count) - linked.mean()
    if hints is None or missing <= 0:
        return None
    if activity.positions_um is not None:
        hints -= _standardised(cdist(activity.positions_um, activity.positions_um))
    weights = np.exp(_SLOPE * np.minimum(hints, 50)) * ~np.eye(count, dtype=bool)
    faint = 1 / (1 / _MAX_PROBABILITY + weights.mean() / (missing * weights + 1e-300))
    added = faint * np.maximum(1 - 2 * linked, 0)
    raised = np.logaddexp(log_expit(scores), np.log(added + 1e-300)) - np.log(
        1 - linked - added + 1e-300
    )
    return np.where(scores < 0, raised, scores)


def burst_correlation(activity: Activity, series: Series) -> Floats | None:
    """Cells × cells, in SDs over the pairs: how alike two cells deviate from the bursts' course.

    Within bursts, the population's rate and its first two derivatives are regressed out of each
    cell. Those stand for its usual size, lag and duration there. None where there are no bursts.
    """
    steps, count = series.events.shape
    edges = np.column_stack(burst_windows(activity)).ravel() * steps / len(activity.raster)
    rows = np.flatnonzero(
        series.valid & (np.searchsorted(edges, np.arange(steps), "right") % 2 > 0)
    )
    if len(rows) < _MIN_STEPS:
        return None
    blur = _BLUR_S / (series.step_s or _BLUR_S)
    moments = np.zeros((count + 4, count + 4))
    for part in np.array_split(rows, len(rows) // _STEPS_PER_PRODUCT + 1):
        events = ndimage.gaussian_filter1d(series.events[part].toarray(), blur, axis=0)
        rate = events.mean(axis=1)
        course = np.ones_like(rate), rate, np.gradient(rate), np.gradient(np.gradient(rate))
        columns = np.column_stack([events, *course])
        moments += columns.T @ columns
    cross = moments[:count, count:]
    scatter = moments[:count, :count] - cross @ linalg.pinvh(moments[count:, count:]) @ cross.T
    spreads = np.sqrt(np.maximum(np.diag(scatter), 0)) + 1e-3
    return _standardised(scatter / np.outer(spreads, spreads))


def _standardised(matrix: Floats) -> Floats:
    """In SDs from the mean of the distinct pairs; 0 where unknown."""
    values = matrix[~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)]
    if not len(values):
        return np.zeros(matrix.shape)
    return np.nan_to_num((matrix - values.mean()) / (values.std() + 1e-9))
