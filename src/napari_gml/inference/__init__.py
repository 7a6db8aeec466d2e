"""From a raster to a network."""
