from napari_gml.validation import CheckResult

__all__ = ["CheckResult"]
