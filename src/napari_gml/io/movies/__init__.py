"""Movies, opened lazily as time × y × x whatever their format.

`opening` hands a path to the reader of its format, and `series` joins numbered files. A reader
says what its file stores, and `stacks` and `axes` choose one channel, plane and position from
that: a `track.Track`. `track.finished` makes the `Movie`, with gaps where `timing` finds dropped
frames. `reading` makes lazy frames from a file's bytes or a library's images, and `datasets`
chooses among named arrays.

The readers are `tiff`, `hamamatsu`, `hdf5`, `inscopix`, `leica`, `matlab`, `miniscope`, `nikon`,
`npy`, `nwb`, `video`, `zarr_store` and `zeiss`.
"""

from napari_gml.io.choices import ChoiceNeeded
from napari_gml.io.movies.opening import FORMATS, MOVIE_SUFFIXES, as_movie, is_movie, open_movie

__all__ = ["FORMATS", "MOVIE_SUFFIXES", "ChoiceNeeded", "as_movie", "is_movie", "open_movie"]
