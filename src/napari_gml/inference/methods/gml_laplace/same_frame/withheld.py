"""The pairs whose co-firing cannot be taken for a link, however clear it is."""

import numpy as np
from scipy.special import log_expit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.inference.chance import separate_events
from napari_gml.model.activity import Activity

_MIN_TRANSIENTS = 5  # with fewer, one shared moment would decide a cell's links
_MIN_LONE_EVENTS = 1.0  # with less, a cell's partners cannot be told from the rest of a burst


def withheld_pairs(activity: Activity, lone_events: Floats) -> tuple[Bools, tuple[str, ...]]:
    """Cells × cells; and for each cell that can have no link at all, the reason."""
    count = activity.raster.shape[1]
    rates_only = np.zeros(count, bool) if activity.rates_only is None else activity.rates_only
    reasons = np.select(
        [
            rates_only & activity.tiles,
            separate_events(activity) < _MIN_TRANSIENTS,
            lone_events < _MIN_LONE_EVENTS,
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


def lowered(scores: Floats, pairs: Bools) -> Floats:
    """With the log-odds of these pairs below 0, but in the same order."""
    return np.where(pairs, log_expit(scores) - 1, scores)
