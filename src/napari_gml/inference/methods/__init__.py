"""The inference methods: a file or folder for each, which holds its record as ``METHOD``.

`gml_laplace`, the default, only chooses among three forms of one Bayesian model: `gml_same_frame`,
`gml_regression` and `gml_correlogram`. `gml`, `map`, `mle` and `nmf` are the paper's methods;
`gte` and `partial_correlation` are peers. To add one, write that file and put its name into
`napari_gml.settings.METHODS`.
"""

import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_gml._utils.progress import Progress, portion
from napari_gml.errors import InputError
from napari_gml.model.activity import Activity
from napari_gml.model.network import BinCurve, Network
from napari_gml.settings import METHODS, InferenceSettings

PAPER = "Po et al. (2025)"
COMMON_SETTINGS = frozenset({"method", "bin_ms", "fdr", "exclude_cells", "exclude_times"})
TYPE_SETTINGS = frozenset({"types", "excitatory_share"})
PRIOR_SETTINGS = TYPE_SETTINGS | {
    "decay_length",
    "link_rate",
    "module_factor",
    "excitatory_log_mean",
    "excitatory_log_variance",
    "inhibitory_log_mean",
    "inhibitory_log_variance",
    "max_iterations",
}
_BINS_PER_INPUT = 3
_SYNAPTIC_BINS_S = (0.003, 0.005)  # above the jitter of a synaptic response, and below its length

FitTogether = Callable[[Sequence[Activity], InferenceSettings, Progress], list[Network]]


def most_informative_bin(curve: BinCurve, from_traces: bool) -> float:
    """The paper's rule: the bin at which successive bins share the most information."""
    return curve.best_s


def one_frame_for_traces(curve: BinCurve, from_traces: bool) -> float:
    """For methods that look within and across frames themselves."""
    return float(curve.bins_s[0]) if from_traces else curve.best_s


def synaptic_bin(curve: BinCurve, from_traces: bool) -> float:
    """For methods that learn how an input unfolds: a part of the most informative bin."""
    if from_traces:
        return float(curve.bins_s[0])
    part = min(curve.best_s, np.clip(curve.best_s / _BINS_PER_INPUT, *_SYNAPTIC_BINS_S))
    return float(curve.bins_s[np.argmin(np.abs(curve.bins_s - part))])


@dataclass(frozen=True)
class Method:
    """All that the rest of the package knows about a method."""

    fit: Callable[..., Network]  # takes an activity, the settings and progress
    description: str  # completes "Effective connectivity was inferred ..."
    settings: frozenset[str] = frozenset()  # those that it uses, besides COMMON_SETTINGS
    bin_rule: Callable[[BinCurve, bool], float] = most_informative_bin
    strength_name: str = "Coupling"
    has_signs: bool = True
    has_directions: bool = True
    has_types: bool = True
    learns_lags: bool = False  # it sees in the data whether an effect comes after its cause
    scales_to_large_fields: bool = False  # from calcium, it fits many cells by neighbourhoods
    needs_spike_times: bool = False  # for other input, the default method stands in
    # "ising": the fit is a model that can be simulated. "refitted": one is built on its links.
    generative_model: Literal["ising", "refitted"] | None = "ising"
    # Fits several recordings with the same terms, so that they can be compared. None: one by one.
    fit_together: FitTogether | None = None

    def uses(self, setting: str) -> bool:
        """Whether the field of `InferenceSettings` with this name changes its result."""
        return setting in COMMON_SETTINGS or setting in self.settings


def laplace_method(
    fit_together: FitTogether,
    bin_rule: Callable[[BinCurve, bool], float],
    scales_to_large_fields: bool = False,
) -> Method:
    """The record of `gml-laplace` or of one of its forms."""
    return Method(
        lambda activity, settings, progress: fit_together([activity], settings, progress)[0],
        f"with a variant of the generalized maximum likelihood (GML) method of {PAPER}, "
        "in which each coupling is integrated over its uncertainty",
        PRIOR_SETTINGS | {"stimuli"},
        bin_rule,
        learns_lags=True,
        scales_to_large_fields=scales_to_large_fields,
        generative_model="refitted",
        fit_together=fit_together,
    )


def shares(
    activities: Sequence[Activity], progress: Progress
) -> Iterator[tuple[Activity, Progress]]:
    """Each recording, with its equal share of the progress."""
    for done, activity in enumerate(activities):
        yield activity, portion(progress, done / len(activities), (done + 1) / len(activities))


def method_named(name: str) -> Method:
    """The record of one of `napari_gml.settings.METHODS`.

    Parameters
    ----------
    name
        As it is typed after ``--method``. Any other name raises `InputError`.
    """
    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. Give one of: {', '.join(METHODS)}.")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").METHOD
