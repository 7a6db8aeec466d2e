"""Small movies with known pixels, and what every reader must do with them."""

from contextlib import closing

import numpy as np

from napari_gml.io.movies import open_movie
from napari_gml.rois import grid_rois
from napari_gml.settings import ExtractionSettings, RecordingSettings
from napari_gml.traces.extraction import extract


def noise(frames=12, dtype="uint16", seed=0, shape=(20, 30)):
    """Every frame differs, and none has a zero."""
    low, high = {"uint8": (1, 250), "int16": (-3000, -1)}.get(dtype, (100, 60_000))
    return np.random.default_rng(seed).uniform(low, high, (frames, *shape)).astype(dtype)


def read(path, **settings):
    """The closed movie, for its metadata, and all of its frames."""
    with closing(open_movie(path, RecordingSettings(**settings))) as movie:
        return movie, movie.frames[:]


def assert_holds(path, expected, **settings):
    """The file gives these frames in any order of reading, and their means as traces."""
    with closing(open_movie(path, RecordingSettings(**settings))) as movie:
        frames = movie.frames
        assert frames.dtype == expected.dtype
        np.testing.assert_array_equal(frames[:], expected, strict=True)
        for time in np.random.default_rng(0).permutation(len(expected))[:8]:
            np.testing.assert_array_equal(frames[time], expected[time])
        rois = grid_rois(expected.shape[1:], 2, 3)
        traces = extract(frames, rois, ExtractionSettings()).traces
    flat = expected.reshape(len(expected), -1).astype(float)
    means = np.stack([flat[:, pixels].mean(axis=1) for pixels in rois.pixels], axis=1)
    means[~flat.any(axis=1)] = np.nan
    np.testing.assert_allclose(traces, means, rtol=1e-12)
    return movie


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def cut_inside(path, frame):
    """End the file in the middle of this frame's pixels, in either byte order."""
    data = path.read_bytes()
    start = max(data.find(frame.tobytes()), data.find(frame.byteswap().tobytes()))
    assert start > 0
    cut(path, start + frame.nbytes // 2)


def said(result):
    return " ".join(result.notes)
