"""Moved to `napari_gml.io.atomic.replacement`."""

from napari_gml.io.atomic import write_text as write_text
from napari_gml.io.atomic.replacement import Replacement as Replacement
from napari_gml.io.atomic.replacement import input_files as input_files
from napari_gml.io.atomic.replacement import reruns_itself as reruns_itself
