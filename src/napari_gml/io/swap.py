"""Moved to `napari_gml.io.atomic.swap`."""

from napari_gml.io.atomic.swap import settle as settle
