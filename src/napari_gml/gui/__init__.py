"""The napari plugin: the only part of the package that imports napari or Qt."""

from napari_gml.gui.window import launch

__all__ = ["launch"]
