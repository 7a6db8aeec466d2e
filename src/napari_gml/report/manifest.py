"""Moved to `napari_gml.io.atomic.manifest`."""

from napari_gml.io.atomic.manifest import identity as identity
