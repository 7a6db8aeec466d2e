"""Movies, opened lazily as time × y × x whatever their format."""

from napari_gml.io.movies.axes import ChoiceNeeded
from napari_gml.io.movies.opening import FORMATS, MOVIE_SUFFIXES, as_movie, is_movie, open_movie

__all__ = ["FORMATS", "MOVIE_SUFFIXES", "ChoiceNeeded", "as_movie", "is_movie", "open_movie"]
