"""Movies in files that pynwb writes."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pynwb import NWBHDF5IO, NWBFile, TimeSeries
from pynwb.image import ImageSeries
from pynwb.ophys import OnePhotonSeries, OpticalChannel, TwoPhotonSeries

from napari_gml.errors import InputError
from napari_gml.io.movies import is_movie, open_movie
from tests.movies.fixtures import assert_holds, noise, read, said

MOVIE, START = noise(), datetime(2024, 1, 1, tzinfo=UTC)


def write(path, *series, **about):
    """Each series is its type, its name and its arguments."""
    file = NWBFile(session_description="", identifier="id", session_start_time=START, **about)
    plane = file.create_imaging_plane(
        name="plane",
        optical_channel=OpticalChannel(name="green", description="", emission_lambda=510.0),
        description="",
        device=file.create_device(name="microscope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="V1",
        grid_spacing=[2.0, 2.0],
        grid_spacing_unit="micrometers",
    )
    for kind, name, arguments in series:
        if kind in (OnePhotonSeries, TwoPhotonSeries):
            arguments["imaging_plane"] = plane
        if isinstance(arguments.get("timestamps"), str):
            arguments["timestamps"] = file.acquisition[arguments["timestamps"]]
        file.add_acquisition(kind(name=name, unit="a.u.", **arguments))
    with NWBHDF5IO(path, "w") as writer:
        writer.write(file)
    return path


def test_conversion_offset_rate_spacing_and_scan(tmp_path):
    arguments = {"data": MOVIE, "rate": 15.0, "conversion": 0.5, "offset": -10.0}
    path = write(
        tmp_path / "a.nwb", (TwoPhotonSeries, "cells", arguments | {"scan_line_rate": 1e3})
    )
    movie = assert_holds(path, MOVIE.astype("f4") / 2 - 10)
    assert (movie.fps, movie.pixel_size, movie.scan_s) == pytest.approx((15, 2, 0.019))
    assert movie.notes == () and "from acquisition/cells of a.nwb" in movie.origin


def test_neuroconv_stores_x_first_so_its_scan_needs_the_axes(tmp_path):
    series = TwoPhotonSeries, "cells", {"data": MOVIE, "rate": 15.0, "scan_line_rate": 1e3}
    about = {"source_script": "Created using NeuroConv v0.6", "source_script_file_name": "a.py"}
    path = write(tmp_path / "a.nwb", series, **about)
    assert read(path)[0].scan_s is None
    assert read(path, axes="TXY")[0].scan_s == pytest.approx(0.029)


def test_the_microscope_comes_before_other_cameras_and_stamps_may_be_linked(tmp_path):
    times = np.delete(np.arange(13.0), 4)
    path = write(
        tmp_path / "a.nwb",
        (ImageSeries, "Eye", {"data": noise(seed=1), "timestamps": times}),
        (OnePhotonSeries, "cells", {"data": MOVIE, "timestamps": "Eye"}),
    )
    movie = assert_holds(path, np.insert(MOVIE, 4, 0, axis=0))
    assert movie.fps == 1 and "Left out: acquisition/Eye" in movie.origin
    assert_holds(path, np.insert(noise(seed=1), 4, 0, axis=0), dataset="Eye")


def test_a_camera_that_may_film_the_animal_is_named(tmp_path):
    path = write(tmp_path / "a.nwb", (ImageSeries, "Eye", {"data": MOVIE, "rate": 30.0}))
    assert "acquisition/Eye of a.nwb is read, though" in said(assert_holds(path, MOVIE))


def test_the_fourth_axis_is_depth_and_two_movies_need_a_choice(tmp_path):
    volume = np.stack([noise(seed=1), MOVIE, noise(seed=2)], axis=-1)
    series = [(TwoPhotonSeries, name, {"data": volume, "rate": 5.0}) for name in ("green", "red")]
    path = write(tmp_path / "a.nwb", *series)
    with pytest.raises(InputError, match="'acquisition/green/data', 'acquisition/red/data'"):
        open_movie(path)
    assert_holds(path, MOVIE, dataset="red", plane=2)


def test_frames_in_another_file_are_pointed_to(tmp_path):
    arguments = {"external_file": ["one.tif"], "starting_frame": [0], "format": "external"}
    path = write(tmp_path / "a.nwb", (TwoPhotonSeries, "m", arguments | {"timestamps": [0.0, 1.0]}))
    assert is_movie(path)
    with pytest.raises(InputError, match=r"are in one\.tif\. Give that file"):
        open_movie(path)


def test_other_series_with_three_axes_are_no_movies(tmp_path):
    assert not is_movie(write(tmp_path / "a.nwb", (TimeSeries, "x", {"data": MOVIE, "rate": 1.0})))
