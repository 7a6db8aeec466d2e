"""The inference methods: a file or folder for each, which holds its record as ``METHOD``.

To add one, write that file and put its name into `napari_gml.settings.METHODS`.
"""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from napari_gml._utils.progress import Progress
from napari_gml.errors import InputError
from napari_gml.model.activity import Activity
from napari_gml.model.network import BinCurve, Network
from napari_gml.settings import METHODS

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


def most_informative_bin(curve: BinCurve, from_traces: bool) -> float:
    """The paper's rule: the bin at which successive bins share the most information."""
    return curve.best_s


def one_frame_for_traces(curve: BinCurve, from_traces: bool) -> float:
    """For methods that look within and across frames themselves."""
    return float(curve.bins_s[0]) if from_traces else curve.best_s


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
    # "ising": the fit is a model that can be simulated. "refitted": one is built on its links.
    generative_model: Literal["ising", "refitted"] | None = "ising"
    # Chooses the model's terms once for recordings that are compared; passed to fit as ``form``.
    choose_form: Callable[[Sequence[Activity], Progress], Any] | None = None

    def uses(self, setting: str) -> bool:
        return setting in COMMON_SETTINGS or setting in self.settings


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method '{name}'. Give one of: {', '.join(METHODS)}.")
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").METHOD
