"""Files from real microscopes, against tifffile and their authors' own figures."""

import czifile
import liffile
import numpy as np
import pytest
import tifffile

from napari_gml.io.movies import open_movie
from napari_gml.rois import label_rois
from napari_gml.settings import ExtractionSettings
from napari_gml.traces.extraction import extract
from tests.movies.fixtures import assert_holds, read, said

MICROMANAGER = "tiffs/micromanager/181003_multi_pos_time_course_1_MMStack.ome.tif"


def test_cali_plate_traces_equal_its_authors(shared_data):
    folder = shared_data / "movies" / "cali_plate"
    rois = label_rois(tifffile.imread(folder / "spont_labels.tif"))
    result = extract(open_movie(folder).frames, rois, ExtractionSettings())
    theirs = np.genfromtxt(folder / "spont_analysis_raw_data.csv", delimiter=",")[1:, 1:]
    np.testing.assert_array_equal(result.traces, theirs.T)
    assert result.notes == ()


@pytest.mark.parametrize(
    ("name", "picks", "fps", "pixel_size"),
    [
        (MICROMANAGER, {"stage_position": 1}, 0.2, 5.2304),
        (MICROMANAGER, {"stage_position": 2}, 0.2, 5.2304),
        ("tiffs/scanimage/Blank-IPA_1s_16r_032.tif", {}, 8.1380208, None),
        ("tiffs/imagej/2ch_ij.tif", {"channel": 2}, None, None),
        ("tiffs/imagej/32x32x6x12-IJ-LUT.tif", {"channel": 5}, None, None),
        ("movies/sima_example/example.tif", {}, None, None),
        ("movies/neurofinder/movie_crop.tif", {}, None, None),
    ],
)
def test_frames_and_calibration(shared_data, name, picks, fps, pixel_size):
    index = (slice(None), *(number - 1 for number in picks.values()))
    movie = assert_holds(shared_data / name, tifffile.imread(shared_data / name)[index], **picks)
    assert (movie.fps, movie.pixel_size) == pytest.approx((fps, pixel_size))
    assert movie.notes == ()


def test_leica(shared_data):
    path = shared_data / "cameras" / "xz.lif"
    movie = assert_holds(path, liffile.imread(path, "xzt")[:, 1], channel=2)
    calibration = movie.fps, movie.pixel_size, movie.scan_s
    assert calibration == pytest.approx((1 / 0.53, 0.14028, 127 / 400), rel=1e-4)


def test_zeiss(shared_data):
    path = shared_data / "cameras" / "t3_c2_z5.czi"
    movie = assert_holds(path, czifile.imread(path).squeeze()[:, 1, 2], channel=2, plane=3)
    assert (movie.fps, movie.pixel_size) == pytest.approx((1 / 60, 0.090577), rel=1e-3)


def test_inscopix(shared_data):
    path = shared_data / "cameras" / "movie.isxd"
    movie, frames = read(path)
    assert (frames.shape, movie.fps, movie.pixel_size) == ((63, 123, 108), 10, None)
    assert np.corrcoef(frames[0].ravel(), frames[-1].ravel())[0, 1] > 0.9


def test_scanimages_line_period(shared_data):
    movie, _ = read(shared_data / "tiffs/scanimage/Blank-IPA_1s_16r_032.tif")
    assert movie.scan_s == pytest.approx(63 * 1.92e-3)


def test_bruker_frames_without_their_first_file(shared_data):
    paths = sorted((shared_data / "tiffs" / "bruker").glob("*.tif"))
    expected = np.array([tifffile.imread(path, is_ome=False, is_stk=False) for path in paths])
    for given in (paths[0].parent, paths[1]):
        movie = assert_holds(given, expected)
        assert "Ch2_000001.ome.tif" in said(movie) and "missing" in said(movie)
        assert movie.fps is None and movie.pixel_size is None
