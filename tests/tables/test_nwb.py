"""Traces and units in files that pynwb writes."""

from contextlib import contextmanager
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from pynwb import NWBHDF5IO, NWBFile
from pynwb.base import Images
from pynwb.behavior import SpatialSeries
from pynwb.image import GrayscaleImage
from pynwb.ophys import DfOverF, Fluorescence, ImageSegmentation, OpticalChannel, TwoPhotonSeries

from napari_gml.errors import InputError
from napari_gml.io.opening import open_recording
from napari_gml.model.recording import Movie
from napari_gml.settings import Settings
from tests.tables.samples import (
    TIMES,
    TRACES,
    TRAINS,
    assert_are_the_spikes,
    assert_is_the_recording,
    read,
    said,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning"
)
IDS = ("101", "103", "104")


@contextmanager
def nwb_file(path, description="a dish"):
    nwb = NWBFile(description, "id", datetime(2024, 3, 1, tzinfo=UTC))
    yield nwb
    with NWBHDF5IO(path, "w") as file:
        file.write(nwb, cache_spec=False)


def segmented(nwb, masks="pixel_mask", movie=None, **columns):
    """Five ROIs, with ROI i at x = i + 1 and y = 2."""
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=OpticalChannel("green", "green", 510.0),
        description="",
        device=nwb.create_device("microscope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="dish",
        grid_spacing=[2e-6, 2e-6],
    )
    series = movie and TwoPhotonSeries(
        name="movie", imaging_plane=plane, rate=20.0, unit="au", **movie
    )
    if series:
        nwb.add_acquisition(series)
    segmentation = ImageSegmentation()
    nwb.create_processing_module("ophys", "").add(segmentation)
    rois = segmentation.create_plane_segmentation("", plane, "rois", series)
    for roi in range(5):
        image = np.zeros((8, 5))
        image[roi + 1, 2] = 1
        rois.add_roi(
            id=100 + roi, **{masks: [(roi + 1, 2, 1.0)] if masks == "pixel_mask" else image}
        )
    for name, values in columns.items():
        rois.add_column(name, "", values)
    return rois


def add_traces(
    nwb, rois, data, kind=Fluorescence, container=None, name="plane0", rows=(1, 3, 4), **more
):
    module, container = nwb.processing["ophys"], container or kind.__name__
    if container not in module.data_interfaces:
        module.add(kind(name=container))
    region = rois.create_roi_table_region("", list(rows))
    more = more if "timestamps" in more else {"rate": 20.0, **more}
    return module[container].create_roi_response_series(
        name=name, data=data, rois=region, unit="au", **more
    )


@pytest.mark.parametrize("masks", ["pixel_mask", "image_mask"])
def test_traces_come_in_their_unit_with_ids_and_positions(tmp_path, masks):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        stored = np.round((400 - TRACES) * 100).astype("i4")
        add_traces(nwb, segmented(nwb, masks), stored, conversion=-0.01, offset=400.0)
    table = read(tmp_path / "a.nwb")
    np.testing.assert_allclose(table.values, TRACES)
    assert (table.cells.ids, table.fps, table.pixel_size) == (IDS, 20, 2)
    np.testing.assert_allclose(table.cells.positions_px, [[2, 2], [2, 4], [2, 5]])


