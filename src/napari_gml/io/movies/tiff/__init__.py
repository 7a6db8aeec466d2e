"""TIFF and BigTIFF. `movie` opens one, by the `layout` that its convention's file gives.

`pages` reads the pixels, with the help of `directories` and `encoding`.
"""
