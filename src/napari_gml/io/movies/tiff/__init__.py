"""TIFF and BigTIFF. `movie` opens one, by the `layout` that its convention's file gives.

The conventions are `bruker`, `imagej`, `micromanager`, `ome`, `scanimage` and `plain`. `pages`
reads the pixels, with the help of `directories` and `encoding`.
"""
