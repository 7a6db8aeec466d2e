"""From a calcium-imaging movie to a wiring diagram."""

from importlib.metadata import version

from napari_gml.api import analyze, infer, load
from napari_gml.errors import InputError

__version__ = version("napari-gml")
__all__ = ["InputError", "analyze", "infer", "load"]
