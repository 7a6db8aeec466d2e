"""What is drawn in the viewer, and where.

Each of our layers has a role, such as "rois" or "links". `data` and `maps` turn results into layer
data, in pixels of the image. `stage` owns the layers, with `placement` to lay them over the movie
and `filling` to add many shapes without a freeze. `images`, `network`, `clock` and `picking` keep
them in step with the session. `editing`, `drawn` and `movies` read the user's layers, and `view`
describes the screen for a figure.
"""
