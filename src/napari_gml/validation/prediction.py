from napari_gml.validation.controls import HeldOut

__all__ = ["HeldOut"]
