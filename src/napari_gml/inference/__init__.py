"""From a raster to a network."""

from napari_gml.inference.fit import check_cell_count, fit_network, fit_networks
from napari_gml.inference.verdict import judge

__all__ = ["check_cell_count", "fit_network", "fit_networks", "judge"]
