"""From a raster to a network."""

from napari_gml.inference.fit import (
    can_be_fitted,
    check_cell_count,
    fit_network,
    fit_networks,
    fit_with_chance,
)
from napari_gml.inference.verdict import judge

__all__ = [
    "can_be_fitted",
    "check_cell_count",
    "fit_network",
    "fit_networks",
    "fit_with_chance",
    "judge",
]
