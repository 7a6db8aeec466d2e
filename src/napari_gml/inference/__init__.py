"""From binned events to a network: links between cells, and between modules.

`fit` is the way in: it picks the cells that can be fitted and hands them to one of the `methods`.
`time_bin` and `binning` choose the bin beforehand, and `calls` turns probabilities into links and
types. The Bayesian methods share the `priors`. The default's three forms also share one `mixture`,
with its term for `unseen` cells, and one basis for `stimuli`. `chance` holds them against the
copies that `surrogates` makes. `solver` fits logistic regressions, and `two_groups` gives
probabilities to methods that have only scores. `spike_trains` serves the steps that look more
finely than a bin.

`verdict` says what a result supports, by the controls in `drive`, `jitter` and `planted`.

`modules` infers the wiring between modules, with the model in `modules_cascade`.
"""

from napari_gml.inference.fit import (
    can_be_fitted,
    check_cell_count,
    check_limits,
    fit_network,
    fit_networks,
    fit_with_chance,
)
from napari_gml.inference.verdict import judge

__all__ = [
    "can_be_fitted",
    "check_cell_count",
    "check_limits",
    "fit_network",
    "fit_networks",
    "fit_with_chance",
    "judge",
]
