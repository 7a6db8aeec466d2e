"""What napari calls through napari.yaml.

`reader` opens files and makes the two samples, and `writers` saves layers.
"""
