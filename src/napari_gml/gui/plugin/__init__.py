"""What napari calls through napari.yaml: the reader, the writers and the sample."""
