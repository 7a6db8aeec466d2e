"""The version that results record."""

from importlib.metadata import version

VERSION = version("napari-gml")
