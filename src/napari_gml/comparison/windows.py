"""The network in sliding windows of time."""

from dataclasses import dataclass

import numpy as np

from napari_gml._utils.progress import Progress, portion, silent
from napari_gml.comparison.refitting import between, common_activities, without_links
from napari_gml.errors import InputError
from napari_gml.inference import can_be_fitted, fit_networks
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import Network

MAX_WINDOWS = 200
MAX_WINDOW_PAIRS = 2.5e7  # windows × cells²: about 1 GB of networks

_EMPTY = "This window has too few events or time bins to fit, so it shows no links."


@dataclass(frozen=True, eq=False)
class Window:
    """The network of one stretch of time.

    Attributes
    ----------
    start_s, stop_s
        On the recording's clock.
    network
        Over all cells. It has no links if the stretch had too few events to fit.
    """

    start_s: float
    stop_s: float
    network: Network


def sliding_windows(
    analysis: Analysis, length_s: float, step_s: float, progress: Progress = silent
) -> list[Window]:
    """Follow a network through time, by fitting windows with one time bin and one model.

    Parameters
    ----------
    length_s
        The length of each window in seconds.
    step_s
        The seconds from the start of one window to that of the next.

    Returns
    -------
    list of Window
        In order of time. One that cannot be fitted has a network with no links.
    """
    settings = analysis.settings.inference
    (activity,), _ = common_activities([analysis], settings, portion(progress, 0.0, 0.05))
    spans = _spans(analysis, length_s, step_s)
    parts = [between(activity, *span, analysis.duration_s) for span in spans]
    usable = [index for index, part in enumerate(parts) if can_be_fitted(part)]
    # With no usable window, the fit of the first says what is wrong.
    fitted = fit_networks([parts[k] for k in usable or [0]], settings, portion(progress, 0.05, 1.0))
    networks, empty = dict(zip(usable, fitted, strict=True)), without_links(fitted[0], _EMPTY)
    return [Window(*span, networks.get(index, empty)) for index, span in enumerate(spans)]


def window_at(windows: list[Window], time_s: float) -> int:
    """The index of the window whose middle is nearest to a time.

    Parameters
    ----------
    windows
        At least one. They may overlap.
    time_s
        On the recording's clock.
    """
    return int(np.argmin([abs((w.start_s + w.stop_s) / 2 - time_s) for w in windows]))


def _spans(analysis: Analysis, length_s: float, step_s: float) -> list[tuple[float, float]]:
    spare_s = analysis.duration_s * (1 + 1e-9) - length_s
    if not (length_s > 0 and 0 < step_s < np.inf and spare_s >= 0):
        raise InputError(
            f"Windows of {length_s:g} s every {step_s:g} s do not fit. Give a step above 0 and a "
            f"length between 0 and the recording's {analysis.duration_s:g} s."
        )
    count = spare_s // step_s + 1
    most = max(min(MAX_WINDOWS, int(MAX_WINDOW_PAIRS / len(analysis.cells) ** 2)), 2)
    if count > most:
        raise InputError(
            f"That makes {count:.0f} windows, and at most {most} can be fitted for "
            f"{len(analysis.cells)} cells. Choose a step above {spare_s / most:.3g} s."
        )
    return [(k * step_s, k * step_s + length_s) for k in range(int(count))]