def test_time_is_first_even_with_more_cells_than_frames(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        add_traces(nwb, segmented(nwb), TRACES[:2])
    np.testing.assert_array_equal(read(tmp_path / "a.nwb").values, TRACES[:2])


def test_linked_time_stamps_give_the_rate_and_the_gaps(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        rois, times = segmented(nwb), 3.0 * np.delete(np.arange(31), 7)
        raw = add_traces(nwb, rois, 2 * TRACES, timestamps=times)
        add_traces(nwb, rois, TRACES, DfOverF, timestamps=raw)
    table = read(tmp_path / "a.nwb")
    np.testing.assert_array_equal(table.values, np.insert(TRACES, 7, np.nan, axis=0))
    assert table.fps == pytest.approx(1 / 3)
    assert "Fluorescence" in table.notes[0]
    assert read(tmp_path / "a.nwb", dataset="Fluorescence").values[0, 0] == 2 * TRACES[0, 0]


@pytest.mark.parametrize("turn", [np.asarray, np.transpose], ids=["now", "old, ROIs first"])
def test_suite2ps_nwb_reads_as_its_folder_does(tmp_path, turn):
    with nwb_file(tmp_path / "a.nwb", "suite2p_proc") as nwb:
        outside = {
            "external_file": ["a.tif"],
            "format": "external",
            "starting_frame": [0],
            "num_samples": 30,
        }
        rois = segmented(nwb, movie=outside, iscell=np.array([[1, 1, 1, 0, 1]] * 2, float).T)
        for name, data in {
            "Fluorescence": TRACES,
            "Neuropil": 0 * TRACES + 100,
            "Deconvolved": 0 * TRACES,
        }.items():
            add_traces(nwb, rois, turn(data), container=name)
        nwb.processing["ophys"].add(
            Images("Backgrounds_0", [GrayscaleImage("meanImg", np.ones((8, 5)))])
        )
    table = open_recording(tmp_path / "a.nwb", Settings().updated(neuropil=0.7))
    np.testing.assert_allclose(table.values, TRACES[:, [0, 2]] - 70)
    np.testing.assert_allclose(table.cells.positions_px, [[2, 2], [5, 2]])
    assert (table.cells.ids, table.pixel_size, table.summary.mean.shape) == (
        ("101", "104"),
        None,
        (8, 5),
    )


def test_one_of_several_planes_is_chosen(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        rois = segmented(nwb)
        add_traces(nwb, rois, TRACES[:, :2], rows=(0, 2))
        add_traces(nwb, rois, TRACES, name="plane1")
    with pytest.raises(InputError, match="--plane"):
        read(tmp_path / "a.nwb")
    assert_is_the_recording(read(tmp_path / "a.nwb", plane=2), IDS)


def test_asking_for_rois_chooses_the_movie_beside_the_traces(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        movie = {"data": np.ones((30, 8, 5)), "dimension": [8, 5], "scan_line_rate": 100.0}
        add_traces(nwb, segmented(nwb, movie=movie), TRACES)
    table = open_recording(tmp_path / "a.nwb", Settings())
    assert "acquisition/movie" in said(table)
    assert table.scan_s == pytest.approx(0.04)
    for settings in ({"grid": "2x2"}, {"dataset": "movie"}):
        movie = open_recording(tmp_path / "a.nwb", Settings().updated(**settings))
        assert isinstance(movie, Movie)
        movie.close()


def walking(nwb):
    series = SpatialSeries(name="xy", data=TRACES[:, :2], reference_frame="", timestamps=TIMES)
    nwb.create_processing_module("behavior", "").add(series)


def test_units_come_with_their_electrodes_and_not_the_animals_position(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        walking(nwb)
        group = nwb.create_electrode_group("shank", "", "CA1", nwb.create_device("probe"))
        for site in range(2):
            nwb.add_electrode(
                id=20 + site, group=group, location="CA1", rel_x=0.0, rel_y=30.0 * site
            )
        nwb.add_unit_column("quality", "")
        for unit, train in enumerate([*TRAINS, TRAINS[0]]):
            quality = "good" if unit < 3 else "noise"
            nwb.add_unit(
                id=10 + unit,
                spike_times=train,
                electrodes=[unit // 2],
                quality=quality,
                obs_intervals=[[0.0, 61.0]],
            )
    table = read(tmp_path / "a.nwb")
    assert_are_the_spikes(table, ("10", "11", "12"))
    assert (table.cells.electrodes, table.spikes.duration_s) == (("20", "20", "21"), 61)
    assert table.cells.positions_px.tolist() == [[0, 0], [0, 0], [30, 0]]
    assert "1 'noise'" in said(table)


def test_behaviour_alone_is_no_recording(tmp_path):
    with nwb_file(tmp_path / "a.nwb") as nwb:
        walking(nwb)
    with pytest.raises(InputError, match=r"no traces.*behavior/xy"):
        read(tmp_path / "a.nwb")


@pytest.mark.parametrize("member", ["external_file", "data"])
def test_frames_in_other_files_are_named(tmp_path, member):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.0.2"
        link = [b"b.tiff"] if member == "external_file" else h5py.ExternalLink("b.h5", "data")
        file.create_group("acquisition/pictures")[member] = link
    with pytest.raises(InputError, match=r"in other files \('b\."):
        open_recording(tmp_path / "a.nwb", Settings())
