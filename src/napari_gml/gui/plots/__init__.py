"""Live plots, drawn by pyqtgraph. Printed figures are the work of `napari_gml.figures`.

`plot` has what all share. `trace`, `population` and `raster` run along time, and `fit` shows a fit
and a link's evidence. `dock` arranges them below the image.
"""
